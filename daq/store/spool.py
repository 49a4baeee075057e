"""Holds readings and events on disk while the database is away, locked or full."""

import contextlib
import json
import os
import threading
import zlib
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from daq.errors import StoreError
from daq.store.database import Database, Unstorable
from daq.store.events import Event, EventKind, EventStore
from daq.store.readings import MeterReading, ReadingStore
from daq.store.series import Kind

Item = MeterReading | Event
_MAX_SEGMENT_BYTES = 256 * 1024
_ITEMS_A_LINE = 500
_REFUSED = "the database refused them"


class Spool:
    """A folder of numbered files of checksummed lines, for one process. When full, the oldest file goes.

    What is lost becomes a `spool_dropped` event, which `dropped()` shows until it has been replayed.
    That and `size_bytes` wait for no disk.
    """

    def __init__(self, folder: Path, station: str, *, max_bytes: int = 256 * 2**20) -> None:
        with contextlib.suppress(OSError):
            # On a full disk `append` tries again, and says why it fails.
            folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._station, self.max_bytes = folder, station, max_bytes
        self._segment_bytes = min(_MAX_SEGMENT_BYTES, max_bytes // 8)
        self._sizes = {path: path.stat().st_size for path in sorted(folder.glob("[0-9]" * 12 + ".spool"))}
        self._number = max((int(path.stem) for path in self._sizes), default=0)
        # A file from before a crash may end in a torn line, so it is never appended to.
        self._open: Path | None = None
        self._loss_file = folder / "dropped"
        self._loss = next((item for item in _read(self._loss_file)[0] if isinstance(item, Event)), None)
        self._lock, self._replaying = threading.RLock(), threading.Lock()

    @property
    def size_bytes(self) -> int:
        return sum(self._sizes.copy().values())

    def append(self, items: Sequence[Item]) -> None:
        """On disk on return. Raises OSError if the spool's own disk refuses."""
        with self._lock:
            for start in range(0, len(items), _ITEMS_A_LINE):
                self._append(_encode(items[start : start + _ITEMS_A_LINE]))
            while self.size_bytes > self.max_bytes:
                oldest = next(iter(self._sizes))
                self._note_loss(*_read(oldest), "the spool was full")
                self._remove(oldest)

    def _append(self, line: bytes) -> None:
        path, self._open = self._open, None
        is_new = path is None or self._sizes[path] >= self._segment_bytes
        if path is None or is_new:
            self._number += 1
            path = self._folder / f"{self._number:012}.spool"
            self._folder.mkdir(parents=True, exist_ok=True)
        try:
            _write_through(path, "ab", line)
        except OSError:
            # The caller keeps these items, so no part of them may stay behind and be counted as lost.
            with contextlib.suppress(OSError):
                if is_new:
                    path.unlink()
                else:
                    os.truncate(path, self._sizes[path])
            raise
        self._sizes[path] = self._sizes.get(path, 0) + len(line)
        if is_new:
            _sync_folder(self._folder)
        self._open = path

    def _remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        self._sizes.pop(path, None)
        if path == self._open:
            self._open = None

    def dropped(self) -> Event | None:
        return self._loss

    def note_refused(self, items: Sequence[Item]) -> None:
        if items:
            with self._lock:
                self._note_loss(items, 0, _REFUSED)

    def _note_loss(self, items: Sequence[Item], damaged_lines: int, cause: str) -> None:
        times = [item.time if isinstance(item, MeterReading) else item.started for item in items]
        readings = sum(isinstance(item, MeterReading) for item in items)
        counts = {"readings": readings, "events": len(items) - readings, "damaged_lines": damaged_lines}
        if earlier := self.dropped():
            times += [earlier.started, earlier.ended or earlier.started]
            counts = {name: count + earlier.details[name] for name, count in counts.items()}
        times = times or [datetime.now(UTC)]
        message = (
            f"The spool dropped {counts['readings']} readings, {counts['events']} events and "
            f"{counts['damaged_lines']} damaged lines, most recently because {cause}."
        )
        event = Event(
            self._station, "spool", EventKind.SPOOL_DROPPED, min(times), max(times), message, counts
        )
        self._loss, draft = event, self._loss_file.with_suffix(".new")
        # A full disk must not stop the delivery that would make room on it.
        with contextlib.suppress(OSError):
            _write_through(draft, "wb", _encode([event]))
            draft.replace(self._loss_file)

    def replay(self, write: Callable[[Sequence[Item]], None]) -> int:
        """Hands over all that is held, oldest first, and returns the count. A file goes once it is written."""
        count = 0
        with self._replaying:
            while True:
                with self._lock:
                    if not self._sizes:
                        break
                    oldest = next(iter(self._sizes))
                    self._open = None if oldest == self._open else self._open
                    items, damaged_lines = _read(oldest)
                refused = _write_what_can_be(write, items)
                count += len(items) - len(refused)
                with self._lock:
                    if refused or damaged_lines:
                        cause = _REFUSED if refused else "a write was cut short"
                        self._note_loss(refused, damaged_lines, cause)
                    self._remove(oldest)
            if loss := self.dropped():
                write([loss])
                with self._lock:
                    if self.dropped() == loss:
                        self._loss_file.unlink(missing_ok=True)
                        self._loss = None
        return count


def _write_what_can_be(write: Callable[[Sequence[Item]], None], items: Sequence[Item]) -> list[Item]:
    """One item that can never be stored must not block those behind it."""
    try:
        write(items)
    except Unstorable:
        if len(items) <= 1:
            return list(items)
        half = len(items) // 2
        return _write_what_can_be(write, items[:half]) + _write_what_can_be(write, items[half:])
    return []


class SpooledWriter:
    """Writes to the database when it can and to the spool when it cannot. It opens the database itself.

    A database that vanishes is not made anew: the spool holds on until it is back.
    """

    def __init__(self, location: str | Path, spool: Spool) -> None:
        self.spool = spool
        self.problem: str | None = None
        self.opened: Database | None = None
        self._location = location
        self._was_open = False
        self._opening = threading.Lock()

    def database(self) -> Database:
        """Raises StoreError for as long as it cannot be opened."""
        with self._opening:
            if self.opened is None:
                self.opened, self._was_open = self._open(), True
            return self.opened

    def _open(self) -> Database:
        return Database(self._location, create=not self._was_open)

    def _confirm(self) -> None:
        if self.opened and self.opened.is_gone:
            self._let_go(self.opened)
        self.database()

    def _let_go(self, database: Database) -> None:
        self.opened = None
        database.close()

    def write(self, items: Sequence[Item]) -> bool:
        """Spools, then flushes, so that a crash while waiting for the database loses nothing."""
        try:
            self.spool.append(items)
        except OSError:
            # The database may be on a disk that still has room.
            self._store(items)
            return True
        return self.flush()

    def flush(self) -> bool:
        """True if the database now has everything. If not, `problem` says why."""
        try:
            self.deliver()
        except StoreError as error:
            self.problem = str(error)
            return False
        self.problem = None
        return True

    def deliver(self, unspooled: Sequence[Item] = ()) -> None:
        """As `flush`, and then the items that the spool could not take; but it raises StoreError."""
        self._confirm()
        self.spool.replay(self._store)
        if unspooled:
            self.spool.note_refused(_write_what_can_be(self._store, unspooled))

    def _store(self, items: Sequence[Item]) -> None:
        database = self.database()
        ReadingStore(database).add([item for item in items if isinstance(item, MeterReading)])
        EventStore(database).add([item for item in items if isinstance(item, Event)])

    def close(self) -> None:
        if database := self.opened:
            database.close()


def _write_through(path: Path, mode: str, content: bytes) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _encode(items: Sequence[Item]) -> bytes:
    text = json.dumps([vars(item) for item in items], default=str, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _read(path: Path) -> tuple[list[Item], int]:
    """The items in a file, and how many of its lines are damaged."""
    lines = path.read_bytes().splitlines() if path.exists() else []
    sound = [line[9:] for line in lines if line[:9] == b"%08x " % zlib.crc32(line[9:]) and line[9:]]
    return [_decode(fields) for text in sound for fields in json.loads(text)], len(lines) - len(sound)


def _decode(fields: dict[str, Any]) -> Item:
    for name in ("time", "started", "ended"):
        if fields.get(name):
            fields[name] = datetime.fromisoformat(fields[name])
    if "meter" not in fields:
        return Event(**fields)
    fields["kind"] = Kind(fields["kind"])
    return MeterReading(**fields)
