import base64
import csv
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pvlib
import pytest
from rich.console import Console

from analysis import Notice
from analysis.aoi import Budget, analyse_sweep
from daq.reports.aoi import ReportContext, f2_table, write_aoi_report
from daq.reports.aoi_tables import assumptions
from tests.analysis.aoi.sweeps import NO_RIG_ERRORS, QUICK, column, ideal, make_sweep, true_f2
from tests.analysis.aoi.test_real_sky import with_shade

AWKWARD = "=<b>$x^$[/red] 单晶"


def analyse(samples):
    names = [title.removeprefix("isc_") for title in samples if title.startswith("isc_")]
    return analyse_sweep(samples, [ideal(name) for name in names], Budget(**NO_RIG_ERRORS))


def terminal_lines(result):
    console = Console(file=io.StringIO(), width=80)
    console.print(f2_table(result))
    return console.file.getvalue().splitlines()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    samples = make_sweep((0, -30, 60, 70, 80, 0), {AWKWARD: 0.16, "plain": 0.2, "dead": 0.2})
    result = analyse(samples.assign(isc_dead=np.nan))
    context = ReportContext(
        title="<b>Sweep",
        facts={"<b>Site": "<b>Mesa"},
        instruments=[{"Role": "logger"}, {"Role": "tracker", "Serial": "<b>42"}],
        calibrations=[],
        warnings=[Notice("cloud", "<b>A cloud passed.")],
        truth={"plain": list(true_f2(column(result.modules[1], "aoi"), 0.2))},
    )
    return write_aoi_report(result, tmp_path_factory.mktemp("report") / "new", context)


def test_the_page_leads_with_the_result_and_keeps_every_warning(report):
    page = report.read_text(encoding="utf-8")
    order = ["0.958 ± 0.018", "A cloud passed.", "dead has no usable current", "<img", "Mesa", "&gt;42"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)


def test_the_page_is_self_contained_and_users_text_stays_text(report):
    page = report.read_text(encoding="utf-8")
    assert "<b>" not in page
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}


def test_figures_carry_the_name_as_typed_and_the_truth_where_given(report):
    figures = re.findall(r'base64,([^"]+)', report.read_text(encoding="utf-8"))
    awkward, plain = (set(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in figures[:2])
    assert {AWKWARD, "Generic glass", "Measured ± U (k = 2)"} <= awkward
    assert "Simulated truth" in plain - awkward


def test_csv_has_a_row_per_point(report):
    with report.with_name("f2.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["module"] for row in rows] == ["'" + AWKWARD] * 5 + ["plain"] * 5
    assert (rows[0]["aoi"], rows[0]["aoi_tracker"]) == ("-30.0", "")
    assert [float(rows[4][key]) for key in ("f2", "u")] == pytest.approx([0.663, 0.033], abs=1e-3)


def test_pvlib_takes_the_parameters_unchanged(report):
    models = json.loads(report.with_name("pvlib.json").read_text(encoding="utf-8"))["plain"]
    assert set(models) == {"martin_ruiz", "ashrae", "physical", "interp"}
    for name, arguments in models.items():
        assert getattr(pvlib.iam, name)(70.0, **arguments) == pytest.approx(true_f2(70, 0.2), abs=0.02)


def test_pvlib_reads_the_block_inside_a_pan_file(report, tmp_path):
    block = report.with_name("pvsyst_iam_2_plain.txt").read_text(encoding="ascii")
    path = tmp_path / "module.PAN"
    path.write_text(f"PVObject_=pvModule\n{block}End of PVObject pvModule\n", encoding="ascii")
    profile = pvlib.iotools.read_panond(path)["PVObject_"]["PVObject_IAM"]["IAMProfile"]
    aoi_deg, f2 = np.array([profile[f"Point_{n + 1}"] for n in range(profile["NPtsEff"])]).T
    assert (aoi_deg[0], aoi_deg[-1]) == (0, 90)
    assert f2 == pytest.approx(true_f2(aoi_deg, 0.2), abs=1e-4)


def test_figures_are_files_with_safe_names(report):
    stems = ["f2_1__b_x_red", "f2_2_plain", "relative_isc", "residuals_1__b_x_red", "residuals_2_plain"]
    for kind, start in (("png", b"\x89PNG"), ("svg", b"<?xml")):
        files = sorted(report.parent.glob(f"figures/*.{kind}"))
        assert [file.stem for file in files] == stems
        assert all(file.read_bytes().startswith(start) for file in files)


def test_the_method_states_the_errors_that_are_in_u_and_no_others():
    stated = assumptions([analyse_sweep(with_shade(), [ideal()], options=QUICK)])
    assert stated == {
        "Edni gain": ["u 1.1 %"],
        "Screen": ["limit 0.5 % of the diffuse light hidden"],
        "AOI": ["limit 1°"],
    }


def test_five_modules_fit_a_terminal():
    names = ["[/red]", "a very long name for one module", "c", "d", "e"]
    lines = terminal_lines(analyse(make_sweep((0, -80, 0), dict.fromkeys(names, 0.16))))
    assert any("[/red]" in line for line in lines)
    assert ["-80.0", *["0.663±0.066"] * 5] in [line.split() for line in lines]


def test_a_lost_angle_leaves_a_gap_in_its_own_column():
    samples = make_sweep((0, 60, 80, 0), {"a": 0.16, "b": 0.16})
    samples.loc[samples.aoi == 60, "isc_a"] = np.nan
    assert ["60.0", "-", "0.958±0.018"] in [line.split() for line in terminal_lines(analyse(samples))]


def test_it_prints_with_page_numbers_and_sets_fresnels_glass_beside_the_result(report):
    page = report.read_text(encoding="utf-8")
    # Unpolarised light on n = 1.526 loses 4.336 % at 0° and 9.35 % at 60°, by Fresnel's equations.
    row = re.search(r'<th scope="row" class="left">60</th>(.*?)</tr>', page, re.DOTALL)[1]
    assert f'<td class="default">{(1 - 0.0935) / (1 - 0.04336):.3f}</td>' in row
    assert 'counter(page) " of " counter(pages)' in page
