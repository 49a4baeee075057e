"""Wind stows, trackers that misbehave, and loggers that lose their place."""

import threading
from dataclasses import replace

import pytest

from daq.errors import SweepRefused
from daq.instruments.interlock import Interlock
from daq.store import SweepState
from daq.sweep import SweepControl, make_tracker_safe, stow_tracker
from daq.sweep.lock import sole_driver
from daq.sweep.safety import NOT_STOPPED, NOT_STOWED
from drivers import InstrumentError, NoAnswer
from drivers.roles import Pose
from tests.daq.sweep.checks import assert_near_truth, good_angles, moving_to, open_brisk_bench, sampling_at
from tests.daq.sweep.quick_rig import open_quick_bench
from tests.support.stations import once

STOW = Pose(180, 79)


@pytest.fixture
def bench(tmp_path):
    tracker = {"stow_after_sweep": False, "slew_deg_per_s": 3}
    with open_quick_bench(tmp_path, sweep={"max_aoi_deg": 20}, tracker=tracker) as opened:
        yield opened


@pytest.fixture
def wired(tmp_path):
    with open_brisk_bench(tmp_path, sweep={"max_aoi_deg": 20}, tracker={"stow_after_sweep": False}) as opened:
        yield opened


def eventually(holds):
    return any(holds() or threading.Event().wait(0.01) for _ in range(2000))


def refuse(*_):
    raise NoAnswer("No answer.")


def test_wind_stows_at_once_and_without_the_logger(bench, monkeypatch):
    control, mount, sent_while_blocked = SweepControl(), bench.world.mount, []

    def wind():
        monkeypatch.setattr(bench.instruments.logger, "new_records", refuse)
        control.stop("Wind.", stow=True)
        sent_while_blocked.append(eventually(lambda: mount.is_moving))

    outcome, sweep = bench.sweep(control=control, on_progress=once(sampling_at(20), wind))
    assert (outcome.state, outcome.reason, outcome.tracker_stowed) == (SweepState.STOPPED, "Wind.", True)
    assert (sent_while_blocked, mount.encoder_pose(), good_angles(sweep)) == ([True], STOW, [0])


@pytest.mark.parametrize(("trouble", "state"), [("halt", SweepState.STOPPED), ("jam", SweepState.FAILED)])
def test_a_wind_stow_that_is_cut_short_says_so(bench, trouble, state):
    control, mount = SweepControl(), bench.world.mount
    wind = once(sampling_at(0), lambda: control.stop("Wind.", stow=True))
    cut = once(lambda now: now.phase == "stowing", control.stop if trouble == "halt" else mount.jam)
    outcome, _ = bench.sweep(control=control, on_progress=lambda now: (wind(now), cut(now)))
    assert (outcome.state, outcome.tracker_stowed, outcome.tracker_stopped) == (state, False, True)
    assert outcome.reason.startswith("Wind.")
    assert outcome.reason.endswith(NOT_STOWED)
    mount.release()
    assert not mount.is_moving


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_stow_is_made_though_the_sweep_never_began_unless_a_stop_came(bench, monkeypatch, is_stopped):
    control, heed = SweepControl(), SweepControl.heed_interlock
    bench.world.mount.move_to(Pose(180, 70))
    bench.clock.sleep(10)
    control.stop("Wind.", stow=True)
    bench.rig.silent.add("orientation")
    # The Stop comes from another process, just after the sweep has last looked for one.
    stop = once(lambda _: is_stopped, lambda: Interlock(bench.station).stop("A ladder."))
    monkeypatch.setattr(control, "heed_interlock", lambda: stop(heed(control)))
    with pytest.raises(NoAnswer):
        bench.sweep(control=control, unattended=True)
    assert bench.world.mount.encoder_pose() == (Pose(180, 70) if is_stopped else STOW)


def test_a_hold_bears_the_time_of_the_stations_clock(bench):
    control = SweepControl()
    bench.sweep(control=control, on_progress=once(moving_to(0), control.stop))
    assert "Since 2027-01-15 12:00:" in Interlock(bench.station).notices()[0].message


