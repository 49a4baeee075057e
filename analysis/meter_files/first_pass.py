"""The first pass through a file: the shape of every column that might be wanted, and the offsets of its times."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from analysis.energy import DAY_US
from analysis.energy.days import Floats, Ints
from analysis.meter_files.flows import other_flows
from analysis.meter_files.layout import Layout, only_unit
from analysis.meter_files.rows import SENTINELS, Arrays, Names, by_code, is_clock_unset
from analysis.meter_files.shape import Shape
from analysis.notices import InputError
from analysis.system_columns import add_sites, names_in, required_names
from analysis.tables import BadCell, Column, Table

# Rival columns are compared on the first systems only, and a fleet's columns are no rivals.
_SYSTEMS_COMPARED, MOST_RIVALS = 20, 200


@dataclass
class FirstPass:
    shapes: dict[int, dict[str, Shape]] = field(default_factory=lambda: defaultdict(dict))
    """By column index, then by the name in the row; "" if rows have no names. Only those with values."""
    offsets_s: dict[int, int] = field(default_factory=dict)
    """Written offsets by UTC time in microseconds: one a day."""
    sites: dict[str, str] = field(default_factory=dict)
    """By the name in the row."""
    names: list[str] = field(default_factory=list)
    """Every name in the rows, with or without values."""
    has_naive_times: bool = False
    has_times_of_day: bool = False
    unreadable: dict[int, str] = field(default_factory=dict)
    """The first complaint about each column."""

    @property
    def span_us(self) -> range:
        ends = [us for own in self.shapes.values() for s in own.values() for us in (s.first_us, s.last_us)]
        return range(min(ends), max(ends) + 1) if ends else range(0)

    @property
    def years(self) -> range:
        span = self.span_us
        first, last = np.array([span.start, span.stop - 1], "M8[us]").astype("M8[Y]").astype(int) + 1970
        return range(first, last + 1) if span else range(0)


def scan_file(tables: Iterable[Table], layout: Layout, columns: list[Column]) -> FirstPass:
    scanned, names = FirstPass(), Names(layout.names)

    def chunks() -> Iterator[tuple[Ints, Arrays]]:
        unit = None
        for table in tables:
            unit = only_unit(table, layout.units, unit) if layout.units else None
            codes = names.codes(table)
            if layout.names and layout.site:
                add_sites(scanned.sites, table, names_in(table, layout.names), layout.site)
            (wall_us, time_us), values = _times(table, layout.time, scanned), _values(table, columns, scanned)
            values[np.isin(values, SENTINELS)] = np.nan
            values[other_flows(table, layout.flow) | is_clock_unset(wall_us)] = np.nan
            if layout.names and "" in names.texts:
                required_names(table, layout.names, np.asarray(np.isfinite(values).any(axis=1)))
            yield codes, [wall_us, time_us, values]

    has_rivals = 1 < len(columns) - len(layout.weather) <= MOST_RIVALS
    for code, (wall_us, time_us, values) in by_code(chunks()):
        for place in np.flatnonzero(np.isfinite(values).any(axis=0)):
            shapes = scanned.shapes[columns[place].index]
            if (name := names.texts[code]) not in shapes:
                shapes[name] = Shape(day_sums=[] if has_rivals and code < _SYSTEMS_COMPARED else None)
            shapes[name].add(wall_us, time_us, values[:, place])
    scanned.names = names.texts
    return scanned


def _times(table: Table, column: Column, scanned: FirstPass) -> tuple[Ints, Ints]:
    stamps = table.stamps(column)
    wall_us = stamps.wall.to_numpy("M8[us]").view(np.int64)
    scanned.has_times_of_day |= not stamps.date_only
    scanned.has_naive_times |= not stamps.has_offset.all()
    if not len(rows := np.flatnonzero(stamps.has_offset)):
        return wall_us, wall_us
    time_us = stamps.less_offsets.view(np.int64)
    rows = rows[np.unique(wall_us[rows] // DAY_US, return_index=True)[1]]
    scanned.offsets_s.update(
        zip(time_us[rows].tolist(), stamps.offset_s[rows].astype(int).tolist(), strict=True)
    )
    return wall_us, time_us


def _values(table: Table, columns: list[Column], scanned: FirstPass) -> Floats:
    """A bad cell is an error only once its column is known to be wanted."""
    try:
        values = table.numbers(columns)
    except InputError:
        if len(columns) > MOST_RIVALS:
            # Column by column, a wide table would be parsed thousands of times.
            bad: list[BadCell] = []
            values, places = table.numbers(columns, bad=bad), {c.header: c.index for c in columns}
            for cell in bad:
                scanned.unreadable.setdefault(places[cell.column], cell.message)
            return values
        values = np.full((len(table), len(columns)), np.nan)
        for place, column in enumerate(columns):
            try:
                values[:, place] = table.numbers(column)
            except InputError as error:
                scanned.unreadable.setdefault(column.index, str(error))
    return values
