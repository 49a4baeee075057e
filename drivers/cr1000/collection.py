"""Collecting a table by record number, across ring overwrites, erases and new programs."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from itertools import pairwise
from typing import Self, get_type_hints

from drivers.cr1000.conversation import Conversation
from drivers.errors import InstrumentError
from drivers.pakbus.messages import Command, Mode, ProgramStatistics, collect_command
from drivers.pakbus.records import RECORD_NUMBERS, Fragment, Page, RecordDecoder, Row
from drivers.pakbus.tables import Table
from drivers.pakbus.wire import EPOCH, Malformed
from drivers.roles import Record

_NS_PER_MS = 1_000_000
# An offset that nobody has stated is rounded to a minute, and the clock drifts besides.
_STEP_SLACK_S = 120


@dataclass(frozen=True)
class Cursor:
    """How far a table has been collected. Store it in the same transaction as the records.

    `generation` rises at each reset, so with a record's number it makes a key that is not used again.
    `number`, `time_ms` and `fingerprint` are of the last record collected; `number` is None before the first.
    `utc_offset_s` is how far its stamp was ahead of UTC.
    """

    table: str
    table_signature: int
    program_signature: int
    compile_time: str
    generation: int = 0
    number: int | None = None
    time_ms: int = 0
    fingerprint: str = ""
    utc_offset_s: int = 0

    def to_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            cursor = cls(**json.loads(text))
            typed = all(isinstance(value, get_type_hints(cls)[key]) for key, value in asdict(cursor).items())
            if typed and 0 <= (cursor.number or 0) < RECORD_NUMBERS:
                return cursor
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"{text[:200]!r} is not a CR1000 cursor. Collect without one to start at the oldest."
        )


@dataclass(frozen=True)
class Batch:
    """Consecutive records, oldest first, and what happened between the old cursor and the first of them.

    `overwritten` counts records that the ring lost. `reset` says that the table was erased, with any records
    not yet collected. `restarted` says that the program was compiled again, as it is after a power cut.
    """

    records: list[Record]
    cursor: Cursor
    more: bool
    overwritten: int = 0
    reset: bool = False
    program_changed: bool = False
    restarted: bool = False


def on_utc(batch: Batch, after: Cursor | None, offset_s: int, *, is_stated: bool) -> Batch:
    """With its stamps turned to UTC, given that the logger's clock is now `offset_s` ahead.

    Records from before the clock was last set keep the offset of their day. So a new one takes over only at a
    step in the stamps, or, if it is stated, once the newest records show that no step is coming.
    """
    if not (offset_s or (after and after.utc_offset_s)):
        return batch
    records, old_s, step_at = batch.records, offset_s, 0
    if after and after.number is not None and not batch.reset and after.utc_offset_s != offset_s:
        old_s = after.utc_offset_s
        stamps_s = [
            after.time_ms / 1000 + EPOCH.timestamp(),
            *(record.time.timestamp() for record in records),
        ]
        low_s, high_s = (offset_s - old_s - _STEP_SLACK_S, math.inf) if offset_s > old_s else (-math.inf, 0)
        steps = (index for index, (a, b) in enumerate(pairwise(stamps_s)) if low_s <= b - a <= high_s)
        step_at = next(steps, 0 if is_stated and not batch.more else len(records))
    records = [
        Record(
            each.number, each.time - timedelta(seconds=old_s if index < step_at else offset_s), each.values
        )
        for index, each in enumerate(records)
    ]
    cursor = replace(batch.cursor, utc_offset_s=offset_s if step_at < len(records) else old_s)
    return replace(batch, records=records, cursor=cursor)


def _fingerprint(row: Row) -> str:
    _, stamp_ns, content = row
    return hashlib.sha256(stamp_ns.to_bytes(8, signed=True) + content).hexdigest()[:16]


def _following(number: int) -> int:
    return (number + 1) % RECORD_NUMBERS


class TableReader:
    """Reads one table under one run of one program."""

    def __init__(self, conversation: Conversation, table: Table, program: ProgramStatistics) -> None:
        self._conversation = conversation
        self._table = table
        self._decoder = RecordDecoder(table)
        self._origin = Cursor(
            table.name, table.signature, program.program_signature, program.compile_time.isoformat()
        )

    def newest(self) -> Batch:
        rows = self._page(Mode.NEWEST, 1).rows[-1:]
        return Batch(self._decoder.records(rows), _advanced(self._origin, rows), more=False)

    def collect(self, after: Cursor | None, limit: int) -> Batch:
        origin = self._origin
        if after is None:
            rows, more = self._run(self._page(Mode.ALL), None, limit)
            return Batch(self._decoder.records(rows), _advanced(origin, rows), more)
        page, reset = self._resume(after)
        cursor = replace(origin, generation=after.generation + reset)
        if not reset:
            cursor = replace(
                cursor, number=after.number, time_ms=after.time_ms, fingerprint=after.fingerprint
            )
        rows, more = self._run(page, cursor.number, limit)
        expected = 0 if cursor.number is None else _following(cursor.number)
        return Batch(
            self._decoder.records(rows),
            _advanced(cursor, rows),
            more,
            overwritten=(rows[0][0] - expected) % RECORD_NUMBERS if rows else 0,
            reset=reset,
            program_changed=self._program_differs(after),
            restarted=after.compile_time != origin.compile_time,
        )

    def _program_differs(self, after: Cursor) -> bool:
        now = self._origin
        return (after.program_signature, after.table_signature) != (
            now.program_signature,
            now.table_signature,
        )

    def _resume(self, after: Cursor) -> tuple[Page, bool]:
        """The first page past the cursor, and whether the table was erased since."""
        if after.table_signature != self._table.signature:
            return self._page(Mode.ALL), True
        if after.number is None:
            return self._page(Mode.ALL), False
        # An erase can keep the signature and reuse the number, so fetch the last record again and compare.
        page = self._page(Mode.FROM_NUMBER, after.number)
        if page.rows and page.rows[0][0] != after.number:
            return page, not self._ring_passed(after, after.number, oldest=page.rows[0])
        if page.rows and _fingerprint(page.rows[0]) == after.fingerprint:
            return Page(page.rows[1:], page.more), False
        return self._page(Mode.ALL), True

    def _ring_passed(self, after: Cursor, last_number: int, oldest: Row) -> bool:
        """Whether overwriting, and not an erase, explains why the last record collected is gone."""
        ahead = (oldest[0] - last_number) % RECORD_NUMBERS
        if ahead >= RECORD_NUMBERS // 2:
            return False
        # Numbers that restart fall behind the time that has passed. So do those of a logger without power.
        unbroken = oldest[1] // _NS_PER_MS - after.time_ms == ahead * self._table.interval_ns // _NS_PER_MS
        if unbroken or self._program_differs(after):
            return unbroken
        # Only a full ring overwrites. Its stated size is approximate, hence the wide margin.
        newest = self._page(Mode.NEWEST, 1).rows
        return bool(newest) and (newest[-1][0] - oldest[0]) % RECORD_NUMBERS + 1 >= self._table.size / 2

    def _run(self, page: Page, last_number: int | None, limit: int) -> tuple[list[Row], bool]:
        """Rows from this page on, and whether more wait. It stops at a jump, which the next call explains."""
        rows: list[Row] = []
        while True:
            for row in page.rows:
                if len(rows) == limit or (rows and row[0] != (rows[-1][0] + 1) % RECORD_NUMBERS):
                    return rows, True
                rows.append(row)
            if rows:
                last_number = rows[-1][0]
            if not page.more or last_number is None or len(rows) == limit:
                return rows, page.more and bool(rows)
            page = self._page(Mode.FROM_NUMBER, _following(last_number))
            if not page.rows:
                return rows, False
            if page.rows[0][0] != _following(last_number):
                return rows, True

    def _page(self, mode: Mode, *parameters: int) -> Page:
        """One reply's records. It has none only if none match."""
        page = self._ask(mode, *parameters)
        if page.fragment is None:
            return page
        # A last fragment's flag need not speak for later records, so assume that some wait.
        return Page(page.rows or [self._join(page.fragment)], more=True)

    def _join(self, first: Fragment) -> Row:
        content = b""
        fragment: Fragment | None = first
        while fragment and fragment.number == first.number:
            if fragment.offset != len(content) or not fragment.content:
                raise Malformed(f"the fragments of record {first.number} do not fit together")
            content += fragment.content
            if len(content) >= self._decoder.stamped_bytes:
                return self._decoder.joined(first.number, content)
            fragment = self._ask(Mode.FRAGMENT, first.number, len(content)).fragment
        raise InstrumentError(
            f"The {self._conversation.label} overwrote record {first.number} of table {self._table.name!r} "
            "while sending it. Try again, or make the table larger."
        )

    def _ask(self, mode: Mode, *parameters: int) -> Page:
        command = collect_command(mode, self._table.number, self._table.signature, *parameters)
        return self._decoder.page(self._conversation.ask(Command.COLLECT_DATA, command))


def _advanced(cursor: Cursor, rows: list[Row]) -> Cursor:
    if not rows:
        return cursor
    number, stamp_ns, _ = rows[-1]
    return replace(cursor, number=number, time_ms=stamp_ns // _NS_PER_MS, fingerprint=_fingerprint(rows[-1]))
