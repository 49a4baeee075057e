"""From a table of daily kWh to every system's rate."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from analysis.fleet.attention import with_attention
from analysis.fleet.insolation import with_insolation_check
from analysis.fleet.off_site import analyse_by_weather
from analysis.fleet.pulver import analyse_as_published, shift_rates
from analysis.fleet.result import Exclusion, FleetResult, SiteResult
from analysis.fleet.sites import Site, split_sites
from analysis.fleet.stages import MOST_FITTED_JOINTLY, BlockMap, Progress
from analysis.notices import InputError, Notice, listed
from analysis.systems_table import SystemFacts
from analysis.tables import normalise
from analysis.trend.periods import Period

METHODS = ("joint", "pulver")
_WILDEST_RATE = 15.0

SiteMap = Callable[[Callable[[Site], SiteResult], list[Site]], Iterable[SiteResult]]


def analyse_site(
    site: Site,
    *,
    method: str = "joint",
    shift_model: str = "exponential",
    traces: bool = False,
    progress: Progress = None,
    map_blocks: BlockMap = map,
) -> SiteResult:
    """A pure function whose argument and result can be pickled, so sites can be spread over processes."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose {' or '.join(METHODS)}.")
    if not site.facts:
        return SiteResult(site.name, None, (), site.excluded, site.warnings)
    if method == "joint":
        result = analyse_by_weather(site, traces, progress, map_blocks)
    elif site.is_monthly:
        reason = "The published method needs each day's kWh. Give monthly sums to the default method."
        result = SiteResult(site.name, None, (), tuple(Exclusion(facts.name, reason) for facts in site.facts))
    else:
        result = analyse_as_published(site, traces, shift_model)
        if site.insolation is not None:
            result = with_insolation_check(site, site.insolation, result)
    warnings = site.warnings + result.warnings
    if wild := [system.name for system in result.systems if not abs(system.rate) < _WILDEST_RATE]:
        message = (
            f"A change of over {_WILDEST_RATE:g} % a year is hardly degradation: {listed(wild)}. "
            "Look for a change of units or of hardware, and declare it."
        )
        warnings += (site.notice("implausible_rate", message),)
    return replace(
        result,
        systems=tuple(map(with_attention, result.systems)),
        excluded=site.excluded + result.excluded,
        warnings=warnings,
    )


def analyse_fleet(
    daily_kwh: pd.DataFrame,
    systems: Mapping[str, SystemFacts] | None = None,
    insolation: "pd.Series[float] | Mapping[str, pd.Series[float]] | None" = None,
    *,
    method: str = "joint",
    shift_model: str = "exponential",
    traces: bool = False,
    map_sites: SiteMap = map,
    progress: Progress = None,
    exclude: Sequence[Period] = (),
    map_blocks: BlockMap | None = None,
) -> FleetResult:
    """`daily_kwh` has dates for its index and a column for each system, with NaN for a day not measured.

    `insolation` is daily and horizontal, for all sites or by site. `shift_model` is for the method
    "pulver". `traces` keeps what a report plots. `map_sites` may be an executor's `map`, and so may
    `map_blocks`, which spreads the systems of a site that is large and holds most of the fleet.
    `progress` is given a line of text now and then by a site of a thousand systems or more.
    `exclude` holds periods to leave out. One row a month, on the first day of each bill, gives relative rates.
    """
    if daily_kwh.columns.empty or daily_kwh.columns.has_duplicates:
        raise InputError("Give one column of daily kWh for each system, each with its own name.")
    work = partial(analyse_site, method=method, shift_model=shift_model, traces=traces, progress=progress)
    check_periods(exclude, [str(name) for name in daily_kwh.columns])
    pieces = split_sites(daily_kwh, systems, insolation, exclude)
    analysed = [facts for piece in pieces for facts in piece.facts]
    unread = set(systems or ()) - set(map(str, daily_kwh.columns))
    sizes = [len(piece.facts) for piece in pieces]
    if map_blocks and method == "joint" and max(sizes) > max(MOST_FITTED_JOINTLY, sum(sizes) / 2):
        place = sizes.index(max(sizes))
        largest = work(pieces.pop(place), map_blocks=map_blocks)
        sites = list(map_sites(work, pieces))
        sites.insert(place, largest)
    else:
        sites = list(map_sites(work, pieces))
    return gather_sites(method, sites, analysed, unread)


def check_periods(periods: Sequence[Period], systems: Collection[str]) -> None:
    if unknown := sorted({period.system for period in periods if period.system} - set(systems)):
        raise InputError(f"--exclude names {listed(unknown)}, but the systems are {listed(systems)}.")


def gather_sites(
    method: str, sites: Sequence[SiteResult], analysed: list[SystemFacts], unread: Collection[str]
) -> FleetResult:
    """The fleet from its sites' results. `unread` names the systems that were listed but had no energy."""
    notices = list(_doubtful_sites(analysed))
    if unread:
        notices.append(Notice("no_energy", f"There is no daily energy for {listed(sorted(unread))}."))
    if not any(site.systems for site in sites):
        notices.append(Notice("no_rates", "No system could be given a rate. See the reasons for exclusion."))
    return FleetResult(method, tuple(sites), tuple(notices))


def _doubtful_sites(systems: list[SystemFacts]) -> Iterator[Notice]:
    """A slip in the systems table splits a site, and each part then has fewer systems to compare."""
    spellings: dict[str, list[str]] = {}
    for site in sorted({facts.site for facts in systems if facts.site}):
        spellings.setdefault(normalise(site) or site, []).append(repr(site))
    for alike in (names for names in spellings.values() if len(names) > 1):
        yield Notice(
            "similar_sites",
            f"The sites {listed(alike)} were analysed apart. If they are one, spell it one way.",
        )
    if spellings and (unplaced := [facts.name for facts in systems if not facts.site]):
        yield Notice(
            "no_site", f"No site is stated for {listed(unplaced)}. They were analysed as a site of their own."
        )


def analyse_rates(rates: pd.DataFrame, shift_model: str = "exponential") -> FleetResult:
    """The published shift step alone. `rates` has a row for each system, and columns relative_rate and u."""
    relative, u = rates[["relative_rate", "u"]].to_numpy(dtype=float).T
    if (bad := ~((np.abs(relative) <= 100) & (u >= 0) & (u <= 100))).any():
        names = listed([str(name) for name in rates.index[bad]])
        raise InputError(f"Give {names} a relative rate within ±100 %/yr, and a u from 0 to 100.")
    site = shift_rates([str(name) for name in rates.index], relative, u, shift_model)
    return FleetResult("pulver", (replace(site, systems=tuple(map(with_attention, site.systems))),))
