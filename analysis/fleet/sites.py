"""Splits a table of daily kWh into independent pieces of work, and says which systems cannot have a rate."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from analysis.fleet.bills import is_monthly, spread_over_days
from analysis.fleet.meter_faults import blank_frozen_spells, mark_idle
from analysis.fleet.result import Exclusion
from analysis.notices import InputError, Notice, listed
from analysis.systems_table import SystemFacts
from analysis.trend.arrays import YEAR_DAYS, Array, Days, Mask
from analysis.trend.periods import Period
from analysis.trend.seasons import snow_season

MIN_MONTHS, MIN_DAYS = 21, 180
_FEWEST_BILLS = 18
MAX_YEARS = 60
_SYSTEMS_SAMPLED = 40


@dataclass(frozen=True)
class Site:
    """Systems under one sky. `kwh` is systems by days from `origin`, NaN where blank and 0 where idle.

    Monthly energy is spread over its days, and `bill_edges` bound the periods in which it is compared.
    """

    name: str
    origin: datetime.date
    kwh: Array
    facts: tuple[SystemFacts, ...]
    insolation: Array | None = None
    excluded: tuple[Exclusion, ...] = ()
    warnings: tuple[Notice, ...] = ()
    bill_edges: Days | None = None
    periods_left_out: tuple[Period, ...] = ()

    @property
    def is_monthly(self) -> bool:
        return self.bill_edges is not None

    @property
    def sample_days(self) -> float:
        """How many days one value stands for."""
        return YEAR_DAYS / 12 if self.is_monthly else 1.0

    def sampled(self, daily: Array) -> Array:
        """Daily values as they are. For bills, each complete period's mean on its middle day, and NaN elsewhere."""
        if self.bill_edges is None:
            return daily
        edges = self.bill_edges[(self.bill_edges >= 0) & (self.bill_edges <= len(daily))]
        means = np.full(len(daily), np.nan)
        means[(edges[1:] + edges[:-1]) // 2] = np.add.reduceat(daily[: edges[-1]], edges[:-1]) / np.diff(
            edges
        )
        return means

    def ran(self, row: int) -> Mask:
        """The days on which a system had output, and someone in the yard had too."""
        return np.asarray((self.kwh[row] > 0) & self.yard_ran)

    def left_out(self, row: int) -> Mask:
        """The days that the user excluded."""
        mask = np.zeros(self.kwh.shape[1], dtype=bool)
        for period in self.periods_left_out:
            if period.system in (None, self.facts[row].name):
                mask[
                    max((period.start - self.origin).days, 0) : max((period.end - self.origin).days + 1, 0)
                ] = True
        return mask

    @cached_property
    def snow(self) -> Mask:
        """The part of each year in which the yard's systems usually disagree, unless too little would be left."""
        kwh = self.kwh[np.flatnonzero(self.in_yard)[:: self.in_yard.sum() // _SYSTEMS_SAMPLED + 1]]
        changes = np.diff(np.log(np.where(kwh > 0, kwh, np.nan)), axis=1)
        days = np.flatnonzero((np.isfinite(changes).sum(axis=0) > 1) & (not self.is_monthly))
        unshared = (
            np.abs(changes[:, days] - np.nanmedian(changes[:, days], axis=0)) if len(days) else changes[:, :0]
        )
        rows, columns = np.nonzero(np.isfinite(unshared))
        snow = snow_season(days[columns], unshared[rows, columns], self.kwh.shape[1])
        left = (np.flatnonzero(self.ran(row) & ~snow) for row in range(len(self.kwh)) if snow.any())
        return snow & all(len(days) >= MIN_DAYS / 2 and days[-1] - days[0] > 1.2 * YEAR_DAYS for days in left)

    @property
    def in_yard(self) -> Mask:
        """It takes two to make a yard. With fewer, every system counts."""
        stated = np.array([facts.in_yard is not False for facts in self.facts], dtype=bool)
        return stated if stated.sum() >= 2 else np.ones_like(stated)

    @cached_property
    def yard_ran(self) -> Mask:
        return np.asarray((self.kwh > 0)[self.in_yard].any(axis=0))

    def stretch(self, first: int, stop: int) -> "Site":
        """Some rows, which keep the whole yard's snow season and days."""
        part = replace(self, kwh=self.kwh[first:stop], facts=self.facts[first:stop], excluded=(), warnings=())
        vars(part).update(snow=self.snow, yard_ran=self.yard_ran)
        return part

    def date(self, day: int | np.intp) -> datetime.date:
        return self.origin + datetime.timedelta(int(day))

    def changes(self, row: int) -> tuple[int, ...]:
        """The days on which a system's hardware was changed."""
        return tuple(sorted({(day - self.origin).days for day in self.facts[row].hardware_changes or ()}))

    def notice(self, code: str, message: str) -> Notice:
        return Notice(code, f"{self.name}: {message}" if self.name else message)


def is_long_enough(days: Days, sample_days: float = 1.0) -> bool:
    """Monthly values are few, so nearly all of the months are needed."""
    fewest = MIN_DAYS if sample_days == 1 else _FEWEST_BILLS
    return len(days) >= fewest and bool(
        days[-1] - days[0] >= MIN_MONTHS * YEAR_DAYS / 12 - 2 * (sample_days - 1)
    )


def split_sites(
    daily_kwh: pd.DataFrame,
    systems: Mapping[str, SystemFacts] | None = None,
    insolation: "pd.Series[float] | Mapping[str, pd.Series[float]] | None" = None,
    exclude: Sequence[Period] = (),
) -> list[Site]:
    """`daily_kwh` has dates for its index and a column for each system. `insolation` may be given by site.

    Systems of one site that never ran long beside each other cannot be compared, and are split as well.
    So are those with one value a month, if there are several.
    """
    dates = _calendar_days(daily_kwh.index)
    day = (dates - dates.min()).days.to_numpy()
    facts = [(systems or {}).get(str(name)) or SystemFacts(str(name)) for name in daily_kwh.columns]
    values = daily_kwh.to_numpy(dtype=float, na_value=np.nan).T
    by_site: dict[str, list[int]] = {}
    for row, system in enumerate(facts):
        by_site.setdefault(system.site or "", []).append(row)
    sites: list[Site] = []
    for name, rows in sorted(by_site.items()):
        kwh = np.full((len(rows), day.max() + 1), np.nan)
        for line, row in zip(kwh, rows, strict=True):
            line[day] = values[row]
        sun = insolation.get(name) if isinstance(insolation, Mapping) else insolation
        whole = Site(
            name, dates.min().date(), kwh, tuple(facts[row] for row in rows), periods_left_out=(*exclude,)
        )
        for kind in _daily_and_monthly(whole):
            sites += [_with_insolation(site, sun) for site in _comparable_parts(_cleaned(kind))]
    return sites


def _daily_and_monthly(site: Site) -> Iterator[Site]:
    is_billed = np.array([is_monthly(line) for line in site.kwh])
    if is_billed.sum() < 2:
        yield site
        return
    daily, billed = (tuple(compress(site.facts, chosen)) for chosen in (~is_billed, is_billed))
    if daily:
        yield replace(site, kwh=site.kwh[~is_billed], facts=daily)
    kwh, edges = spread_over_days(site.kwh[is_billed], site.origin)
    name = site.name if not daily else f"{site.name} (monthly)" if site.name else "monthly"
    yield replace(site, name=name, kwh=kwh, facts=billed, bill_edges=edges)


def _cleaned(site: Site) -> Site:
    frozen = []
    for row, line in enumerate(site.kwh):
        if site.periods_left_out:
            line[site.left_out(row)] = np.nan
        mark_idle(line)
        if not site.is_monthly and blank_frozen_spells(line):
            frozen.append(site.facts[row].name)
    message = f"One value repeats for days on end at {listed(frozen)}. Those days were left out."
    return replace(site, warnings=(site.notice("frozen_values", message),)) if frozen else site


def _calendar_days(index: pd.Index) -> pd.DatetimeIndex:
    if not len(index):
        raise InputError("There is no daily energy. Give at least 21 months of kWh for a system.")
    if pd.api.types.is_numeric_dtype(index):
        raise InputError("The table's index must hold the dates.")
    dates = pd.DatetimeIndex(index).tz_localize(None).normalize()
    if dates.hasnans or dates.has_duplicates:
        raise InputError("A date is blank or occurs twice. Give one row a day.")
    if (dates.max() - dates.min()).days > MAX_YEARS * YEAR_DAYS:
        raise InputError(
            f"The dates run from {dates.min().date()} to {dates.max().date()}, over {MAX_YEARS} years. "
            "Correct the stray date."
        )
    return dates


def _why_unusable(kwh: Array, sample_days: float) -> str | None:
    if np.isnan(kwh).all():
        return "No day has been measured whole."
    days = np.flatnonzero(kwh > 0)
    if not len(days):
        return "No day has any output. Generation must be positive kWh."
    if not is_long_enough(days, sample_days):
        if sample_days > 1:
            return f"The record is too short: {len(days)} bills. A rate needs {_FEWEST_BILLS}, in {MIN_MONTHS} months."
        if len(days) > 2 and (apart := np.diff(days).min()) >= 7:
            return (
                f"The values are {apart} or more days apart. "
                "Give each day's kWh, or monthly sums of two systems or more."
            )
        months = (days[-1] - days[0] + 1) / YEAR_DAYS * 12
        return (
            f"The record is too short: output on {len(days)} of its days, over {months:.1f} months. "
            f"A rate needs {MIN_DAYS} days over {MIN_MONTHS} months, to tell a trend from the seasons."
        )
    changes = np.diff(kwh[days])
    if np.count_nonzero(changes == 0) / len(changes) > 0.9:
        return "The same value repeats day after day. The meter is stuck, or these are not daily readings."
    if np.count_nonzero(changes >= 0) / len(changes) > 0.98:
        return "The values only rise, like a meter's register. Give each day's kWh, or use `heliodaq ingest`."
    return None


def _comparable_parts(site: Site) -> Iterator[Site]:
    reasons = [_why_unusable(site.sampled(line), site.sample_days) for line in site.kwh]
    excluded = tuple(Exclusion(f.name, why) for f, why in zip(site.facts, reasons, strict=True) if why)
    groups = list(
        _overlapping(site.kwh > 0, site.in_yard, [row for row, why in enumerate(reasons) if not why])
    )
    yield replace(_part(site, groups[0] if groups else []), excluded=excluded, warnings=site.warnings)
    for number, rows in enumerate(groups[1:], start=2):
        part = _part(site, rows)
        names = listed([facts.name for facts in part.facts])
        message = f"{names} ran for under {MIN_MONTHS} months beside the other systems. Analysed separately."
        name = f"{site.name} (group {number})" if site.name else f"group {number}"
        yield replace(part, name=name, warnings=(site.notice("no_overlap", message),))


def _overlapping(running: Mask, in_yard: Mask, rows: list[int]) -> Iterator[list[int]]:
    waiting = sorted(rows, key=lambda row: (not in_yard[row], -np.count_nonzero(running[row])))
    while waiting:
        group, covered = {waiting[0]}, running[waiting[0]].copy()
        while joining := [
            r for r in waiting if r not in group and is_long_enough(np.flatnonzero(running[r] & covered))
        ]:
            group.update(joining)
            covered |= running[[row for row in joining if in_yard[row]]].any(axis=0)
        waiting = [row for row in waiting if row not in group]
        yield sorted(group)


def _part(site: Site, rows: list[int]) -> Site:
    kwh = site.kwh if len(rows) == len(site.kwh) else site.kwh[rows]
    read = np.flatnonzero(np.isfinite(kwh).any(axis=0))
    first, stop = (read[0], read[-1] + 1) if len(read) else (0, 0)
    edges = None if site.bill_edges is None else site.bill_edges - first
    facts = tuple(site.facts[row] for row in rows)
    return replace(site, origin=site.date(first), kwh=kwh[:, first:stop], facts=facts, bill_edges=edges)


def _with_insolation(site: Site, insolation: "pd.Series[float] | None") -> Site:
    if insolation is None or insolation.empty:
        return site
    calendar = pd.date_range(site.origin, periods=site.kwh.shape[1])
    by_day = insolation.set_axis(_calendar_days(insolation.index)).reindex(calendar)
    return replace(site, insolation=np.asarray(by_day, dtype=float))
