"""Reads daily energy. Whatever is stale is derived first: in memory, if the database can only be read."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import sqlalchemy as sa

from analysis.energy import Days, Quality, best_days
from daq.store import schema
from daq.store.batches import KEYS_IN_A_QUERY
from daq.store.database import Database
from daq.store.derivation import IS_STALE, Deriver, refresh_series, unpack
from daq.store.schema import BLOCK_DAYS
from daq.store.series import ENERGY_KINDS
from daq.store.systems import EARLIEST_US

if TYPE_CHECKING:
    import pandas as pd

_QUALITY_NAMES = [quality.name.lower() for quality in Quality]
_EPOCH = date(1970, 1, 1)
_REFRESHED_AT_ONCE = 25
# SQLite's writers do not queue, but look for the lock every 0.1 s. Only a longer pause lets the polls in.
_HOLD_S, _PAUSE_S = 1.0, 0.15
_SYSTEMS_AT_ONCE = 100
_series, _daily = schema.series.c, schema.daily_energy.c


@dataclass(frozen=True)
class Gap:
    """A run of days that were not measured, ends included."""

    system: str
    first: date
    last: date


def written_days(days: Days) -> Iterator[tuple[str, float, str]]:
    """Date, kWh and quality, as exports and pages give them."""
    dates = days.day.astype("M8[D]").astype(str).tolist()
    qualities = [_QUALITY_NAMES[quality] for quality in days.quality.tolist()]
    return zip(dates, (days.kwh.round(6) + 0.0).tolist(), qualities, strict=True)


def _current(connection: sa.Connection, stale_series: Any, stored: Days) -> Days:
    if stale_series is None:
        return stored
    first_day, days = Deriver(connection, stale_series).changed_days()
    return days if first_day is None else Days.joined([stored.where(stored.day < first_day), days])


class DailyStore:
    """In every method `systems` and `site` narrow the choice, and `start` and `end` are included."""

    def __init__(self, database: Database, *, derive: bool = True) -> None:
        """Without `derive`, reading takes no write lock, and leaves out polls that are not yet made into days."""
        self._database = database
        self._derive = derive

    def systems(self) -> set[str]:
        """Those that have any form of energy."""
        return {row.system for row in self._chosen(None, None)}

    def refresh(self, *, everything: bool = False) -> None:
        """Reading does this itself; a service may call it now and then to keep reading quick."""
        if everything:
            with self._database.writing() as connection:
                connection.execute(schema.series.update().values(stale_from_us=EARLIEST_US))
        self._refresh(self._chosen(None, None))

    def _chosen(self, systems: Sequence[str] | None, site: str | None) -> list[Any]:
        query = sa.select(_series.id, _series.system, _series.kind, _series.station, IS_STALE.label("stale"))
        query = query.where(_series.kind.in_(ENERGY_KINDS))
        if site is not None:
            query = query.where(_series.system.in_(sa.select(schema.systems.c.name).filter_by(site=site)))
        wanted = None if systems is None else set(systems)
        if wanted is not None and len(wanted) <= KEYS_IN_A_QUERY:
            query = query.where(_series.system.in_(sorted(wanted)))
        with self._database.reading() as connection:
            rows = [row for row in connection.execute(query) if wanted is None or row.system in wanted]
        return sorted(
            rows, key=lambda row: (row.system, ENERGY_KINDS.index(row.kind), not row.station, row.id)
        )

    def _refresh(self, rows: list[Any]) -> None:
        stale = sorted(row.id for row in rows if row.stale)
        paused_s = time.monotonic()
        for start in range(0, len(stale), _REFRESHED_AT_ONCE):
            with self._database.writing() as connection:
                refresh_series(connection, stale[start : start + _REFRESHED_AT_ONCE])
            if self._database.path and time.monotonic() - paused_s > _HOLD_S:
                time.sleep(_PAUSE_S)
                paused_s = time.monotonic()

    def stream(
        self,
        *,
        systems: Sequence[str] | None = None,
        site: str | None = None,
        start: date | None = None,
        end: date | None = None,
    ) -> Iterator[tuple[str, Days]]:
        """Each system that has such days, in order of name."""
        rows = self._chosen(systems, site)
        if self._derive and not self._database.read_only:
            self._refresh(rows)
        forms = [(name, [row.id for row in group]) for name, group in groupby(rows, lambda row: row.system)]
        return self._read(forms, ((start or date.min) - _EPOCH).days, ((end or date.max) - _EPOCH).days)

    def _read(self, forms: list[tuple[str, list[int]]], first: int, last: int) -> Iterator[tuple[str, Days]]:
        query = sa.select(_daily.series_id, _daily.days).order_by(_daily.series_id, _daily.block)
        query = query.where(_daily.block.between(first // BLOCK_DAYS, last // BLOCK_DAYS))
        with self._database.reading() as connection:
            for start in range(0, len(forms), _SYSTEMS_AT_ONCE):
                batch = forms[start : start + _SYSTEMS_AT_ONCE]
                ids = [number for _, numbers in batch for number in numbers]
                wanted = _daily.series_id.in_(ids)
                blocks = groupby(connection.execute(query.where(wanted)).all(), lambda row: row[0])
                packed = {number: b"".join(row[1] for row in group) for number, group in blocks}
                stale = {}
                if self._derive and self._database.read_only:
                    rows = schema.series.select().where(IS_STALE, _series.id.in_(ids))
                    stale = {row.id: row for row in connection.execute(rows)}
                for name, numbers in batch:
                    found = (_current(connection, stale.get(n), unpack(packed.get(n, b""))) for n in numbers)
                    days = best_days([each.between(first, last) for each in found])
                    if len(days.day):
                        yield name, days

    def table(self, **choice: Any) -> "pd.DataFrame":
        """Columns date, system, kwh and quality, chosen as in `stream`."""
        import pandas as pd

        found = dict(self.stream(**choice))
        days = Days.joined(list(found.values()))
        codes = np.repeat(np.arange(len(found)), [len(part.day) for part in found.values()])
        columns = {
            "date": days.day.view("M8[D]").astype("M8[s]"),
            "system": pd.Categorical.from_codes(codes, pd.Index(list(found))),
            "kwh": days.kwh,
            "quality": pd.Categorical.from_codes(days.quality, pd.Index(_QUALITY_NAMES)),
        }
        return pd.DataFrame(columns, copy=False)

    def measured(self, **choice: Any) -> "pd.DataFrame":
        """kWh by date, a column for each system chosen as in `stream`; NaN where the day was not measured."""
        import pandas as pd

        found = {}
        for name, days in self.stream(**choice):
            good = days.where(days.quality == Quality.OK)
            found[name] = good.day.astype(np.int32), good.kwh
        ends = [int(end) for day, _ in found.values() for end in (*day[:1], *day[-1:])]
        dates = np.arange(min(ends, default=0), max(ends, default=-1) + 1)
        kwh = np.full((len(found), len(dates)), np.nan)
        for row, (day, values) in zip(kwh, found.values(), strict=True):
            row[day - dates[:1]] = values if len(dates) else []
        index = pd.DatetimeIndex(dates.astype("M8[D]"), name="date")
        return pd.DataFrame(kwh.T, index=index, columns=list(found), copy=False)

    def gaps(self, **choice: Any) -> list[Gap]:
        """Flagged and missing days between each system's first and last, chosen as in `stream`."""
        gaps = []
        for name, days in self.stream(**choice):
            good = [days.day[0] - 1, *days.day[days.quality == Quality.OK], days.day[-1] + 1]
            for index in np.flatnonzero(np.diff(good) > 1):
                first, last = int(good[index]) + 1, int(good[index + 1]) - 1
                gaps.append(Gap(name, _EPOCH + timedelta(first), _EPOCH + timedelta(last)))
        return gaps
