import csv

import pytest

from tests.support.cli import heliodaq
from tests.support.shared import shared_path

HEADER = "module,model,years,isc,voc,pmax,isc_ref,voc_ref,pmax_ref"
# In ten years Isc loses 5 %, Voc nothing and FF 10 %.
GOOD = "10,9.5,40,256.5,10,40,300"
RATES = {"pmax": -1.45, "isc": -0.5, "voc": 0, "ff": -1}
REFERENCE = "years,isc_ref,voc_ref,pmax_ref"


@pytest.fixture
def survey(tmp_path):
    def run(*lines, options=()):
        (tmp_path / "s.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return heliodaq("survey", tmp_path / "s.csv", "--json", *options)

    return run


def means(ran):
    assert ran.status == 0, ran.err
    return {name: rate["mean"] for name, rate in ran.json["models"][0]["rates"].items()}


def codes(ran):
    return {warning["code"] for warning in ran.json["warnings"]}


def test_one_module_has_rates_and_shares_but_no_spread(survey):
    ran = survey(HEADER, f"1,007,{GOOD}")
    (model,) = ran.json["models"]
    assert means(ran) == pytest.approx(RATES)
    assert (model["name"], model["n"], model["order"]) == ("007", 1, ["ff", "isc", "voc"])
    assert model["rates"]["ff"]["sd"] is model["tests"][0]["paired"]["p"] is None
    assert model["shares"] == pytest.approx(
        {"isc": 0.3274, "voc": 0, "ff": 0.6726}, abs=1e-4
    )  # ln 0.9 / ln 0.855
    assert codes(ran) == {"single_module"}


@pytest.mark.parametrize(
    "lines",
    [
        (f"{REFERENCE},isc,voc,imp,vmp", "10,10,40,300,9.5,40,8.55,30"),
        (f"{REFERENCE},isc,voc,ff", "10,10,40,300,9.5,40,67.5"),
        ("years,isc,voc,ff,isc_ref,voc_ref,ff_ref", "10,9.5,40,0.675,10,40,75"),
        (
            "Age (months),Isc (mA),Voc (V),Pmp (kW),Rated Isc,Rated Voc,Rated Power (W)",
            "120,9500,40,0.2565,10,40,300",
        ),
        ("installed,test date,isc,voc,pmax,isc0,voc0,pmax0", "2003-05-20,2013-05-20,9.5,40,256.5,10,40,300"),
        ("install year,test year,isc,voc,pmax,isc0,voc0,pmax0", "2003,2013,9.5,40,256.5,10,40,300"),
        ("years,isc,voc,pmax", "0,10,40,300", "10,9.5,40,256.5"),
        ("years,isc_rate,voc_rate,ff_rate", "10,-0.5,0,-1"),
        ("years,Isc loss (%/yr),Voc loss (%/yr),Pmax loss (%/yr)", "10,0.5,0,1.45"),
        ("years,isc_total_drop,voc_total_drop,ff_total_drop", "10,5,0,10"),
        ("isc_degradation,voc_degradation,ff_degradation,pmax_degradation", "0.5,0,1,1.45"),
        ("isc_degradation,voc_degradation,ff_degradation,pmax_degradation", "-0.5,0,-1,-1.45"),
        ("Isc (%/yr),Voc (%/yr),FF (%/yr),Pmax (%/yr)", "-0.5,0,-1,-1.45"),
        ("model,years,isc (%/yr),voc (%/yr),ff (%/yr),pmax (%/yr)", "A,10,-0.5,0,-1,-1.45"),
    ],
)
def test_other_ways_to_write_the_same_module(survey, lines):
    assert means(survey(*lines)) == pytest.approx(RATES, abs=1e-3)


def test_the_sign_of_a_loss_is_said_and_can_be_overruled(survey):
    lines = ("isc_loss,voc_loss,ff_loss", "-0.5,0,-1")
    assert {"loss_sign_assumed", "power_gain"} <= codes(survey(*lines))
    assert means(survey(*lines, options=["--loss-sign", "negative"]))["pmax"] == pytest.approx(-1.5)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("10,9.5,40,400,10,40,300", "FF is 1.05, above 1"),
        ("0,9.5,40,256.5,10,40,300", "years is 0"),
        ("2009,9.5,40,256.5,10,40,300", "years is 2009"),
        ("1e-300,9.5,40,256.5,10,40,300", "under a day"),
        (",9.5,40,256.5,10,40,300", "years is missing"),
        ("10,9.5,40,256.5,10,,300", "voc_ref is missing"),
        ("10,9.5,40,256.5,0,40,300", "isc_ref is 0"),
        ("10,-9.5,40,256.5,10,40,300", "isc is -9.5"),
        ("10,9.5,broken,256.5,10,40,300", "'broken' in column 'voc' is not a number"),
        ("10,9.5,40,0.2565,10,40,300", "check the units"),
        ("10,19,40,513,10,40,300", "1.9 times its reference"),
    ],
)
def test_an_impossible_row_is_listed_by_line(survey, row, reason):
    ran = survey(HEADER, f"1,A,{GOOD}", f"2,A,{row}", f"3,A,{GOOD}")
    (excluded,) = ran.json["excluded"]
    assert (excluded["line"], excluded["module"]) == (3, "2")
    assert reason in excluded["reason"]
    assert means(ran) == pytest.approx(RATES)
    assert codes(ran) == {"rows_excluded", "few_modules", "zero_spread"}


