"""Stores a sweep's readings without keeping it waiting. While the database refuses, they are kept in a side file."""

import contextlib
import json
import math
import os
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from config import Station
from daq.errors import StoreError, StoreUnavailable
from daq.instruments.tracker_files import make_shared, tracker_folders
from daq.store.sweeps import ClockCheck, Dwell, PoseReading, SweepState, SweepStore
from daq.sweep.control import SweepControl
from drivers.clock import Clock
from drivers.roles import Record

PATIENCE_S = 300.0
# These two are real time. A commit takes milliseconds, and a locked database answers only after ten seconds.
_COMMIT_S, _RETRY_S = 0.25, 0.5
# Real time too. Readings come a second apart and are each committed, but a simulator's come by the thousand.
_GATHER_S = 0.4
_LAST_RETRY_S = 5.0
_SIDE_FILES = "sweep-*.jsonl"
# Freed when the disk is full, it makes room for the few database pages of a sweep's ending.
_RESERVE_BYTES = 256 * 1024


@dataclass(frozen=True)
class Ending:
    state: SweepState
    reason: str
    ended: datetime
    stopped: bool | None


@dataclass(frozen=True)
class _Batch:
    """`started` tells this sweep from one with the same number in another database."""

    sweep_id: int
    started: datetime
    records: Sequence[Record] = ()
    poses: Sequence[PoseReading] = ()
    dwells: Sequence[Dwell] = ()
    clock_checks: Sequence[ClockCheck] = ()
    ending: Ending | None = None


_LINE = TypeAdapter(_Batch)


class SweepWriter:
    """For one thread, which must call `finish`. `problem` says why the database lacks readings, while it does."""

    def __init__(self, station: Station, store: SweepStore, sweep_id: int, started: datetime) -> None:
        self.sweep_id = sweep_id
        self.problem: str | None = None
        self._store = store
        self._started = started
        name = f"sweep-{sweep_id}-{started.timestamp():.0f}.jsonl"
        self._places = [folder / name for folder in tracker_folders(station)]
        self._reserve = self._places[0].with_name("reserve") if station.service.folder else None
        self._side_file: Path | None = None
        self._pending: list[_Batch] = []
        self._gathered = _Batch(sweep_id, started)
        self._sent_s = -math.inf
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="sweep writer", daemon=True)
        if self._reserve:
            _append(self._reserve, b"" if self._reserve.exists() else bytes(_RESERVE_BYTES))
        self._thread.start()

    def add(
        self,
        *,
        records: Sequence[Record] = (),
        poses: Sequence[PoseReading] = (),
        dwells: Sequence[Dwell] = (),
        clock_checks: Sequence[ClockCheck] = (),
    ) -> None:
        """Raises what no later try would mend, such as a damaged database."""
        records, poses = [*self._gathered.records, *records], [*self._gathered.poses, *poses]
        self._gathered = batch = _Batch(self.sweep_id, self._started, records, poses, dwells, clock_checks)
        if not (dwells or clock_checks) and time.monotonic() - self._sent_s < _GATHER_S:
            return
        self._gathered = _Batch(self.sweep_id, self._started)
        with self._changed:
            is_behind = bool(self._pending)
            self._pending.append(batch)
            self._changed.notify_all()
            if not is_behind:
                self._changed.wait_for(lambda: not self._pending or self.problem or self._failure, _COMMIT_S)
            if self._pending:
                self._keep_aside(batch)
        self._sent_s = time.monotonic()
        if failure := self._failure:
            self._failure = None
            raise failure

    def finish(self, ending: Ending, clock: Clock, control: SweepControl) -> Ending:
        """Stores what is left, with patience unless the sweep is stopped. Returns the ending that holds for now."""
        with self._changed:
            self._pending.append(last := replace(self._gathered, ending=ending))
            self._closing.set()
            self._changed.notify_all()
            if len(self._pending) > 1:
                self._keep_aside(last)
        self._thread.join()
        try:
            self._store_rest(clock, control)
        except StoreError as error:
            self.problem = str(error)
            return self._give_up(last, self.problem)
        finally:
            self._free_reserve()
        self._drop_side_file()
        self.problem = None
        return ending

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pending or self._closing.is_set())
                if self._closing.is_set():
                    return
                batches = list(self._pending)
            problem, stored = None, 0
            try:
                _store_all(self._store, batches)
                stored = len(batches)
            except StoreUnavailable as error:
                problem = str(error)
            except Exception as error:
                self._failure = error
            with self._changed:
                self.problem = problem
                del self._pending[:stored]
                if not self._pending:
                    self._drop_side_file()
                self._changed.notify_all()
            if not stored:
                self._closing.wait(_RETRY_S)

    def _store_rest(self, clock: Clock, control: SweepControl) -> None:
        waited_s = 0.0
        while True:
            began_s = time.monotonic()
            try:
                _store_all(self._store, self._pending)
            except StoreUnavailable:
                if not self._side_file:
                    self._keep_aside(self._pending[-1])
                waited_s += time.monotonic() - began_s + _LAST_RETRY_S
                control.heed_interlock()
                if control.stop_reason or waited_s > PATIENCE_S:
                    raise
                clock.sleep(_LAST_RETRY_S)
            else:
                return

    def _give_up(self, last: _Batch, problem: str) -> Ending:
        assert last.ending
        if not self._side_file:
            self._keep_aside(last)
        fate = (
            f"The readings that it lacks are kept in {self._side_file}, and the next `heliodaq check`, sweep or "
            "start of the service stores them."
            if self._side_file
            else "No disk had room for the readings that it lacks, so they are lost."
        )
        reason = f"{last.ending.reason} {problem} {fate}".strip()
        ending = Ending(SweepState.FAILED, reason, last.ending.ended, last.ending.stopped)
        self._free_reserve()
        alone = [_Batch(self.sweep_id, self._started, ending=ending)]
        with contextlib.suppress(StoreError):
            try:
                _store_all(self._store, alone)
            except StoreUnavailable:
                self._store.make_room()
                _store_all(self._store, alone)
        return ending

    def _keep_aside(self, newest: _Batch) -> None:
        """If a file's disk is full, all that is pending goes to the next place."""
        if self._side_file and _append(self._side_file, _lines([newest])):
            return
        self._drop_side_file()
        while self._places and not self._side_file:
            if _append(self._places[0], _lines(self._pending)):
                self._side_file = self._places[0]
            else:
                _remove(self._places.pop(0))

    def _drop_side_file(self) -> None:
        _remove(self._side_file)
        self._side_file = None

    def _free_reserve(self) -> None:
        _remove(self._reserve)


