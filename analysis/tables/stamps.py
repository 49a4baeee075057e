"""A column of text to clock readings and offsets, all cells of one shape at a time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.tables.spellings import LONGEST_STAMP, ZONE_HOURS, match_shape, month_number, shape_of

Integers = NDArray[np.int64]
Times = NDArray[np.datetime64]

NOT_A_TIME = np.datetime64("NaT", "us")
_SECOND_US = 1_000_000
_DAY_US = 86_400 * _SECOND_US
_SERIAL_OF_1970 = 25_569
_YEARS = (1900, 2200)
_SHAPE_WEIGHTS = np.random.default_rng(0).integers(1, 2**63, LONGEST_STAMP + 1, dtype=np.uint64)


@dataclass(frozen=True)
class Stamps:
    """Times as a file writes them."""

    wall: pd.DatetimeIndex
    """The clock reading, naive. For Unix time it is UTC."""
    offset_s: NDArray[np.float64]
    """Seconds ahead of UTC; NaN where the stamp does not say."""
    date_only: bool
    """No stamp has a time of day."""

    @property
    def has_offset(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.offset_s)

    @property
    def less_offsets(self) -> Times:
        """UTC where an offset is written, and the clock reading elsewhere."""
        wall: Times = self.wall.to_numpy("M8[us]")
        if not self.has_offset.any():
            return wall
        return np.asarray(wall - np.nan_to_num(self.offset_s).astype(np.int64).astype("m8[s]"))


class Fields:
    """The parts of each cell, before it is known whether the day or the month comes first."""

    def __init__(self, cells: NDArray[Any]) -> None:
        count = len(cells)
        self.date = np.zeros((count, 3), np.int64, order="F")
        """Year, month and day; where `open_order`, the three numbers as they stand."""
        self.open_order = np.zeros(count, bool)
        self.clock_only = np.zeros(count, bool)
        self.clock_us = np.zeros(count, np.int64)
        self.offset_s = np.full(count, np.nan)
        self.has_clock = False
        self.date_marks: set[str] = set()
        if count:
            self._parse(cells)

    def wall(self, order: str | None) -> Times:
        """NaT where a cell is no time. A time of day alone has no date, so is NaT too."""
        date = self.date
        if order and self.open_order.any():
            date = np.where(self.open_order[:, None], in_order(date, order), date)
        wall: Times = days_of(date) + self.clock_us.astype("m8[us]")
        return wall

    def _parse(self, cells: NDArray[Any]) -> None:
        if cells.dtype.kind == "S":
            texts, letter_type = np.ascontiguousarray(cells), "u1"
        else:
            width = min(max(map(len, cells)), LONGEST_STAMP + 1) or 1
            texts, letter_type = np.strings.lstrip(cells.astype(f"U{width}")), "u4"
        letters = texts.view(letter_type).reshape(len(cells), -1)[:, : LONGEST_STAMP + 1]
        digits = letters - ord("0")
        for rows in _same_shapes(letters - digits * (digits < 10)):
            text = texts[rows][:1].astype(str).item()
            if match := match_shape(shape_of(text.rstrip())):
                self._fill(rows, _Reader(match, digits[rows]))

    def _fill(self, rows: Integers | slice, cell: "_Reader") -> None:
        if cell.has("serial") or cell.has("epoch"):
            days, self.clock_us[rows] = np.divmod(cell.count_us(), _DAY_US)
            # A count from before 1970 is some other number.
            self.date[rows] = _calendar(days) * (days >= 0)[:, None]
            self.offset_s[rows] = 0 if cell.has("epoch") else np.nan
            self.has_clock |= cell.has("epoch") or bool(self.clock_us[rows].any())
            return
        self.clock_us[rows], valid = cell.clock_us()
        self.offset_s[rows], valid_offset = cell.offset_s()
        self.has_clock |= cell.has("hour")
        valid &= valid_offset
        if cell.has("first"):
            self.open_order[rows] = valid
            self.date_marks.add(cell.match["mark"])
            parts = [cell.number("first"), cell.number("middle"), cell.number("last")]
        elif cell.has("day"):
            named = month_number(cell.match["name"]) if cell.has("name") else 0
            year = cell.number("year")
            year = _full_year(year) if len(cell.match["year"]) == 2 else year
            parts = [year, cell.number("month") + (named or 0), cell.number("day")]
        else:
            self.clock_only[rows] = valid
            return
        for place, part in enumerate(parts):
            self.date[rows, place] = part * valid


@dataclass(frozen=True)
class _Reader:
    """Reads one field from all cells of a shape."""

    match: re.Match[str]
    digits: NDArray[Any]

    def has(self, field: str) -> bool:
        return field in self.match.re.groupindex and self.match[field] is not None

    def number(self, field: str, most_digits: int = 18) -> Integers:
        places = range(*self.match.span(field))[:most_digits] if self.has(field) else ()
        value: NDArray[Any] = np.zeros(len(self.digits), np.int64 if len(places) > 4 else np.uint16)
        for place in places:
            value *= 10
            np.add(value, self.digits[:, place], value, casting="unsafe")
        return value.astype(np.int64, copy=False)

    def fraction(self) -> NDArray[np.float64]:
        places = min(len(self.match["fraction"]), 15) if self.has("fraction") else 0
        return self.number("fraction", 15) / 10.0**places

    def count_us(self) -> Integers:
        """Since 1970, from Unix time or a spreadsheet's serial day."""
        if self.has("epoch"):
            unit_us: int = 10 ** min(6, 16 - min(len(self.match["epoch"]), 16))
            part_us: Integers = np.rint(self.fraction() * unit_us).astype(np.int64)
            return self.number("epoch", 16) * unit_us + part_us
        # Eight decimals of a day do not resolve a millisecond.
        step_us = 1000 if len(self.match["fraction"] or "") > 8 else _SECOND_US
        count_us: Integers = np.rint(self.fraction() * _DAY_US / step_us).astype(np.int64) * step_us
        count_us += (self.number("serial") - _SERIAL_OF_1970) * _DAY_US
        return count_us

    def clock_us(self) -> tuple[Integers, NDArray[np.bool_]]:
        hour, minute, second = self.number("hour"), self.number("minute"), self.number("second")
        valid = (minute < 60) & (second < 60)
        if self.has("half"):
            valid &= hour <= 12
            hour = hour % 12 + (12 if self.match["half"] == "p" else 0)
        clock_us = (hour * 3600 + minute * 60 + second) * _SECOND_US
        if self.has("fraction"):
            clock_us += np.rint(self.fraction() * _SECOND_US).astype(np.int64)
        return clock_us, valid & (clock_us <= _DAY_US)

    def offset_s(self) -> tuple[Integers | float, NDArray[np.bool_] | bool]:
        if self.has("sign"):
            hour, minute = self.number("offset_hour"), self.number("offset_minute")
            sign = -1 if self.match["sign"] == "-" else 1
            return sign * (hour * 3600 + minute * 60), (hour <= 14) & (minute < 60)
        if self.has("zone"):
            return ZONE_HOURS.get(self.match["zone"], 0) * 3600.0, self.match["zone"] in ZONE_HOURS
        return np.nan, True


