"""What a series is, and how its raw readings are laid out and loaded."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from itertools import chain
from typing import Any, Self

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from daq.store import schema
from daq.store.batches import rows_with
from daq.store.database import Unstorable
from daq.store.systems import EARLIEST_US, check_name

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
WITH_EACH_POLL = ("import_kwh", "export_kwh", "power_w")
from_us = schema.time_at


class Kind(StrEnum):
    """The forms of energy come first, in the order in which they are trusted."""

    REGISTER = "total_kwh"
    DAY = "day_kwh"
    INTERVAL = "kwh"
    POWER = "kw"
    POA = "poa"
    GHI = "ghi"
    MODULE_TEMP = "module_temp"
    AMBIENT_TEMP = "ambient_temp"
    WIND_SPEED = "wind_speed"


ENERGY_KINDS = (Kind.REGISTER, Kind.DAY, Kind.INTERVAL, Kind.POWER)


@dataclass(frozen=True)
class Series:
    """One quantity of a system or, for weather, of a site.

    With `interval_s`, which INTERVAL and POWER need, a reading's time is the start of its interval.
    `channel` tells apart two sensors or meters of one kind. `station` is set on polled series only.
    """

    system: str
    kind: Kind
    interval_s: int = 0
    channel: str = ""
    site: str = ""
    station: str = ""

    def __post_init__(self) -> None:
        check_name(self.system or self.site)
        if self.site and (self.system or self.kind in ENERGY_KINDS):
            raise Unstorable(
                "A series belongs to a system or, if it is weather, to a site. Name one of them."
            )
        if self.kind in (Kind.INTERVAL, Kind.POWER) and self.interval_s <= 0:
            raise Unstorable(f"The {self.kind} series of {self.system} needs the length of its interval.")

    @classmethod
    def of(cls, row: Any) -> Self:
        return cls(row.system, Kind(row.kind), row.interval_s, row.channel, row.site, row.station)


@dataclass(frozen=True)
class Readings:
    """In order of time, one for each. `import_id` is 0 for a polled reading. Only those have the last three, or NaN."""

    time_us: Ints
    value: Floats
    counter_id: Ints
    import_id: Ints
    import_kwh: Floats
    export_kwh: Floats
    power_w: Floats

    def between(self, start_us: int, end_us: int) -> "Readings":
        return self.where(slice(*self.time_us.searchsorted([start_us, end_us])))

    def where(self, chosen: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))


def to_us(time: datetime) -> int:
    if time.tzinfo is None:
        raise Unstorable(f"The time {time} has no zone. Give it one.")
    return schema.since_1970_us(time)


def bounds_us(start: datetime | None, end: datetime | None) -> tuple[int, int]:
    return EARLIEST_US if start is None else to_us(start), -EARLIEST_US if end is None else to_us(end)


_COUNTERS = schema.counters.select().where(schema.counters.c.id.in_(sa.bindparam("ids"))).order_by("id")


def counters_of(connection: sa.Connection, readings: Readings) -> tuple[list[Any], Ints]:
    """The counters that the readings came from, and each reading's place in that list."""
    ids, places = np.unique(readings.counter_id, return_inverse=True)
    return list(connection.execute(_COUNTERS, {"ids": ids.tolist()})), places


def lower(column: sa.Column[int], name: str) -> sa.Case[int]:
    bound = sa.bindparam(name, type_=sa.BigInteger)
    return sa.case((column < bound, column), else_=bound)


_series = schema.series.c
_is_newest = sa.func.coalesce(_series.last_us, EARLIEST_US) <= sa.bindparam("until_us", type_=sa.BigInteger)
# Goes in the transaction that adds readings, so that a crash cannot leave daily energy looking fresh.
NOTE_ADDED = (
    schema.series.update()
    .where(_series.id == sa.bindparam("series_id"))
    .values(
        count=_series["count"] + sa.bindparam("added"),
        first_us=lower(_series.first_us, "from_us"),
        stale_from_us=lower(_series.stale_from_us, "from_us"),
        last_us=sa.case((_is_newest, sa.bindparam("until_us", type_=sa.BigInteger)), else_=_series.last_us),
        last_value=sa.case((_is_newest, sa.bindparam("newest", type_=sa.Double)), else_=_series.last_value),
    )
)

_polled, _blocks = schema.polled_readings.c, schema.imported_blocks.c
_POLLED = (
    sa.select(_polled.time_us, _polled.value, _polled.counter_id, *(_polled[n] for n in WITH_EACH_POLL))
    .where(_polled.series_id == sa.bindparam("id"))
    .where(_polled.time_us >= sa.bindparam("start"), _polled.time_us < sa.bindparam("end"))
    .order_by(_polled.time_us)
)
_ALL_IMPORTED = (
    sa.select(_blocks.times_us, _blocks.readings, _blocks.counter_id, _blocks.import_id, _blocks.series_id)
    .join(schema.imports)
    # The earliest import is believed, unless a later one was told to replace it.
    .order_by(sa.case((schema.imports.c.replaces, -_blocks.import_id), else_=_blocks.import_id), _blocks.id)
)
_IMPORTED = _ALL_IMPORTED.where(
    _blocks.series_id == sa.bindparam("id"),
    _blocks.last_us >= sa.bindparam("start"),
    _blocks.first_us < sa.bindparam("end"),
)


def load(connection: sa.Connection, series: int, polled: bool, start_us: int, end_us: int) -> Readings:
    """From `start_us` up to, but without, `end_us`."""
    bounds = {"id": series, "start": start_us, "end": end_us}
    if polled:
        rows = connection.execute(_POLLED, bounds).all()
        # Doubles hold whole microseconds exactly until the year 2255.
        table = np.fromiter(chain.from_iterable(rows), float, 6 * len(rows)).reshape(-1, 6).T.copy()
        time_us = table[0].astype(np.int64)
        return Readings(time_us, table[1], table[2].astype(np.int64), np.zeros_like(time_us), *table[3:])
    return _of_blocks(connection.execute(_IMPORTED, bounds).all()).between(start_us, end_us)


def load_imported(connection: sa.Connection, series: Iterable[int]) -> dict[int, Readings]:
    """Many short series, whole."""
    found: dict[int, list[Any]] = {number: [] for number in series}
    for block in rows_with(connection, _ALL_IMPORTED, _blocks.series_id, found):
        found[block.series_id].append(block)
    return {number: _of_blocks(blocks) for number, blocks in found.items()}


def _of_blocks(blocks: Sequence[Any]) -> Readings:
    counts = [len(block.readings) // 8 for block in blocks]
    readings = Readings(
        np.frombuffer(b"".join(block.times_us for block in blocks), "<i8"),
        np.frombuffer(b"".join(block.readings for block in blocks), "<f8"),
        np.array([block.counter_id for block in blocks], np.int64).repeat(counts),
        np.array([block.import_id for block in blocks], np.int64).repeat(counts),
        *np.broadcast_to(np.nan, (len(WITH_EACH_POLL), sum(counts))),
    )
    if (readings.time_us[1:] <= readings.time_us[:-1]).any():
        return readings.where(np.unique(readings.time_us, return_index=True)[1])
    return readings


def stretch_us(row: Any, readings: int) -> int:
    """About how long the series takes to gather so many readings."""
    return max(1, int((row.last_us - row.first_us + 1) * readings // max(row._mapping["count"], 1)))
