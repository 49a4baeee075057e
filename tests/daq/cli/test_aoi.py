"""heliodaq aoi, on files and stored sweeps whose truth is known."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from analysis.aoi import Options
from config.examples import example_station
from daq.sweep import analyse_stored
from tests.analysis.aoi.sweeps import ALPHA, ANGLES, BOTH_SIDES, fresnel, make_stream, make_sweep, true_f2
from tests.support.cli import heliodaq
from tests.support.shared import shared_path
from tests.support.stations import open_bench, simulated_tables

EXAMPLE = Path(__file__).parents[3] / "examples" / "sweep.csv"
PLAIN = {"isc_m": "isc", "tc_m": "tc"}
FEW_ANGLES = (0, 40, 80, 0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a report's time."""
    for name in ("to_svg", "to_png", "f2_figure", "residuals_figure", "relative_isc_figure"):
        monkeypatch.setattr(f"daq.reports.aoi.{name}", lambda *_: b"")


@pytest.fixture
def points_only(monkeypatch):
    """For a test of how a file is read, which intervals and fits would not add to."""
    monkeypatch.setattr("daq.studies.aoi_settings.Options", partial(Options, quick=True))


def saved(frame, name="sweep.csv", **options):
    frame.drop(columns="dwell", errors="ignore").to_csv(name, index=False, **options)
    return name


def aoi(*arguments, alpha=("--alpha-isc", ALPHA)):
    """The modules of `make_sweep` use all diffuse light."""
    ran = heliodaq("aoi", *arguments, *alpha, *(() if "--fd" in arguments else ("--fd", 1)), "--json")
    assert ran.status == 0, ran.err
    return ran.json


def curve(module):
    return np.array([(point["aoi"], point["f2"]) for point in module["points"]]).T


def assert_true(module, angles=ANGLES, a_r=0.16):
    aoi_deg, f2 = curve(module)
    assert aoi_deg == pytest.approx(sorted(set(angles)), abs=0.5)
    assert f2 == pytest.approx(true_f2(aoi_deg, a_r), abs=0.002)


def codes(content):
    return [warning["code"] for warning in content["warnings"]]


def test_the_example_gives_plain_glass_and_writes_nothing():
    plain, coated = aoi(EXAMPLE)["modules"]
    assert curve(plain)[1] == pytest.approx(fresnel(curve(plain)[0]), abs=0.005)
    assert (coated["name"], list(Path().iterdir())) == ("coated", [])


@pytest.mark.parametrize("drop", [[], ["time"]])
@pytest.mark.parametrize(
    ("frame", "angles"),
    [
        (make_sweep((0.6, *BOTH_SIDES[1:]), per_dwell=1).sample(frac=1, random_state=0), BOTH_SIDES),
        (make_sweep((0,) * 9 + ANGLES + (0,) * 9, per_dwell=1), ANGLES),
        (make_stream(noise_deg=0.02), ANGLES),
        (make_stream(deg_per_s=0.25), ANGLES),
    ],
    ids=["shuffled", "long references", "stream", "slow stream"],
)
def test_tables_and_streams_need_no_options(frame, angles, drop, points_only):
    (module,) = aoi(saved(frame.drop(columns=drop).rename(columns=PLAIN)))["modules"]
    assert_true(module, angles)


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        (["isc_A", "tc_A", "isc_F", "tc_F"], ["A", "F"]),
        (["Isc Mono (A)", "Tc mono [°C]", "ISC_a-Si_Avg", "TC_a-Si_Avg"], ["Mono", "a-Si"]),
        (["isc_x_a", "tc_x_c", "Isc(2)", "Tc(2)"], ["x", "2"]),
        (["isc_one", "tc", "isc_two", "iscr"], ["one", "two"]),
        (["isc_new", "tc_new", "isc_std", "tc_std"], ["new", "std"]),
    ],
)
def test_modules_are_paired_by_name(headers, names, points_only):
    frame = make_sweep(FEW_ANGLES, {"m": 0.16, "n": 0.2})
    modules = aoi(saved(frame.rename(columns=dict(zip(frame.columns[5:], headers, strict=True)))))["modules"]
    assert [module["name"] for module in modules] == names
    assert_true(modules[1], FEW_ANGLES, 0.2)


