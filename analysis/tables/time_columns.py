"""A block's column as clock readings."""

from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables.blocks import Block
from analysis.tables.columns import Column
from analysis.tables.conventions import Conventions
from analysis.tables.problems import quoted
from analysis.tables.stamps import NOT_A_TIME, Fields, Times
from analysis.tables.time_parts import days_from, hours_of, whole_numbers, with_clock
from analysis.tables.zones import fixed_zone

UNDATED_DAY = date(2000, 1, 1)


def read_stamps(
    block: Block, column: Column, file: Conventions, *, relative: bool
) -> tuple[Times, NDArray[np.float64], bool]:
    """Clock readings (NaT where unreadable), offsets in seconds, and whether any has a time of day."""
    block.parse(file.quick_mark)
    places = dict(column.parts) | (
        {"year": column.index} if dict(column.parts).keys() & {"month", "day_of_year"} else {}
    )
    cells = zip(places, block.texts(list(places.values())), strict=True)
    parts: dict[str, NDArray[Any]] = {
        part: (hours_of(texts) if part == "hour" else whole_numbers(texts, are_months=part == "month"))[codes]
        for part, (codes, texts) in cells
    }
    if "year" in parts:
        wall = days_from(parts)
        offset_s, has_clock = np.full(len(wall), np.nan), False
    else:
        wall, offset_s, has_clock = _written(block, column, file, relative)
    wall, has_clock = with_clock(wall, parts), has_clock or "hour" in parts
    if column.clock_index is not None:
        codes, texts = block.stamp_texts(column.clock_index)
        clock = Fields(texts)
        wall = np.where(clock.clock_only[codes], wall + clock.clock_us[codes].astype("m8[us]"), NOT_A_TIME)
        offset_s, has_clock = clock.offset_s[codes], True
    for stated in file.layout.columns:
        if stated.index in (column.index, column.clock_index) and (zone := fixed_zone(stated.unit or "?")):
            offset_s[np.isnan(offset_s)] = zone.utcoffset(None).total_seconds()
    return wall, offset_s, has_clock


def _written(
    block: Block, column: Column, file: Conventions, relative: bool
) -> tuple[Times, NDArray[np.float64], bool]:
    codes, texts = block.stamp_texts(column.index)
    fields = Fields(texts)
    order = None
    if fields.open_order.any():
        row = int(np.argmax(fields.open_order[codes]))
        example = texts[codes[row : row + 1]].astype(str).item()
        order = _date_order(column, fields, example, int(block.lines[row]), file, relative)
    wall = fields.wall(order)
    is_undated = column.kind == "clock" and bool(relative or file.options.day)
    if is_undated:
        day = np.datetime64(file.options.day or UNDATED_DAY, "us")
        wall = np.where(fields.clock_only, day + fields.clock_us.astype("m8[us]"), NOT_A_TIME)
        if file.options.day:
            file.log.add(
                "date_from_name", f"the rows have no date, and were given {file.options.day}, from its name."
            )
    wall = wall[codes]
    if is_undated and len(wall) > 2 and wall[-3] < wall[-2] and not fields.clock_us[codes[-1]]:
        wall[-1] += np.timedelta64(1, "D")  # the midnight that closes the day
    return wall, fields.offset_s[codes], fields.has_clock


def _date_order(
    column: Column, fields: Fields, example: str, line: int, file: Conventions, relative: bool
) -> str:
    orders, date_count, is_likeliest = file.date_orders(column, fields)
    words = {"dmy": "day", "mdy": "month", "ymd": "year"}
    if len(orders) > 1 and not (relative and date_count == 1):
        raise InputError(
            f"{file.log.place(line, column.header)}: {quoted(example.strip())} may have the "
            f"{' or the '.join(words[order] for order in orders)} first, and nothing in the file says which. "
            f"Give {' or '.join(f'--date-order {order}' for order in orders)}."
        )
    if len(orders) > 1 or is_likeliest:
        message = f"the dates were read {words[orders[0]]} first. If that is wrong, give --date-order."
        file.log.add("date_order_assumed", message)
    return orders[0]
