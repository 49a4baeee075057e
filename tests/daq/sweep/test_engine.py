"""Whole sweeps: through sockets against the simulated world's truth, or on the quick rig where only the engine acts."""

import math
import threading
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from config import ConfigError
from daq.errors import StoreError, SweepRefused
from daq.store import SweepState
from daq.store.sweeps import Verdict
from daq.sweep import SweepControl, analyse_stored
from daq.sweep.lock import sole_driver
from daq.sweep.safety import NOT_STOPPED
from drivers.roles import Pose
from tests.daq.sweep.checks import (
    assert_near_truth,
    good_angles,
    moving_to,
    open_brisk_bench,
    sampling_at,
    true_aoi_deg,
    warning_codes,
)
from tests.daq.sweep.quick_rig import open_quick_bench
from tests.support.stations import once, open_bench


@pytest.fixture
def bench(tmp_path):
    with open_quick_bench(tmp_path, tracker={"slew_deg_per_s": 3}, sweep={"dwell_s": 16}) as opened:
        yield opened


@pytest.fixture
def wired(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"max_aoi_deg": 20}) as opened:
        yield opened


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    with open_bench(tmp_path_factory.mktemp("sweep"), logger={"security_code": 54321}) as opened:
        outcome, sweep = opened.sweep()
        yield opened, outcome, sweep


def test_takes_normal_incidence_before_and_after_then_stows(swept):
    bench, outcome, sweep = swept
    assert (outcome.state, outcome.tracker_stopped) == (SweepState.COMPLETE, True)
    assert good_angles(sweep) == [0, 20, 40, 60, 0]
    assert bench.world.mount.encoder_pose() == Pose(180, 79)
    assert_near_truth(bench, sweep)


def test_the_quick_analysis_that_these_tests_use_has_the_points_of_the_whole_one(swept):
    quick, whole = (analyse_stored(swept[2], quick=each).result.modules[0].points for each in (True, False))
    assert [(point.f2, point.u) for point in quick] == [(point.f2, point.u) for point in whole]


def test_reported_angles_are_true_despite_declination_and_heading_error(swept):
    bench, _, sweep = swept
    analysed = analyse_stored(sweep, quick=True)
    assert abs(bench.world.heading_error_deg) > 1
    assert analysed.samples.sun_zero.heading_correction_deg == pytest.approx(
        -bench.world.heading_error_deg, abs=0.6
    )
    for row in analysed.samples.table.groupby("dwell").first().itertuples():
        assert row.aoi == pytest.approx(true_aoi_deg(bench, row.time.to_pydatetime()), abs=0.6)


def test_uses_only_samples_taken_after_six_seconds_at_rest(swept):
    bench, _, sweep = swept
    pose_at = bench.world.mount.true_pose
    for time in analyse_stored(sweep, quick=True).samples.table["time"]:
        assert (
            pose_at(time - timedelta(seconds=5.99)) == pose_at(time) == pose_at(time + timedelta(seconds=0.9))
        )


def test_steps_keep_to_the_grid(swept):
    _, _, sweep = swept
    for earlier, later in pairwise(sweep.dwells):
        assert (later.usable_until - earlier.usable_until).total_seconds() % 16 == 0


def test_logger_clock_is_corrected_before_and_measured_after(swept):
    bench, _, sweep = swept
    offsets_s = {check.phase: check.offset_s for check in sweep.clock_checks}
    assert abs(bench.world.logger_offset_s) > 1
    assert offsets_s["found"] == pytest.approx(bench.world.logger_offset_s, abs=0.02)
    assert [offsets_s["before"], offsets_s["after"]] == pytest.approx([0, 0], abs=0.03)


def test_every_record_is_stored_once_and_no_secret_is(swept):
    _, _, sweep = swept
    assert set(np.diff([record.number for record in sweep.records])) == {1}
    assert "security_code" not in sweep.header.station_snapshot["logger"]
    assert "database" not in sweep.header.station_snapshot


def test_an_uncorrected_logger_clock_is_allowed_for_in_the_join(tmp_path):
    with open_brisk_bench(tmp_path, logger={"clock_tolerance_s": 100}, sweep={"step_deg": 30}) as bench:
        bench.instruments.logger.adjust_clock(40)
        _, sweep = bench.sweep()
        assert all(check.offset_s > 30 for check in sweep.clock_checks)
        assert_near_truth(bench, sweep)


def test_southern_site_with_turned_controller_and_sideways_sensor(tmp_path):
    with open_brisk_bench(
        tmp_path,
        site={"latitude_deg": -33.9, "longitude_deg": 151.2, "timezone": "Australia/Sydney"},
        simulation={"start": datetime.fromisoformat("2027-06-21T11:55:00+10:00")},
        orientation={"module_normal": [0, 1, 0], "protocol": "mip"},
        tracker={
            "azimuth_limits_deg": [-120, 120],
            "azimuth_zero_deg": -180,
            "elevation_axis": "tilt",
            "stow": {"azimuth_deg": 0, "elevation_deg": 70},
        },
        sweep={"both_sides": True, "step_deg": 30},
    ) as bench:
        outcome, sweep = bench.sweep()
        assert outcome.state is SweepState.COMPLETE
        assert good_angles(sweep) == [0, 30, 60, 0, -30, -60, 0]
        assert warning_codes(sweep) == set()
        assert_near_truth(bench, sweep)


