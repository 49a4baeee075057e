"""Utilities' tables with a row for each day and a column for each time of day, as a row for each interval."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from analysis.meter_files.day_columns import SLOTS_A_DAY, minutes_of_numbers
from analysis.meter_files.documents import Document
from analysis.meter_files.options import MeterOptions
from analysis.notices import InputError
from analysis.tables import Column, Table

_FEWEST_TIMES_OF_DAY = 12
_CLOCK = re.compile(r"\b(\d\d?):(\d\d)(?::00)?(?: ?([ap])\.?m)?", re.IGNORECASE)
_NUMBERED = re.compile(r"^(hour|hr|he|stunde|uur|hora|interval)(.?ending)?[ _]?(\d+)\b", re.IGNORECASE)
_BARE_NUMBER = re.compile(r"(?:[a-z]{1,3}_?)?(\d{1,3}(?:[.,]\d+)?) ?h?", re.IGNORECASE)
_DAY_MINUTES = 1440
# A few hours of each day are darker than this share of the brightest; a fleet's systems are not, in a row.
_DARK_SHARE = 0.05


def times_of_day(table: Table) -> list[Column]:
    """The columns that are named for a time of day; none if they are too few to make such a table."""
    if len(table.columns) > 2 * _DAY_MINUTES:
        return []
    found = [c for c in table.columns if _CLOCK.search(c.header) or _NUMBERED.search(c.header)]
    return found if len(found) >= _FEWEST_TIMES_OF_DAY else _numbered_times(table)


def _numbers(columns: list[Column]) -> Any:
    return np.array([float(_BARE_NUMBER.findall(column.label)[0].replace(",", ".")) for column in columns])


def _numbered_times(table: Table) -> list[Column]:
    """Headers such as 0.0, 0.5 ... or 1 to 24. Whole numbers may be systems, so the values must show a night."""
    found = [
        column for column in table.columns if column.kind != "time" and _BARE_NUMBER.fullmatch(column.label)
    ]
    if len(found) < _FEWEST_TIMES_OF_DAY or not minutes_of_numbers(numbers := _numbers(found)):
        return []
    if (numbers % 1).any():
        return found
    sizes = np.nan_to_num(np.abs(table.numbers(found, bad=[]))).sum(axis=0)
    is_dark = sizes <= _DARK_SHARE * sizes.max()
    is_hump = sizes[[0, -1]].max() <= 0.2 * sizes.max() and np.diff(sizes).std() < 0.25 * sizes.max()
    has_night = np.convolve(np.tile(is_dark, 2), np.ones(len(found) // 6), "valid").max() == len(found) // 6
    has_flows = any(column.kind == "text" for column in table.columns) and len(found) % 24 == 0
    return found if sizes.any() and (is_hump or has_flows or (has_night and len(found) % 24 == 0)) else []


def read_day_rows(
    path: Path, first: Table, slots: list[Column], options: MeterOptions, unit: str | None
) -> Document:
    """`unit` is what a title says. Columns of text are kept, as they may name the meter, the flow or the unit."""
    minutes, is_end = _minutes(path, slots)
    offsets = np.array(minutes, "m8[m]")
    date = first.time_column(options.time_column, "--time")
    taken = {date.index, *(column.index for column in slots)}
    labels = [c for c in first.columns if c.index not in taken and _is_label(c)]
    unit = slots[0].unit or unit
    document = Document(
        first.format,
        [
            "end time" if is_end else "start time",
            *(c.header for c in labels),
            f"value ({unit})" if unit else "value",
        ],
        iter(()),
    )

    def rows() -> Iterator[list[Any]]:
        for table in document.tables(path, options.table):
            days = table.stamps(date).wall.to_numpy("M8[D]")
            texts = [table.text(column) for column in labels]
            for row, values in enumerate(table.numbers(slots, slots[0].unit).tolist()):
                own = [text[row] for text in texts]
                times = np.datetime_as_string(days[row] + offsets).tolist()
                yield from ([time, *own, value] for time, value in zip(times, values, strict=True))

    document.rows = rows()
    return document


def _is_label(column: Column) -> bool:
    return column.kind == "text" or column.name.endswith(("id", "name"))


def _minutes(path: Path, slots: list[Column]) -> tuple[list[int], bool]:
    """Each column's minutes after midnight, and whether those are the ends of intervals."""
    if _BARE_NUMBER.fullmatch(slots[0].label) and not _NUMBERED.search(slots[0].header):
        return minutes_of_numbers(_numbers(slots)), False
    step = _DAY_MINUTES // len(slots)
    minutes = [_minute_of(column.header, step) for column in slots]
    minutes[-1] = minutes[-1] or _DAY_MINUTES
    steps = set(np.diff(minutes).tolist())
    if len(steps) > 1 or min(steps) <= 0 or minutes[-1] > _DAY_MINUTES or _is_part_of_a_day(slots):
        raise InputError(
            f"{path} has a column for each time of day ({slots[0].header!r} to {slots[-1].header!r}), but they do "
            "not divide one day evenly. Export a row for each interval, or keep only the date and each day's sum."
        )
    return minutes, minutes[-1] == _DAY_MINUTES


def _is_part_of_a_day(slots: list[Column]) -> bool:
    """Numbered columns give their length only if they fill the day."""
    return not _CLOCK.search(slots[0].header) and len(slots) not in SLOTS_A_DAY


def _minute_of(header: str, step: int) -> int:
    if clock := _CLOCK.search(header):
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        return 60 * hour + int(clock[2])
    return step * int(_NUMBERED.findall(header)[0][2])
