"""Writes polled readings, and reads back raw readings of any source. Only reading waits for pandas to load."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy as sa

from analysis.energy import HOUR_US, Quality
from daq.errors import StoreError
from daq.store import schema
from daq.store.batches import for_each
from daq.store.corrected import CorrectedSeries
from daq.store.database import Database, insert_into
from daq.store.derivation import Deriver
from daq.store.ids import counter_ids, series_ids
from daq.store.series import (
    ENERGY_KINDS,
    NOTE_ADDED,
    WITH_EACH_POLL,
    Floats,
    Ints,
    Kind,
    Series,
    bounds_us,
    counters_of,
    from_us,
    to_us,
)
from daq.store.systems import SystemStore

if TYPE_CHECKING:
    import pandas as pd

_series, _polled = schema.series.c, schema.polled_readings.c


@dataclass(frozen=True)
class MeterReading:
    """One polled value: by default the generation register, in kWh, with all else that the meter gave."""

    station: str
    meter: str
    system: str
    time: datetime
    value: float
    serial: str = ""
    rollover_kwh: float | None = None
    kind: Kind = Kind.REGISTER
    interval_s: int = 0
    import_kwh: float | None = None
    export_kwh: float | None = None
    power_w: float | None = None

    def __post_init__(self) -> None:
        if not self.station or self.time.tzinfo is None:
            raise ValueError("A polled reading needs a station, and a time with a zone.")

    @property
    def series(self) -> Series:
        return Series(self.system, self.kind, self.interval_s, self.meter, station=self.station)


@dataclass(frozen=True)
class SeriesSummary:
    series: Series
    count: int
    first_time: datetime
    last_time: datetime
    last_value: float


class ReadingStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, readings: Sequence[MeterReading]) -> int:
        """One transaction. Returns how many were new; a value that is not finite is no reading."""
        readings = [reading for reading in readings if math.isfinite(reading.value)]
        if not readings:
            return 0
        with self._database.writing() as connection:
            series = series_ids(connection, (reading.series for reading in readings))
            counters = counter_ids(connection, ((r.serial, r.rollover_kwh) for r in readings))
            rows = [
                {
                    "series_id": series[reading.series],
                    "time_us": to_us(reading.time),
                    "value": reading.value,
                    "counter_id": counters[reading.serial, reading.rollover_kwh],
                    **{name: getattr(reading, name) for name in WITH_EACH_POLL},
                }
                for reading in readings
            ]
            return _insert_polled(connection, rows)

    def summaries(self, *, system: str | None = None) -> list[SeriesSummary]:
        """Each series' span and last reading, at a cost that does not grow with its length."""
        with self._database.reading() as connection:
            rows = _series_rows(connection, [] if system is None else [_series.system == system])
        return [
            SeriesSummary(
                Series.of(row),
                row._mapping["count"],
                from_us(row.first_us),
                from_us(row.last_us),
                row.last_value,
            )
            for row in rows
        ]

    def has_details(self) -> bool:
        """Whether any series' last poll holds more than one value, or any reading is struck out."""
        is_last = (_polled.series_id == _series.id) & (_polled.time_us == _series.last_us)
        holds_more = sa.func.coalesce(*(_polled[name] for name in WITH_EACH_POLL)).is_not(None)
        queries = (
            sa.select(_series.id).where(sa.exists().where(is_last, holds_more)),
            schema.struck_readings.select(),
        )
        with self._database.reading() as connection:
            return any(connection.execute(query.limit(1)).first() for query in queries)

    def stream(
        self,
        *,
        systems: Sequence[str] | None = None,
        kinds: Sequence[Kind] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> Iterator[tuple[Series, pd.DataFrame]]:
        """Raw readings in bounded parts, with columns time (UTC), value, serial and import_id (0 if polled).

        Polls also have import_kwh, export_kwh and power_w, or NaN. `struck` is why a reading was struck out, or "".
        """
        import pandas as pd

        chosen = [] if systems is None else [_series.system.in_(systems)]
        chosen += [] if kinds is None else [_series.kind.in_(kinds)]
        with self._database.reading() as connection:
            for row in _series_rows(connection, chosen):
                series = CorrectedSeries(connection, row)
                for part, struck_by in series.parts(*bounds_us(start, end)):
                    counters, places = counters_of(connection, part)
                    serials = np.array([counter.serial for counter in counters], object)[places]
                    reasons = np.full(len(struck_by), "", object)
                    for number, strike in series.strikes.items():
                        reasons[struck_by == number] = strike.reason
                    columns = {"value": part.value, "serial": serials, "import_id": part.import_id}
                    columns |= {name: getattr(part, name) for name in WITH_EACH_POLL} | {"struck": reasons}
                    yield Series.of(row), pd.DataFrame({"time": _index(part.time_us), **columns})

    def power_and_weather(
        self, system: str, *, start: datetime | None = None, end: datetime | None = None
    ) -> pd.DataFrame:
        """By UTC time: `power` in kW, and the weather of the system or else its site, as in `weather`.

        Power comes from the fullest series of power or interval energy, or else from a register's steps;
        the others fill in before and after it. Times are as stored, so columns may not line up.
        """
        site = SystemStore(self._database).get(system).site
        owners = (_series.system == system) | ((_series.system == "") & (_series.site == (site or "")))
        return self._table(owners, *bounds_us(start, end))

    def weather(
        self, site: str, *, start: datetime | None = None, end: datetime | None = None
    ) -> pd.DataFrame:
        """By UTC time, a column for each kind, such as `poa`. Further sensors are `poa_CHANNEL`."""
        if not site:
            raise StoreError("Name the site whose weather is wanted.")
        return self._table(_series.site == site, *bounds_us(start, end))

    def _table(self, owners: sa.ColumnElement[bool], start_us: int, end_us: int) -> pd.DataFrame:
        import pandas as pd

        columns: dict[str, pd.Series[float]] = {}
        main_channels: dict[str, str] = {}
        with self._database.reading() as connection:
            rows = _series_rows(connection, [owners, _series.kind != Kind.DAY])
            for row in sorted(rows, key=_preference):
                if row.kind in ENERGY_KINDS:
                    name = "power"
                else:
                    is_main = main_channels.setdefault(row.kind, row.channel) == row.channel
                    name = row.kind if is_main else f"{row.kind}_{row.channel or 'other'}"
                time_us, value = _values(connection, row, start_us, end_us)
                if len(value):
                    found = pd.Series(value, _index(time_us))
                    if (best := columns.get(name)) is not None:
                        before, after = found.index < best.index[0], found.index > best.index[-1]
                        found = pd.concat([found[before], best, found[after]])
                    columns[name] = found
        if not columns:
            return pd.DataFrame(index=_index(np.empty(0, np.int64)))
        return pd.concat(columns, axis=1, sort=True)


def _insert_polled(connection: sa.Connection, rows: list[dict[str, Any]]) -> int:
    if_new = insert_into(connection, schema.polled_readings).on_conflict_do_nothing()
    insert = if_new.returning(_polled.series_id, _polled.time_us, _polled.value)
    added = defaultdict(list)
    for row in connection.execute(insert, rows):
        added[row.series_id].append((row.time_us, row.value))
    if sum(map(len, added.values())) < len(rows) and (moved := _beside_struck(connection, rows)):
        for row in connection.execute(insert, moved):
            added[row.series_id].append((row.time_us, row.value))
    notes = [
        {"series_id": number, "added": len(new), "from_us": min(new)[0]}
        | dict(zip(("until_us", "newest"), max(new), strict=True))
        for number, new in sorted(added.items())
    ]
    for_each(connection, NOTE_ADDED, notes)
    return sum(map(len, added.values()))


def _beside_struck(connection: sa.Connection, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A poll that was stamped ahead, and struck out, must not keep out the true one. That goes a microsecond later."""
    times_us, struck = [row["time_us"] for row in rows], schema.struck_readings.c
    query = schema.struck_readings.select().where(struck.time_us.between(min(times_us), max(times_us)))
    values = {(row.series_id, row.time_us): row.value for row in connection.execute(query)}
    return [
        row | {"time_us": row["time_us"] + 1}
        for row in rows
        if values.get((row["series_id"], row["time_us"]), row["value"]) != row["value"]
    ]


def _series_rows(connection: sa.Connection, conditions: Sequence[sa.ColumnElement[bool]]) -> list[Any]:
    rows = connection.execute(schema.series.select().where(*conditions))
    return sorted(rows, key=lambda row: (row.site, row.system, row.kind, row.id))


def _index(time_us: Ints) -> pd.DatetimeIndex:
    import pandas as pd

    return pd.DatetimeIndex(time_us.view("M8[us]"), tz="UTC", name="time")


def _preference(row: Any) -> tuple[bool, bool, bool, int]:
    return row.kind == Kind.REGISTER, not row.system, bool(row.channel), -row._mapping["count"]


def _values(connection: sa.Connection, row: Any, start_us: int, end_us: int) -> tuple[Ints, Floats]:
    readings = CorrectedSeries(connection, row).load(start_us, end_us)
    if row.kind == Kind.INTERVAL:
        return readings.time_us, readings.value * 3600 / row.interval_s
    if row.kind != Kind.REGISTER:
        return readings.time_us, readings.value
    steps = Deriver(connection, row).steps(readings)
    hours = np.diff(steps.time_us) / HOUR_US
    usable = (steps.quality == Quality.OK) & (hours < 1.5)
    return steps.time_us[:-1][usable], (steps.kwh / hours)[usable]
