"""A table's columns as numbers, text and times."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.notices import InputError, Notice
from analysis.tables import columns as lookup
from analysis.tables.blocks import Block
from analysis.tables.cells import UNSAVED_FORMULA
from analysis.tables.columns import Column
from analysis.tables.conventions import Conventions
from analysis.tables.number_columns import Floats, fill_numbers
from analysis.tables.numbers import is_missing
from analysis.tables.problems import NO_SAVED_VALUE, BadCell, quoted
from analysis.tables.stamps import NOT_A_TIME, Stamps, Times
from analysis.tables.time_columns import read_stamps
from analysis.tables.units import convert
from analysis.tables.zones import parse_zone

_COMPLAINTS = {
    "not_a_number": "{} is not a number. Correct the cell, or leave it empty.",
    "not_a_time": "{} is not a date or time that can be read. Write it like 2024-01-31 13:45:00.",
    "missing_time": "the time is missing. Fill it in, or remove the row.",
    "skipped_hour": "{} does not exist in this time zone: the clocks went forward then. If the file's clock "
    "keeps no daylight saving, give its offset, like --timezone UTC-7.",
}


class Table:
    """A file's rows, or one chunk of them. The package's docstring shows how to use it."""

    def __init__(self, blocks: list[Block], file: Conventions, *, is_last: bool) -> None:
        self._blocks, self._file, self._is_last = blocks, file, is_last
        self._instants: dict[tuple[object, ...], Times] = {}
        self._read: set[int | None] = set()
        self.path = file.log.path
        self.format = file.format
        self.columns = file.layout.columns
        self.has_header = file.layout.names_line is not None
        self.preamble = file.layout.preamble
        self.lines = np.concatenate([block.lines for block in blocks])
        self.progress = 1.0 if is_last else blocks[-1].progress

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def notices(self) -> list[Notice]:
        return self._file.log.notices()

    @property
    def unused_columns(self) -> list[str]:
        """The headers of the columns that have not been read from this table."""
        return [column.header for column in self.columns if column.index not in self._read]

    def where(self, row: int, column: Column | None = None) -> str:
        return self._file.log.place(int(self.lines[row]), column.header if column else None)

    def matching(self, *aliases: str) -> list[Column]:
        """Every column that has one of these names, whatever its case, spacing and unit."""
        return lookup.matching(self.columns, aliases)

    @overload
    def find(
        self, *aliases: str, chosen: str | None = ..., option: str | None = ..., required: Literal[True] = ...
    ) -> Column: ...
    @overload
    def find(
        self, *aliases: str, chosen: str | None = ..., option: str | None = ..., required: bool
    ) -> Column | None: ...
    def find(
        self, *aliases: str, chosen: str | None = None, option: str | None = None, required: bool = True
    ) -> Column | None:
        """The column that the user has `chosen` with `option`, or else the one that has one of these names.

        The first alias is the plain name and wins over the others. Any other tie is an error.
        """
        if chosen is not None:
            return self.only(lookup.choose(self.columns, chosen), quoted(chosen), option)
        found = self.matching(*aliases[:1]) or self.matching(*aliases[1:])
        return self.only(found, " or ".join(map(quoted, aliases[:3])), option) if found or required else None

    @overload
    def time_column(
        self, chosen: str | None = ..., option: str | None = ..., *, required: Literal[True] = ...
    ) -> Column: ...
    @overload
    def time_column(
        self, chosen: str | None = ..., option: str | None = ..., *, required: bool
    ) -> Column | None: ...
    def time_column(
        self, chosen: str | None = None, option: str | None = None, *, required: bool = True
    ) -> Column | None:
        """The column of time stamps, by its name or else its content, with its time of day if that is apart."""
        if chosen is not None:
            column = self.find(chosen=chosen, option=option)
            return next((date for date in self.columns if date.clock_index == column.index), column)
        found = lookup.time_candidates(self.columns)
        if not found and not required:
            return None
        return self.only(found, "the time", option)

    def numbers(
        self, column: Column | Sequence[Column], unit: str | None = None, *, bad: list[BadCell] | None = None
    ) -> Floats:
        """Finite numbers or NaN, in `unit`. Several columns give an array of rows × columns."""
        columns = [column] if isinstance(column, Column) else list(column)
        self._read.update(owner.index for owner in columns)
        values = np.empty((len(self), len(columns)), order="F")
        for start, block in self._placed_blocks():
            part = values[start : start + len(block.lines)]
            for row, owner, text in fill_numbers(part, block, columns, unit, self._file):
                self._object(start + row, owner, text, "not_a_number", bad)
        for place, owner in enumerate(columns):
            if unit and owner.unit and owner.unit != unit:
                try:
                    values[:, place] = convert(values[:, place], owner.unit, unit)
                except InputError as error:
                    where = f"{self._header_place()}, column {quoted(owner.header)}"
                    raise InputError(
                        f"{where}: {error}. Use another column, or correct the header."
                    ) from None
        return values[:, 0] if isinstance(column, Column) else values

    def text(self, column: Column) -> NDArray[Any]:
        return np.asarray(self.categories(column), dtype=object)

    def categories(self, column: Column) -> "pd.Categorical[str]":
        """Text, with the categories in the order in which they first appear."""
        self._read.add(column.index)
        known: dict[str, int] = {}
        parts = []
        for block in self._blocks:
            if column.kind == "text":
                block.parse(self._file.quick_mark)
            codes, texts = block.texts([column.index])[0]
            places = np.zeros(len(texts), np.int32)
            for code in pd.unique(codes).tolist():
                text = unicodedata.normalize("NFC", texts[code]).replace("\xa0", " ").strip()
                places[code] = known.setdefault(text, len(known))
            parts.append(places[codes])
        return pd.Categorical.from_codes(np.concatenate(parts), pd.Index(list(known)))

    def stamps(self, column: Column, *, relative: bool = False, bad: list[BadCell] | None = None) -> Stamps:
        """Times as written.

        `relative` says that only differences matter. Then one ambiguous date is read day first with a
        notice, and times of day without any date are placed on 2000-01-01.
        """
        self._read |= {column.index, column.clock_index}
        parts = [read_stamps(block, column, self._file, relative=relative) for block in self._blocks]
        walls, offsets, has_clock = zip(*parts, strict=True)
        wall = np.concatenate(walls)
        self._object_to_times(np.flatnonzero(np.isnat(wall)), column, "not_a_time", bad)
        return Stamps(pd.DatetimeIndex(wall), np.concatenate(offsets), not any(has_clock))

    def times(
        self,
        column: Column,
        zone: str | tzinfo | None = None,
        *,
        by: Column | Sequence[Column] | None = None,
        relative: bool = False,
        bad: list[BadCell] | None = None,
    ) -> pd.DatetimeIndex:
        """Times in `zone`, or in the options' zone; without one, UTC if offsets are written, else naive."""
        stamps = self.stamps(column, relative=relative, bad=bad)
        zone = zone or self._file.options.timezone
        zone = parse_zone(zone) if isinstance(zone, str) else zone
        wall = stamps.wall.to_numpy()
        naive = ~stamps.has_offset & ~np.isnat(wall)
        if zone is None and self._stays_naive(naive, stamps.has_offset & ~np.isnat(wall), column):
            return stamps.wall
        utc = stamps.less_offsets
        if zone is not None and naive.any():
            by = (by,) if isinstance(by, Column) else tuple(by or ())
            key = (column, zone, by)
            if key not in self._instants:
                self._instants[key] = self._localised(np.where(naive, wall, NOT_A_TIME), column, zone, by)
            utc = np.where(naive, self._instants[key], utc)
            self._object_to_times(np.flatnonzero(naive & np.isnat(utc)), column, "skipped_hour", bad)
        return pd.DatetimeIndex(utc).tz_localize(UTC).tz_convert(zone or UTC)

    def _stays_naive(self, naive: NDArray[np.bool_], aware: NDArray[np.bool_], column: Column) -> bool:
        was_naive = self._file.naive_columns.setdefault(
            column.index, bool(naive[np.argmax(naive | aware)] or not aware.any())
        )
        odd = aware if was_naive else naive
        if odd.any():
            raise InputError(
                f"{self.where(int(np.argmax(odd)), column)}: some times have an offset and some have none. "
                "Give --timezone for those without."
            )
        return was_naive

    def _localised(self, wall: Times, column: Column, zone: tzinfo, by: tuple[Column, ...]) -> Times:
        localiser = self._file.localiser(column, zone, by)
        utc = localiser.to_utc(wall, list(map(self.categories, by)), is_last=self._is_last)
        for row in localiser.unpaired_rows:
            message = "the clocks went back, but the file has this hour only once. It was read as the first."
            self._file.log.add("repeated_hour_once", message, int(self.lines[row]))
        return utc

    def _object_to_times(
        self, rows: NDArray[Any], column: Column, code: str, bad: list[BadCell] | None
    ) -> None:
        if not len(rows):
            return
        parts = [replace(column, index=index) for _, index in column.parts]
        parts += [c for c in self.columns if c.index == column.clock_index]
        texts = [self.text(part) for part in (column, *parts)]
        for row in rows.tolist():
            cells = [text[row] for text in texts]
            self._object(
                row, column, " ".join(cells), "missing_time" if any(map(is_missing, cells)) else code, bad
            )

    def _object(self, row: int, column: Column, text: str, code: str, bad: list[BadCell] | None) -> None:
        complaint = NO_SAVED_VALUE if UNSAVED_FORMULA in text else _COMPLAINTS[code].format(quoted(text))
        message = f"{self.where(row, column)}: {complaint}"
        if bad is None:
            raise InputError(message)
        bad.append(BadCell(row, int(self.lines[row]), column.header, text, code, message))

    def only(self, found: Sequence[Column], wanted: str, option: str | None) -> Column:
        """The one column `found`. None, or several, are an error that names `option` as the cure."""
        return lookup.only(found, self.columns, wanted, self._header_place(), option)

    def _header_place(self) -> str:
        line = self._file.layout.names_line
        return self._file.log.place(line) if line and line > 0 else str(self.path)

    def _placed_blocks(self) -> Iterator[tuple[int, Block]]:
        start = 0
        for block in self._blocks:
            yield start, block
            start += len(block.lines)