def test_a_lost_stop_is_sent_again_while_the_engine_is_blocked(bench, monkeypatch):
    control, tracker, halted = SweepControl(), bench.instruments.tracker, []
    stops = iter([refuse, *[tracker.stop] * 5])
    monkeypatch.setattr(tracker, "stop", lambda: next(stops)())

    def block():
        control.stop()
        halted.append(eventually(lambda: not bench.world.mount.is_moving))

    bench.sweep(control=control, on_progress=once(moving_to(0), block))
    assert halted == [True]


def test_a_jammed_tracker_that_takes_no_stop_is_not_called_safe(bench, monkeypatch):
    monkeypatch.setattr(bench.instruments.tracker, "stop", refuse)
    outcome, _ = bench.sweep(on_progress=once(moving_to(0), bench.world.mount.jam))
    assert outcome.tracker_stopped is False


def test_a_tracker_that_runs_the_wrong_way_is_stopped_within_degrees(bench):
    mount = bench.world.mount
    outcome, _ = bench.sweep(on_progress=once(moving_to(0), lambda: mount.move_to(Pose(310, 60))))
    assert "astray" in outcome.reason
    assert not mount.is_moving
    assert mount.encoder_pose().azimuth_deg < 188


def test_stow_tracker_confirms_or_raises_and_needs_the_lock(wired):
    bench = wired
    mount = bench.world.mount
    mount.move_to(Pose(100, 30))
    bench.clock.sleep(60)
    with sole_driver(bench.station), pytest.raises(SweepRefused):
        stow_tracker(bench.station, bench.clock)
    mount.jam()
    with pytest.raises(InstrumentError, match=f"{NOT_STOWED} The tracker stalled"):
        stow_tracker(bench.station, bench.clock)
    mount.release()
    assert not mount.is_moving
    assert stow_tracker(bench.station, bench.clock)
    assert mount.encoder_pose() == STOW


def test_after_a_crash_the_tracker_is_stopped_or_no_sweep_starts(bench):
    control, mount = SweepControl(), bench.world.mount
    control.stop()
    running = replace(bench.sweep(control=control)[1].header, state=SweepState.RUNNING)
    crashed = bench.store.begin(running)
    mount.move_to(Pose(50, 30))
    assert make_tracker_safe(bench.station, bench.clock, bench.store, tracker=bench.rig) is True
    assert (mount.is_moving, bench.store.load(crashed).header.state) == (False, SweepState.INTERRUPTED)

    crashed = bench.store.begin(running)
    outcome, _ = bench.sweep(control=control)
    assert f"ended without warning during sweep {crashed}" in outcome.notices["tracker_crash"]
    header = bench.store.load(crashed).header
    assert (header.state, header.tracker_stopped) == (SweepState.INTERRUPTED, True)

    bench.store.begin(running)
    mount.move_to(Pose(50, 30))
    mount.ignores_stop = True
    with pytest.raises(InstrumentError, match=NOT_STOPPED):
        bench.sweep()


@pytest.mark.parametrize("loss", ["reset", "overwritten"])
def test_a_step_that_lost_records_is_measured_again(wired, loss):
    bench, lost_at = wired, []

    def lose():
        lost_at.append(bench.clock.now())
        bench.clock.sleep(2)
        if loss == "reset":
            bench.simulated.logger.reset_table()
        else:
            bench.instruments.logger.new_records()

    outcome, sweep = bench.sweep(on_progress=once(sampling_at(20), lose))
    assert (outcome.state, good_angles(sweep)) == (SweepState.COMPLETE, [0, 20, 0])
    assert sweep.dwells[1].usable_from > lost_at[0]
    assert_near_truth(bench, sweep)


def test_a_logger_clock_that_is_set_in_mid_sweep_ends_it(wired):
    outcome, sweep = wired.sweep(
        on_progress=once(sampling_at(20), lambda: wired.instruments.logger.adjust_clock(5))
    )
    assert "jumped by +5 s" in outcome.reason
    assert good_angles(sweep) == [0]