def test_other_headers_units_and_an_alpha_for_each(points_only):
    frame = make_sweep(a_rs={"m": 0.16, "n": 0.2})
    frame = frame.assign(isc_m=1000 * frame.isc_m, isc_n=frame.isc_n / (1 + ALPHA * (frame.tc_n - 25)))
    frame = frame.rename(
        columns={"aoi": "Winkel", "epoa": "POA", "isc_m": "I1 (mA)", "isc_n": "I2", "tc_m": "T"}
    )
    first, second = aoi(
        *(saved(frame, sep=";", decimal=","), "--aoi", "Winkel", "--isc", "I1", "--isc", "n=I2", "--tc", "T"),
        alpha=("--alpha-isc", "0.05%", "--alpha-isc", "n=0"),
    )["modules"]
    assert (first["iscr_a"], second["iscr_a"]) == pytest.approx((8, 8))
    assert_true(second, a_r=0.2)


def write_raw_toa5(stream, station):
    """Millivolts as the example station's program logs them, with its first module's current on every input."""
    fields = {"Epoa": ("mV", stream.epoa * 8.62e-3), "Edni": ("mV", stream.edni * 7.95e-3)}
    for number in range(1, 6):
        fields |= {f"Isc_{number}": ("mV", stream.isc_m * 500), f"Tc_{number}": ("degC", stream.tc_m)}
    with Path("logger.dat").open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["TOA5", "rig", "CR1000", "1", "CR1000.Std.32", "CPU:station.cr1", "1", "Sweep"])
        writer.writerow(["TIMESTAMP", "RECORD", *fields])
        writer.writerow(["TS", "RN", *(unit for unit, _ in fields.values())])
        writer.writerow(["", "", *["Smp"] * len(fields)])
        writer.writerows(
            zip(stream.time.astype(str), stream.index, *(v for _, v in fields.values()), strict=True)
        )
    Path("station.toml").write_text(station, encoding="utf-8")


def test_raw_millivolts_join_an_aoi_log_on_another_clock(points_only):
    stream = make_stream()
    write_raw_toa5(stream, example_station().replace("fd = 0.95", "fd = 1.0").replace("2027-12", "2025-12"))
    log = saved(stream[["time", "aoi"]].assign(time=stream.time - pd.Timedelta(seconds=25243))[7:], "log.csv")
    content = aoi("logger.dat", log, "--station", "station.toml", alpha=())
    assert content["clock_offset_s"] == pytest.approx(25243, abs=1.5)
    assert_true(content["modules"][0])
    assert content["modules"][0]["iscr_a"] == pytest.approx(8, rel=1e-3)
    assert "calibration_overdue" in codes(content)
    assert "--station" in heliodaq("aoi", "logger.dat", log, "--alpha-isc", ALPHA).err


def test_a_log_kept_by_hand_takes_a_given_offset(points_only):
    stream = make_stream()
    noted = stream.groupby(stream.aoi.diff().ne(0).cumsum()).nth(15)
    files = (
        saved(stream.drop(columns="aoi")),
        saved(noted[["time", "aoi"]].assign(time=noted.time + pd.Timedelta(hours=1)), "log.csv"),
    )
    assert_true(aoi(*files, "--clock-offset", -3600)["modules"][0])
    assert "--clock-offset" in heliodaq("aoi", *files, "--alpha-isc", ALPHA).err


def test_a_logs_own_dwells_are_kept_even_if_a_number_comes_again(points_only):
    frame = make_sweep((0, 40, 60, 80, 0), per_dwell=20)
    frame[["time", "aoi"]].assign(dwell=frame.dwell % 4).to_csv("log.csv", index=False)
    (module,) = aoi(saved(frame.drop(columns="aoi")), "log.csv", "--clock-offset", 0)["modules"]
    assert [point["samples"] for point in module["points"]] == [40, 20, 20, 20]
    assert_true(module, (0, 40, 60, 80))


def test_one_dwell_number_on_two_angles_is_refused():
    make_sweep(BOTH_SIDES).eval("dwell = dwell % 18").to_csv("sweep.csv", index=False)
    assert "Dwell 1 holds angles from -5 to 5°" in heliodaq("aoi", "sweep.csv", "--alpha-isc", ALPHA).err


