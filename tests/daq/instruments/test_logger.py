"""A logger's clock and its own diagnosis, as `check`, the service and a sweep meet them."""

from datetime import timedelta
from itertools import pairwise

import pytest

from daq.instruments.building import Drivers
from daq.instruments.checking import check_station
from daq.store import LoggerStore
from daq.sweep import analyse_stored
from drivers.pakbus.messages import Command
from drivers.pakbus.wire import pack_nsec
from tests.daq.service.rig import open_lab
from tests.daq.sweep.checks import assert_near_truth, open_brisk_bench
from tests.support.cli import heliodaq
from tests.support.serving import until
from tests.support.stations import without_rig

TEN_HOURS_S = 36000
AILING = {"Battery": 9.8, "SkippedScan": 5000, "WatchdogErrors": 3, "LithiumBattery": 2.1}
AILMENTS = {"logger_battery_low", "logger_skipped_scans", "logger_watchdog_errors", "logger_lithium_low"}


def lab_with_logger(folder, **logger):
    return open_lab(folder, **without_rig("logger"), logger=logger)


def move_clock(simulator, seconds):
    """As another program would."""
    simulator.answer(Command.CLOCK, bytes(2) + pack_nsec(seconds * 10**9))
    simulator.adjustments_s.clear()


def checked(lab):
    with Drivers.of(lab.station, lab.clock) as drivers:
        return check_station(lab.station, drivers, lab.clock).to_dict()


def codes(content):
    return {warning["code"] for warning in content["warnings"]}


def collected(lab, count):
    def times():
        records = LoggerStore(lab.service.database()).stream(lab.station.name, "Sweep")
        found = [record.time for record in sorted(records, key=lambda record: record.number)]
        return len(found) >= count and found

    return until(times)


def test_a_logger_on_local_time_is_left_alone_and_its_records_are_stored_in_utc(tmp_path):
    with lab_with_logger(tmp_path) as lab:
        logger, start = lab.simulated.logger, lab.clock.now()
        move_clock(logger, TEN_HOURS_S)
        logger.reset_table()
        lab.clock.sleep(100)
        assert "utc_offset_h = 10 " in checked(lab)["instruments"][0]["problems"][0]
        with lab.serving() as service:
            times = collected(lab, 100)
            until(lambda: service.health()["logger_clock_offset_s"])
            assert (service.health()["ok"], "logger_clock_off" in codes(service.health())) == (False, True)
        assert abs(times[0] - start) < timedelta(seconds=10)
        assert logger.adjustments_s == []


def test_a_stated_offset_is_kept_and_only_the_drift_is_corrected(tmp_path):
    with lab_with_logger(tmp_path, utc_offset_h=5.75) as lab, lab.serving() as service:
        assert abs(collected(lab, 3)[0] - lab.clock.now()) < timedelta(seconds=15)
        until(lambda: lab.simulated.logger.adjustments_s)
        assert lab.simulated.logger.clock_error_s == pytest.approx(5.75 * 3600, abs=0.05)
        assert "logger_clock_off" not in codes(service.health())


@pytest.mark.parametrize("step_s", [TEN_HOURS_S, -TEN_HOURS_S])
def test_records_from_before_and_after_a_setting_of_the_clock_all_get_their_true_time(tmp_path, step_s):
    with lab_with_logger(tmp_path, clock_tolerance_s=60) as lab:
        with lab.serving():
            collected(lab, 3)
        lab.clock.sleep(70)
        move_clock(lab.simulated.logger, step_s)
        lab.clock.sleep(70)
        with lab.serving():
            collected(lab, 143)
        lab.clock.sleep(70)
        move_clock(lab.simulated.logger, -step_s)
        lab.clock.sleep(70)
        with lab.serving():
            assert {later - earlier for earlier, later in pairwise(collected(lab, 283))} == {
                timedelta(seconds=1)
            }


def test_the_clock_is_set_when_asked(tmp_path):
    with lab_with_logger(tmp_path) as lab:
        move_clock(lab.simulated.logger, -TEN_HOURS_S)
        assert heliodaq("check", lab.file).status == 3
        assert heliodaq("check", lab.file, "--set-clock").status == 0
        assert lab.simulated.logger.clock_error_s == pytest.approx(0, abs=0.05)


def test_check_and_the_health_show_the_loggers_own_diagnosis(tmp_path):
    with lab_with_logger(tmp_path, clock_tolerance_s=60) as lab:
        assert (checked(lab)["ok"], codes(checked(lab))) == (True, set())
        lab.simulated.logger.status |= {"SkippedScan": 2}
        assert (checked(lab)["ok"], codes(checked(lab))) == (True, {"logger_skipped_scans"})
        lab.simulated.logger.status |= AILING
        ran = heliodaq("check", lab.file)
        assert (ran.status, "9.8 V" in ran.out, "5,000 scans" in ran.out) == (3, True, True)
        with lab.serving() as service:
            health = until(lambda: service.health()["logger_diagnosis"] and service.health())
        assert (health["ok"], health["logger_diagnosis"]["skipped_scans"]) == (False, 5000)
        assert codes(health) >= AILMENTS


def test_the_compilers_message_is_shown(tmp_path):
    with lab_with_logger(tmp_path) as lab:
        lab.simulated.logger.fail_to_compile("CPU:lab.CR1 -- Compile Failed!\r\nline 12: V2 is reserved.\r\n")
        for command in (("check", lab.file), ("probe", "cr1000", lab.station.logger.address)):
            ran = heliodaq(*command)
            assert (ran.status, (ran.out + ran.err).count("line 12: V2 is reserved")) == (3, 1)
        with lab.serving() as service:
            until(lambda: "line 12" in str(service.health()["warnings"]))


def test_a_sweep_leaves_a_far_off_clock_alone_and_keeps_the_diagnosis(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"max_aoi_deg": 20}) as bench:
        bench.simulated.logger.status |= AILING
        move_clock(bench.simulated.logger, TEN_HOURS_S)
        bench.clock.sleep(2)
        outcome, sweep = bench.sweep()
        assert (outcome.state, bench.simulated.logger.adjustments_s) == ("complete", [])
        assert sweep.header.instruments["logger"]["diagnosis"]["readings"]["watchdog_errors"] == 3
        assert codes(analyse_stored(sweep, quick=True).to_dict()) >= {*AILMENTS, "logger_clock_off"}
        assert_near_truth(bench, sweep)
