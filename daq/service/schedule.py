"""Runs jobs at their times, by the injected clock.

Scheduling libraries read the system's time, and after a step back they wait out the lost span.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from config.service import TimeOfDay
from daq.errors import StoreError, SweepRefused
from daq.service.clock import ServiceClock
from drivers import InstrumentError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUARTER_HOUR_S = 900
_LONGEST_RUN_S = 3600.0
_log = logging.getLogger(__name__)


class Grid:
    """Times a period apart. They count from midnight in standard time, so daylight saving moves none."""

    def __init__(self, period_s: float, zone: ZoneInfo, now: datetime) -> None:
        local = now.astimezone(zone)
        standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
        # Zones differ by whole quarters of an hour.
        self._origin = _EPOCH - standard if period_s > _QUARTER_HOUR_S else _EPOCH
        self.period = timedelta(seconds=period_s)

    def slot(self, now: datetime) -> datetime:
        """The last time that has come."""
        return now - (now - self._origin) % self.period

    def next_slot(self, now: datetime) -> datetime:
        return self.slot(now) + self.period


class Daily:
    """A time of day. One that daylight saving skips or repeats still comes once."""

    def __init__(self, at: TimeOfDay, zone: ZoneInfo) -> None:
        self._at, self._zone = at, zone

    def slot(self, now: datetime) -> datetime:
        return max(slot for slot in self._slots_around(now) if slot <= now)

    def next_slot(self, now: datetime) -> datetime:
        return min(slot for slot in self._slots_around(now) if slot > now)

    def _slots_around(self, now: datetime) -> list[datetime]:
        days = (now.astimezone(self._zone).date() + timedelta(ahead) for ahead in range(-2, 3))
        return [datetime.combine(day, self._at, self._zone).astimezone(UTC) for day in days]


def unexpected(error: Exception) -> str:
    """Without its message, which could hold a password."""
    return f"Unexpected {type(error).__name__}; the log tells more."


class Job:
    """Work with a thread of its own, so that it delays no other. Calls that pile up become one."""

    def __init__(self, name: str, work: Callable[[], object], timetables: Iterable[Grid | Daily]) -> None:
        self.name = name
        self.timetables = list(timetables)
        self._failure: str | None = None
        self._began_s: float | None = None
        self._work = work
        self._called = threading.Event()
        self._is_closing = False
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)

    @property
    def problem(self) -> str | None:
        began_s = self._began_s
        if began_s is not None and (ran_s := time.monotonic() - began_s) > _LONGEST_RUN_S:
            return f"It has been running for {ran_s / 3600:.1f} h. It is far behind, or hangs."
        return self._failure

    def start(self) -> None:
        self._thread.start()

    def call(self) -> None:
        self._called.set()

    def close(self) -> None:
        self._is_closing = True
        self._called.set()

    def join(self, deadline_s: float) -> bool:
        if self._thread.is_alive():
            self._thread.join(max(deadline_s - time.monotonic(), 0.0))
        return not self._thread.is_alive()

    def _serve(self) -> None:
        while self._called.wait():
            self._called.clear()
            if self._is_closing:
                return
            self._began_s = time.monotonic()
            try:
                self._work()
            except Exception as error:
                self._note(error)
            else:
                self._failure = None
            self._began_s = None

    def _note(self, error: Exception) -> None:
        is_expected = isinstance(error, StoreError | InstrumentError | SweepRefused | OSError)
        problem = str(error) if is_expected else unexpected(error)
        if problem != self._failure:
            _log.error("The job %r failed: %s", self.name, problem, exc_info=not is_expected)
        self._failure = problem


class Scheduler:
    """Calls each job at the start, at its times, and after a step of the clock."""

    def __init__(self, clock: ServiceClock, jobs: Iterable[Job], on_step: Callable[[float], None]) -> None:
        self._jobs = list(jobs)
        self._clock = clock
        self._on_step = on_step
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="scheduler", daemon=True)

    def start(self) -> None:
        for job in self._jobs:
            job.start()
        self._thread.start()

    def close(self, patience_s: float) -> bool:
        """Whether every job came to its end in time."""
        self._closing.set()
        for job in self._jobs:
            job.close()
        deadline_s = time.monotonic() + patience_s
        return all([job.join(deadline_s) for job in self._jobs])  # noqa: C419

    def _serve(self) -> None:
        due: dict[Job, datetime] = {}
        wait_s = 0.0
        while not self._closing.wait(wait_s):
            if step_s := self._clock.tick():
                self._on_step(step_s)
                due.clear()
            now = self._clock.now()
            for job in self._jobs:
                if due.get(job, now) <= now:
                    job.call()
                    due[job] = min(timetable.next_slot(now) for timetable in job.timetables)
            wait_s = min(
                self._clock.tick_s, max((min(due.values()) - self._clock.now()).total_seconds(), 0.001)
            )
