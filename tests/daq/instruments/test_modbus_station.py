"""A station with digital radiometers and no orientation sensor."""

import math
import tomllib

import pytest

from config import ConfigError, Station
from config.crbasic import logger_program
from config.examples import example_station
from daq.instruments.building import Drivers
from daq.instruments.calibration import calibrated
from daq.instruments.checking import check_station
from daq.instruments.interlock import Interlock
from daq.instruments.recalibration import recalibrated
from daq.store import LoggerStore
from daq.sweep import analyse_stored
from daq.sweep.results import budget_of
from drivers import NoAnswer
from drivers.clock import SimulatedClock
from drivers.roles import Pose
from simulators.station import SimulatedStation
from tests.daq.service.rig import open_lab
from tests.daq.sweep.checks import brisk, moving_to, open_brisk_bench, sampling_at
from tests.support.cli import heliodaq
from tests.support.serving import until
from tests.support.stations import digital_radiometers, once, simulated_station, simulated_tables

ONE_ANGLE = {"max_aoi_deg": 20, "dwell_s": 12}
OWN_MAP = """
model = "Four-channel input"
function = 3
word_order = "low-first"
[values.current]
address = 10
type = "float32"
unit = "A"
[values.back]
address = 12
type = "int16"
unit = "degC"
scale = 0.1
"""


def codes(content):
    return {warning["code"] for warning in content["warnings"]}


def test_a_sweep_holds_the_truth_within_its_intervals(tmp_path):
    sweep = {"max_aoi_deg": 80, "behind": True}
    with open_brisk_bench(
        tmp_path, radiometers=digital_radiometers(), orientation=None, sweep=sweep
    ) as bench:
        outcome, stored = bench.sweep()
    analysed = analyse_stored(stored)
    points = [
        (module.name, point) for module in analysed.result.modules for point in module.points if point.u
    ]
    assert (outcome.state, len(points)) == ("complete", 20)
    for name, point in points:
        assert point.interval[0] <= bench.world.true_f2(name, point.aoi) <= point.interval[1]
    assert {warning.code for warning in analysed.warnings} == {"angles_from_tracker"}
    assert int(stored.header.instruments["edni"]["serial"]) == 170456


@pytest.mark.parametrize("error", [Pose(5, 0), Pose(0, 15)])
def test_a_tracker_that_was_not_zeroed_is_doubted(tmp_path, error):
    sweep = {"step_deg": 40, "max_aoi_deg": 80, "dwell_s": 12, "behind": bool(error.azimuth_deg)}
    changes = {"radiometers": digital_radiometers("hukseflux"), "logger": {"driver": "34970a"}}
    with open_brisk_bench(tmp_path, **changes, orientation=None, sweep=sweep) as bench:
        bench.world.mount._pointing_error = error
        assert "tracker_zero_doubtful" in codes(analyse_stored(bench.sweep()[1], quick=True).to_dict())


def test_the_budget_says_what_the_missing_sensor_costs():
    budget = budget_of(
        simulated_station(orientation={"driver": "tracker"}, tracker={"pointing_limit_deg": 0.75})
    )
    assert (budget.aoi_limit_deg, budget_of(simulated_station()).aoi_limit_deg) == (1.25, 1.0)
    with pytest.raises(ConfigError, match="orientation"):
        simulated_station(orientation=None, tracker={"driver": "manual"}).rig()


def test_readings_are_joined_by_true_time_whatever_the_loggers_clock_says(tmp_path):
    with open_brisk_bench(tmp_path, radiometers=digital_radiometers("hukseflux")) as bench:
        logger, device, start = bench.instruments.logger, bench.simulated.channels["epoa"], bench.clock.now()
        device._irradiance_w_m2 = lambda: 10 * (bench.clock.now() - start).total_seconds()
        logger.adjust_clock(40.3)
        logger.start_sampling()
        records = [record for _ in range(4) for record in bench.clock.sleep(1.7) or logger.new_records()]
        ahead_s = bench.simulated.logger.clock_error_s
        true_s = [(record.time - start).total_seconds() - ahead_s for record in records]
        assert len(records) >= 6
        assert [record.values["Epoa"] / 10 for record in records] == pytest.approx(true_s, abs=0.02)

        bench.simulated.servers["channel:epoa"].faults.silent = True
        bench.clock.sleep(5)
        with pytest.raises(NoAnswer, match="Channel epoa"):
            logger.new_records()
        bench.simulated.servers["channel:epoa"].faults.silent = False
        bench.clock.sleep(5)
        late = logger.new_records()
        assert [record.number - records[-1].number for record in late] == list(range(1, 11))
        assert all(math.isnan(record.values["Epoa"]) for record in late[1:-1])


def test_flagged_readings_are_left_out_of_a_sweep_and_counted(tmp_path):
    with open_brisk_bench(tmp_path, radiometers=digital_radiometers(), sweep=ONE_ANGLE) as bench:
        device, flagged = bench.simulated.channels["epoa"], []

        def flag_once(progress):
            device.status = 0
            once(sampling_at(20), lambda: flagged or flagged.append(setattr(device, "status", 2)))(progress)

        outcome, stored = bench.sweep(on_progress=flag_once)
    (warning,) = (each for each in analyse_stored(stored, quick=True).warnings if "lost" in each.code)
    assert (outcome.state, warning.message.startswith("epoa"), "0x0002" in warning.message) == (
        "complete",
        True,
        True,
    )


