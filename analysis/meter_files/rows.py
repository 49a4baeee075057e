"""A table's chunks as arrays, and those arrays system by system."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.energy.days import DAY_US, Flags, Ints
from analysis.notices import InputError
from analysis.system_columns import names_in
from analysis.tables import Column, Table

Arrays = Sequence[NDArray[Any]]
_CELLS_AT_ONCE = 4_000_000
# Spikes and codes are judged within a piece, so it should hold weeks of minutes.
_ROWS_OF_A_PIECE = 50_000
# Understanding and storing a system takes about a millisecond, however few its readings.
MAX_SYSTEMS = 50_000
# What loggers write for "no value".
SENTINELS = (-999, -999.9, -6999, -7999, -9999, -9999.9, -99999, -999999, 2.0**32 - 1, 2.0**64 - 1)


def is_clock_unset(time_us: Ints) -> Flags:
    """A logger that has lost the time counts from the start of 1970."""
    return (time_us >= -DAY_US) & (time_us < 365 * DAY_US)


class Names:
    """Numbers the texts of one column alike in every chunk. Without a column, every row has the name ""."""

    def __init__(self, column: Column | None) -> None:
        self._column = column
        self._codes: dict[str, int] = {}
        self.texts: list[str] = [] if column else [""]

    def codes(self, table: Table) -> Ints:
        if self._column is None:
            return np.zeros(len(table), np.int64)
        found = names_in(table, self._column)
        codes = [self._codes.setdefault(text, len(self._codes)) for text in found.categories]
        if len(self._codes) > MAX_SYSTEMS:
            raise InputError(
                f"{table.path}: {self._column.header!r} holds more than the limit of {MAX_SYSTEMS:,} names. "
                "Name the right column with --system-column, or split the file."
            )
        self.texts = list(self._codes)
        return np.take(np.array(codes, np.int64), found.codes)


def by_code(chunks: Iterable[tuple[Ints, Arrays]]) -> Iterator[tuple[int, Arrays]]:
    """The rows of each code. Chunks are gathered first, or many systems would give many tiny pieces."""
    held: list[Arrays] = []
    for codes, arrays in chunks:
        held.append([codes, *arrays])
        if _is_enough(held):
            yield from _split(held, codes[-1])
    if held:
        yield from _split(held, None)


def _is_enough(held: list[Arrays]) -> bool:
    rows, codes = (
        sum(len(chunk[0]) for chunk in held),
        np.unique(np.concatenate([pd.unique(c[0]) for c in held])),
    )
    cells = sum(array.size for chunk in held for array in chunk)
    return cells >= _CELLS_AT_ONCE or rows >= _ROWS_OF_A_PIECE * max(len(codes), 4)


def _split(held: list[Arrays], last_code: int | None) -> Iterator[tuple[int, Arrays]]:
    """Empties `held`, but for the first few rows of the last code, which may go on in the next chunk."""
    codes, *arrays = (
        parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in zip(*held, strict=True)
    )
    held.clear()
    if codes.min() == codes.max():
        yield int(codes[0]), arrays
        return
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        code, own = int(codes[rows[0]]), [array[rows] for array in arrays]
        if code == last_code and len(rows) < _ROWS_OF_A_PIECE:
            held.append([codes[rows], *own])
        else:
            yield code, own
