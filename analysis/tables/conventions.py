"""What holds for a whole file, and so for each of its chunks: decimal mark, date order, clock changes."""

import re
from collections.abc import Callable, Iterator
from datetime import tzinfo
from functools import cached_property

import pandas as pd

from analysis.tables.blocks import Block
from analysis.tables.columns import Column
from analysis.tables.date_order import possible_orders
from analysis.tables.numbers import evident_mark
from analysis.tables.options import ReadOptions
from analysis.tables.problems import Log
from analysis.tables.spellings import order_in_header
from analysis.tables.stamps import Fields
from analysis.tables.zones import Localiser

_SAMPLED_CELLS = 5000


class Conventions:
    def __init__(
        self,
        file_format: str,
        first: Block,
        options: ReadOptions,
        log: Log,
        all_blocks: Callable[[], Iterator[Block]],
    ) -> None:
        self.format, self.options, self.log = file_format, options, log
        self.layout, self.separator = first.layout, first.separator
        self._all_blocks = all_blocks
        self._orders: dict[int, tuple[list[str], int]] = {}
        self._localisers: dict[tuple[int, tzinfo, int | None], Localiser] = {}
        self.column_marks: dict[int, str] = {}
        self.naive_columns: dict[int, bool] = {}

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, if the user or any number in the file settles it."""
        if self.options.decimal or self._mark_in_head:
            return self.options.decimal or self._mark_in_head
        s = re.escape(self.separator)
        # Cells with a mark that are not of the form 1.234, nor a date.
        telling = re.compile(
            rf'[\n{s}] *(?:"([-+\d][\d., ]*)"|(?!-?[1-9]\d{{0,2}}[.,]\d{{3}}[\n{s}])([-+]?[\d.]*,?\d*[.,]\d+) *(?=[\n{s}]))'
            if self.separator != ","
            else r'[\n,] *(?:"([-+\d][\d., ]*)"|([-+]?\d*\.\d+) *(?=[\n,]))'
        )
        for block in self._all_blocks():
            cells = {quoted or bare for quoted, bare in telling.findall("\n" + block.data.decode())}
            if mark := evident_mark(cells):
                return mark
        return None

    @cached_property
    def quick_mark(self) -> str:
        """The mark for pandas. A column that does not fit it is read cell by cell."""
        return "." if self.has_plain_points else self.decimal or "."

    @cached_property
    def has_plain_points(self) -> bool:
        """Whether 1.234 is a little over one, with no need to look further."""
        if self.format in ("xlsx", "tob1"):
            return True
        return self.separator == "," and (self.options.decimal or self._mark_in_head) != ","

    @cached_property
    def _mark_in_head(self) -> str | None:
        indices = [column.index for column in self.layout.columns if column.kind == "number"]
        rows = self.layout.sample[: max(_SAMPLED_CELLS // max(len(indices), 1), 2)]
        return evident_mark(row.cells[i] for row in rows for i in indices if i < len(row.cells))

    def date_orders(self, column: Column) -> tuple[list[str], int]:
        """The orders that this column's dates may be in, and how many different dates were seen."""
        if stated := self.options.date_order:
            return [stated], 0
        orders, count = self._own_orders(column.index)
        if len(orders) > 1:
            hints = [order_in_header(text) for text in (column.header, *column.above)]
            others = (c.index for c in self.layout.columns if c.kind == "time" and c.index != column.index)
            shown = {
                found[0] for found, seen in map(self._own_orders, others) if seen > 1 and len(found) == 1
            }
            for evidence in (set(hints), shown):
                if len(agreed := evidence.intersection(orders)) == 1:
                    return [order for order in orders if order in agreed], count
        return orders, count

    def _own_orders(self, index: int) -> tuple[list[str], int]:
        if index not in self._orders:
            parts = (Fields(pd.unique(block.cells([index])[0])) for block in self._all_blocks())
            self._orders[index] = possible_orders(parts)
        return self._orders[index]

    def localiser(self, column: Column, zone: tzinfo, by: Column | None) -> Localiser:
        return self._localisers.setdefault((column.index, zone, by.index if by else None), Localiser(zone))