def test_a_repeated_module_counts_once_at_its_greatest_age(survey):
    lines = (HEADER, f"1,A,{GOOD}", "1,A,5,10,40,300,10,40,300", f"1,B,{GOOD}")
    ran = survey(*lines)
    assert means(ran) == pytest.approx(RATES)
    assert [row["line"] for row in ran.json["excluded"]] == [3]
    assert survey(*lines, options=["--keep-repeats"]).json["n"] == 3


def test_a_gain_has_no_shares_and_no_mechanism(survey):
    ran = survey(HEADER, "1,A,10,10.1,40,306,10,40,300", "2,A,10,10.1,40,306.1,10,40,300")
    assert means(ran)["isc"] == pytest.approx(0.1)
    assert set(ran.json["models"][0]["shares"].values()) == {None}
    assert "no mechanism" in ran.json["models"][0]["hypothesis"]


def test_spellings_of_a_defect_are_merged(survey):
    cells = ["Hot Spot; browning", "HOT-SPOT;hotspot;", "None", ""]
    ran = survey(f"{HEADER},defects", *(f"{i},A,{GOOD},{cell}" for i, cell in enumerate(cells)))
    assert ran.json["defects"] == [{"name": "hot spot", "n": 2}, {"name": "browning", "n": 1}]


def test_nameplates_fill_missing_references(survey, tmp_path):
    plates = tmp_path / "plates.csv"
    plates.write_text("model,isc,voc,pmax\n7,5,20,75\n007,10,40,300\n", encoding="utf-8")
    lines = ("model,years,isc,voc,pmax", "007,10,9.5,40,256.5", "X,10,9.5,40,256.5")
    ran = survey(*lines, options=["--nameplate", plates])
    assert means(ran) == pytest.approx(RATES)
    assert [row["model"] for row in ran.json["excluded"]] == ["X"]
    plates.write_text("model,isc,voc,pmax\n007,5,20,75\n007,10,40,300\n", encoding="utf-8")
    assert "line 3: model '007' has other values" in survey(*lines, options=["--nameplate", plates]).err


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        (",alpha_isc,beta_voc,gamma_pmax", ",0.0005,-0.003,-0.004", []),
        (",alpha,beta,gamma", ",0.05,-0.3,-0.4", []),
        (",alpha (mA/K),beta (V/°C),gamma (%/°C)", ",5,-0.12,-0.4", []),
        ("", "", ["--alpha-isc", 0.0005, "--beta-voc", -0.3, "--gamma-pmax", "-0.4%"]),
    ],
)
def test_rows_off_stc_are_translated(survey, header, cells, options):
    lines = (
        f"{REFERENCE},isc,voc,pmax,irradiance,temperature{header}",
        f"10,10,40,300,9.595,37.6,235.98,1000,45{cells}",
    )
    ran = survey(*lines, options=options)
    assert means(ran) == pytest.approx(RATES, abs=1e-9)
    assert "translated" in codes(ran)


def test_power_from_imp_and_vmp_alone_is_translated_too(survey):
    ran = survey("years,imp,vmp,pmax_ref,irradiance,temperature,gamma_pmax", "10,6,30,250,800,25,-0.4")
    assert (means(ran)["pmax"], "translated" in codes(ran)) == (pytest.approx(-1), True)


def test_conditions_under_unknown_headers_are_not_ignored_silently(survey):
    ran = survey(f"{HEADER},Sonne (W/m2),Rückseite (°C)", f"1,A,{GOOD},900,48")
    assert "stc_assumed" in codes(ran)


