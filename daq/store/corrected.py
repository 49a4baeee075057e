"""A series' readings as the users' corrections leave them. `daq.store.corrections` makes those."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sqlalchemy as sa

from analysis.energy import DAY_US
from daq.store import schema
from daq.store.batches import rows_with
from daq.store.series import Ints, Kind, Readings, bounds_us, load, stretch_us

STRIKE = "strike"
_READINGS_AT_ONCE = 100_000
_corrections, _struck = schema.corrections.c, schema.struck_readings.c
_IN_FORCE = schema.corrections.select().where(_corrections.undone.is_(None)).order_by(_corrections.id)


def corrections_in_force(connection: sa.Connection, systems: Iterable[str]) -> dict[str, list[Any]]:
    """Of each system, oldest first."""
    found: dict[str, list[Any]] = {system: [] for system in systems}
    for each in rows_with(connection, _IN_FORCE, _corrections.system, found):
        found[each.system].append(each)
    return found


def fit_spans(connection: sa.Connection, series: Iterable[int]) -> None:
    """An import that brings a struck reading again must not make it the series' last."""
    has_struck = schema.series.select().where(schema.series.c.id.in_(sa.select(_struck.series_id)))
    for row in rows_with(connection, has_struck, schema.series.c.id, series):
        CorrectedSeries(connection, row).fit_span()


class CorrectedSeries:
    def __init__(
        self,
        connection: sa.Connection,
        row: Any,
        found: list[Any] | None = None,
        stored: Readings | None = None,
    ) -> None:
        """`found` has the system's corrections, and `stored` all its readings, if they have been looked up already."""
        self._connection, self._row, self._stored = connection, row, stored
        if found is None:
            found = corrections_in_force(connection, [row.system])[row.system]
        self.strikes = {each.id: each for each in found if each.action == STRIKE}
        is_polled_register = row.station and row.kind == Kind.REGISTER
        self._generations = [each for each in found if each.action != STRIKE and is_polled_register]

    def parts(self, start_us: int, end_us: int) -> Iterator[tuple[Readings, Ints]]:
        """`_raw` in parts of bounded size. Struck readings may lie outside the series' own span."""
        spans = [self._row, *self.strikes.values()]
        start_us = max(start_us, min(each.first_us for each in spans))
        end_us = min(end_us, max(each.last_us for each in spans) + 1)
        stride_us = max(stretch_us(self._row, _READINGS_AT_ONCE), DAY_US * bool(self.strikes))
        for first_us in range(start_us, end_us, stride_us):
            yield self._raw(first_us, min(first_us + stride_us, end_us))

    def unstruck(self, start_us: int, end_us: int) -> Iterator[Readings]:
        parts = self.parts(start_us, end_us)
        return (readings.where(struck_by == 0) for readings, struck_by in parts if not struck_by.all())

    def fit_span(self) -> None:
        """Makes the series' span, and its last reading, those of the readings that are not struck out."""
        parts = self.unstruck(*bounds_us(None, None))
        if ends := [(int(part.time_us[0]), int(part.time_us[-1]), float(part.value[-1])) for part in parts]:
            span = {"first_us": ends[0][0], "last_us": ends[-1][1], "last_value": ends[-1][2]}
            self._connection.execute(schema.series.update().filter_by(id=self._row.id).values(span))

    def _raw(self, start_us: int, end_us: int) -> tuple[Readings, Ints]:
        """As stored; and for each reading the correction that struck it out, or 0."""
        if self._stored is None:
            readings = load(self._connection, self._row.id, bool(self._row.station), start_us, end_us)
        else:
            readings = self._stored.between(start_us, end_us)
        struck_by = np.zeros(len(readings.value), np.int64)
        if self.strikes and len(struck_by):
            query = schema.struck_readings.select().filter_by(series_id=self._row.id)
            for each in self._connection.execute(query.where(_struck.time_us.between(start_us, end_us - 1))):
                place = np.searchsorted(readings.time_us[:-1], each.time_us)
                # An import that replaces the value brings another reading.
                if (readings.time_us[place], readings.value[place]) == (each.time_us, each.value):
                    struck_by[place] = each.correction_id
        return readings, struck_by

    def load(self, start_us: int, end_us: int) -> Readings:
        """A poll that lacks the counter which a correction names is left out."""
        readings, struck_by = self._raw(start_us, end_us)
        if not (self.strikes or self._generations):
            return readings
        value = readings.value
        for each in self._generations:
            is_within = (readings.time_us >= each.first_us) & (readings.time_us <= each.last_us)
            value = np.where(is_within, getattr(readings, f"{each.action}_kwh"), value)
        return replace(readings, value=value).where((struck_by == 0) & np.isfinite(value))
