"""The ids of many series and counters at once, for one transaction.

No id may outlive its transaction: a database that is restored gives the same numbers to other series.
"""

from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter

import sqlalchemy as sa

from daq.store import schema
from daq.store.batches import rows_with
from daq.store.database import insert_new
from daq.store.series import Series

Counter = tuple[str, float | None]
_KEY = [field.name for field in fields(Series)]
_COUNTER_KEY = ["serial", "rollover_kwh"]
_key_of = attrgetter(*_KEY)


def series_ids(connection: sa.Connection, wanted: Iterable[Series]) -> dict[Series, int]:
    """Creates those that are new, and their systems, always in one order, so that two stations cannot deadlock."""
    wanted = sorted(set(wanted), key=_key_of)
    stored = _ids(connection, schema.series, _KEY, {series.system for series in wanted})
    if new := [series for series in wanted if _key_of(series) not in stored]:
        names = dict.fromkeys(series.system for series in new)
        insert_new(connection, schema.systems, [{"name": name} for name in names if name])
        insert_new(connection, schema.series, [vars(series) | {"count": 0} for series in new])
        stored |= _ids(connection, schema.series, _KEY, set(names))
    return {series: stored[_key_of(series)] for series in wanted}


def counter_ids(connection: sa.Connection, wanted: Iterable[Counter]) -> dict[Counter, int]:
    """By serial number and rollover, as `series_ids`."""
    keys = {each: (each[0].replace("\0", "").strip(), each[1] or 0.0) for each in wanted}
    serials = {serial for serial, _ in keys.values()}
    stored = _ids(connection, schema.counters, _COUNTER_KEY, serials)
    if new := sorted(set(keys.values()) - stored.keys()):
        insert_new(connection, schema.counters, [dict(zip(_COUNTER_KEY, key, strict=True)) for key in new])
        stored = _ids(connection, schema.counters, _COUNTER_KEY, serials)
    return {each: stored[key] for each, key in keys.items()}


def _ids(
    connection: sa.Connection, table: sa.Table, key: list[str], firsts: set[str]
) -> dict[tuple[object, ...], int]:
    """The id, by key, of each row whose key begins with one of `firsts`."""
    query = sa.select(table.c.id, *(table.c[name] for name in key))
    return {tuple(row[1:]): row[0] for row in rows_with(connection, query, table.c[key[0]], firsts)}
