"""Keeps each series' daily energy up to date, by deriving again only the days that new readings can change."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from analysis import energy
from analysis.energy import DAY_US, HOUR_US, MEMORY_READINGS, MEMORY_US, Days
from analysis.energy.cross_checks import cross_checked
from analysis.energy.registers import step_days
from analysis.energy.sun import Sun
from daq.store import daily_view, schema
from daq.store.batches import for_each, rows_with
from daq.store.corrected import CorrectedSeries, corrections_in_force
from daq.store.schema import BLOCK_DAYS
from daq.store.series import ENERGY_KINDS, Kind, Readings, counters_of, load_imported, stretch_us
from daq.store.systems import stored_systems

_DAY_RECORD = np.dtype([("day", "<i4"), ("kwh", "<f8"), ("quality", "u1")])
_READINGS_AT_ONCE = 400_000
# Their days are held until they are written: 30 MB for 20 years.
_SERIES_AT_ONCE = 200


class _Distance(NamedTuple):
    """A time, and then a count of readings, or of changes in their value."""

    span_us: int
    readings: int
    must_change: bool = False


# How far one reading's influence reaches.
Reach = tuple[_Distance, ...]
_NEIGHBOURS = 3
# In a series that is regular, a reading changes only the steps beside it.
_REGULAR: Reach = (_Distance(0, _NEIGHBOURS),)
_MEMORY: Reach = (_Distance(MEMORY_US, MEMORY_READINGS),)
# A counter that catches up changes every day on which it stood still.
_UPSET: Reach = (*_MEMORY, _Distance(0, 1, must_change=True), *_MEMORY)

_series, _daily = schema.series.c, schema.daily_energy.c
IS_STALE = sa.and_(_series.stale_from_us.is_not(None), _series.kind.in_(ENERGY_KINDS))
_LOCK = schema.series.select().where(IS_STALE).order_by(_series.id).with_for_update(key_share=True)
_FRESH = schema.series.update().where(_series.id == sa.bindparam("series"))
_FROM_BLOCK = (_daily.series_id == sa.bindparam("series"), _daily.block >= sa.bindparam("first"))
_OLD_DAYS = sa.select(_daily.days).where(*_FROM_BLOCK).order_by(_daily.block).limit(1)
_ALL_DAYS = sa.select(_daily.series_id, _daily.days).order_by(_daily.series_id, _daily.block)
_DELETE_DAYS = schema.daily_energy.delete().where(*_FROM_BLOCK)


def unpack(packed: bytes) -> Days:
    records = np.frombuffer(packed, _DAY_RECORD)
    return Days(records["day"].astype(np.int64), records["kwh"].copy(), records["quality"].astype(np.int64))


def refresh_series(connection: sa.Connection, series: Iterable[int]) -> None:
    """Derives the days of those that are stale."""
    stale = list(rows_with(connection, _LOCK, _series.id, series))
    for start in range(0, len(stale), _SERIES_AT_ONCE):
        _refresh(connection, stale[start : start + _SERIES_AT_ONCE])


def _refresh(connection: sa.Connection, rows: list[Any]) -> None:
    names = [row.system for row in rows]
    systems, corrections = stored_systems(connection, names), corrections_in_force(connection, names)
    # A fleet's table has thousands of such series, each of a few thousand readings at most.
    daily = load_imported(connection, [row.id for row in rows if row.kind == Kind.DAY and not row.station])
    replaced, blocks, views, fresh = [], [], [], []
    for row in rows:
        deriver = Deriver(connection, row, systems[row.system], corrections[row.system], daily.get(row.id))
        first_day, days = deriver.changed_days()
        where = {"series": row.id, "first": -(2**31) if first_day is None else first_day // BLOCK_DAYS}
        if first_day is not None:
            old = unpack(connection.scalar(_OLD_DAYS, where) or b"")
            days = Days.joined([old.where(old.day < first_day), days])
        replaced.append(where)
        blocks += _packed_blocks(row.id, days)
        views += daily_view.json_blocks(row.id, days)
        fresh.append({"series": row.id, "stale_from_us": None, "last_upset_us": deriver.upset_us})
    for_each(connection, _DELETE_DAYS, replaced)
    for_each(connection, schema.daily_energy.insert(), blocks)
    for_each(connection, schema.daily_json.insert(), views)
    for_each(connection, _FRESH, fresh)


def stored_days(connection: sa.Connection, series: Sequence[int]) -> Iterator[Days]:
    """Of each in turn, as they were last derived."""
    for start in range(0, len(series), _SERIES_AT_ONCE):
        wanted, found = series[start : start + _SERIES_AT_ONCE], defaultdict(list)
        for number, packed in rows_with(connection, _ALL_DAYS, _daily.series_id, wanted):
            found[number].append(packed)
        yield from (unpack(b"".join(found[number])) for number in wanted)


def _packed_blocks(series: int, days: Days) -> list[dict[str, Any]]:
    records = np.empty(len(days.day), _DAY_RECORD)
    records["day"], records["kwh"], records["quality"] = days.day, days.kwh, days.quality
    blocks, starts = np.unique(days.day // BLOCK_DAYS, return_index=True)
    return [
        {"series_id": series, "block": block, "days": records[start:end].tobytes()}
        for block, (start, end) in zip(
            blocks.tolist(), pairwise([*starts.tolist(), len(records)]), strict=True
        )
    ]


class Deriver:
    """Applies the energy rules to stretches of one series, with enough readings around to get them right."""

    def __init__(
        self,
        connection: sa.Connection,
        row: Any,
        system: Any = None,
        corrections: list[Any] | None = None,
        stored: Readings | None = None,
    ) -> None:
        """The system's row, its corrections and the readings are looked up, unless they are given."""
        self._connection, self._row = connection, row
        system = system or stored_systems(connection, [row.system])[row.system]
        self._zone = "UTC" if row.kind == Kind.DAY else system.zone or "UTC"
        self._nameplate_kw = system.nameplate_kw
        self._sun = Sun(self._zone, system.latitude_deg, system.longitude_deg)
        self._series = CorrectedSeries(connection, row, corrections, stored)
        self.upset_us: int | None = row.last_upset_us

    def changed_days(self) -> tuple[int | None, Days]:
        """The first day that may have changed, or None for all, and the days from then on."""
        row = self._row
        if row.stale_from_us <= row.first_us:
            self.upset_us = None
            if row.kind == Kind.DAY:
                return None, self._derive(self._series.load(row.first_us, row.last_us + 1))
            return None, self._days_from(self._day_of(row.first_us), self._full_reach())
        first_day = self._first_changed(_REGULAR)
        if self._is_regular(first_day):
            days = self._days_from(first_day, _REGULAR)
            if self._is_regular(first_day):
                return first_day, days
        first_day = self._first_changed(_UPSET)
        return first_day, self._days_from(first_day, _UPSET)

    def _full_reach(self) -> Reach:
        return _UPSET if self._row.kind == Kind.REGISTER else _REGULAR

    def _is_regular(self, first_day: int) -> bool:
        if self.upset_us is None:
            return True
        return self.upset_us < self._reach(self._midnight(first_day), _MEMORY, -1)

    def _first_changed(self, reach: Reach) -> int:
        return self._day_of(self._reach(self._row.stale_from_us, reach, -1))

    def _midnight(self, day: int) -> int:
        return int(energy.midnights_us(day, day, self._zone)[0])

    def _day_of(self, time_us: int) -> int:
        first = time_us // DAY_US - 2
        return (
            first
            + int(np.searchsorted(energy.midnights_us(first, first + 4, self._zone), time_us, "right"))
            - 1
        )

    def _reach(self, time_us: int, reach: Reach, direction: int) -> int:
        """The time that lies so far before (-1) or after (+1) this one."""
        for distance in reach:
            time_us = self._past_readings(time_us + direction * distance.span_us, distance, direction)
        return time_us

    def _past_readings(self, time_us: int, distance: _Distance, direction: int) -> int:
        limit_us: int = self._row.first_us if direction < 0 else self._row.last_us + 1
        far_us, look_us = time_us, HOUR_US
        while (limit_us - far_us) * direction > 0:
            far_us = time_us + direction * look_us
            found = self._series.load(min(time_us, far_us), max(time_us, far_us))
            times_us, value = found.time_us[::direction], found.value[::direction]
            if self._row.kind == Kind.REGISTER:
                times_us, value = times_us[value != 0], value[value != 0]
                times_us = times_us[value != value[:1]] if distance.must_change else times_us
            if len(times_us) >= distance.readings:
                return int(times_us[distance.readings - 1]) + direction
            look_us *= 8
        return limit_us

    def _days_from(self, first_day: int, reach: Reach) -> Days:
        row = self._row
        last_day = self._day_of(row.last_us + 2 * row.interval_s * 1_000_000)
        stride = max(1, stretch_us(row, _READINGS_AT_ONCE) // DAY_US)
        parts = []
        for first in range(first_day, last_day + 1, stride):
            last = min(first + stride - 1, last_day)
            start_us = self._reach(self._midnight(first), reach, -1)
            end_us = self._reach(self._midnight(last + 1), reach, +1)
            parts.append(self._derive(self._series.load(start_us, end_us)).between(first, last))
        return Days.joined(parts)

    def _derive(self, readings: Readings) -> Days:
        time_us, value, interval_us = readings.time_us, readings.value, self._row.interval_s * 1_000_000
        if self._row.kind == Kind.DAY:
            return Days(time_us // DAY_US, value, np.zeros_like(time_us))
        if self._row.kind == Kind.INTERVAL:
            return energy.interval_days(time_us, value, interval_us, self._zone, readings.import_id)
        if self._row.kind == Kind.POWER:
            return energy.power_days(time_us, value, interval_us, self._zone)
        steps = self.steps(readings)
        if steps.last_upset_us is not None:
            self.upset_us = max(steps.last_upset_us, self.upset_us or steps.last_upset_us)
        return step_days(steps, self._zone)

    def steps(self, readings: Readings) -> energy.Steps:
        counters, places = counters_of(self._connection, readings)
        serials = [counter.serial for counter in counters]
        meter = np.array([serials.index(serial) if serial else -1 for serial in serials], np.int64)[places]
        # A serial number that could not be read is no exchange, but the readings on either side of it may show one.
        named = np.flatnonzero(meter >= 0)
        exchanged = np.zeros(len(meter), np.int64)
        exchanged[named[1:]] = (np.diff(meter[named]) != 0) & (np.diff(named) <= _NEIGHBOURS)
        steps = energy.register_steps(
            readings.time_us,
            readings.value,
            meter=np.cumsum(exchanged),
            rollover_kwh=np.array([counter.rollover_kwh or np.nan for counter in counters])[places],
            nameplate_kw=self._nameplate_kw,
        )
        other_kwh = np.where(readings.value == readings.import_kwh, readings.export_kwh, readings.import_kwh)
        return cross_checked(steps, self._sun, readings.power_w / 1000, other_kwh)
