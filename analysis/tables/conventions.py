"""What holds for a whole file, and so for each of its chunks: decimal mark, date order, clock changes."""

import re
from collections.abc import Callable, Iterator
from datetime import tzinfo
from functools import cached_property
from itertools import chain

import numpy as np

from analysis.tables.blocks import Block
from analysis.tables.cells import cell_at
from analysis.tables.columns import Column
from analysis.tables.date_order import Orders, possible_orders
from analysis.tables.formats import WORKBOOKS
from analysis.tables.numbers import evident_mark
from analysis.tables.options import ReadOptions
from analysis.tables.problems import Log
from analysis.tables.spellings import order_in_header
from analysis.tables.stamps import Fields
from analysis.tables.zones import Localiser

_SAMPLED_CELLS = 5000
_NEAR_THE_NAMED_DAY = np.timedelta64(14, "D")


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
        self._orders: dict[int, Orders] = {}
        self._localisers: dict[tuple[int, tzinfo, tuple[Column, ...]], Localiser] = {}
        self.column_marks: dict[int, str] = {}
        self.naive_columns: dict[int, bool] = {}

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, if the user or any number in the file settles it."""
        if self.options.decimal or self._mark_in_head:
            return self.options.decimal or self._mark_in_head
        edge = f"[\n{self.separator}]"
        # Only to pass over quickly what cannot tell: whole numbers, dates, and bare cells like 1.234.
        bare = rf"(?!-?[1-9]\d{{0,2}}[.,]\d{{3}}{edge})[-+]?(?:[\d.]{{0,30}},|\d{{0,30}}\.)\d+"
        if self.separator == ",":
            bare = r"[-+]?\d*+\.\d+"
        telling = re.compile(rf'{edge} *+(?:"([-+\d][\d., ]*)"|({bare}) *(?={edge}))')
        for block in self._all_blocks():
            cells = {quoted or bare for quoted, bare in telling.findall("\n" + block.data.decode())}
            if mark := evident_mark(cells):
                return mark
        return None

    @cached_property
    def quick_mark(self) -> str | None:
        """The mark for the quick parsers, if it is sure. A column that does not fit it is read cell by cell."""
        return "." if self.has_plain_points else self.decimal

    @cached_property
    def has_plain_points(self) -> bool:
        """Whether 1.234 is a little over one, with no need to look further."""
        if self.format in ("tob1", "tob3", "parquet"):
            return True
        is_usual = self.separator == "," or self.format in (*WORKBOOKS, "toa5")
        return is_usual and (self.options.decimal or self._mark_in_head) != ","

    @cached_property
    def _mark_in_head(self) -> str | None:
        indices = [column.index for column in self.layout.columns if column.kind == "number"]
        rows = self.layout.sample[: max(_SAMPLED_CELLS // max(len(indices), 1), 2)]
        return evident_mark(row.cells[i] for row in rows for i in indices if i < len(row.cells))

    def date_orders(self, column: Column, at_hand: Fields) -> Orders:
        """From the user, else the column's own dates, else its header, else the file's other dates.

        Those `at_hand` mostly settle it, and the file need not be read again.
        """
        if stated := self.options.date_order:
            return Orders([stated])
        own = self._own_orders(column.index, at_hand)
        if len(own.possible) > 1 or own.is_likeliest:
            hints = {order_in_header(text) for text in (column.header, *column.above)}
            others = (c.index for c in self.layout.columns if c.kind == "time" and c.index != column.index)
            settled = (o for o in map(self._own_orders, others) if o.dates_seen > 1 and not o.is_likeliest)
            for evidence in (hints, {orders.possible[0] for orders in settled}):
                if len(agreed := [order for order in own.possible if order in evidence]) == 1:
                    return Orders(agreed)
        if len(own.possible) > 1 and (day := self.options.day):
            cells = [cell_at(row, column.index) for row in self.layout.sample]
            fields = Fields(np.array(cells, object))
            apart = {o: np.abs(fields.wall(o).astype("M8[D]") - np.datetime64(day)) for o in own.possible}
            agreed = [order for order, days in apart.items() if (days <= _NEAR_THE_NAMED_DAY).all()]
            if len(agreed) == 1:
                return Orders(agreed, is_likeliest=True)
        return own

    def _own_orders(self, index: int, *at_hand: Fields) -> Orders:
        if index not in self._orders:
            self._orders[index] = possible_orders(chain(at_hand, self._dates(index)))
        return self._orders[index]

    def _dates(self, index: int) -> Iterator[Fields]:
        for block in self._all_blocks():
            yield Fields(block.stamp_texts(index)[1])

    def localiser(self, column: Column, zone: tzinfo, by: tuple[Column, ...]) -> Localiser:
        return self._localisers.setdefault((column.index, zone, by), Localiser(zone))
