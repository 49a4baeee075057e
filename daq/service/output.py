"""Looks over the polled systems' daily energy: for none, for too little, and for days that are in doubt."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

import numpy as np

from analysis import Notice
from analysis.energy import DAY_US, HOUR_US, Quality, midnights_us
from analysis.energy.days import Floats, Ints
from analysis.energy.shortfall import HISTORY_DAYS, shortfalls
from analysis.notices import listed
from config import Station
from daq.instruments.meter_checks import sun_of
from daq.service.alerts import Trouble
from daq.service.outbox import Outbox
from daq.store import DailyStore, Database, ReadingStore, ResultStore
from daq.store.corrections import CorrectionStore

_EPOCH = date(1970, 1, 1)
_DEAD_DAYS = 2
_NO_OUTPUT_KWH, _NO_OUTPUT_SHARE = 0.02, 0.01
# In hours of overhead sun. Below it, near the polar night, a sound system may make nothing.
_LEAST_DAYLIGHT = 0.3
_MISSING = -1
_DOUBTS = {
    Quality.FROZEN: "its counter stood still while it produced. Restart the meter",
    Quality.MISMATCH: "its counter and its power disagree. Check the register map and the transformer ratio",
    Quality.NIGHT: "its counter rose at night. Check `generation`, the site's position and the computer's clock",
    Quality.REVERSED: "its counter runs backwards, or the other one follows the sun. Check `generation`",
}
_SPOIL_HEALTH = ("no_output", "energy_doubtful")
_CODES = (*_SPOIL_HEALTH, "low_output", "readings_in_future")
_MOST_MESSAGES = 3


class OutputWatch:
    """`unheard` names the meters of which nothing has been stored for days, and which so are not merely asleep."""

    def __init__(self, station: Station, outbox: Outbox) -> None:
        self.unheard: frozenset[str] = frozenset()
        self._station, self._outbox = station, outbox
        self._names = [meter.name for meter in station.meters]
        self._started = outbox.journal.clock.now()
        self._found: list[Trouble] | None = None

    @property
    def troubles(self) -> list[Trouble]:
        """Until the first review, none can be ruled out."""
        if self._found is None:
            return [Trouble(code, name, None) for code in _CODES for name in self._names]
        return self._found

    def notices(self, *, spoiling: bool) -> Iterator[Notice]:
        """One for each code: those that spoil the health, or the others."""
        for code in _CODES:
            found = [each for each in self._found or () if each.code == code]
            if found and (code in _SPOIL_HEALTH) == spoiling:
                messages = [each.message or "" for each in found[:_MOST_MESSAGES]]
                if others := found[_MOST_MESSAGES:]:
                    messages.append(f"Likewise {listed(each.subject for each in others)}.")
                yield Notice(code, " ".join(messages))

    def review(self) -> None:
        with self._outbox.unless_down():
            database, now = self._outbox.database(), self._outbox.journal.clock.now()
            if self._found is None:
                self._follow_station(database)
            self._found = [*self._judge_days(database, now), *self._judge_stamps(database, now)]

    def _follow_station(self, database: Database) -> None:
        counters = {self._outbox.stored_name(meter.name): meter.generation for meter in self._station.meters}
        since = self._started - timedelta(seconds=max(meter.poll_s for meter in self._station.meters))
        for made in CorrectionStore(database).follow_station(self._station.name, counters, since):
            message = f"{made.reason} {made.readings:,} earlier polls now count so too: correction {made.id}."
            self._outbox.journal.note(f"meter:{made.system}", "generation_corrected", message)

    def _judge_stamps(self, database: Database, now: datetime) -> Iterator[Trouble]:
        for each in ReadingStore(database).summaries():
            if each.series.station == self._station.name and each.last_time > now + timedelta(days=1):
                name = each.series.system
                message = (
                    f"{name} has a reading stamped {each.last_time:%Y-%m-%dT%H:%M:%SZ}. Check this computer's "
                    "clock; if that is right, use `heliodaq correct strike`."
                )
                yield Trouble("readings_in_future", name, message)

    def _judge_days(self, database: Database, now: datetime) -> Iterator[Trouble]:
        results, result_name = ResultStore(database), f"low output at {self._station.name}"
        saved = results.latest(result_name)
        low_since: dict[str, int] = saved[1] if saved else {}
        today = (now.astimezone(self._station.site.zone).date() - _EPOCH).days
        first = min([today - HISTORY_DAYS // 2, *low_since.values()]) - HISTORY_DAYS
        kwh, quality = self._load(database, first, today)
        daylight = self._daylight(first, today)
        most_kwh = np.nan_to_num(kwh * (quality == Quality.OK)).max(axis=1, keepdims=True)
        produces = kwh > np.maximum(_NO_OUTPUT_KWH, _NO_OUTPUT_SHARE * most_kwh)

        is_sunlit = bool((daylight[-_DEAD_DAYS - 1 : -1] > _LEAST_DAYLIGHT).all())
        is_stored = quality != _MISSING
        is_unheard = is_stored.any(axis=1) & ~is_stored[:, -_DEAD_DAYS - 1 :].any(axis=1)
        self.unheard = frozenset(np.array(self._names, object)[is_unheard & is_sunlit])
        for name, made, flags in zip(self._names, produces, quality, strict=True):
            # Days without readings neither raise a trouble nor end it.
            seen = np.flatnonzero((flags[:-1] != _MISSING) & (flags[:-1] != Quality.PARTIAL))
            sunlit = seen[daylight[seen] > _LEAST_DAYLIGHT][-_DEAD_DAYS:]
            if len(seen) and (doubt := _DOUBTS.get(flags[seen[-1]])):
                message = f"The energy of {name} on {_date(first + seen[-1])} is in doubt: {doubt}."
                yield Trouble("energy_doubtful", name, message)
            elif len(sunlit) == _DEAD_DAYS and not made[sunlit[0] :].any():
                since = f"since {_date(first + np.flatnonzero(made)[-1])}" if made.any() else "for days"
                message = (
                    f"{name} has produced nothing {since}. Check its inverter and breakers, or look for snow."
                )
                yield Trouble("no_output", name, message)

        judged = np.where(produces & (quality == Quality.OK), kwh, np.nan)[:, :-1]
        still_low = {}
        for rows in self._neighbourhoods():
            names = [self._names[row] for row in rows]
            standing = {at: low_since[name] - first for at, name in enumerate(names) if name in low_since}
            for at, low in shortfalls(judged[rows], daylight[:-1], standing).items():
                still_low[names[at]] = first + low.since
                weather = "" if low.has_neighbours else ", or at the weather"
                against = "its neighbours" if low.has_neighbours else "its own earlier days"
                message = (
                    f"Since {_date(first + low.since)}, {names[at]} has produced {low.share:.0%} of what {against} "
                    f"suggest. Look for a lost string, shade or snow{weather}."
                )
                yield Trouble("low_output", names[at], message)
        if still_low != low_since:
            results.save(result_name, now, still_low)

    def _load(self, database: Database, first: int, today: int) -> tuple[Floats, Ints]:
        """A row for each meter, and a column for each day."""
        shape = len(self._names), today - first + 1
        rows = {self._outbox.stored_name(name): at for at, name in enumerate(self._names)}
        kwh, quality = np.full(shape, np.nan), np.full(shape, _MISSING, np.int64)
        stored = DailyStore(database, derive=False).stream(
            systems=list(rows), start=_date(first), end=_date(today)
        )
        for name, days in stored:
            kwh[rows[name], days.day - first], quality[rows[name], days.day - first] = days.kwh, days.quality
        return kwh, quality

    def _daylight(self, first: int, today: int) -> Floats:
        """Each day's clear sky on the level, in hours of overhead sun."""
        sun = sun_of(self._station)
        times_us = midnights_us(first, today, sun.zone)[:, None] + np.arange(0, DAY_US, HOUR_US // 2)
        return np.asarray(np.maximum(np.sin(np.radians(sun.elevation_deg(times_us))), 0).sum(axis=1) / 2)

    def _neighbourhoods(self) -> list[list[int]]:
        sites = {system.name: system.site for system in self._station.systems}
        rows: dict[str | None, list[int]] = {}
        for row, name in enumerate(self._names):
            rows.setdefault(sites.get(name), []).append(row)
        return list(rows.values())


def _date(day: int | np.integer) -> date:
    return _EPOCH + timedelta(int(day))