@pytest.mark.parametrize(
    ("lines", "options", "cure"),
    [
        ((f"{REFERENCE},isc,voc,pmax,poa,tc", "10,10,40,300,9,37,230,950,45"), [], "--alpha-isc"),
        ((f"{REFERENCE},isc,voc,pmax_stc,poa,tc", "10,10,40,300,9,37,250,950,45"), [], "only some"),
        ((f"{REFERENCE},isc_stc,voc_stc,imp,vmp,poa,tc", "10,10,40,300,9,37,7,30,850,45"), [], "only some"),
        (("years,isc,voc,pmax", "10,9.5,40,256.5"), [], "--nameplate"),
        ((HEADER, f"1,A,{GOOD}"), ["--beta-voc", "nan"], "like -0.004"),
        ((HEADER, *["1,A,0,9.5,40,256.5,10,40,300"] * 2), [], "lines 2, 3 (years is 0"),
        (("isc,voc,pmax", "9.5,40,256.5"), [], "--years"),
        (("years,isc_loss,voc_loss,ff_loss", "10,5,0,10"), [], "'per year' or 'total'"),
        ((HEADER, f"1,A,{GOOD}"), ["--column", "age=years"], "It takes module, model"),
    ],
)
def test_a_refusal_names_the_cure(survey, lines, options, cure):
    ran = survey(*lines, options=options)
    assert ran.status == 2
    assert cure in ran.err


def test_names_stay_text_in_the_report(survey, tmp_path):
    rows = (f"{i},=A1<i>,{GOOD},$\\x$<b>" for i in range(2))
    assert survey(f"{HEADER},defects", *rows, options=["--out", tmp_path]).status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("=A1&lt;i&gt;" in page, "<i>" in page, "<b>" in page, page.count("<img")) == (
        True,
        False,
        False,
        2,
    )
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["model"], float(first["mean"])) == ("'=A1<i>", pytest.approx(-1.45))
    again = heliodaq("survey", tmp_path / "module_rates.csv", "--out", tmp_path)
    assert "would overwrite" in again.err
    assert means(heliodaq("survey", tmp_path / "module_rates.csv", "--json")) == pytest.approx(RATES)


def test_real_flash_tests():
    loaded = heliodaq("survey", shared_path("iv/ucf_mechanical_load_iv.csv"), "--years", 1, "--json")
    ratios = [239 / 295, 180 / 345, 315 / 320, 316 / 325]  # the source's last powers, over the nameplates
    assert (loaded.json["n"], means(loaded)["pmax"]) == (4, pytest.approx(25 * sum(ratios) - 100, abs=0.2))
    damp = heliodaq("survey", shared_path("iv/sdle_damp_heat_iv.csv"), "--column", "years=dy", "--json")
    assert (damp.json["n"], "baseline_reference" in codes(damp)) == (18, True)


@pytest.mark.parametrize(
    "lines",
    [
        ("years,pmax,pmax_ref", "10,230,250", "10,220,250"),
        ("years,pmax,pmax_ref,isc,voc", "10,230,250,9,40", "10,220,250,9,40"),
        ("module,years,Pmp (W)", "a,0,250", "a,10,230", "b,0,250", "b,10,220"),
        ("module,pmax_rate", "a,-0.8", "b,-1.2"),
        (
            "years,pmax,pmax_ref,irradiance,temperature,gamma_pmax",
            "10,184,250,800,25,-0.4",
            "10,198,250,1000,50,-0.4",
        ),
    ],
)
def test_pmax_alone_gives_its_rate_and_no_cause(survey, tmp_path, lines):
    ran = survey(*lines, options=("--out", tmp_path / "out") * ("isc" in lines[0]))
    assert means(ran) == pytest.approx({"pmax": -1, "isc": None, "voc": None, "ff": None})
    assert (ran.json["models"][0]["order"], "parameters_missing" in codes(ran)) == ([], True)


def test_unused_columns_are_named(survey):
    assert survey(f"{HEADER},Inspector", f"1,A,{GOOD},Kim").json["unused_columns"] == ["Inspector"]


def test_modules_that_did_not_change_show_no_loss_and_no_cause():
    """NREL's mPERT matrices, each against its own STC row."""
    models = heliodaq("survey", shared_path("iv/mpert_matrix.csv"), "--years", "1", "--json").json["models"]
    assert len(models) == 20
    assert all(model["hypothesis"].startswith("No loss") for model in models)
    intervals = [rate["interval"] for model in models for rate in model["rates"].values()]
    assert sum(low < 0 < high for low, high in intervals) >= 0.9 * len(intervals)


def test_a_translation_that_all_share_neither_averages_out_nor_hides_a_large_loss(survey):
    def traced(irradiance, share):
        suns = irradiance / 1000
        rows = (
            f"10,10,40,300,{10 * suns},40,{(300 + n % 3) * suns * share},{irradiance},25" for n in range(90)
        )
        options = ("--alpha-isc", "0.0005", "--beta-voc", "-0.003", "--gamma-pmax", "-0.004")
        ran = survey(f"{REFERENCE},isc,voc,pmax,irradiance,temperature", *rows, options=options)
        return ran.json["models"][0]["hypothesis"]

    assert traced(500, 0.96).startswith("No loss")
    assert "solder" in traced(1000, 0.96)
    assert "solder" in traced(800, 0.9)
