"""From the header's rows to columns with names, units and kinds."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from analysis.tables.cells import Row, cell_at, filled, kind_of
from analysis.tables.columns import TIME_NAMES, Column, make_column, matching, normalise
from analysis.tables.numbers import split_unit
from analysis.tables.spellings import order_in_header
from analysis.tables.stamps import Fields
from analysis.tables.time_parts import join_parts
from analysis.tables.units import as_unit, quantity_of

_NO_UNIT = re.compile(
    r"|-+|n/a|ts|rn|units?:?|einheit|text|[ymdhs]{2,4}([-/.: ]+[ymdhs]{2,4})+", re.IGNORECASE
)
_TIME_WORD = re.compile("date|time|datum|zeit")
_LETTER_IN_BRACKETS = re.compile(r".+[(\[] *[A-Za-z]\d? *[)\]]")
_BEYOND_FIGURES = re.compile(r"[^-+0-9.,:/ ]")
_QUANTITY = re.compile(
    r"curr|volt|temp|power|peak|max|min|mean|avg|amb|air|outside|cell|sun|dur|time|hour|wind|rain|snow|irr|insol|"
    r"prod|yield|gen|output|solar|strom|spann|leist|^(pv|[ad]c|[iuvpt](_?(sc|oc|mpp?|[ad]c|c|mod\w*))?)(_|\d|$)"
)


def name_columns(
    names: Row | None,
    units: Row | None,
    header: list[Row],
    data: list[Row],
    kinds: list[str],
    *,
    keep_unnamed: bool,
) -> list[Column]:
    """A column with neither name nor values is left out, unless `keep_unnamed`."""
    headers = _headers(names, [row for row in header if row not in (names, units)], len(kinds))
    described, typed_units = [row for row in header if row is not names], _units_in_cells(data, kinds)
    columns = []
    for index, kind in enumerate(kinds):
        text, unit_cell = headers[index], cell_at(units, index)
        if not text and kind == "empty" and not (keep_unnamed and index):
            continue
        unit = unit_in_units_row(unit_cell)
        unit = (unit_cell if unit is None else unit) or typed_units.get(index)
        above = tuple(filled([cell_at(row, index) for row in described])) if described else ()
        if not text and order_in_header(unit_cell):
            text = "time"
        columns.append(make_column(index, text or f"column {index + 1}", unit, kind, above))
    columns = _mark_numeric_times(columns, data, has_header=names is not None)
    columns = _letters_as_names(join_parts(columns, data), units, data, typed_units)
    clocks = [column for column in columns if column.kind == "clock"]
    return [_with_clock(c, clocks, data) if c.kind == "time" and clocks else c for c in columns]


@lru_cache(maxsize=256)
def unit_in_units_row(cell: str) -> str | None:
    """The unit in a cell of a units row; "" if it says that there is none; None if it is something else."""
    inside = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
    if _NO_UNIT.fullmatch(inside) or order_in_header(inside):
        return ""
    return as_unit(inside) or (inside if inside != cell else None)


def _headers(names: Row | None, others: list[Row], width: int) -> list[str]:
    """Names that repeat are told apart by the group above them: "Isc" under "East" is "Isc East"."""
    headers = [cell_at(names, index) for index in range(width)]
    counts = Counter(headers)
    for row in reversed([row for row in others if names and row.line < names.line]):
        groups = list(_carried_right(cell_at(row, index) for index in range(width)))
        joined = [
            cell_at(row, index) if not text else _in_group(text, group) if counts[text] > 1 else text
            for index, (text, group) in enumerate(zip(headers, groups, strict=True))
        ]
        if len(set(filled(joined))) > len(set(filled(headers))):
            return joined
    return headers


def _in_group(header: str, group: str) -> str:
    label = make_column(0, header, None, "text").label
    return f"{label} {group}{header.removeprefix(label)}" if group and header.startswith(label) else header


def _carried_right(cells: Iterable[str]) -> Iterator[str]:
    last = ""
    for cell in cells:
        last = cell or last
        yield last


def _units_in_cells(data: list[Row], kinds: list[str]) -> dict[int, str | None]:
    """By column, the unit that most of its first numbers are typed with, as in "5.2 kWh"."""
    rows = data[:8]
    if not any(_BEYOND_FIGURES.search("".join(row.cells)) for row in rows):
        return {}
    found = {
        index: [split_unit(cell)[1] for row in rows if (cell := cell_at(row, index))]
        for index, kind in enumerate(kinds)
        if kind == "number"
    }
    return {index: max(units, key=units.count) for index, units in found.items() if any(units)}


def _mark_numeric_times(columns: list[Column], data: list[Row], *, has_header: bool) -> list[Column]:
    """20240131, serial days and Unix time are times where the name or the place says so."""
    numeric = [column for column in columns if column.kind == "number"]
    suspects = {c.index for c in numeric if c.name in TIME_NAMES or _TIME_WORD.search(c.name)}
    if columns and not has_header and columns[0].kind == "number" and all(c.kind != "time" for c in columns):
        suspects.add(columns[0].index)

    def holds_times(index: int) -> bool:
        cells = [cell for row in data if kind_of(cell := cell_at(row, index)) == "number"]
        wall = Fields(np.array(cells, object)).wall(None)
        plausible = (wall > np.datetime64("1970")) & (wall < np.datetime64("2100"))
        return bool(2 * plausible.sum() > len(cells))

    return [replace(c, kind="time") if c.index in suspects and holds_times(c.index) else c for c in columns]


def _letters_as_names(
    columns: list[Column], units: Row | None, data: list[Row], typed_units: dict[int, str | None]
) -> list[Column]:
    """In a table of days with a column for each system, "Barn (A)" and "Barn [east]" are names, not units."""
    if len(columns) < 2 or columns[0].kind != "time" or columns[0].name == "time":
        return columns
    days = [cell_at(row, columns[0].index) for row in data]
    if len(set(days)) < len(days) or Fields(np.array(days, object)).clock_us.any():
        return columns
    if not units and any(quantity_of(column.unit) == "energy" for column in columns):
        return columns
    is_power = all(column.unit == "W" for column in columns[1:])

    def is_name(column: Column) -> bool:
        if not column.unit or column.kind == "time" or is_power or _QUANTITY.search(column.name):
            return False
        is_word = column.unit.isalpha() and not as_unit(column.unit) and column.header.endswith("]")
        return is_word or bool(_LETTER_IN_BRACKETS.fullmatch(column.header))

    def as_name(column: Column) -> Column:
        unit = unit_in_units_row(cell_at(units, column.index)) or typed_units.get(column.index)
        return replace(column, label=column.header, name=normalise(column.header), unit=unit)

    return [as_name(column) if is_name(column) else column for column in columns]


def _with_clock(date: Column, clocks: list[Column], data: list[Row]) -> Column:
    """A time of day belongs to a date if its name says so, or if the date alone would repeat."""
    cells = [cell_at(row, date.index) for row in data]
    if "hour" in dict(date.parts) or Fields(np.array(cells, object)).clock_us.any():
        return date
    partners = matching(clocks, [date.name.replace("date", "time")]) or matching(clocks, TIME_NAMES)
    if not partners and (len(set(cells)) < len(cells) or len(cells) == 1):
        partners = [clock for clock in clocks if abs(clock.index - date.index) == 1]
    return replace(date, clock_index=partners[-1].index) if partners else date
