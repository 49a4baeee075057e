"""Records collected from a logger's tables, each stored exactly once.

A table's blocks follow each other in order of their records' keys, and never overlap. Records that arrive out of
order, as after the logger's clock was set back, are merged into the blocks where they belong.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby, islice
from typing import Any

import sqlalchemy as sa

from daq.store import schema
from daq.store.batches import for_each
from daq.store.database import Database, upsert
from daq.store.events import Event, write_events
from daq.store.record_blocks import DAY_US, Row, blocks, unpack
from daq.store.series import bounds_us, from_us, lower, to_us
from daq.store.systems import EARLIEST_US
from drivers.cr1000 import Batch, Cursor
from drivers.roles import Record

_tables, _layouts, _blocks = schema.logger_tables.c, schema.logger_layouts.c, schema.logger_blocks.c
_KEY = (_blocks.first_us, _blocks.generation, _blocks.number)
_NEWEST_FIRST = [column.desc() for column in _KEY]
# Built once, as that takes longer than to run them. Each query of blocks takes `table`, `start` and `end`.
_TABLE, _START, _END = (sa.bindparam(name, type_=sa.BigInteger) for name in ("table", "start", "end"))
_BEFORE = sa.select(_blocks.first_us).where(_blocks.table_id == _TABLE, _blocks.first_us < _START)
_FROM_US = sa.func.coalesce(
    _BEFORE.order_by(*_NEWEST_FIRST).limit(1).correlate(None).scalar_subquery(), _START
)
# Those that begin within the span, and the last one before it.
_AROUND = (
    sa.select(*_KEY, _layouts.fields, _blocks.packed)
    .join_from(schema.logger_blocks, schema.logger_layouts)
    .where(_blocks.table_id == _TABLE, _blocks.first_us >= _FROM_US, _blocks.first_us < _END)
)
_WITHIN = _AROUND.where(_blocks.last_us >= _START)
_AROUND_IN_ORDER = _AROUND.order_by(*_KEY)
_DELETE = schema.logger_blocks.delete().where(
    _blocks.table_id == _TABLE, *(column == sa.bindparam(f"old_{column.name}") for column in _KEY)
)
_LAYOUT = sa.select(_layouts.id).filter_by(fields=sa.bindparam("fields"))
# Writing the table's row also locks it against retention, which must go back for records that come late.
_TOUCH_TABLE = (
    schema.logger_tables.update()
    .filter_by(station=sa.bindparam("of_station"), name=sa.bindparam("of_name"))
    .values(thinned_until_us=lower(_tables.thinned_until_us, "start"))
    .returning(_tables.id)
)


class LoggerStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, station: str, batch: Batch, events: Sequence[Event] = ()) -> None:
        """The records, the cursor after them and any events, in one transaction."""
        name, generation = batch.cursor.table, batch.cursor.generation
        rows = [Row(to_us(record.time), generation, record.number, record.values) for record in batch.records]
        with self._database.writing() as connection:
            cursor = {"station": station, "table_name": name, "cursor": batch.cursor.to_json()}
            upsert(connection, schema.logger_cursors, cursor)
            if rows:
                _add_rows(connection, station, name, sorted(rows, key=_key))
            write_events(connection, events)

    def cursor(self, station: str, table: str) -> Cursor | None:
        query = sa.select(schema.logger_cursors.c.cursor).filter_by(station=station, table_name=table)
        with self._database.reading() as connection:
            text = connection.scalar(query)
        return None if text is None else Cursor.from_json(text)

    def tables(self) -> list[tuple[str, str]]:
        """Station and table of all that has been collected."""
        with self._database.reading() as connection:
            return sorted(
                (row.station, row.table_name) for row in connection.execute(schema.logger_cursors.select())
            )

    def fields(
        self, station: str, table: str, *, start: datetime | None = None, end: datetime | None = None
    ) -> list[str]:
        """Those of the records from `start` up to `end`, as they first appear. A new program may change them."""
        with self._database.reading() as connection:
            query = _WITHIN.with_only_columns(_layouts.fields).group_by(_layouts.fields)
            span = _span(connection, station, table, start, end)
            layouts = connection.scalars(query.order_by(sa.func.min(_blocks.first_us)), span)
            return list(dict.fromkeys(name for fields in layouts for name in json.loads(fields)))

    def stream(
        self,
        station: str,
        table: str,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        newest: int | None = None,
    ) -> Iterator[Record]:
        """From `start` up to `end`, oldest first; or the `newest` few, newest first."""
        query = _WITHIN.order_by(*(_NEWEST_FIRST if newest else _KEY)).limit(newest)
        with self._database.reading() as connection:
            span = _span(connection, station, table, start, end)
            with connection.execute(query.execution_options(yield_per=200), span) as found:
                rows = (row for b in found for row in unpack(b.fields, b.packed)[:: -1 if newest else 1])
                for row in islice(
                    (row for row in rows if span["start"] <= row.time_us < span["end"]), newest
                ):
                    yield Record(row.number, from_us(row.time_us), row.values)


def _key(row: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(row[:3])


def _span(
    connection: sa.Connection, station: str, name: str, start: datetime | None, end: datetime | None
) -> dict[str, Any]:
    table_id = connection.scalar(sa.select(_tables.id).filter_by(station=station, name=name))
    return dict(zip(("table", "start", "end"), (table_id, *bounds_us(start, end)), strict=True))


def _add_rows(connection: sa.Connection, station: str, name: str, rows: list[Row]) -> None:
    table_id = connection.scalar(
        _TOUCH_TABLE, {"of_station": station, "of_name": name, "start": rows[0].time_us}
    )
    if table_id is None:
        insert = schema.logger_tables.insert().values(
            station=station, name=name, thinned_until_us=EARLIEST_US
        )
        table_id = connection.execute(insert.returning(_tables.id)).scalar_one()
    for _, of_day in groupby(rows, lambda row: row.time_us // DAY_US):
        _merge(connection, table_id, list(of_day))


def _merge(connection: sa.Connection, table_id: int, new: list[Row]) -> None:
    def merged(stored: list[Row]) -> Iterable[Row]:
        # Of two records with one key, the first to arrive stands.
        return {_key(row): row for row in reversed(stored + new)}.values()

    rewrite(connection, table_id, new[0].time_us, new[-1].time_us + 1, merged)


def rewrite(
    connection: sa.Connection,
    table_id: int,
    start_us: int,
    end_us: int,
    change: Callable[[list[Row]], Iterable[Row]],
) -> None:
    """Replaces the records of a span with what `change` makes of them, which must lie within it too."""
    found = connection.execute(_AROUND_IN_ORDER, {"table": table_id, "start": start_us, "end": end_us}).all()
    stored = [row for block in found for row in unpack(block.fields, block.packed)]
    rows = [row for row in stored if not start_us <= row.time_us < end_us]
    rows += change([row for row in stored if start_us <= row.time_us < end_us])
    old = {_key(block): (block.fields, block.packed) for block in found}
    layouts: dict[str, int] = {}
    changed = []
    for fields, block in blocks(sorted(rows, key=_key)):
        if old.pop(tuple(block[column.name] for column in _KEY), None) != (fields, block["packed"]):
            layouts[fields] = layouts.get(fields) or _layout_id(connection, fields)
            changed.append(block | {"table_id": table_id, "layout_id": layouts[fields]})
    gone = [{f"old_{column.name}": part for column, part in zip(_KEY, key, strict=True)} for key in old]
    for_each(connection, _DELETE, [key | {"table": table_id} for key in gone])
    # The last block grows in place, which leaves PostgreSQL nothing to vacuum.
    upsert(connection, schema.logger_blocks, *changed)


def _layout_id(connection: sa.Connection, fields: str) -> int:
    row = {"fields": fields}
    found = connection.scalar(_LAYOUT, row)
    return int(
        found or connection.execute(schema.logger_layouts.insert().returning(_layouts.id), row).scalar_one()
    )
