"""Utilities' tables with a row for each day and a column for each time of day, as a row for each interval."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from analysis.meter_files.documents import Document
from analysis.meter_files.options import MeterOptions
from analysis.notices import InputError
from analysis.tables import Column, Table, stream_table

_FEWEST_TIMES_OF_DAY = 12
_CLOCK = re.compile(r"\b(\d\d?):(\d\d)(?::00)?(?: ?([ap])\.?m)?", re.IGNORECASE)
_NUMBERED = re.compile(r"^(hour|hr|he|stunde|uur|hora|interval)(.?ending)?[ _]?(\d+)\b", re.IGNORECASE)
_DAY_MINUTES = 1440


def times_of_day(table: Table) -> list[Column]:
    """The columns that are named for a time of day; none if they are too few to make such a table."""
    found = [c for c in table.columns if _CLOCK.search(c.header) or _NUMBERED.search(c.header)]
    return found if len(found) >= _FEWEST_TIMES_OF_DAY else []


def read_day_rows(path: Path, first: Table, options: MeterOptions, unit: str | None) -> Document:
    """`unit` is what a title says. Columns of text are kept, as they may name the meter, the flow or the unit."""
    slots = times_of_day(first)
    minutes, is_end = _minutes(path, slots)
    offsets = np.array(minutes, "m8[m]")
    date = first.time_column(options.time_column, "--time")
    labels = [c for c in first.columns if c not in slots and c.index != date.index and _is_label(c)]
    unit = slots[0].unit or unit
    document = Document(
        first.format,
        [
            "end time" if is_end else "time",
            *(c.header for c in labels),
            f"value ({unit})" if unit else "value",
        ],
        iter(()),
    )

    def rows() -> Iterator[list[Any]]:
        for table in stream_table(path, options.table):
            days = table.stamps(date).wall.to_numpy("M8[D]")
            texts = [table.text(column) for column in labels]
            for row, values in enumerate(table.numbers(slots, slots[0].unit).tolist()):
                own = [text[row] for text in texts]
                times = np.datetime_as_string(days[row] + offsets).tolist()
                yield from ([time, *own, value] for time, value in zip(times, values, strict=True))
            document.notices[:] = table.notices

    document.rows = rows()
    return document


def _is_label(column: Column) -> bool:
    return column.kind == "text" or column.name.endswith(("id", "name"))


def _minutes(path: Path, slots: list[Column]) -> tuple[list[int], bool]:
    """Each column's minutes after midnight, and whether those are the ends of intervals."""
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
    return not _CLOCK.search(slots[0].header) and len(slots) not in (24, 48, 96, 144, 288)


def _minute_of(header: str, step: int) -> int:
    if clock := _CLOCK.search(header):
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        return 60 * hour + int(clock[2])
    return step * int(_NUMBERED.findall(header)[0][2])
