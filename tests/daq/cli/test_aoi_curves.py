"""What a lab does after a sweep: nominal angles, combining, tables, PAN files and indoor data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from analysis.aoi import analyse_sweep, combine_sweeps
from tests.analysis.aoi.sweeps import (
    ALPHA,
    ANGLES,
    BOTH_SIDES,
    QUICK,
    ideal,
    make_stream,
    make_sweep,
    true_f2,
)
from tests.daq.cli.test_aoi import aoi, codes, curve, in_empty_folder, no_figures, points_only, saved  # noqa: F401
from tests.support.cli import heliodaq
from tests.support.shared import shared_path


def case(name, *options):
    ran = heliodaq("aoi", shared_path(f"../cases/aoi/{name}.csv"), "--alpha-isc", ALPHA, *options, "--json")
    assert ran.status == 0, ran.err
    return ran.json


def nominal(content):
    return {point["aoi"]: point for point in content["modules"][0]["nominal"]}


def analysed(samples, **options):
    return analyse_sweep(samples, [ideal()], **options).modules[0]


@pytest.mark.parametrize(
    "angles", [np.array(ANGLES) - 0.3, np.array(BOTH_SIDES) + 0.4, (*range(0, 85, 7), 0)]
)
def test_values_are_carried_to_nominal_angles(angles):
    points = analysed(make_sweep(angles), options=QUICK).nominal
    assert [point.aoi for point in points] == list(range(0, 86, 5))
    assert [point.f2 for point in points] == pytest.approx(true_f2(np.arange(0, 86, 5)), abs=5e-4)


def test_no_nominal_value_stands_far_from_a_point():
    assert [point.aoi for point in analysed(make_sweep((0, 20, 40, 60, 0)), options=QUICK).nominal] == [
        0,
        20,
        40,
        60,
    ]


def test_diffuse_factors_are_those_of_pvlib():
    for row in analysed(make_sweep()).diffuse_iam[::2]:
        expected = pvlib.iam.marion_diffuse("martin_ruiz", row.tilt, a_r=0.16)
        assert [row.sky, row.horizon, row.ground] == pytest.approx([*expected.values()], abs=0.012)


def test_combining_averages_the_scatter_down_and_keeps_shared_errors():
    sweeps = [analysed(make_sweep(noise=0.002, seed=seed)) for seed in range(4)]
    one, all_four = sweeps[0].nominal[16], (together := combine_sweeps(sweeps)).nominal[16]
    scatter = np.sqrt(np.mean([sweep.nominal[16].budget["repeatability"] ** 2 for sweep in sweeps]))
    assert all_four.budget["repeatability"] == pytest.approx(scatter / 2, rel=0.02)
    assert all_four.budget["directional"] == pytest.approx(one.budget["directional"], rel=0.01)
    assert together.between_sweeps.agrees
    assert together.a_r == pytest.approx(sweeps[0].a_r, abs=0.002)


@pytest.mark.parametrize("a_r", [0.16, 0.24])
def test_files_are_combined_and_another_module_is_noticed(a_r):
    files = [saved(make_sweep(BOTH_SIDES, {"m": each}), f"{n}.csv") for n, each in enumerate((0.16, a_r))]
    content = aoi(*files, "--combine", "--budget", "u_fd=0", *("--out", "out") * (a_r != 0.16))
    assert ("sweeps_disagree" in codes(content), len(content["sweeps"])) == (a_r != 0.16, 2)
    low, high = nominal(content)[70]["interval"]
    assert low < true_f2(70, a_r) <= true_f2(70) < high


@pytest.mark.parametrize(
    ("header", "scale", "u"),
    [
        ("aoi,iam,u", 1, 0.01),
        ("Angle (°),IAM (%),U (%)", 100, 0.005),
        ("aoi,f2,U_k2", 1, 0.005),
        ("aoi,iam_a,u_a", 1, 0.01),
    ],
)
def test_a_finished_table_needs_no_alpha(header, scale, u):
    rows = [f"{angle},{scale * true_f2(angle, 0.18):.5f},{scale * 0.01}" for angle in range(0, 91, 10)]
    Path("maker.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    content = heliodaq("aoi", "maker.csv", "--json").json
    assert content["modules"][0]["fits"]["martin_ruiz"]["a_r"] == pytest.approx(0.18, abs=1e-3)
    assert (nominal(content)[60]["u"], codes(content)) == (pytest.approx(u), [])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,1\n30,.99\n30,.98\n60,.9", "30° twice"),
        ("0,1\n30,.99\n120,.5", "-90 to 90"),
        ("0,1\n0.5,.99\n1.2,.8", "radians"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(rows, cause):
    Path("bad.csv").write_text(f"aoi,iam\n{rows}\n")
    ran = heliodaq("aoi", "bad.csv")
    assert (ran.status, cause in ran.err) == (2, True)


@pytest.mark.usefixtures("no_figures")
def test_a_pan_file_is_read_compared_and_given_the_measured_curve():
    pan = shared_path("iam/ET-M772BH550GL.PAN")
    stated = heliodaq("aoi", pan, "--json").json
    assert (stated["modules"][0]["name"], nominal(stated)[80]["f2"]) == (
        "ET-M772BH550GL",
        pytest.approx(0.66),
    )
    content = aoi(saved(make_sweep(a_rs={"m": 0.2})), "--compare", pan, "--pan", pan, "--out", "out")
    differences = {
        point["aoi"]: point["difference"] for point in content["modules"][0]["comparisons"][0]["points"]
    }
    assert differences[70] == pytest.approx(true_f2(70, 0.2) - 0.89, abs=1e-3)
    old, new = (pvlib.iotools.read_panond(path)["PVObject_"] for path in (pan, content["pan_files"][0]))
    assert new["PVObject_IAM"]["IAMProfile"]["Point_5"] == pytest.approx([70, true_f2(70, 0.2)], abs=1e-3)
    assert {**new, "PVObject_IAM": None} == {**old, "PVObject_IAM": None}


def test_a_lamp_needs_no_radiometer():
    path = saved(make_sweep(diffuse=0, per_dwell=1).drop(columns=["epoa", "edni"]))
    assert "--indoor" in heliodaq("aoi", path, "--alpha-isc", ALPHA).err
    aoi_deg, f2 = curve(aoi(path, "--indoor")["modules"][0])
    assert f2 == pytest.approx(true_f2(aoi_deg), abs=1e-4)


@pytest.mark.usefixtures("points_only")
@pytest.mark.parametrize(("rows", "code"), [(0, "angles_passed"), (3, "short_dwell")])
def test_no_angle_of_a_stream_vanishes(rows, code):
    stream = make_stream()
    stream = stream.drop(stream.index[stream.aoi == 70][rows + 1 :]).reset_index(drop=True)
    content = aoi(saved(stream.assign(time=stream.time[0] + pd.to_timedelta(stream.index, unit="s"))))
    assert "70°" in next(warning["message"] for warning in content["warnings"] if warning["code"] == code)
    assert (70 in nominal(content)) == bool(rows)


@pytest.mark.parametrize(
    ("name", "options"), [("blue_sky_a_si", ("--technology", "a-Si")), ("blue_sky_uv_cut", ())]
)
def test_a_blue_sky_without_a_measure_of_fd_gives_wide_enough_intervals(name, options):
    content = case(name, *options)
    for angle, true in {60: 0.946, 70: 0.860, 80: 0.634}.items():
        assert nominal(content)[angle]["interval"][0] < true < nominal(content)[angle]["interval"][1]
    assert content["modules"][0]["plain_glass"]["verdict"] == "not_distinguishable"


def test_two_real_pyranometers_agree_once_their_tilt_is_allowed_for():
    results = [case(name, "--budget", "coplanarity_limit_deg=2") for name in ("real_cmp21", "real_psp")]
    assert all("one_sided" in codes(content) for content in results)
    for angle in (60, 70, 80):
        lows, highs = zip(*(nominal(content)[angle]["interval"] for content in results), strict=True)
        assert max(lows) < min(highs)


@pytest.mark.usefixtures("points_only")
@pytest.mark.parametrize("name", ["two_row_dwell", "short_dwells", "short_last_dwell"])
def test_short_dwells_give_points_and_the_others_still_settle(name):
    points = case(name)["modules"][0]["points"]
    assert [round(point["aoi"]) for point in points] == list(range(0, 86, 5))
    assert points[3]["samples"] < (30 if name == "short_dwells" else 6)


def test_indoor_readings_give_the_laboratorys_own_table():
    indoor, table = case("indoor"), case("iam_table")
    assert curve(indoor["modules"][0]) == pytest.approx(curve(table["modules"][0]), abs=1e-4)
    assert table["modules"][0]["fits"]["martin_ruiz"]["a_r"] == pytest.approx(0.1524, abs=0.003)
