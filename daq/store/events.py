"""The event log, and the latest derived results."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from daq.store import schema
from daq.store.database import Database, insert_into, upsert

_events = schema.events.c


class EventKind(StrEnum):
    """The usual kinds. Any other text will do too."""

    OUTAGE = "outage"
    CLOCK_CORRECTED = "clock_corrected"
    RING_OVERWRITTEN = "ring_overwritten"
    TABLE_RESET = "table_reset"
    PROGRAM_CHANGED = "program_changed"
    STOW = "stow"
    SPOOL_DROPPED = "spool_dropped"


@dataclass(frozen=True)
class Event:
    """The first four fields are its key. To end an outage, add it again with `ended`."""

    station: str
    source: str
    kind: str
    started: datetime
    ended: datetime | None = None
    message: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)


def write_events(connection: sa.Connection, events: Sequence[Event]) -> None:
    if not events:
        return
    insert = insert_into(connection, schema.events)
    changes = {name: insert.excluded[name] for name in ("ended", "message", "details")}
    # A replayed start must not open an outage again.
    statement = insert.on_conflict_do_update(
        index_elements=list(schema.events.primary_key),
        set_=changes,
        where=_events.ended.is_(None) | (insert.excluded.ended >= _events.ended),
    )
    rows = [
        vars(event) | {"message": event.message.replace("\0", ""), "details": _plain(event.details)}
        for event in events
    ]
    connection.execute(statement, rows)


def _plain(content: Mapping[str, Any]) -> Any:
    """As strict JSON allows it: null for NaN, text for a date."""
    return json.loads(json.dumps(dict(content), default=str), parse_constant=lambda _: None)


class EventStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, events: Sequence[Event]) -> None:
        if events:
            with self._database.writing() as connection:
                write_events(connection, events)

    def stream(
        self,
        *,
        station: str | None = None,
        source: str | None = None,
        kind: str | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
        open_only: bool = False,
        newest: int | None = None,
    ) -> Iterator[Event]:
        """Those that started from `start` up to `end`, oldest first; or the `newest` few, newest first."""
        equal = {"station": station, "source": source, "kind": kind}
        query = schema.events.select().filter_by(**{k: v for k, v in equal.items() if v is not None})
        query = query if start is None else query.where(_events.started >= start)
        query = query if end is None else query.where(_events.started < end)
        query = query.limit(newest).order_by(
            _events.started.desc() if newest else _events.started, *schema.events.primary_key
        )
        if open_only:
            query = query.where(_events.ended.is_(None))
        with self._database.reading() as connection:
            for row in connection.execute(query.execution_options(yield_per=1000)):
                yield Event(**row._asdict())


class ResultStore:
    """The latest result under each name, such as the fleet's rates."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, name: str, time: datetime, content: Mapping[str, Any]) -> None:
        with self._database.writing() as connection:
            upsert(connection, schema.results, {"name": name, "time": time, "content": _plain(content)})

    def latest(self, name: str) -> tuple[datetime, dict[str, Any]] | None:
        with self._database.reading() as connection:
            row = connection.execute(schema.results.select().filter_by(name=name)).first()
        return None if row is None else (row.time, row.content)