def test_a_module_whose_transducer_falls_silent_costs_only_itself(tmp_path):
    (tmp_path / "input.toml").write_text(OWN_MAP)
    source = digital_radiometers()["epoa"]["modbus"] | {"driver": str(tmp_path / "input.toml")}
    digital, sound = simulated_tables()["modules"][:2]
    modules = [digital | {"isc": {"field": "I", "modbus": source}}, sound]
    with open_brisk_bench(tmp_path, modules=modules, sweep=ONE_ANGLE) as bench:
        switch_off = bench.simulated.servers[f"channel:isc_{digital['name']}"].close
        outcome, _ = bench.sweep(on_progress=once(moving_to(20), switch_off))
    assert (outcome.state, list(outcome.notices)) == ("complete", ["module_channel_dead"])


def test_check_and_the_service_use_flags_and_serial_numbers(tmp_path):
    with open_lab(tmp_path, radiometers=digital_radiometers(), orientation=None) as lab:
        epoa, edni = (lab.simulated.channels[key] for key in ("epoa", "edni"))
        found = heliodaq("check", lab.file, "--json")
        by_name = {each["name"]: each for each in found.json["instruments"]}
        assert (found.status, by_name["epoa"]["identity"]["serial"]) == (0, "170123")
        true_w_m2 = lab.world.sky.light(lab.clock.now()).dni_w_m2
        assert by_name["edni"]["readings"]["edni"] == pytest.approx(true_w_m2, rel=0.04)
        with lab.browsing() as client:
            store = LoggerStore(lab.service.database())
            (record,) = until(lambda: list(store.stream(lab.station.name, "Modbus")))
            assert record.values["Edni"] == pytest.approx(true_w_m2, rel=0.04)
            until(lambda: client.get("/api/station").json()["sky"]["direct_ratio"])
            assert client.get("/").status_code == 200
            assert heliodaq("check", lab.file, "--trace", tmp_path / "trace").status == 2
            epoa.status, edni.serial = 0x10, 170999
            failed = heliodaq("check", lab.file, "--json")
            assert (failed.status, codes(failed.json) >= {"channel_flagged", "serial_differs"}) == (3, True)
            lab.advance(10, "logger")
            assert codes(lab.service.health()) >= {"channel_flagged", "serial_differs"}


def test_a_labs_own_map_serves_a_current_and_a_temperature(tmp_path):
    (tmp_path / "input.toml").write_text(OWN_MAP)
    source = digital_radiometers()["epoa"]["modbus"] | {"driver": "input.toml"}
    channels = {"isc": {"field": "I", "modbus": source}, "tc": {"field": "T", "modbus": source}}
    with open_lab(tmp_path, modules=[{"name": "m", "alpha_isc_per_c": 0.0005, **channels}]) as lab:
        with Drivers.of(lab.station, lab.clock) as drivers:
            values = calibrated(lab.station, drivers.logger.latest_record().values)
        true = lab.world.signals(lab.clock.now())
        assert (values["isc_m"], values["tc_m"]) == pytest.approx((true["isc_m"], true["tc_m"]), abs=0.051)
        assert "Public I\n" not in logger_program(lab.station).text
        assert "current: " in heliodaq("probe", tmp_path / "input.toml", source["address"]).out


@pytest.mark.parametrize(
    ("epoa", "source", "message"),
    [
        ({"sensitivity_uv_per_w_m2": 8.6}, {}, "needs one value in mV"),
        ({"input": "diff1"}, {}, "both input and modbus"),
        ({}, {"unit": 2}, "both read unit 2"),
        ({}, {"value": "body_temperature"}, "needs one value in W/m2"),
        ({}, {"driver": "sr30"}, "register map ending in .toml"),
        ({}, {"baud_rate": 9600}, "share bus, but one has"),
    ],
)
def test_a_channel_that_would_be_misread_is_refused(epoa, source, message):
    radiometers = digital_radiometers(address="bus")
    radiometers["epoa"] |= epoa | {"modbus": radiometers["epoa"]["modbus"] | source}
    with pytest.raises(ValueError, match=message):
        Drivers.of(
            Station.model_validate(tomllib.loads(example_station()) | {"radiometers": radiometers}), None
        )


def test_millivolts_are_not_recalibrated_as_watts():
    with pytest.raises(ConfigError, match="stored epoa in mV"):
        recalibrated(simulated_station(), simulated_station(radiometers=digital_radiometers()))


def test_a_check_and_a_whole_sweep_replay_from_their_traces(tmp_path):
    with open_lab(tmp_path, **brisk(radiometers=digital_radiometers(), sweep=ONE_ANGLE)) as lab:
        checked = heliodaq("check", lab.file, "--json", "--trace", tmp_path / "check.jsonl")
        swept = heliodaq("sweep", lab.file, "--json", "--trace", tmp_path / "sweep.jsonl")
    assert heliodaq("check", lab.file, "--json", "--replay", tmp_path / "check.jsonl").json == checked.json
    Interlock(lab.station).stop("Someone is at work.")
    again = heliodaq("sweep", lab.file, "--json", "--replay", tmp_path / "sweep.jsonl")
    assert (again.json["sweep_id"], Interlock(lab.station).to_dict()["held"]) == (1, True)
    assert (swept.status, again.status, again.json["modules"]) == (0, 0, swept.json["modules"])


def test_a_line_that_radiometers_share_with_a_meter_and_the_tracker_has_one_master():
    radiometers = digital_radiometers()
    address = radiometers["epoa"]["modbus"]["address"]
    meter = {"name": "roof", "driver": "sdm120", "address": address, "unit": 3, "generation": "import"}
    tracker = {"driver": "modbus", "address": address, "unit_id": 4}
    station = simulated_station(radiometers=radiometers, meters=[meter], tracker=tracker, orientation=None)
    clock = SimulatedClock(station.simulation.start)
    with SimulatedStation(station, clock) as simulated, Drivers.of(station, clock) as drivers:
        assert check_station(station, drivers, clock).ok
        assert len(simulated.servers["tracker"]._connections) == 1