def side_files(station: Station) -> list[Path]:
    return [file for folder in tracker_folders(station) for file in sorted(folder.glob(_SIDE_FILES))]


def store_side_files(station: Station, store: SweepStore) -> None:
    """What earlier sweeps could not store. Only with the tracker's lock, or a file may be that of a live sweep."""
    for file in side_files(station):
        batches = []
        with contextlib.suppress(OSError):
            for line in file.read_bytes().splitlines():
                # A crash may have cut the last line short.
                with contextlib.suppress(ValidationError):
                    batches.append(_LINE.validate_json(line))
        if batches and store.started(batches[0].sweep_id) == batches[0].started:
            _store_all(store, batches)
            _remove(file)


def _store_all(store: SweepStore, batches: Sequence[_Batch]) -> None:
    sweep_id, kinds = batches[0].sweep_id, ("records", "poses", "dwells", "clock_checks")
    rows = {kind: [row for batch in batches for row in getattr(batch, kind)] for kind in kinds}
    if any(rows.values()):
        store.add(sweep_id, **rows)
    if ending := batches[-1].ending:
        store.finish(sweep_id, ending.state, ending.reason, ending.ended, ending.stopped)


def _lines(batches: Iterable[_Batch]) -> bytes:
    # Not pydantic's own JSON, which writes a reading of NaN as a null that it then refuses to read.
    plain = (_LINE.dump_python(batch, warnings=False) for batch in batches)
    return "".join(json.dumps(batch, default=datetime.isoformat) + "\n" for batch in plain).encode()


def _append(file: Path, content: bytes) -> bool:
    try:
        make_shared(file.parent)
        # The folder may be everyone's, so a link in it is not followed.
        no_link = getattr(os, "O_NOFOLLOW", 0)
        with open(file, "ab", opener=lambda path, flags: os.open(path, flags | no_link, 0o644)) as opened:
            opened.write(content)
    except OSError:
        return False
    return True


def _remove(file: Path | None) -> None:
    if file:
        with contextlib.suppress(OSError):
            file.unlink()
