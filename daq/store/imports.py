"""Imports: each goes in whole or not at all, and can be taken back."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import ArrayLike

from analysis.energy import DAY_US, Days
from daq.errors import StoreError
from daq.store import schema
from daq.store.batches import for_each, rows_with
from daq.store.corrected import fit_spans
from daq.store.database import Database, take_turn
from daq.store.derivation import IS_STALE, refresh_series, stored_days
from daq.store.ids import counter_ids, series_ids
from daq.store.series import (
    ENERGY_KINDS,
    NOTE_ADDED,
    Floats,
    Ints,
    Kind,
    Series,
    from_us,
    load,
)
from daq.store.systems import EARLIEST_US, System, write_systems

_BLOCK_READINGS = 4096
_BUFFER_READINGS = 1_000_000
_BUFFER_CHUNKS = 100_000
_COMPARED_AT_ONCE = 64 * _BLOCK_READINGS
_CONFLICTS_KEPT = 20
_NO_SERIES = -1
_YEARS_US = np.array(["1950", "2200"], "M8[us]").view(np.int64)
_blocks, _series = schema.imported_blocks.c, schema.series.c
_SPANS = sa.select(_blocks.series_id, sa.func.min(_blocks.first_us), sa.func.max(_blocks.last_us)).group_by(
    _blocks.series_id
)
_BLOCK_SPANS = (
    sa.select(_blocks.first_us, _blocks.last_us)
    .where(_blocks.series_id == sa.bindparam("series"))
    .order_by("first_us")
)
_RECOUNTED = schema.series.update().where(_series.id == sa.bindparam("series"))
_FORMS = sa.select(_series.id, IS_STALE.label("stale")).where(
    _series.system == sa.bindparam("system"), _series.kind.in_(ENERGY_KINDS)
)


@dataclass(frozen=True)
class Conflict:
    series: Series
    time: datetime
    stored: float
    offered: float


@dataclass
class ImportReport:
    """Each reading is counted once: as new, as there already, or as there with another value."""

    id: int
    name: str
    time: datetime
    replaces: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    added: int = 0
    already_present: int = 0
    conflicting: int = 0
    first_conflicts: list[Conflict] = field(default_factory=list)


class Import:
    """An import under way. `report` is complete once the `with` block is left."""

    def __init__(self, connection: sa.Connection, report: ImportReport) -> None:
        self.report = report
        self._connection = connection
        self._buffer: dict[tuple[Series, str, float | None], list[tuple[Ints, Floats]]] = {}
        self._readings = self._chunks = 0
        self._series: dict[Series, int] = {}
        self._systems: list[System] = []
        self._stale: set[int] = set()
        self._new_blocks: list[dict[str, Any]] = []
        self._notes: dict[int, dict[str, Any]] = {}

    def save_system(self, system: System) -> None:
        self._systems.append(system)

    def add(
        self,
        series: Series,
        times: ArrayLike,
        values: ArrayLike,
        *,
        serial: str = "",
        rollover_kwh: float | None = None,
    ) -> None:
        """`times` is datetime64, in any order: UTC, or the local date for Kind.DAY. NaN values are skipped."""
        time_us, value = np.asarray(times, "M8[us]").view(np.int64), np.asarray(values, float)
        if series.station or time_us.shape != value.shape:
            raise ValueError("An import takes one value for each time, in a series without a station.")
        known = np.isfinite(value)
        time_us, value = time_us[known], value[known]
        if not len(value):
            return
        if time_us.min() < _YEARS_US[0] or time_us.max() >= _YEARS_US[1]:
            raise StoreError(
                f"{self.report.name} has a time that is missing or outside 1950 to 2199. Check its dates."
            )
        if series.kind == Kind.DAY:
            time_us -= time_us % DAY_US
        self._buffer.setdefault((series, serial, rollover_kwh), []).append((time_us, value))
        self._readings += len(value)
        self._chunks += 1
        if self._readings >= _BUFFER_READINGS or self._chunks >= _BUFFER_CHUNKS:
            self._flush()

    def days(self, series: Series) -> Days:
        """The series' daily energy, with what has been added so far."""
        return next(self.days_of_each([series]))

    def days_of_each(self, series: Iterable[Series]) -> Iterator[Days]:
        self._refresh()
        return stored_days(self._connection, [self._series.get(each, _NO_SERIES) for each in series])

    def other_forms(self, series: Series) -> list[Days]:
        """The daily energy of the system's other series."""
        self._refresh()
        rows = self._connection.execute(_FORMS, {"system": series.system})
        others = sorted(row for row in rows if row.id != self._series.get(series))
        refresh_series(self._connection, [row.id for row in others if row.stale])
        return list(stored_days(self._connection, [row.id for row in others]))

    def _refresh(self) -> None:
        self._flush()
        refresh_series(self._connection, self._stale)
        self._stale.clear()

    def _flush(self) -> None:
        if self._systems:
            write_systems(self._connection, self._systems)
            self._systems.clear()
            self._stale.update(self._series.values())
        if not self._buffer:
            return
        self._series |= series_ids(
            self._connection, (key[0] for key in self._buffer if key[0] not in self._series)
        )
        numbers = {self._series[key[0]] for key in self._buffer}
        spans = {row[0]: row[1:] for row in rows_with(self._connection, _SPANS, _blocks.series_id, numbers)}
        counters = counter_ids(self._connection, (key[1:] for key in self._buffer))
        for key in list(self._buffer):
            series, counter = key[0], counters[key[1:]]
            time_us, value = map(np.concatenate, zip(*self._buffer.pop(key), strict=True))
            if (np.diff(time_us) <= 0).any():
                time_us, value = self._without_repeats(series, time_us, value)
            for start in range(0, len(value), _COMPARED_AT_ONCE):
                part = slice(start, start + _COMPARED_AT_ONCE)
                self._prepare(series, counter, time_us[part], value[part], spans)
        self._write()
        fit_spans(self._connection, numbers)
        self._stale |= numbers
        self._readings = self._chunks = 0

    def _without_repeats(self, series: Series, time_us: Ints, value: Floats) -> tuple[Ints, Floats]:
        order = np.argsort(time_us, kind="stable")
        time_us, value = time_us[order], value[order]
        first = np.append(True, np.diff(time_us) > 0)
        self._compare(
            series, time_us[~first], value[np.searchsorted(time_us, time_us[~first])], value[~first]
        )
        return time_us[first], value[first]

    def _compare(self, series: Series, time_us: Ints, stored: Floats, offered: Floats) -> None:
        # The same reading in Wh and in kWh may differ in its last bits.
        differing = np.flatnonzero(np.abs(stored - offered) > 1e-9 * (1 + np.abs(stored)))
        self.report.conflicting += len(differing)
        self.report.already_present += len(stored) - len(differing)
        self.report.first_conflicts += [
            Conflict(series, from_us(int(time_us[index])), float(stored[index]), float(offered[index]))
            for index in differing[: _CONFLICTS_KEPT - len(self.report.first_conflicts)]
        ]

    def _prepare(
        self, series: Series, counter: int, time_us: Ints, value: Floats, spans: dict[int, tuple[int, int]]
    ) -> None:
        """`spans` has the first and last time of each series that has readings, and is kept up to date."""
        number, first_us, last_us = self._series[series], int(time_us[0]), int(time_us[-1])
        if number in self._notes:
            self._write()
        added, newest = len(value), value[-1]
        span = spans.get(number, (first_us, last_us))
        if number in spans and first_us <= span[1] and last_us >= span[0]:
            stored = load(self._connection, number, False, first_us, last_us + 1)
            _, old, new = np.intersect1d(stored.time_us, time_us, assume_unique=True, return_indices=True)
            self._compare(series, time_us[new], stored.value[old], value[new])
            added -= len(new)
            is_there = len(new) and new[-1] == len(value) - 1
            if is_there and (not self.report.replaces or stored.import_id[old[-1]] == self.report.id):
                newest = stored.value[old[-1]]
        spans[number] = min(span[0], first_us), max(span[1], last_us)
        self.report.added += added
        # Readings that are there already are kept too: they remain if the other import is taken back.
        source = {"series_id": number, "import_id": self.report.id, "counter_id": counter}
        parts = (slice(start, start + _BLOCK_READINGS) for start in range(0, len(value), _BLOCK_READINGS))
        self._new_blocks += [source | _block(time_us[part], value[part]) for part in parts]
        note = {"added": added, "from_us": first_us, "until_us": last_us, "newest": float(newest)}
        self._notes[number] = {"series_id": number, **note}

    def _write(self) -> None:
        for_each(self._connection, schema.imported_blocks.insert(), self._new_blocks)
        for_each(self._connection, NOTE_ADDED, list(self._notes.values()))
        self._new_blocks, self._notes = [], {}

    def _finish(self) -> None:
        self._refresh()
        counts = {name: getattr(self.report, name) for name in ("added", "already_present", "conflicting")}
        self._connection.execute(schema.imports.update().filter_by(id=self.report.id).values(counts))