def _same_shapes(shapes: NDArray[Any]) -> list[Integers] | list[slice]:
    """The rows of each shape."""
    if (shapes[1:] == shapes[:-1]).all():
        return [slice(None)]
    groups, _ = pd.factorize(np.einsum("ij,j->i", shapes, _SHAPE_WEIGHTS[: shapes.shape[1]]))
    by_group = np.argsort(groups, kind="stable")
    return np.split(by_group, np.flatnonzero(np.diff(groups[by_group])) + 1)


def in_order(numbers: Integers, order: str) -> Integers:
    """Year, month and day from three numbers written in `order`, such as "dmy"."""
    date = numbers[:, [order.index(part) for part in "ymd"]]
    date[:, 0] = _full_year(date[:, 0])
    return date


def days_of(date: Integers) -> Times:
    """Midnight of each year, month and day; NaT where there is no such day."""
    # Calendar sums are slow, and most rows have the day of the row before.
    starts = np.flatnonzero(np.diff(date[:, 0] * 10**10 + date[:, 1] * 10**5 + date[:, 2], prepend=-1))
    return np.repeat(_midnights(date[starts]), np.diff(starts, append=len(date)))


def _midnights(date: Integers) -> Times:
    year, month, day = date.T
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    late = day > 28
    valid[late] &= days[late].astype("M8[M]") == months[late]
    return np.where(valid, days.astype("M8[us]"), NOT_A_TIME)


def _full_year(year: Integers) -> Integers:
    return np.where(year >= 100, year, np.where(year < 70, year + 2000, year + 1900))


def _calendar(days: Integers) -> Integers:
    dates = days.astype("M8[D]")
    months = dates.astype("M8[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return np.column_stack([year + 1970, month + 1, (dates - months).astype(np.int64) + 1])
