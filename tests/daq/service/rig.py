"""A service in this process, on a clock that only the test and the tracker's moves advance."""

import contextlib
import threading
import time
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import httpx
from fastapi import FastAPI

from config import Station, load_station
from daq.api import listen, serving
from daq.console import create_console
from daq.service import Service
from daq.store import EventStore, ReadingStore
from drivers.clock import SimulatedClock
from simulators.station import SimulatedStation
from tests.support.serving import has_read, meter_tables, until, write_station
from tests.support.stations import simulated_tables, without_rig

WIND = {"field": "Wind", "scale": 0.01, "stow_above_m_s": 15.0}
# The least that can sweep, and its shortest sweep.
QUICK = {"modules": simulated_tables()["modules"][:1], "sweep": {"max_aoi_deg": 20}}


class SteppableClock(SimulatedClock):
    step = timedelta()
    # While this is true, sleeping passes no time: a sweep stays where it is, and still sees a stop.
    is_held = staticmethod(lambda: False)

    def sleep(self, seconds):
        if self.is_held():
            time.sleep(0.02)
        else:
            super().sleep(seconds)

    def now(self):
        return super().now() + self.step


@dataclass
class Lab:
    file: Path
    station: Station
    clock: SteppableClock
    simulated: SimulatedStation
    service: Service | None = None
    app: FastAPI | None = None

    @property
    def world(self):
        return self.simulated.world

    @contextlib.contextmanager
    def serving(self):
        with Service(self.station, self.clock) as self.service:
            yield self.service

    @contextlib.contextmanager
    def browsing(self):
        """Serves the console too, and gives a client of it."""
        with self.serving() as service:
            self.app = create_console(service)
            with (
                serving(self.app, listen(0)) as url,
                # It speaks plain HTTP, so it need not load any certificates.
                httpx.Client(base_url=url, trust_env=False, timeout=120, verify=False) as client,
            ):
                service.announce(url)
                yield client

    def hold_sweep(self, when):
        """Time stands still while `when(run)` holds for a sweep that has reported, and is not told to stop."""

        def is_held():
            run = self.service.sweeps.active
            return bool(run and run.progress and not run.control.stop_reason and when(run))

        self.clock.is_held = is_held

    def sweep(self, **about):
        """A whole one. Gives its id."""
        run = self.service.sweeps.start(**about)
        until(run.ended.is_set, 120)
        assert run.outcome.state == "complete"
        return run.outcome.sweep_id

    def instrument(self, name):
        return next(each for each in self.service.health()["instruments"] if each["name"] == name)

    def advance(self, seconds, *names):
        """Then wait until these instruments have been read."""
        self.clock.sleep(seconds)
        now = self.clock.now()
        until(lambda: all(has_read(self.instrument(name), now) for name in names))

    def wait(self, condition, step_s=1):
        """As `until`, while time passes. A job that was under way during one step sees the next."""
        return until(lambda: self.clock.sleep(step_s) or condition())

    def run_job(self, name):
        """Waits for a whole run that begins after this call, so that what it did not do can be asserted."""
        job = next(job for job in self.service._jobs if job.name == name)
        work, has_run = job._work, threading.Event()
        job._work = lambda: (work(), has_run.set())
        job.call()
        assert has_run.wait(60), job.problem
        job._work = work

    def warnings(self):
        return {each["code"]: each["message"] for each in self.service.health()["warnings"]}

    def ended_events(self, kind):
        return until(lambda: [event for event in self.events(kind) if event.ended])

    def events(self, kind):
        return list(EventStore(self.service.database()).stream(kind=kind))

    def times(self, meter):
        parts = ReadingStore(self.service.database()).stream(systems=[meter])
        return [f"{at:%H:%M:%S}" for _, part in parts for at in part["time"]]

    def is_stowed(self):
        pose = self.simulated.world.mount.true_pose(self.clock.now())
        return abs(pose.azimuth_deg - 180) < 1 and abs(pose.elevation_deg - 79) < 1

    def is_at_rest(self):
        pose_at, now = self.simulated.world.mount.true_pose, self.clock.now()
        return pose_at(now) == pose_at(now + timedelta(seconds=5))


@contextlib.contextmanager
def open_lab(folder, **changes):
    """Its time is 19:00 UTC, which is noon at the site."""
    changes["service"] = {"backups_kept": 0} | changes.get("service", {})
    file = write_station(folder, simulated_tables(**changes))
    station = load_station(file)
    clock = SteppableClock(station.simulation.start)
    with SimulatedStation(station, clock) as simulated:
        yield Lab(file, station, clock, simulated)


def meter_lab(folder, count=1, poll_s=60, **changes):
    meters = meter_tables(count, 4, poll_s=poll_s, timeout_s=10, quiet_s=0)
    return open_lab(folder, **without_rig(), meters=meters, **changes)


def tracker_lab(folder, **changes):
    """A tracker alone; with `wind`, also the logger that measures it."""
    return open_lab(folder, **without_rig("tracker", *["logger"] * ("wind" in changes)) | changes)
