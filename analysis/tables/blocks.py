"""Checked rows, and pandas' C parser on them."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.tables.cells import kind_of
from analysis.tables.columns import Column
from analysis.tables.layout import Layout
from analysis.tables.numbers import MISSING_SPELLINGS

Coded = tuple[NDArray[Any], NDArray[Any]]
"""For each row a place in a list of texts, and that list."""

# Stating any column's type costs pandas some time for every column.
_WIDEST_TYPED = 100
_LONGEST_DATE = 12


@dataclass
class Block:
    """Rows of equal width. The text is kept, since a name such as 007 does not survive being a number."""

    data: bytes
    lines: NDArray[np.int64]
    separator: str
    layout: Layout
    progress: float
    _parsed: pd.DataFrame | None = None

    def parsed(self, decimal: str) -> pd.DataFrame:
        """Columns of plain numbers as numbers, and the others as text."""
        if self._parsed is None:
            texts = [c for c in self.layout.columns if c.kind in ("time", "clock", "text")]
            types = {column.index: "category" if self._repeats(column) else object for column in texts}
            self._parsed = self._read(
                dtype=types if self.layout.width <= _WIDEST_TYPED else None,
                decimal=decimal,
                keep_default_na=False,
                na_values=MISSING_SPELLINGS,
            )
        return self._parsed

    def texts(self, indices: list[int]) -> list[Coded]:
        """These columns as written."""
        found = {index: self._parsed_text(index) for index in indices}
        if rest := [index for index, coded in found.items() if coded is None]:
            frame = self._read(usecols=rest, dtype=object, na_filter=False)
            found |= {index: pd.factorize(frame[index].to_numpy()) for index in rest}
        return [coded for index in indices if (coded := found[index])]

    def _parsed_text(self, index: int) -> Coded | None:
        """None where parsing has lost a spelling."""
        if self._parsed is None:
            return None
        column = self._parsed[index]
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, cells = column.cat.codes.to_numpy(), column.cat.categories.to_numpy(object)
        else:
            codes, cells = np.arange(len(column)), column.to_numpy()
        is_text = codes.min() >= 0 and pd.api.types.infer_dtype(cells, skipna=False) == "string"
        return (codes, cells) if is_text else None

    def _repeats(self, column: Column) -> bool:
        """Names and days come again and again in a long table, and are then quicker as categories."""
        cells = [row.cells[column.index] for row in self.layout.sample[:50] if column.index < len(row.cells)]
        if any(kind_of(cell) == "number" for cell in cells):
            return False  # pandas would make numbers of such categories
        is_short = max(map(len, cells), default=0) <= _LONGEST_DATE
        return is_short or 2 * len(set(cells)) < len(cells)

    def _read(self, **settings: Any) -> pd.DataFrame:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(self.data),
            sep=self.separator,
            header=None,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **settings,
        )
        return frame