def test_holds_under_a_cloud_and_repeats_the_step(wired):
    cloud = once(sampling_at(20), lambda: wired.world.sky.add_cloud(wired.clock.now(), 20))
    outcome, sweep = wired.sweep(on_progress=cloud)
    assert outcome.state is SweepState.COMPLETE
    assert [dwell.verdict for dwell in sweep.dwells if dwell.step == 1] == [Verdict.CLOUD, Verdict.GOOD]
    assert analyse_stored(sweep, quick=True).samples.table["edni"].min() > 900


def test_gives_up_on_a_cloud_that_stays(tmp_path):
    with open_quick_bench(tmp_path, sweep={"max_hold_s": 30}) as bench:
        outcome, sweep = bench.sweep(
            on_progress=once(sampling_at(40), lambda: setattr(bench.rig, "dni_w_m2", 360))
        )
    assert outcome.state is SweepState.CLOUDED
    assert good_angles(sweep) == [0, 20]


@pytest.mark.parametrize(("least_ratio", "state"), [(0.85, SweepState.REFUSED), (0, SweepState.COMPLETE)])
def test_a_hazy_sky_is_refused_unless_overridden(tmp_path, least_ratio, state):
    hazy = {
        "simulation": {"linke_turbidity": 7},
        "sweep": {"min_direct_ratio": least_ratio, "max_aoi_deg": 20},
    }
    with open_brisk_bench(tmp_path, **hazy) as bench:
        outcome, _ = bench.sweep()
    assert outcome.state is state
    assert ("--force" in outcome.reason) == (state is SweepState.REFUSED)


def test_stop_halts_a_moving_tracker_and_keeps_what_was_measured(bench):
    control = SweepControl()
    outcome, sweep = bench.sweep(
        control=control, on_progress=once(moving_to(60), lambda: control.stop("Enough."))
    )
    assert (sweep.header.state, sweep.header.reason, outcome.tracker_stopped) == (
        SweepState.STOPPED,
        "Enough.",
        True,
    )
    assert not bench.world.mount.is_moving
    assert 40 < true_aoi_deg(bench, bench.clock.now()) < 55
    points = analyse_stored(sweep, quick=True).result.modules[0].points
    assert [round(point.aoi, -1) for point in points] == [0, 20, 40]
    assert "sweep_incomplete" in warning_codes(sweep)


def test_stop_does_not_wait_for_a_blocked_engine(bench):
    control, halted = SweepControl(), []

    def block_until_halted():
        control.stop()
        for _ in range(2000):
            if not bench.world.mount.is_moving:
                return halted.append(True)
            threading.Event().wait(0.01)

    bench.sweep(control=control, on_progress=once(moving_to(20), block_until_halted))
    assert halted


def test_a_tracker_that_ignores_stop_is_reported_not_trusted(bench):
    control, bench.world.mount.ignores_stop = SweepControl(), True
    outcome, sweep = bench.sweep(control=control, on_progress=once(moving_to(0), control.stop))
    assert not outcome.tracker_stopped
    assert NOT_STOPPED in sweep.header.reason


def test_a_stalled_tracker_ends_the_sweep_and_does_not_lurch_on_when_freed(bench):
    outcome, sweep = bench.sweep(on_progress=once(moving_to(40), bench.world.mount.jam))
    assert outcome.state is SweepState.FAILED
    assert "stalled" in sweep.header.reason
    bench.world.mount.release()
    assert not bench.world.mount.is_moving
    assert good_angles(sweep) == [0, 20]


def test_a_dead_controller_cannot_be_confirmed_at_rest(wired):
    kill = once(moving_to(0), lambda: setattr(wired.simulated.tracker, "controller_dead", True))
    outcome, _ = wired.sweep(on_progress=kill)
    assert (outcome.state, outcome.tracker_stopped) == (SweepState.FAILED, False)


@pytest.mark.parametrize("role", ["logger", "orientation"])
def test_a_silent_instrument_stops_the_tracker(tmp_path, role):
    with open_quick_bench(tmp_path, tracker={"slew_deg_per_s": 3}) as bench:
        outcome, sweep = bench.sweep(on_progress=once(moving_to(40), lambda: bench.rig.silent.add(role)))
        assert (outcome.state, outcome.tracker_stopped) == (SweepState.FAILED, True)
        assert sweep.header.reason == f"The {role} is silent."
        assert true_aoi_deg(bench, bench.clock.now()) < 38
        assert good_angles(sweep) == [0, 20]


@pytest.mark.parametrize("role", ["logger", "orientation"])
def test_an_instrument_that_is_switched_off_is_named_by_its_address(wired, role):
    outcome, _ = wired.sweep(on_progress=once(moving_to(0), wired.simulated.servers[role].close))
    assert (outcome.state, outcome.tracker_stopped) == (SweepState.FAILED, True)
    assert wired.station.addresses()[role] in outcome.reason


