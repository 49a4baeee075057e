"""Whether 01/02/2024 is in January or February, from all that a file shows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.tables.stamps import Fields, Integers, days_of, in_order

# A record does not lie this many times thinner in time than it could.
_SPREAD_RATIO = 5


class Orders(NamedTuple):
    possible: list[str]
    dates_seen: int = 0
    is_likeliest: bool = False
    """Another order is valid too, but would scatter the rows over time."""


def possible_orders(parts: Iterable[Fields]) -> Orders:
    """Reads no further than it must."""
    dates: Integers = np.zeros((0, 3), np.int64)
    marks: set[str] = set()
    intraday = False
    orders = ["dmy"]
    for fields in parts:
        rows = fields.open_order
        if not rows.any():
            continue
        dates = _distinct(np.vstack([dates, fields.date[rows]]))
        marks |= fields.date_marks
        intraday |= len(pd.unique(fields.clock_us[rows])) > 2
        orders = _valid_orders(dates, marks)
        if len(orders) == 1 and len(dates) > 1:
            return Orders(orders, len(dates))
    if marks == {"."} and "dmy" in orders:
        return Orders(["dmy"], len(dates))
    if len({days_of(in_order(dates, order)).tobytes() for order in orders}) == 1:
        return Orders(orders[:1], len(dates))
    return Orders(_densest(dates, orders) if intraday else orders, len(dates), is_likeliest=True)


def _distinct(dates: Integers) -> Integers:
    return np.asarray(dates[~pd.Index(dates @ np.array([1_000_000, 10_000, 1])).duplicated()])


def _valid_orders(dates: Integers, marks: set[str]) -> list[str]:
    impossible = {o: int(np.isnat(days_of(in_order(dates, o))).sum()) for o in ("dmy", "mdy", "ymd")}
    orders = [order for order, count in impossible.items() if count == min(impossible.values())]
    if "ymd" not in orders or len(orders) == 1:
        return orders
    # A two-digit year stands last, unless the dates only make a record with it first.
    densest = _densest(dates, orders)
    if densest == ["ymd"]:
        return densest
    return orders if "ymd" in densest and marks == {"-"} else orders[:-1]


def _densest(dates: Integers, orders: list[str]) -> list[str]:
    spans = {}
    for order in orders:
        days = days_of(in_order(dates, order))
        days = days[~np.isnat(days)]
        spans[order] = int(np.ptp(days.view(np.int64))) if len(days) else 0
    return [order for order in orders if spans[order] <= _SPREAD_RATIO * min(spans.values())]
