"""How one instrument, or the database, is doing: its last reading, its outage and its back-off."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from daq.service.clock import ServiceClock
from daq.store import Event, EventKind

_MAX_DOUBLINGS = 20
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Journal:
    """Writes a station's events to the log and, through the spool, to the database."""

    station: str
    clock: ServiceClock
    put: Callable[[Sequence[Event]], None]

    def event(self, source: str, kind: str, message: str, **details: Any) -> Event:
        """Logged, but left to the caller to store."""
        _log.warning("%s: %s", source, message)
        now = self.clock.now()
        return Event(self.station, source, kind, now, now, message, details)

    def note(self, source: str, kind: str, message: str, **details: Any) -> None:
        self.put([self.event(source, kind, message, **details)])

    def begin(self, source: str, kind: str, message: str, **details: Any) -> Event:
        event = replace(self.event(source, kind, message, **details), ended=None)
        self.put([event])
        return event

    def end(self, event: Event, ending: str = "") -> None:
        _log.info("%s: %s", event.source, ending or "working again")
        ended = max(self.clock.now(), event.started)
        self.put([replace(event, ended=ended, message=f"{event.message} {ending}".strip())])


class Condition:
    """One thread at a time reports to it; any may read it. `source` is a role, or `meter:NAME`."""

    def __init__(self, source: str, journal: Journal, period_s: float, max_backoff_s: float) -> None:
        self.source = source
        self.state = "starting"
        self.problem: str | None = None
        self.outage: Event | None = None
        self.readings: Mapping[str, float | None] = {}
        self.last_reading: datetime | None = None
        self.failures = 0
        self.missed_polls = 0
        self._journal = journal
        self._period_s = period_s
        self._max_backoff_s = max(max_backoff_s, period_s)
        self._failures_in_a_row = 0
        self._read_s: float | None = None
        self._retry_s = 0.0

    @property
    def is_backing_off(self) -> bool:
        """Whether it is down or asleep, and not yet worth another try."""
        return self.state in ("down", "asleep") and self._journal.clock.monotonic() < self._retry_s

    @property
    def age_s(self) -> float | None:
        return None if self._read_s is None else max(self._journal.clock.monotonic() - self._read_s, 0.0)

    def succeeded(self, readings: Mapping[str, float | None] | None = None) -> None:
        clock = self._journal.clock
        self.readings = self.readings if readings is None else readings
        self.last_reading, self._read_s = clock.now(), clock.monotonic()
        self.state, self.problem, self._failures_in_a_row = "ok", None, 0
        outage, self.outage = self.outage, None
        if outage:
            self._journal.end(outage)

    def failed(self, problem: str, *, may_sleep: bool = False) -> None:
        """What was down before the night stays down."""
        wait_s = min(self._period_s * 2 ** min(self._failures_in_a_row, _MAX_DOUBLINGS), self._max_backoff_s)
        # Tries come on a grid, so aim between two of its times.
        self._retry_s = self._journal.clock.monotonic() + wait_s - self._period_s / 2
        self._failures_in_a_row += 1
        self.failures += 1
        if may_sleep and self.state != "down":
            self.state, self.readings = "asleep", {}
            return
        self.state, self.problem, self.readings = "down", problem, {}
        self.outage = self.outage or self._journal.begin(self.source, EventKind.OUTAGE, problem)

    def to_dict(self) -> dict[str, Any]:
        outage = self.outage
        return {
            "state": self.state,
            "ok": self.state in ("ok", "asleep"),
            "last_reading": self.last_reading,
            "age_s": self.age_s,
            "problem": self.problem,
            "down_since": outage and outage.started,
            "failures": self.failures,
            "missed_polls": self.missed_polls,
            "readings": self.readings,
        }
