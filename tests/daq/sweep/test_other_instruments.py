"""Whole sweeps on the scanner, the Modbus tracker and the manual tracker."""

import os
import sys
import threading

import pytest

from config import load_station
from daq.cli.sweep_display import confirm_with_enter
from daq.errors import SweepRefused
from daq.instruments.building import Drivers
from daq.instruments.checking import check_station
from daq.instruments.geometry import sun_pose
from daq.store import SweepState
from daq.store.sweeps import Verdict
from daq.sweep import SweepControl, analyse_stored, make_tracker_safe, stow_tracker
from daq.sweep.lock import sole_driver
from drivers.clock import SimulatedClock
from drivers.manual import Guidance
from drivers.roles import Pose
from simulators.station import SimulatedStation
from tests.daq.sweep.checks import (
    assert_near_truth,
    good_angles,
    moving_to,
    open_brisk_bench,
    sampling_at,
    true_aoi_deg,
)
from tests.support.cli import heliodaq
from tests.support.stations import once, simulated_station

MANUAL = {"driver": "manual"}
ONE_ANGLE = {"max_aoi_deg": 20}


def test_scanner_and_modbus_tracker_find_the_true_f2(tmp_path):
    with open_brisk_bench(tmp_path, logger={"driver": "34970a"}, tracker={"driver": "modbus"}) as bench:
        outcome, sweep = bench.sweep()
        assert (outcome.state, outcome.tracker_stopped, outcome.tracker_stowed) == ("complete", True, True)
        assert good_angles(sweep) == [0, 20, 40, 60, 0]
        assert bench.world.mount.encoder_pose() == Pose(180, 79)
        assert_near_truth(bench, sweep)
        table = analyse_stored(sweep, quick=True).samples.table
        assert table["edni"].mean() == pytest.approx(
            bench.world.sky.light(bench.clock.now()).dni_w_m2, rel=0.04
        )


def test_an_alarm_fails_the_sweep_with_the_stop_confirmed(tmp_path):
    with open_brisk_bench(tmp_path, tracker={"driver": "modbus"}) as bench:
        alarm = once(moving_to(0), lambda: setattr(bench.simulated.tracker, "alarm_bits", 2))
        outcome, _ = bench.sweep(on_progress=alarm)
        assert (outcome.state, outcome.tracker_stopped) == (SweepState.FAILED, True)
        assert "elevation obstructed" in outcome.reason
        assert not bench.world.mount.is_moving


def test_the_lock_tells_units_on_one_bus_apart():
    first = simulated_station(tracker={"driver": "modbus"})
    second = first.model_copy(update={"tracker": first.tracker.model_copy(update={"unit_id": 2})})
    with sole_driver(first), sole_driver(second), pytest.raises(SweepRefused), sole_driver(second):
        pass


def test_a_guided_technician_finds_the_true_f2_and_nothing_claims_a_stop(tmp_path):
    with open_brisk_bench(tmp_path, tracker=MANUAL, sweep={"both_sides": True, "step_deg": 30}) as bench:
        told = []
        outcome, sweep = bench.sweep(
            on_progress=lambda now: now.guidance and told.append(now.guidance.action)
        )
        assert (outcome.state, outcome.tracker_stopped, outcome.tracker_stowed) == ("complete", None, False)
        assert sweep.header.tracker_stopped is None
        assert list(dict.fromkeys(told)) == ["face_sun", "hold", "turn", "stow"]
        assert good_angles(sweep) == [0, 30, 60, 0, -30, -60, 0]
        assert {(pose.tracker_azimuth_deg, pose.tracker_elevation_deg) for pose in sweep.poses} == {
            (None, None)
        }
        assert_near_truth(bench, sweep, tolerance=0.015)
        for row in analyse_stored(sweep, quick=True).samples.table.groupby("dwell").first().itertuples():
            true_deg = true_aoi_deg(bench, row.time.to_pydatetime())
            assert abs(row.aoi) == pytest.approx(true_deg, abs=0.6)
            assert true_deg == pytest.approx(abs(sweep.dwells[row.Index].target_aoi_deg), abs=1.2)