def test_dropped_links_lose_nothing(wired):
    def drop_all():
        for server in wired.simulated.servers.values():
            server.drop_connections()

    outcome, sweep = wired.sweep(on_progress=once(sampling_at(20), drop_all))
    assert outcome.state is SweepState.COMPLETE
    assert set(np.diff([record.number for record in sweep.records])) == {1}


@pytest.mark.parametrize(("key", "field"), [("edni", "Edni"), ("ediff", "Ediff")])
def test_a_radiometers_broken_wire_is_named(tmp_path, key, field):
    diffuse = {"ediff": {"field": "Ediff", "sensitivity_uv_per_w_m2": 8.0}}
    with open_quick_bench(tmp_path, radiometers=diffuse) as bench:
        outcome, sweep = bench.sweep(
            on_progress=once(moving_to(20), lambda: bench.rig.stuck.update({key: math.nan}))
        )
    assert (outcome.state, good_angles(sweep)) == (SweepState.FAILED, [0])
    assert f"field {field}" in outcome.reason


def test_a_damaged_database_stops_the_tracker(bench, monkeypatch):
    def refuse(*_, **__):
        raise StoreError("It is damaged.")

    outcome, _ = bench.sweep(
        on_progress=once(moving_to(20), lambda: monkeypatch.setattr(bench.store, "add", refuse))
    )
    assert (outcome.state, outcome.reason.startswith("It is damaged.")) == (SweepState.FAILED, True)
    assert not bench.world.mount.is_moving


def test_a_bug_still_stops_the_tracker_and_is_recorded(bench):
    with pytest.raises(ZeroDivisionError):
        bench.sweep(on_progress=once(moving_to(20), lambda: 1 / 0))
    assert not bench.world.mount.is_moving
    assert "ZeroDivisionError" in bench.store.load(1).header.reason


def test_a_step_of_the_host_clock_ends_the_sweep(bench, monkeypatch):
    true_now = bench.clock.now
    step = once(
        sampling_at(20),
        lambda: monkeypatch.setattr(bench.clock, "now", lambda: true_now() + timedelta(seconds=9)),
    )
    outcome, sweep = bench.sweep(on_progress=step)
    assert "clock jumped by 9 s" in outcome.reason
    assert good_angles(sweep) == [0]


def test_a_step_during_which_something_else_moved_the_tracker_is_repeated(bench):
    nudge = once(sampling_at(20), lambda: bench.world.mount.move_to(Pose(180, 40)))
    outcome, sweep = bench.sweep(on_progress=nudge)
    assert outcome.state is SweepState.COMPLETE
    assert [dwell.verdict for dwell in sweep.dwells if dwell.target_aoi_deg == 20] == [
        Verdict.MOVED,
        Verdict.GOOD,
    ]


def test_pause_holds_the_tracker_until_resumed(bench):
    control, moves_while_paused = SweepControl(), []

    def pause_for_a_minute(progress):
        if sampling_at(20)(progress):
            control.pause()
        elif progress.phase == "paused":
            moves_while_paused.append(bench.world.mount.moves)
            if len(moves_while_paused) == 60:
                control.resume()

    _, sweep = bench.sweep(control=control, on_progress=pause_for_a_minute)
    assert moves_while_paused == [2] * 60
    assert good_angles(sweep) == [0, 20, 40, 60, 0]


def test_a_heading_that_shifts_mid_sweep_is_caught_by_the_cross_check(wired):
    def bring_steel():
        wired.world.heading_error_deg += 6

    _, sweep = wired.sweep(on_progress=once(moving_to(20), bring_steel))
    assert "sensor_tracker_disagree" in warning_codes(sweep)


def test_a_wrong_mounting_vector_ends_the_sweep_at_the_first_step(bench):
    sensor = bench.station.orientation.model_copy(update={"module_normal": (0, 0, 1)})
    outcome, sweep = bench.sweep(bench.station.model_copy(update={"orientation": sensor}))
    assert "orientation.module_normal" in outcome.reason
    assert len(sweep.dwells) == 1


def test_a_missing_field_is_refused_before_anything_moves(bench):
    radiometers = bench.station.radiometers
    renamed = radiometers.model_copy(update={"edni": radiometers.edni.model_copy(update={"field": "Beam"})})
    with pytest.raises(ConfigError, match="lack the field Beam"):
        bench.sweep(bench.station.model_copy(update={"radiometers": renamed}))
    assert bench.world.mount.moves == 0


def test_a_tracker_that_is_being_driven_is_refused_under_any_of_its_names(bench):
    address = bench.station.tracker.address.replace("127.0.0.1", "localhost")
    alias = bench.station.tracker.model_copy(update={"address": address})
    with sole_driver(bench.station.model_copy(update={"tracker": alias})):
        with pytest.raises(SweepRefused, match="Another heliodaq process"):
            bench.sweep()
        assert bench.world.mount.moves == 0
