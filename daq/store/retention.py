"""Thins a logger's old records to means. Nothing else is ever thinned."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from analysis.energy import DAY_US, HOUR_US
from daq.store import schema
from daq.store.database import Database
from daq.store.logger_records import rewrite
from daq.store.record_blocks import RECORDS_IN_MEAN, Row
from daq.store.series import from_us, to_us

# What CRBasic's output instructions append to a field's name, before any index; and the usual names of a vane.
_SUFFIX = re.compile(r"_(max|min|tot)(\(.*\))?$", re.IGNORECASE)
_DIRECTION = re.compile(r"^(?!.*_(sd.|std)(_|$))(.*wind_?dir|wdir|wd(_|$)|.*_d[1u]_wvt)", re.IGNORECASE)
_tables, _blocks = schema.logger_tables.c, schema.logger_blocks.c


def thin_an_hour(database: Database, station: str, now: datetime, keep: timedelta, mean_s: int) -> bool:
    """Thins each table's oldest hour that is due, and says whether there was one. `mean_s` divides an hour.

    Age counts from the table's newest record if that is earlier than `now`, so one wrong clock thins nothing.
    """
    with database.reading() as connection:
        tables = connection.execute(schema.logger_tables.select().filter_by(station=station)).all()
        due = [row.id for row in tables if _hour_due(connection, row.id, now, keep) is not None]
    for table_id in due:
        with database.writing() as connection:
            connection.execute(sa.select(_tables.id).filter_by(id=table_id).with_for_update(key_share=True))
            if (start_us := _hour_due(connection, table_id, now, keep)) is not None:
                end_us = start_us + HOUR_US
                rewrite(connection, table_id, start_us, end_us, partial(_means, mean_s * 1_000_000))
                done = schema.logger_tables.update().filter_by(id=table_id).values(thinned_until_us=end_us)
                connection.execute(done)
    return bool(due)


def _hour_due(connection: sa.Connection, table_id: int, now: datetime, keep: timedelta) -> int | None:
    done_us = connection.execute(sa.select(_tables.thinned_until_us).filter_by(id=table_id)).scalar_one()
    spans = sa.select(_blocks.first_us, _blocks.last_us).filter_by(table_id=table_id).limit(1)
    newest = connection.execute(spans.order_by(_blocks.first_us.desc())).first()
    # No block is longer than a day.
    waiting = spans.where(_blocks.first_us > done_us - DAY_US, _blocks.last_us >= done_us)
    oldest = connection.execute(waiting.order_by(_blocks.first_us)).first()
    if newest is None or oldest is None:
        return None
    start_us: int = max(oldest.first_us, done_us) // HOUR_US * HOUR_US
    due_us = to_us(min(now, from_us(newest.last_us)) - keep)
    return start_us if start_us + HOUR_US <= due_us else None


def _means(mean_us: int, rows: list[Row]) -> Iterator[Row]:
    """Each has its interval's start, and its first record's number. A mean, or a lone record, stays as it is."""

    def interval(row: Row) -> tuple[int, int, tuple[str, ...]]:
        return row.time_us // mean_us * mean_us, row.generation, tuple(row.values)

    for (start_us, generation, names), found in groupby(sorted(rows, key=interval), interval):
        group = list(found)
        if len(group) == 1 or RECORDS_IN_MEAN in names:
            yield from group
        else:
            values = {name: _summary(name, [row.values[name] for row in group]) for name in names}
            yield Row(start_us, generation, group[0].number, values | {RECORDS_IN_MEAN: len(group)})


def _summary(name: str, values: Sequence[Any]) -> Any:
    """Of the numbers that are there; of text, the last."""
    if any(isinstance(value, str) for value in values):
        return values[-1]
    numbers = [value for value in values if not math.isnan(value)]
    if not numbers:
        return math.nan
    match _processing(name):
        case "max":
            return max(numbers)
        case "min":
            return min(numbers)
        case "tot":
            return math.fsum(numbers)
        case "direction":
            east, north = (math.fsum(part(math.radians(n)) for n in numbers) for part in (math.sin, math.cos))
            return round(math.degrees(math.atan2(east, north)), 6) % 360
    return math.fsum(numbers) / len(numbers)


@lru_cache(maxsize=1024)
def _processing(name: str) -> str:
    if suffix := _SUFFIX.search(name):
        return suffix[1].lower()
    return "direction" if _DIRECTION.match(name) else "mean"
