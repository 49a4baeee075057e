"""Local clock readings to instants, through the repeated and the missing hour."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables.stamps import NOT_A_TIME, Integers, Times

_OFFSET = re.compile(r"(?:utc|gmt|z|(?=[+-])) ?(?:([+-])(0?\d|1[0-4])(?::?([0-5]\d))?)?", re.IGNORECASE)
_LONGEST_CHANGE = np.timedelta64(3, "h")
_TICK = np.timedelta64(1, "us")


def fixed_zone(text: str) -> timezone | None:
    if not (match := _OFFSET.fullmatch(text.strip().replace("−", "-"))):
        return None
    offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset) if offset else UTC


@cache
def zone_names() -> dict[str, str]:
    """Every zone's name, by the same in lower case. Listing them opens hundreds of files."""
    return {name.lower(): name for name in sorted(available_timezones())}


def parse_zone(name: str) -> tzinfo:
    """A zone from its name ("Europe/Berlin", in any case) or its offset ("UTC-7", "+01:00")."""
    if zone := fixed_zone(name):
        return zone
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if known := zone_names().get(name.strip().lower().replace(" ", "_")):
            return ZoneInfo(known)
    raise InputError(f"The time zone {name!r} is unknown. Give a name like America/Phoenix, or UTC-7.")


@dataclass
class _Passage:
    """How far one series has come through one repeated hour."""

    direction: int
    last: int | None = None
    second_time: bool = False


class Localiser:
    """Places one column in a zone. It remembers where it was, so a chunk may end anywhere."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._passages: dict[tuple[int, int], _Passage] = {}
        self._latest: dict[int, int] = {}
        self._series: dict[tuple[str, ...], int] = {}
        self.unpaired_rows: list[int] = []
        """Rows of the last call that began a repeated hour which the file holds only once."""

    def to_utc(self, wall: Times, names: "list[pd.Categorical[str]]", *, is_last: bool) -> Times:
        """NaT where the zone's clocks never showed that reading. The columns of `names` tell series apart."""
        utc, groups = self._place_by_days(wall), self._numbered(names, len(wall))
        unclear = np.flatnonzero(np.isnat(utc) & ~np.isnat(wall))
        self.unpaired_rows = []
        if len(unclear):
            one, other = self._place(wall[unclear], True), self._place(wall[unclear], False)
            if (twice := ~np.isnat(one)).any():
                is_later = self._is_later(wall, groups, unclear[twice], is_last)
                earlier, later = np.minimum(one, other)[twice], np.maximum(one, other)[twice]
                utc[unclear[twice]] = np.where(is_later, later, earlier)
            if len(skipped := unclear[~twice]):
                self._place_change_itself(wall, groups, skipped, utc)
        if not is_last:
            last = ~pd.Index(groups).duplicated(keep="last") & ~np.isnat(wall)
            self._latest.update(zip(groups[last].tolist(), wall[last].view(np.int64).tolist(), strict=True))
        return utc

    def _numbered(self, names: "list[pd.Categorical[str]]", rows: int) -> Integers:
        """Each row's series, by a number that is the same in every chunk."""
        codes = np.zeros(rows, np.int64)
        keys: list[tuple[str, ...]] = [()]
        for column in names:
            texts = column.categories.tolist()
            codes, pairs = pd.factorize(codes * len(texts) + column.codes)
            keys = [(*keys[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
        return np.take([self._series.setdefault(key, len(self._series)) for key in keys], codes)

    def _place_by_days(self, wall: Times) -> Times:
        """pandas looks up every row's offset. A day that begins and ends with the same one needs no more."""
        day = wall.astype("M8[D]")
        if np.isnat(day).any() or 4 * (day.max() - day.min()).astype(int) > len(wall):
            return self._place(wall, None)
        midnights = np.arange(day.min(), day.max() + 2).astype("M8[us]")
        offsets, place = midnights - self._place(midnights, None), (day - day.min()).view(np.int64)
        utc: Times = wall - offsets[place]
        changing = (offsets[:-1] != offsets[1:])[place]
        utc[changing] = self._place(wall[changing], None)
        return utc

    def _place(self, wall: Times, summer: bool | None) -> Times:
        ambiguous: Any = "NaT" if summer is None else np.full(len(wall), summer)
        placed = pd.DatetimeIndex(wall).tz_localize(self._zone, ambiguous=ambiguous, nonexistent="NaT")
        return placed.tz_convert(None).to_numpy("M8[us]", copy=True)

    def _place_change_itself(self, wall: Times, groups: NDArray[Any], rows: NDArray[Any], utc: Times) -> None:
        """02:00 is the instant of the change, as the end of an interval, unless 03:00 is there as well."""
        instants = self._place(wall[rows] - _TICK, True) + _TICK
        same = np.flatnonzero(np.isin(utc, instants))
        taken = set(zip(groups[same], utc[same], strict=True))
        for row, instant in zip(rows, instants, strict=True):
            utc[row] = NOT_A_TIME if (groups[row], instant) in taken else instant

    def _is_later(self, wall: Times, groups: NDArray[Any], rows: NDArray[Any], is_last: bool) -> NDArray[Any]:
        directions = self._directions(wall, groups)
        days = wall[rows].astype("M8[D]").view(np.int64).tolist()
        runs: dict[tuple[int, int], list[int]] = {}
        for position, key in enumerate(zip(groups[rows], days, strict=True)):
            runs.setdefault(key, []).append(position)
        is_later = np.zeros(len(rows), bool)
        for key, run in runs.items():
            readings = wall[rows[run]]
            whole = key not in self._passages and (is_last or abs(wall[-1] - readings[-1]) > _LONGEST_CHANGE)
            passage = self._passages.setdefault(key, _Passage(directions[key[0]]))
            second = _second_time(readings.view(np.int64), passage)
            if whole and not second.any():
                self.unpaired_rows.append(int(rows[run[0]]))
            else:
                is_later[run] = second if passage.direction > 0 else ~second
        return is_later

    def _directions(self, wall: Times, groups: NDArray[Any]) -> dict[Any, int]:
        """1 for each series that is oldest first, -1 for newest first."""
        known = ~np.isnat(wall)
        names = np.concatenate([np.array(list(self._latest), dtype=groups.dtype), groups[known]])
        values = np.concatenate([np.array(list(self._latest.values()), np.int64), wall[known].view(np.int64)])
        votes = pd.Series(values).groupby(names).diff().clip(-1, 1).groupby(names).sum()
        return {name: -1 if vote < 0 else 1 for name, vote in votes.items()}


def _second_time(readings: NDArray[np.int64], passage: _Passage) -> NDArray[np.bool_]:
    """Which readings the file gives on its second way through the hour."""
    along = readings * passage.direction
    steps = np.diff(along, prepend=along[0] - 1 if passage.last is None else passage.last)
    second: NDArray[np.bool_] = (np.cumsum(steps < 0) + passage.second_time) % 2 == 1
    passage.last, passage.second_time = int(along[-1]), bool(second[-1])
    # Hourly and sorted files never step back: they give each reading twice in a row.
    return second if second.any() else np.equal(steps, 0)