def test_a_log_with_only_times_of_day_takes_the_loggers_date(points_only):
    stream = make_stream()
    noted = stream.groupby(stream.aoi.diff().ne(0).cumsum()).nth(15)
    log = saved(noted[["time", "aoi"]].assign(time=noted.time.dt.time), "log.csv")
    assert_true(aoi(saved(stream.drop(columns="aoi")), log)["modules"][0])


@pytest.mark.parametrize("repeats", [[10] * 3 + [1] * 15, [6, 2, 5, 1, 7, 4] * 3])
def test_a_table_that_repeats_angles_unevenly_loses_none(repeats, points_only):
    frame = make_sweep(np.repeat(np.arange(0, 90, 5), repeats), per_dwell=1).drop(columns="time")
    assert_true(aoi(saved(frame))["modules"][0], range(0, 90, 5))


def test_a_loggers_statistics_and_marks_of_no_reading_are_left_out(points_only):
    frame = make_sweep().rename(columns={"isc_m": "isc_m_Avg"}).assign(isc_m_Std=0.01)
    frame.loc[[1, 50], "isc_m_Avg"] = -99.9, 999
    content = aoi(saved(frame))
    (module,) = content["modules"]
    assert_true(module)
    assert "module_samples_unusable" in codes(content)


@pytest.mark.parametrize(
    ("frame", "alpha", "code"),
    [
        (make_sweep().eval("tc_m = 1.8 * tc_m + 32"), ALPHA, "temperature_unusual"),
        (make_sweep(), 0.005, "alpha_unusual"),
        (make_sweep().eval("isc_m = isc_m * (index != 50)"), ALPHA, "readings_scatter"),
        (make_stream().drop(columns="time"), ALPHA, "dwells_assumed"),
    ],
    ids=["Fahrenheit", "alpha", "dropout", "no times"],
)
def test_a_likely_slip_is_warned_of(frame, alpha, code):
    assert code in codes(aoi(saved(frame), alpha=("--alpha-isc", alpha)))


@pytest.mark.parametrize("name", ["f2.csv", "f2_folded.csv"])
def test_the_report_never_replaces_its_input(name):
    before = Path(saved(make_sweep(), name)).read_bytes()
    ran = heliodaq("aoi", name, "--alpha-isc", ALPHA, "--out", ".")
    assert (ran.status, Path(name).read_bytes()) == (2, before)


def test_a_fixed_module_gets_its_angles_from_the_sun(points_only):
    times = pd.date_range("2026-04-10 08:00", "2026-04-10 20:30", freq="min", tz="Europe/Madrid")
    sun = pvlib.solarposition.get_solarposition(times, 40.4, -3.7)
    frame = make_sweep(pvlib.irradiance.aoi(32, 180, sun.apparent_zenith, sun.azimuth), per_dwell=1)
    name = saved(frame.drop(columns="aoi").assign(time=times.tz_localize(None)))
    site = ("--latitude", 40.4, "--longitude", -3.7, "--tilt", 32)
    aoi_deg, f2 = curve(aoi(name, *site, "--timezone", "Europe/Madrid")["modules"][0])
    assert aoi_deg.max() > 85
    assert f2 == pytest.approx(true_f2(aoi_deg), abs=0.002)
    assert "--timezone" in heliodaq("aoi", name, *site, "--alpha-isc", ALPHA).err


def test_a_real_concentrator_is_no_flat_module():
    site = ("--latitude", 40.4, "--longitude", -3.7, "--tilt", 30, "--timezone", "Europe/Madrid")
    assert "not_flat_module" in codes(aoi(shared_path("iam/InsolightMay2019.csv.gz"), *site))


def test_two_pyranometers_give_the_published_differences():
    path = shared_path("published/pyranometer_comparison.csv")
    points = aoi(path, "--compare-pyranometers", "cmp21_w_m2", "psp_w_m2", alpha=())["points"]
    published = pd.read_csv(path)["difference_percent"].tolist()
    assert [abs(point["difference_percent"]) for point in points] == pytest.approx(published, abs=0.051)