@pytest.mark.parametrize(
    ("low_deg", "confirms", "angles"), [(0, True, [0]), (0, False, []), (8, True, [])], ids=str
)
def test_aoi_0_takes_the_technicians_word_and_a_matching_tilt(tmp_path, low_deg, confirms, angles):
    with open_brisk_bench(tmp_path, tracker=MANUAL | {"patience_s": 25}) as bench:
        control, bench.simulated.tracker.absent = SweepControl(), True
        sun = sun_pose(bench.station.site, bench.clock.now())
        bench.world.mount.move_to(Pose(sun.azimuth_deg, sun.elevation_deg - low_deg))
        bench.clock.sleep(40)
        control.confirm_facing_sun()  # Unasked, so it does not count.
        asked = once(lambda now: confirms and now.guidance, control.confirm_facing_sun)
        outcome, sweep = bench.sweep(control=control, on_progress=asked)
    assert (outcome.state, good_angles(sweep)) == (SweepState.STOPPED, angles)
    assert "patience_s" in outcome.reason
    assert ("higher" in outcome.reason) == bool(low_deg)


def test_a_slip_of_the_hand_repeats_the_point(tmp_path):
    with open_brisk_bench(tmp_path, tracker=MANUAL, sweep=ONE_ANGLE) as bench:
        slip = once(sampling_at(20), lambda: bench.world.mount.move_to(Pose(180, 40)))
        _, sweep = bench.sweep(on_progress=slip)
    assert [dwell.verdict for dwell in sweep.dwells if dwell.step == 1] == [Verdict.MOVED, Verdict.GOOD]


def test_a_manual_tracker_is_neither_stopped_nor_stowed(tmp_path):
    with open_brisk_bench(tmp_path, tracker=MANUAL) as bench:
        assert make_tracker_safe(bench.station, bench.clock) is None
        assert stow_tracker(bench.station, bench.clock) is False
        control = SweepControl()
        control.stop("Wind.", stow=True)
        outcome, _ = bench.sweep(control=control)
    assert (outcome.reason, outcome.tracker_stowed) == ("Wind. THE TRACKER IS NOT STOWED.", False)


def test_enter_at_the_terminal_confirms(monkeypatch):
    control, confirmed = SweepControl(), threading.Event()
    monkeypatch.setattr(control, "confirm_facing_sun", confirmed.set)
    reading, writing = os.pipe()
    with os.fdopen(reading) as terminal, os.fdopen(writing, "wb", buffering=0) as keyboard:
        monkeypatch.setattr(sys, "stdin", terminal)
        confirm_with_enter(control)
        keyboard.write(b"\n")
        assert confirmed.wait(30)


def test_guidance_says_which_way_and_how_far():
    assert Guidance("turn", -4.26, 0.5).text == "turn 4.3° anticlockwise, aim 0.5° higher"
    assert Guidance("turn", 12, 0.01).text == "turn 12.0° clockwise"


@pytest.mark.parametrize("tracker", ["modbus", "manual"])
def test_init_probe_and_check(tmp_path, tracker):
    assert heliodaq("init", tmp_path, "--simulated", "--logger", "34970a", "--tracker", tracker).status == 0
    station = load_station(tmp_path)
    clock = SimulatedClock(station.simulation.start)
    with SimulatedStation(station, clock) as simulated:
        at = simulated.endpoints
        scanned = heliodaq("probe", "34970a", at["logger"], "--channels", "102", "--json").json
        dni_w_m2 = simulated.world.sky.light(clock.now()).dni_w_m2
        assert scanned["millivolts"]["102"] == pytest.approx(dni_w_m2 * 7.95e-3, rel=0.04)
        probed = heliodaq("probe", tracker, at.get("tracker", at["orientation"]), "--json").json
        assert probed["elevation"] == pytest.approx(79, abs=0.6)
        assert heliodaq("check", tmp_path).status == 0
        simulated.world.broken_fields.add("Tc_2")
        with Drivers.of(station, clock) as drivers:
            assert "Tc_2" in check_station(station, drivers, clock).findings[0].problems[0]