def _block(time_us: Ints, value: Floats) -> dict[str, Any]:
    return {
        "first_us": int(time_us[0]),
        "last_us": int(time_us[-1]),
        "times_us": time_us.astype("<i8").tobytes(),
        "readings": value.astype("<f8").tobytes(),
    }


class ImportStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    @contextlib.contextmanager
    def importing(
        self,
        name: str,
        *,
        details: Mapping[str, Any] | None = None,
        replace: bool = False,
        dry_run: bool = False,
    ) -> Iterator[Import]:
        """One transaction. In a conflict the stored value stands, unless `replace`. A dry run only counts."""
        row: dict[str, Any] = {"name": name, "time": datetime.now(UTC), "replaces": replace}
        row |= {"details": dict(details or {}), "added": 0, "already_present": 0, "conflicting": 0}
        with self._database.writing() as connection:
            take_turn(connection, "import")
            number = connection.execute(
                schema.imports.insert().returning(schema.imports.c.id), row
            ).scalar_one()
            running = Import(connection, ImportReport(number, **row))
            yield running
            running._finish()
            if dry_run:
                connection.rollback()

    def all(self) -> list[ImportReport]:
        """Oldest first."""
        with self._database.reading() as connection:
            rows = connection.execute(schema.imports.select().order_by("id"))
            return [ImportReport(**row._asdict()) for row in rows]

    def take_back(self, import_id: int) -> int:
        """Returns how many readings went. Those that another import also brought stay."""
        with self._database.writing() as connection:
            take_turn(connection, "import")
            if import_id not in connection.scalars(sa.select(schema.imports.c.id)).all():
                raise StoreError(
                    f"There is no import {import_id} in {self._database.label}. Check its number."
                )
            touched = sa.select(_blocks.series_id).filter_by(import_id=import_id)
            rows = connection.execute(schema.series.select().where(schema.series.c.id.in_(touched))).all()
            connection.execute(schema.imported_blocks.delete().filter_by(import_id=import_id))
            connection.execute(schema.imports.delete().filter_by(id=import_id))
            numbers = {row.id for row in rows}
            kept = {row[0] for row in rows_with(connection, _SPANS, _blocks.series_id, numbers)}
            emptied = [{"series": number} for number in sorted(numbers - kept)]
            for column in (schema.daily_energy.c.series_id, _series.id):
                for_each(connection, column.table.delete().where(column == sa.bindparam("series")), emptied)
            left = sum(_recount(connection, number) for number in sorted(kept))
            fit_spans(connection, kept)
            refresh_series(connection, kept)
            return int(sum(row._mapping["count"] for row in rows)) - left


def _recount(connection: sa.Connection, series: int) -> int:
    blocks = connection.execute(_BLOCK_SPANS, {"series": series}).all()
    last_us = max(block.last_us for block in blocks)
    starts = sorted({block.first_us for block in blocks[::64]})
    count = 0
    for start_us, end_us in zip(starts, [*starts[1:], last_us + 1], strict=True):
        values = load(connection, series, False, start_us, end_us).value
        count += len(values)
    summary = {"count": count, "first_us": starts[0], "last_us": last_us, "last_value": float(values[-1])}
    connection.execute(_RECOUNTED, summary | {"series": series, "stale_from_us": EARLIEST_US})
    return count
