"""Fleet rates from files or the store, with the sites spread over cores or a cluster."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from analysis import InputError, Notice
from analysis.fleet import FleetResult, Period, analyse_fleet
from analysis.fleet.reading import read_daily_kwh
from analysis.fleet.stages import MOST_FITTED_JOINTLY
from analysis.meter_files import MeterOptions
from analysis.systems_table import SystemFacts
from daq.parallel.spread import Piece, Result, Spread

_TELL_EVERY_S = 2.0
_LONG_WORK_SYSTEM_DAYS = 1_000_000  # about 3 s of fitting


@dataclass(frozen=True)
class Choice:
    """What the user's options add to the energy, or take from it. `first` and `last` are ISO dates."""

    stated: Mapping[str, SystemFacts]
    site: str | None
    first: str | None
    last: str | None
    insolation: "pd.Series[float] | Mapping[str, pd.Series[float]] | None"
    exclude: tuple[Period, ...] = ()


def rates_from_energy(
    source: str | list[Path],
    reading: MeterOptions,
    choice: Choice,
    spread: Spread,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> FleetResult:
    """`source` is a database or files. `options` are those of `analyse_site`."""
    map_sites = partial(_map_with_progress, spread, progress)
    notices: list[Notice] = []
    if isinstance(source, list):
        daily_kwh, facts, notices = read_daily_kwh(source, reading, choice.stated)
    else:
        # The store takes a while to import, and a run on files does without it.
        from daq.store import Database
        from daq.studies.fleet_slices import analyse_in_slices
        from daq.studies.stored_fleet import load_fleet, stored_facts

        with Database(source, create=False) as database:
            if spread.is_remote and database.path is None:
                facts, between = _chosen_facts(stored_facts(database), choice), (choice.first, choice.last)
                return analyse_in_slices(
                    source, facts, choice.insolation, between, map_sites, exclude=choice.exclude, **options
                )
            daily_kwh, facts = load_fleet(database, None if choice.stated else choice.site)
    facts = _chosen_facts(facts, choice)
    daily_kwh = _chosen_energy(daily_kwh, facts, choice)
    if daily_kwh.size > _LONG_WORK_SYSTEM_DAYS and daily_kwh.shape[1] > MOST_FITTED_JOINTLY:
        spread.prepare(analyse_fleet)
    result = analyse_fleet(
        daily_kwh,
        facts,
        choice.insolation,
        map_sites=map_sites,
        progress=None if spread.is_remote else progress,
        exclude=choice.exclude,
        map_blocks=spread.map,
        **options,
    )
    return replace(result, notices=(*notices, *result.notices))


def _chosen_facts(known: Mapping[str, SystemFacts], choice: Choice) -> dict[str, SystemFacts]:
    facts = dict(known)
    for name, given in choice.stated.items():
        facts[name] = replace(
            facts.get(name, given), **{k: v for k, v in vars(given).items() if v is not None}
        )
    return {name: system for name, system in facts.items() if choice.site in (None, system.site)}


def _chosen_energy(daily_kwh: pd.DataFrame, facts: Mapping[str, SystemFacts], choice: Choice) -> pd.DataFrame:
    if choice.site is not None:
        daily_kwh = daily_kwh.loc[:, daily_kwh.columns.isin(facts)]
        if daily_kwh.empty:
            raise InputError(
                f"No system with energy has the site {choice.site!r}. Check it against --systems."
            )
    if choice.first or choice.last:
        daily_kwh = daily_kwh.sort_index().loc[choice.first : choice.last]
        if daily_kwh.empty:
            raise InputError("No day lies between --start and --end. Widen them.")
    return daily_kwh


def _map_with_progress(
    spread: Spread,
    progress: Callable[[str], None] | None,
    work: Callable[[Piece], Result],
    sites: list[Piece],
) -> Iterator[Result]:
    told_s = time.monotonic()
    for done, result in enumerate(spread.map(work, sites), 1):
        if progress and time.monotonic() - told_s >= _TELL_EVERY_S and done < len(sites):
            progress(f"Fitting: {done} of {len(sites)} sites done.")
            told_s = time.monotonic()
        yield result
