"""People, weather and faults in any order and at any moment, against what the tracker is really sent.

The service is the real one. Its jobs run in turn and not in threads, so that a failure can be replayed.
HELIODAQ_EXAMPLES=300 makes the search longer.
"""

import os
from datetime import time

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.internal.conjecture import providers
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from daq.errors import SweepRefused
from daq.instruments import interlock
from daq.instruments.building import Drivers
from daq.instruments.interlock import Interlock, Request, State
from daq.service import Service
from drivers.clock import SimulatedClock
from drivers.roles import Pose, Travel
from tests.daq.sweep.quick_rig import QuickRig, quick_station
from tests.support.stations import empty_database

STOW, PARK, LIMITS = Pose(180, 79), Pose(170, 60), Travel((45, 315), (15.5, 79))
SENSORS = ("orientation", "epoa", "edni")
SET_EVERY_S = 600
# No check can tell a frozen sensor from a steady one at once.
FROZEN_FOR_S = 35
# When a thing happens: at rest, or so many seconds into a move or a sweep.
MOMENTS = st.sampled_from(
    [(None, 0), (None, 0), (None, 0), ("stow", 1), ("park", 1), ("sweep", 2), ("sweep", 22), ("set", 9)]
)
# Most obstacles pass, or few sweeps would ever start.
LASTS = st.sampled_from([False, False, True])
TABLES = {
    "tracker": {"park": vars(PARK), "slew_deg_per_s": 8},
    "wind": {"field": "Wind", "stow_above_m_s": 15, "calm_for_s": 5, "silent_s": 3},
    "sweep": {"step_deg": 15, "max_aoi_deg": 15},
}


class Jobs:
    """Stands in for the scheduler."""

    def __init__(self, _clock, jobs, _on_step):
        self.work = {job.name: job._work for job in jobs}

    def start(self):
        pass

    def close(self, _patience_s):
        return True


