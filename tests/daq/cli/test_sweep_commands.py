"""The commands as a technician runs them."""

import json
from pathlib import Path

import pytest

from tests.support.cli import heliodaq, started

SHORT = ("--step", 20, "--max-aoi", 20, "--dwell", 10, "--no-behind")


@pytest.fixture
def station(tmp_path):
    assert heliodaq("init", tmp_path, "--simulated").status == 0
    return tmp_path / "station.toml"


@pytest.fixture
def endpoints(station):
    text = station.read_text(encoding="utf-8")
    station.write_text(text.replace("slew_deg_per_s = 3.0", "slew_deg_per_s = 20"), encoding="utf-8")
    with started("simulate", station) as process:
        ready = json.loads(process.stdout.readline())
        yield ready["endpoints"] | {f"{role} port": path for role, path in ready["serial_ports"].items()}


def test_the_demo_measures_fd_and_its_intervals_hold_the_truth(tmp_path):
    ran = heliodaq("demo", "--out", tmp_path, "--json")
    assert ran.status == 0
    assert len(ran.json["modules"]) == 5
    for module in ran.json["modules"]:
        assert [round(point["aoi"] / 5) * 5 for point in module["points"]] == list(range(0, 90, 5))
        assert module["diffuse_response"]["source"] == "measured"
        # The simulated pyranometer is askew, which one side of the sun cannot show.
        for point in module["points"][1:-1]:
            assert point["interval"][0] < point["f2_true"] < point["interval"][1]
            assert point["U"] < 0.09
    assert Path(ran.json["db"]).is_file()
    assert "Simulated" in Path(ran.json["report"]).read_text(encoding="utf-8")


def test_probe_check_and_sweep_beside_a_simulator_in_another_process(station, endpoints):
    tracker = heliodaq("probe", "rotctld", endpoints["tracker"], "--json").json
    assert (tracker["azimuth"], tracker["elevation"]) == (180, 79)
    sensor = heliodaq(
        "probe", "gx3", endpoints.get("orientation port", endpoints["orientation"]), "--json"
    ).json
    assert sensor["pitch"] == pytest.approx(-11, abs=1)
    assert "Epoa" in heliodaq("probe", "cr1000", endpoints.get("logger port", endpoints["logger"])).out

    checked = heliodaq("check", station, "--json")
    assert (checked.status, checked.json["ok"]) == (0, True)

    swept = heliodaq("sweep", station, *SHORT, "--json")
    assert (swept.status, swept.json["sweep_id"]) == (0, 1)
    assert [point["aoi"] for point in swept.json["modules"][0]["points"]] == pytest.approx([0, 20], abs=1)


def test_dry_run_needs_no_instrument_and_writes_nothing(station):
    before = set(station.parent.iterdir())
    preview = heliodaq("sweep", station, "--dry-run", "--json").json
    assert (preview["reachable_aoi"], len(preview["plan"]["steps"])) == (85, 20)
    assert set(station.parent.iterdir()) == before


def test_dry_run_at_night_still_gives_the_best_time(station):
    ran = heliodaq("sweep", station, "--dry-run", "--at", "2027-01-15T02:00")
    assert ran.status == 0
    assert "no sweep is possible" in ran.out
    assert "Best today: 2027-01-15 12:" in ran.out


def test_absent_instruments_are_a_fault_with_a_cure(station):
    checked = heliodaq("check", station, "--json")
    assert (checked.status, checked.json["ok"]) == (3, False)
    # Without the simulator's clock it may be night, when a silent inverter counts as asleep.
    assert {each["name"] for each in checked.json["instruments"] if each["ok"]} <= {"roof"}
    swept = heliodaq("sweep", station)
    assert (swept.status, "heliodaq simulate" in swept.err) == (3, True)


def test_init_overwrites_nothing(station):
    station.write_text("mine")
    assert heliodaq("init", station.parent).status == 2
    assert station.read_text() == "mine"


def test_program_prints_what_init_wrote(station):
    assert heliodaq("program", station).out == station.with_suffix(".cr1").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["swep"], "Did you mean sweep?"),
        (["sweep", "absent.toml"], "heliodaq init"),
        (["sweep", "STATION", "--dwell", "3"], "at least 10"),
        (["sweep", "STATION", "--step", "nan"], "step_deg"),
        (["sweep", "STATION", "--dry-run", "--at", "9999-12-31T23:59"], "1970 to 2100"),
        (["probe", "cr9", "COM1"], "no driver 'cr9'"),
        (["probe", "gx3", "tcp://127.0.0.1"], "tcp://HOST:PORT"),
    ],
)
def test_bad_input_exits_2_with_a_cure(station, arguments, message):
    ran = heliodaq(*(station if argument == "STATION" else argument for argument in arguments))
    assert ran.status == 2
    assert message in ran.err
