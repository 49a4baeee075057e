"""Checked rows, and the quick parsers on them."""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.tables.cells import cell_at, kind_of
from analysis.tables.columns import Column
from analysis.tables.layout import Layout
from analysis.tables.numbers import MISSING_SPELLINGS
from analysis.tables.spellings import LONGEST_STAMP

Coded = tuple[NDArray[Any], NDArray[Any]]
"""For each row a place in a list of texts, and that list."""

# Beyond this many columns, the time that pandas takes for each one counts, and more so if any has a stated type.
_WIDE = 100
_LONGEST_DATE = 12
_SPARE_BYTES = 8


@dataclass
class Block:
    """Rows of equal width. The text is kept, since a name such as 007 does not survive being a number."""

    data: bytes
    lines: NDArray[np.int64]
    separator: str
    layout: Layout
    progress: float
    _parsed: dict[int, Any] = field(default_factory=dict)
    """Each column as an array or, if it was read as categories, a pandas.Categorical."""
    _wide_numbers: NDArray[np.float64] | None = None
    """A wide table's last columns, if all are plain numbers. `_parsed` then has only those before them."""

    def parse(self, decimal: str | None) -> None:
        """Columns of plain numbers as numbers, and the others as text. `decimal` is None if the mark is open."""
        if self._parsed:
            return
        texts = [c for c in self.layout.columns if c.kind in ("time", "clock", "text")]
        data, width, labels = self.data, self.layout.width, texts[-1].index + 1 if texts else 0
        if decimal and 0 < labels < _WIDE < width - labels and b'"' not in data:
            from analysis.tables.wide_rows import parse_wide_rows

            if rows := parse_wide_rows(data, self.separator, decimal, labels, width):
                (data, self._wide_numbers), width = rows, labels
        frame = self._read(
            data,
            dtype={c.index: self._quickest_type(c) for c in texts} if width <= _WIDE else None,
            decimal=decimal or ".",
            keep_default_na=False,
            na_values=MISSING_SPELLINGS,
        )
        for index, (_, column) in enumerate(frame.items()):
            self._parsed[index] = (
                column.array if isinstance(column.array, pd.Categorical) else column.to_numpy()
            )

    def fill_plain(self, out: NDArray[np.float64], indices: list[int], decimal: str | None) -> list[int]:
        """Fills `out` from the columns of plain numbers, and returns the places of the others."""
        self.parse(decimal)
        first, wide, others = len(self._parsed), self._wide_numbers, []
        if wide is not None and indices == list(range(first, self.layout.width)):
            out[:] = wide
            return []
        # With no evidence for the mark, 1.234 needs a closer look.
        trusted = "iuf" if decimal else "iu"
        for place, index in enumerate(indices):
            column = wide[:, index - first] if wide is not None and index >= first else self._parsed[index]
            if column.dtype.kind in trusted:
                out[:, place] = column
            else:
                others.append(place)
        return others

    def texts(self, indices: list[int]) -> list[Coded]:
        """These columns as written."""
        found = {index: self._parsed_text(index) for index in indices}
        if rest := [index for index, coded in found.items() if coded is None]:
            frame = self._read(self.data, usecols=rest, dtype=object, na_filter=False)
            found |= {index: pd.factorize(frame[index].to_numpy()) for index in rest}
        return [coded for index in indices if (coded := found[index])]

    def _parsed_text(self, index: int) -> Coded | None:
        """None where parsing has lost a spelling."""
        if (column := self._parsed.get(index)) is None:
            return None
        if isinstance(column, pd.Categorical):
            codes, cells = column.codes, column.categories.to_numpy(object)
        else:
            codes, cells = np.arange(len(column)), column
        is_text = codes.min() >= 0 and pd.api.types.infer_dtype(cells, skipna=False) == "string"
        return (codes, cells) if is_text else None

    def stamp_texts(self, index: int) -> Coded:
        """As `texts`, but as an array of ASCII bytes where that is exact."""
        if (cells := self._parsed.get(index)) is not None and cells.dtype.kind == "S":
            letters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
            if not letters[:, -1].any() and letters.max() < 128:
                return np.arange(len(cells)), cells
        return self.texts([index])[0]

    def _quickest_type(self, column: Column) -> str:
        """Names and days repeat in a long table. Stamps do not, and need not become Python strings."""
        cells = [cell_at(row, column.index) for row in self.layout.sample[:50]]
        longest = min(max(map(len, cells)), LONGEST_STAMP)
        repeats = longest <= _LONGEST_DATE or 2 * len(set(cells)) < len(cells)
        # pandas would make numbers of categories that look like them.
        if repeats and all(kind_of(cell) != "number" for cell in cells):
            return "category"
        return "object" if column.kind == "text" else f"S{longest + _SPARE_BYTES}"

    def _read(self, data: bytes, **settings: Any) -> pd.DataFrame:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(data),
            sep=self.separator,
            header=None,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **settings,
        )
        return frame