class Lab(RuleBasedStateMachine):
    """`held` and `locked` are what the people believe. They never ask the interlock."""

    def __init__(self, folder, patch):
        super().__init__()
        times = [time(12 + minutes // 60, minutes % 60) for minutes in range(10, 240, 10)]
        service = {"folder": str(folder), "sweep_at": times, "sweep_window_s": 60, "backups_kept": 0}
        self.station = quick_station(database=str(folder / "lab.db"), service=service, **TABLES)
        self.clock = SimulatedClock(self.station.simulation.start)
        self.rig = rig = QuickRig(self.station, self.clock)
        self.held = self.locked = self.is_jammed = False
        self.asked, self.pushes, self.pending, self.frozen_since_s, self.faults = None, 0, [], None, []
        self.judged_run, self.measuring_s, self.sleep = None, [], self.clock.sleep
        rig.on_move, self.clock.sleep = self.see_move, self.pass_time
        patch.setattr(Drivers, "of", lambda *_: Drivers(rig, _Role(rig), _Role(rig), {}))
        patch.setattr("daq.service.service._wait_until", lambda is_so, _: self.job("tracker") or is_so())
        self.start_service()

    def start_service(self):
        self.service = Service(self.station, self.clock).__enter__()
        self.job("delivery")

    def teardown(self):
        self.pending.clear()
        self.service.__exit__()

    def job(self, name):
        self.service._scheduler.work[name]()

    def see_move(self, target):
        if self.locked or (self.held and not self.asked):
            self.faults.append(f"moved while {'locked' if self.locked else 'held'}")
        if not LIMITS.contains(target):
            self.faults.append(f"sent to {target}")
        self.held &= self.asked not in ("sweep", "stow")
        self.pushes = self.pushes + 1 if self.is_jammed and target == STOW else self.pushes
        if self.pushes > 3:
            self.faults.append("pushed at a jam a fourth time")

    def pass_time(self, seconds):
        """Whoever sleeps, the world goes on: in a sweep and in a stow too."""
        self.sleep(seconds)
        now_s = self.clock.monotonic()
        due = [event for at_s, event in self.pending if at_s <= now_s]
        self.pending = [(at_s, event) for at_s, event in self.pending if at_s > now_s]
        for event in due:
            event()
        if (run := self.service.sweeps.active) and run.progress and run.progress.phase != "stowing":
            self.measuring_s.append(now_s)
            if (
                self.frozen_since_s is not None
                and now_s - max(self.frozen_since_s, self.measuring_s[0]) > FROZEN_FOR_S
            ):
                self.judged_run = run
        self.job("wind")

    def settle(self):
        """Runs the service's jobs until it has nothing left to do."""
        for _ in range(5):
            if run := self.service.sweeps.active:
                assert run.ended.wait(100)
                assert "Unexpected" not in str(run.error)
            self.measuring_s = []
            self.job("tracker")
            if not self.service.tracker.request:
                self.asked = None
            self.pass_time(2)
            if not (self.service.tracker.request or self.service.sweeps.active):
                break

    def at(self, moment, event):
        activity, delay_s = moment
        if activity == "set":
            self.sleep(SET_EVERY_S - self.clock.monotonic() % SET_EVERY_S - 1)
        self.pending.append((self.clock.monotonic() + delay_s, event))
        if activity:
            self.wait_for_set_time() if activity == "set" else self.ask_for_move(activity)
        if self.pending:
            self.pass_time(delay_s)
            self.settle()

    @rule(action=st.sampled_from(["sweep", "sweep", "stow", "park"]))
    def ask_for_move(self, action):
        before, self.asked, self.pushes = self.asked, action, 0
        try:
            self.service.sweeps.start() if action == "sweep" else getattr(self.service, action)()
            self.held |= action == "park"
        except SweepRefused:
            self.asked = before
        self.settle()

    @rule(moment=MOMENTS, is_elsewhere=st.booleans())
    def stop(self, moment, is_elsewhere):
        def press():
            (Interlock(self.station) if is_elsewhere else self.service).stop("A ladder.")
            self.held, self.asked = True, None

        self.at(moment, press)

    @rule(moment=MOMENTS, is_elsewhere=st.booleans(), lasts=LASTS)
    def lock(self, moment, is_elsewhere, lasts):
        def hang_lock():
            (Interlock(self.station) if is_elsewhere else self.service.tracker).lock("A fitter", "Rewiring.")
            self.locked, self.asked = True, None

        self.at(moment, hang_lock)
        if not lasts:
            self.release_or_unlock()

    @rule()
    def release_or_unlock(self):
        self.service.tracker.unlock()
        self.held, self.locked, self.pushes = self.held and self.locked, False, 0
        self.settle()

    @rule(moment=MOMENTS, speed_m_s=st.sampled_from([25, 25, 3]))
    def wind(self, moment, speed_m_s):
        self.at(moment, lambda: setattr(self.rig, "wind_m_s", speed_m_s))

    @rule(moment=MOMENTS)
    def jam_or_free(self, moment):
        def toggle():
            self.is_jammed, self.pushes = not self.is_jammed, 0
            self.rig.mount.jam() if self.is_jammed else self.rig.mount.release()

        self.at(moment, toggle)

    @rule(moment=MOMENTS, role=st.sampled_from(["logger", "orientation", "tracker"]), lasts=LASTS)
    def silence(self, moment, role, lasts):
        self.at(moment, lambda: setattr(self.rig, "silent", {role}))
        if not lasts:
            self.rig.silent = set()
            self.settle()

    @rule(moment=MOMENTS, sensor=st.sampled_from([*SENSORS, None]))
    def freeze(self, moment, sensor):
        def stick():
            self.rig.stuck = {sensor: None} if sensor else {}
            self.frozen_since_s = self.clock.monotonic() if sensor else None

        self.at(moment, stick)

    @rule()
    def wait_for_set_time(self):
        self.sleep(SET_EVERY_S - self.clock.monotonic() % SET_EVERY_S + 1)
        self.job("wind")
        self.job("logger")
        self.job("scheduled sweeps")
        self.settle()

    @rule()
    def restart(self):
        self.service.__exit__()
        self.start_service()
        self.asked = None
        self.settle()

    @invariant()
    def nothing_forbidden_was_sent(self):
        assert not self.faults

    @invariant()
    def no_sweep_is_complete_with_a_frozen_sensor(self):
        run = self.judged_run
        assert not (run and run.outcome and run.outcome.state == "complete"), "complete with a frozen sensor"

    @invariant()
    def the_health_tells_of_it(self):
        if (self.locked or self.held) and not self.asked:
            tracker = self.service.health()["tracker"]
            assert (tracker["locked"], tracker["held"] or not self.held) == (self.locked, True)


class _Role:
    """The service keeps a lock for each driver, so each role needs an object of its own."""

    def __init__(self, rig):
        self._rig = rig

    def __getattr__(self, name):
        return getattr(self._rig, name)


@pytest.fixture
def search(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.service.service.Scheduler", Jobs)
    # The sweep's own thread sees each Stop too, a simulated half second later.
    monkeypatch.setattr("daq.sweep.engine._WATCH_S", 1000)
    monkeypatch.setattr("daq.service.service._GATHER_S", 0)
    # Hypothesis would parse all our source for numbers to try. That is slow, and each edit changes the search.
    monkeypatch.setattr(providers, "_get_local_constants", providers.Constants)
    monkeypatch.setattr("os.fsync", lambda _: None)

    def new_lab():
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        (folder / "lab.db").write_bytes(empty_database())
        return Lab(folder, monkeypatch)

    def run(examples):
        chosen = settings(
            max_examples=examples, stateful_step_count=20, phases=[Phase.generate], report_multiple_bugs=False
        )
        run_state_machine_as_test(seed(15)(new_lab), settings=chosen)

    return run


def test_nothing_moves_while_held_or_locked_and_no_frozen_sensor_passes(search):
    search(int(os.environ.get("HELIODAQ_EXAMPLES", "8")))


def test_the_search_fails_when_the_hold_is_taken_out(search, monkeypatch):
    monkeypatch.setitem(interlock.TABLE[Request.AUTOMATIC], State.HELD, State.HELD)
    with pytest.raises(AssertionError, match="moved while held"):
        search(200)
