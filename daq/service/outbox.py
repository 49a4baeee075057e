"""Takes readings and events from any thread without waiting for the database, and delivers them."""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TypeGuard

from analysis import Notice
from analysis.notices import listed
from config import Station
from daq.errors import DatabaseLost, StoreError, StoreUnavailable
from daq.service.clock import ServiceClock
from daq.service.condition import Condition, Journal
from daq.store import Database, Event, EventKind, EventStore, Spool
from daq.store.backup import BackupFolder
from daq.store.spool import Item
from daq.store.station_writer import NameTaken, StationWriter

_MAX_IN_MEMORY = 50_000
# A migration can take many minutes, and nothing waits that long for it.
_OPENING_S = 20.0
_ROLLBACK_SHOWN = timedelta(days=1)
_ROLLED_BACK = "The database has gone back to an earlier state, as after a restore. What came later is lost."
_log = logging.getLogger(__name__)


class Outbox:
    """`on_put` asks for `deliver` to be called soon, in a thread that may wait. `folder` is the service's."""

    def __init__(self, station: Station, folder: Path, clock: ServiceClock) -> None:
        self.spool = Spool(folder / "spool", station.name, max_bytes=round(station.service.spool_mb * 2**20))
        self.journal = Journal(station.name, clock, self.put)
        self.condition = Condition("database", self.journal, 1.0, 1.0)
        self.on_put: Callable[[], None] = lambda: None
        self._spool_problem: str | None = None
        self._station = station
        self._writer = StationWriter(station, folder, self.spool)
        self._writer.on_gone, self._writer.on_rollback = self._rescue, self._note_rollback
        self.stored_name = self._writer.stored_name
        self._failure: Exception | None = None
        self._rescued = ""
        self._rollback: Event | None = None
        self._has_tried, self._opening_until_s = threading.Event(), time.monotonic() + _OPENING_S
        self._started = clock.now()
        self._unspooled: deque[Item] = deque()
        self._dropped = 0
        self._own_outages: set[tuple[str, object]] | None = set()
        self._lock = threading.Lock()

    def await_opening(self, most_s: float = math.inf) -> bool:
        """Waits for the first try to open the database. False if that still goes on after `most_s`."""
        left_s = max(self._opening_until_s - time.monotonic(), 0.0)
        return self._has_tried.wait(min(left_s, most_s)) or left_s <= most_s

    def database(self) -> Database:
        """Raises StoreError while it cannot be opened, and at once while it is known to be down."""
        self.await_opening()
        problem, database = self.condition.problem, self._writer.opened
        if problem or database is None:
            raise StoreUnavailable(problem or "The database is still being opened or upgraded.")
        return database

    @property
    def identity(self) -> str | None:
        return self._writer.note.identity

    @property
    def is_lost(self) -> bool:
        return isinstance(self._failure, DatabaseLost)

    def faults(self) -> Iterator[Notice]:
        failure, taken = self._failure, self._writer.taken_systems
        if problem := self._spool_problem:
            yield Notice("spool_unwritable", problem)
        if dropped := self.spool.dropped():
            yield Notice("spool_dropped", dropped.message)
        if isinstance(failure, DatabaseLost):
            yield Notice("database_lost", f"{failure}{self._rescued}")
        if isinstance(failure, NameTaken):
            yield Notice("station_name_taken", str(failure))
        if taken:
            clashes = [
                f"{system} belongs to {other}, so ours is stored as {self._writer.stored_name(system)}"
                for system, other in sorted(taken.items())
            ]
            cure = "Rename the meter; or, if it measures the same system, set shared = true in [[systems]]."
            yield Notice(
                "system_name_taken", f"Another station polls the same name: {listed(clashes)}. {cure}"
            )

    @property
    def warning(self) -> Notice | None:
        rollback = self._rollback
        if rollback is None or self.journal.clock.now() - rollback.started > _ROLLBACK_SHOWN:
            return None
        return Notice(rollback.kind, rollback.message)

    @contextlib.contextmanager
    def unless_down(self) -> Iterator[None]:
        """Drops a StoreError if the database's own condition tells of it. That misses one that only refuses writes."""
        try:
            yield
        except StoreError:
            if not self.condition.problem:
                raise

    def put(self, items: Sequence[Item]) -> None:
        if not items:
            return
        with self._lock:
            if self._own_outages is not None:
                self._own_outages |= {(e.source, e.started) for e in items if _is_open_outage(e)}
        try:
            self.spool.append(items)
        except OSError as error:
            self._hold_in_memory(items, error)
        else:
            self._spool_problem = None
        self.on_put()

    def deliver(self) -> None:
        try:
            self._deliver()
        except (StoreError, OSError) as error:
            self._failure = error
            self.condition.failed(str(error))
        else:
            self._failure, self._rescued = None, ""
            self.condition.succeeded()
        finally:
            self._has_tried.set()

    def close(self) -> None:
        self._spool_from_memory()
        self._writer.close()

    def _deliver(self) -> None:
        self._spool_from_memory()
        self._writer.database()
        self._has_tried.set()
        with self._lock:
            unspooled = list(self._unspooled)
        self._writer.deliver(unspooled)
        self._forget(unspooled)
        if self._own_outages is not None:
            self._close_old_outages(EventStore(self._writer.database()))

    def _rescue(self, database: Database) -> None:
        """A deleted file lives on for as long as it is open, with all that came since the last backup."""
        self._failure = DatabaseLost(f"The database {database.label} was deleted, emptied or replaced.")
        self.condition.failed(str(self._failure))
        backups = BackupFolder.of(self._station)
        assert backups and database.file  # noqa: PT018
        try:
            copy = backups.add(database.file, self.journal.clock.now())
        except StoreError as error:
            _log.error("%s", error)
        else:
            self._rescued = f" All that it held was saved as {copy.path}."
            self.journal.note("database", "database_rescued", f"The database vanished.{self._rescued}")

    def _note_rollback(self) -> None:
        self._rollback = self.journal.event("database", "database_rolled_back", _ROLLED_BACK)
        self.put([self._rollback])

    def _close_old_outages(self, events: EventStore) -> None:
        """An instrument that is still down has a new outage by now, or soon will."""
        found = list(events.stream(station=self._station.name, kind=EventKind.OUTAGE, open_only=True))
        with self._lock:
            old = [event for event in found if (event.source, event.started) not in (self._own_outages or ())]
        ending = {"ended_by": "a restart of the service"}
        events.add([replace(event, ended=max(self._started, event.started), details=ending) for event in old])
        with self._lock:
            self._own_outages = None

    def _hold_in_memory(self, items: Sequence[Item], error: OSError) -> None:
        problem = f"Cannot write to the spool: {error.strerror}. Check the disk of the service's folder."
        if problem != self._spool_problem:
            _log.error("%s", problem)
        self._spool_problem = problem
        with self._lock:
            kept = items[: max(_MAX_IN_MEMORY - len(self._unspooled), 0)]
            self._unspooled += kept
            self._dropped += len(items) - len(kept)

    def _spool_from_memory(self) -> None:
        with self._lock:
            items = list(self._unspooled)
        with contextlib.suppress(OSError):
            self.spool.append(items)
            self._forget(items)

    def _forget(self, items: Sequence[Item]) -> None:
        """These, the oldest in memory, are now safe."""
        if not items:
            return
        with self._lock:
            for _ in range(min(len(items), len(self._unspooled))):
                self._unspooled.popleft()
            dropped, self._dropped = self._dropped, 0
        if dropped:
            message = (
                f"{dropped} readings and events were lost while both the spool and the database refused."
            )
            self.journal.note("spool", EventKind.SPOOL_DROPPED, message, items=dropped)


def _is_open_outage(item: Item) -> TypeGuard[Event]:
    return isinstance(item, Event) and item.kind == EventKind.OUTAGE and item.ended is None
