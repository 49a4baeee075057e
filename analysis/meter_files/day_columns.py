"""Tables with a column for each day, as a row for each interval. Their rows are times of day, or systems."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from analysis.meter_files.documents import Document
from analysis.notices import InputError
from analysis.tables import Column, ReadOptions, Table, stream_table
from analysis.tables.cells import is_total, kind_of
from analysis.tables.columns import make_column
from analysis.vocabulary import Role, read_header

_FEWEST_DAYS, _MOST_LABELS = 2, 10
_PACKED_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d")
_NUMBERED_HOUR = re.compile(r"(?:hour|hr|he|stunde|uur|hora) ?\d\d?|\d\d? ?h", re.IGNORECASE)
SLOTS_A_DAY = (24, 48, 96, 144, 288)


def day_columns(table: Table) -> list[Column]:
    """The columns that are named for a date or a time stamp, in a table whose rows have no dates."""
    if any(column.kind == "time" for column in table.columns):
        return []
    found = [c for c in table.columns if kind_of(c.label) == "time" or _PACKED_DATE.fullmatch(c.label)]
    return found if len(found) >= min(_FEWEST_DAYS, len(table.columns) - 1) else []


def read_day_columns(
    path: Path, first: Table, days: list[Column], options: ReadOptions, unit: str | None
) -> Document:
    """`unit` is what a title says."""
    places = {column.index for column in days}
    labels = [
        c for c in first.columns if c.index not in places and not is_total(c.label) and c.kind != "empty"
    ]
    units = next(iter(first.matching("unit", "units")), None)
    labels = [column for column in labels[:_MOST_LABELS] if not units or column.index != units.index]
    # Of site and system, the one that tells the rows apart.
    key = max(labels, key=lambda c: (len(first.categories(c).categories), c.kind != "number"), default=None)
    unit = days[0].unit or unit or (key.unit if key else None)
    names: list[str] = []
    own_units: list[str] = []
    blocks = []
    for table in stream_table(path, options):
        names += table.text(key).tolist() if key else [""] * len(table)
        own_units += table.text(units).tolist() if units else [""] * len(table)
        blocks.append(table.numbers(days, days[0].unit))
        notices = table.notices
    kept = [row for row, name in enumerate(names) if not is_total(name)] or list(range(len(names)))
    names, own_units = [names[row] for row in kept], [own_units[row] for row in kept]
    values = np.concatenate(blocks)[kept]
    if len(names) > 1 and not all(names):
        raise InputError(
            f"{path} has a column for each day, but not every row has a name. Add a first column that holds each "
            "row's hour or system, and remove rows of totals."
        )
    dates = [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", column.label) for column in days]
    suffix = f" ({unit})" if unit else ""
    if key and (clocks := _times_of_day(path, key, names)):

        def rows() -> Iterator[list[Any]]:
            for date, own in zip(dates, values.T.tolist(), strict=True):
                yield from ([f"{date} {clock}", value] for clock, value in zip(clocks, own, strict=True))

        return Document(first.format, ["time", f"value{suffix}"], rows(), notices=notices)
    # As its own transpose, whose headers are read like any others.
    header = [_header(name or "value", own or unit) for name, own in zip(names, own_units, strict=True)]
    table_rows = ([date, *own] for date, own in zip(dates, values.T.tolist(), strict=True))
    return Document(
        first.format, ["time" if ":" in dates[0] else "date", *header], table_rows, notices=notices
    )


def _header(name: str, unit: str | None) -> str:
    header = read_header(make_column(0, name, None, "number"))
    return f"{name} ({unit})" if unit and not header.column.unit and header.role != Role.OTHER else name


def _times_of_day(path: Path, key: Column, cells: list[str]) -> list[str]:
    """Each row's time of day, at its start; none if the rows are something else."""
    if key.kind == "clock":
        return [re.split(r" ?[-–] ?(?=\d\d?:)", cell)[0] for cell in cells]
    if all(map(_NUMBERED_HOUR.fullmatch, cells)):
        cells = [re.sub(r"\D", "", cell) for cell in cells]
    elif key.kind != "number" or key.name.endswith(("id", "name", "system")):
        return []
    try:
        numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        numbers = np.array([np.nan])
    if not (minutes := minutes_of_numbers(numbers)):
        raise InputError(
            f"{path} has a column for each day, but {key.header!r} does not hold the hours of one day. Write each "
            "like 13:00 and remove other rows, or call the column system if its rows are systems."
        )
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]


def minutes_of_numbers(numbers: Any) -> list[int]:
    """The starts of intervals that are given as hours (0, 0.5 ...) or counted (1 to 48); none if they are neither."""
    steps = np.diff(numbers)
    if (
        not len(steps)
        or not np.isfinite(numbers).all()
        or np.ptp(steps) > 0.02
        or steps[0] <= 0
        or numbers[0] < 0
    ):
        return []
    if numbers[-1] in SLOTS_A_DAY[1:] or numbers[-1] + 1 in SLOTS_A_DAY[1:]:
        is_counted = steps[0] == 1 and len(numbers) in SLOTS_A_DAY
        return list(range(0, 1440, 1440 // len(numbers))) if is_counted else []
    # Hours that run up to 24 are ends.
    starts = numbers - steps.mean() * (numbers[-1] == 24 and numbers[0] > 0)
    return np.rint(60 * starts).astype(int).tolist() if numbers[-1] <= 24 else []
