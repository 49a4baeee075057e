"""Records collected from a logger's tables, each stored exactly once."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import sqlalchemy as sa

from daq.store import schema
from daq.store.database import Database, insert_new, upsert
from daq.store.events import Event, between, write_events
from daq.store.sweeps import record_from_row, record_row
from drivers.cr1000 import Batch, Cursor
from drivers.roles import Record

_records = schema.logger_records.c


class LoggerStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, station: str, batch: Batch, events: Sequence[Event] = ()) -> None:
        """The records, the cursor after them and any events, in one transaction."""
        key = {"station": station, "table_name": batch.cursor.table}
        rows = [{**key, "generation": batch.cursor.generation, **record_row(r)} for r in batch.records]
        with self._database.writing() as connection:
            insert_new(connection, schema.logger_records, rows)
            upsert(connection, schema.logger_cursors, {**key, "cursor": batch.cursor.to_json()})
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
        order = (_records.logger_time, _records.generation, _records.number)
        query = schema.logger_records.select().filter_by(station=station, table_name=table)
        query = between(query, _records.logger_time, start, end).limit(newest)
        query = query.order_by(*(column.desc() if newest else column for column in order))
        with self._database.reading() as connection:
            yield from map(
                record_from_row, connection.execute(query.execution_options(yield_per=1000)).mappings()
            )