def test_certificates_come_from_files(points_only):
    angles = np.arange(0, 90, 5)
    sweep = saved(make_sweep(a_rs={"m": 0.16, "ref": 0.2}, pyranometer=lambda angle: 1 - angle / 1000))
    response = saved(
        pd.DataFrame({"aoi": angles, "response": 1 - angles / 1000, "u (%)": 0.3 * (angles > 0)}), "r.csv"
    )
    known = saved(pd.DataFrame({"aoi": angles, "f2": true_f2(angles, 0.2), "u": 0.002}), "f2.csv")
    module = aoi(sweep, "--pyranometer-response", response, "--budget", "aoi_limit_deg=0")["modules"][0]
    assert_true(module)
    assert [module["points"][9]["budget"][term] for term in ("directional", "aoi")] == pytest.approx(
        [0.003, 0], abs=1e-5
    )
    (module,) = aoi(sweep, "--reference", "ref", "--reference-f2", known, "--pyranometer-response", response)[
        "modules"
    ]
    assert_true(module)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda f: f, [], "--alpha-isc 0.0005"),
        (lambda f: f, ["--alpha-isc", 0.05], "fraction per °C"),
        (lambda f: f, ["--alpha-isc", "other=0.0005"], "the modules are m"),
        (lambda f: f, ["--alpha-isc", 0, "--latitude", 10], "--longitude"),
        (lambda f: f, ["--alpha-isc", 0, "--budget", "aoi=1"], "aoi_limit_deg"),
        (lambda f: f, ["--alpha-isc", 0, "--budget", "u_fd=1e300"], "from 0 to 0.5"),
        (lambda f: f, ["--alpha-isc", 0, "--fd", 95], "such as 0.95"),
        (lambda f: f, ["--alpha-isc", 0, "--method", "comparison"], "--reference-f2"),
        (lambda f: f, ["--alpha-isc", 0, "--out", "sweep.csv"], "is a file"),
        (lambda f: pd.concat([f.assign(module=name) for name in "ab"]), ["--alpha-isc", 0], "isc_NAME"),
        (lambda f: f, ["--alpha-isc", 0, "--combine"], "two sweeps or more"),
        (lambda f: f, ["--db", "x.db"], "either a FILE"),
        (lambda f: f.drop(columns="tc_m"), ["--alpha-isc", ALPHA], "--tc"),
        (lambda f: f.drop(columns="epoa"), ["--alpha-isc", ALPHA], "--epoa"),
        (lambda f: f.assign(aoi=np.radians(f.aoi)), ["--alpha-isc", ALPHA], "degrees"),
        (lambda f: f.assign(edni=["900"] * 75 + ["9OO"]), ["--alpha-isc", ALPHA], "line 77, column 'edni'"),
    ],
)
def test_bad_input_names_the_cure(change, arguments, message):
    ran = heliodaq("aoi", saved(change(make_sweep())), *arguments)
    assert ran.status == 2
    assert message in ran.err


def test_a_stored_sweep_under_a_corrected_calibration(tmp_path):
    so_far = []
    with open_bench(tmp_path, modules=simulated_tables()["modules"][:1]) as bench:

        def look(progress):
            if progress.target_aoi_deg == 40 and not so_far:
                so_far.append(analyse_stored(bench.store.load(1), quick=True).result.modules[0])

        bench.sweep(on_progress=look)
    assert [round(point.aoi, -1) for point in so_far[0].points] == [0, 20]

    corrected = example_station(simulated=True).replace("gain_a_per_v = 2.0", "gain_a_per_v = 2.2")
    corrected = corrected.replace("latitude_deg = 3", "latitude_deg = 4").replace("SIM-P1", "SIM-P2")
    Path("corrected.toml").write_text(corrected, encoding="utf-8")
    stored = ("--db", "bench.db", "--sweep", 1)
    before, after = (aoi(*stored, *more, alpha=()) for more in ((), ("--station", "corrected.toml")))
    assert after["modules"][0]["iscr_a"] == pytest.approx(1.1 * before["modules"][0]["iscr_a"])
    assert curve(after["modules"][0]) == pytest.approx(curve(before["modules"][0]))
    assert set(codes(after)) - set(codes(before)) == {"serial_differs"}
