"""heliodaq fleet"""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from analysis import InputError, Notice
from daq.cli.output import Json, Out, new_app, print_json, say, show, warn
from daq.cli.table_options import DateOrder, Decimal, Encoding, Sheet, Timezone, read_options

# The analysis, the store and the report are imported where they are used: each takes a while to load.
if TYPE_CHECKING:
    import pandas as pd

    from analysis.fleet import FleetResult, Site, SiteResult
    from analysis.systems_table import SystemFacts
    from analysis.tables import ReadOptions

app = new_app()

_VALUES_WORTH_PROGRESS = 1_000_000

ShiftModel = Literal[
    "exponential", "exponential_priors", "lognormal", "fixed_mu", "half_mu", "double_mu", "best_system"
]


@app.command()
def fleet(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="Daily kWh.")] = None,
    db: Annotated[str | None, typer.Option(metavar="URL", help="Take the energy from this database.")] = None,
    rates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only shift these: system, relative_rate, u.")
    ] = None,
    systems: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="system, and any of nameplate_kw, site, in_yard, hardware_changes."
        ),
    ] = None,
    insolation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check against daily horizontal: date, insolation.")
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only the systems of this site.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day to use.")] = None,
    method: Annotated[
        Literal["joint", "pulver"], typer.Option(help="pulver is the published one.")
    ] = "joint",
    shift_model: Annotated[
        ShiftModel | None, typer.Option(metavar="NAME", help="For pulver and --rates. [default: exponential]")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    timezone: Timezone = None,
) -> None:
    """Find each system's degradation rate from kWh alone.

    \b
      heliodaq fleet daily.csv --out report
      heliodaq fleet --db heliodaq.db
      heliodaq fleet --rates relative.csv

    A file has `date` and a column of daily kWh for each system, or `date, system, kwh`.
    """
    if [bool(files), bool(db), bool(rates)].count(True) != 1:
        raise InputError("Give one of: files of daily kWh, --db, or --rates. --help shows examples.")
    if rates and any((systems, insolation, site, start, end)):
        raise InputError(
            "--systems, --insolation, --site, --start and --end need energy. Leave them out with --rates."
        )
    if shift_model and not rates and method != "pulver":
        raise InputError("--shift-model is for --method pulver and --rates. Add one, or leave it out.")
    from analysis.fleet import analyse_fleet, analyse_rates
    from analysis.fleet.reading import read_insolation, read_rates

    options = read_options(date_order, decimal, encoding, sheet, timezone)
    if rates:
        relative, notices = read_rates(rates, options)
        result = analyse_rates(relative, shift_model or "exponential")
    else:
        daily_kwh, facts, notices = _load(files or [], db, systems, site, options)
        sun, sun_notices = read_insolation(insolation, options) if insolation else (None, [])
        notices += sun_notices
        result = analyse_fleet(
            _between(daily_kwh, start, end),
            facts,
            sun,
            method=method,
            shift_model=shift_model or "exponential",
            traces=out is not None,
            map_sites=_map_with_progress,
            progress=say,
        )
    source = ", ".join(path.name for path in [*(files or ()), rates][:3] if path) or "Stored systems"
    _deliver(replace(result, notices=(*notices, *result.notices)), site or source, out, as_json)


def _load(
    files: list[Path], db: str | None, systems: Path | None, site: str | None, options: "ReadOptions"
) -> tuple["pd.DataFrame", dict[str, "SystemFacts"], list[Notice]]:
    from analysis.fleet.reading import read_daily_kwh
    from analysis.systems_table import read_systems_table

    stated, notices = read_systems_table(systems, options) if systems else ({}, [])
    if db:
        from daq.fleet import load_fleet
        from daq.store import Database

        with Database(db, create=False) as database:
            daily_kwh, facts = load_fleet(database, None if systems else site)
    else:
        daily_kwh, facts, file_notices = read_daily_kwh(files, options)
        notices = file_notices + notices
    for name, given in stated.items():
        facts[name] = replace(
            facts.get(name, given), **{k: v for k, v in asdict(given).items() if v is not None}
        )
    if site is not None:
        facts = {name: system for name, system in facts.items() if system.site == site}
        daily_kwh = daily_kwh.loc[:, daily_kwh.columns.isin(facts)]
        if daily_kwh.empty:
            raise InputError(f"No system with energy has the site {site!r}. Check it against --systems.")
    return daily_kwh, facts, notices


def _between(daily_kwh: "pd.DataFrame", start: str | None, end: str | None) -> "pd.DataFrame":
    if start is None and end is None:
        return daily_kwh
    try:
        first, last = (day and datetime.date.fromisoformat(day).isoformat() for day in (start, end))
    except ValueError:
        raise InputError("Write --start and --end like 2018-08-03.") from None
    chosen = daily_kwh.sort_index().loc[first:last]
    if chosen.empty:
        raise InputError("No day lies between --start and --end. Widen them.")
    return chosen


def _map_with_progress(work: Callable[["Site"], "SiteResult"], sites: list["Site"]) -> Iterator["SiteResult"]:
    total = sum(len(site.facts) for site in sites)
    is_long = sum(site.kwh.size for site in sites) >= _VALUES_WORTH_PROGRESS
    done, told = 0, -total
    for site in sites:
        if is_long and done - told >= total / 20:
            say(f"Fitting: {done} of {total} systems done.")
            told = done
        yield work(site)
        done += len(site.facts)


def _deliver(result: "FleetResult", title: str, out: Path | None, as_json: bool) -> None:
    content = result.to_dict()
    if out is not None:
        from daq.reports.fleet import write_fleet_report

        content["report"] = write_fleet_report(result, out, title)
    if as_json:
        print_json(content)
        return
    from daq.reports.fleet_tables import summary

    for part in summary(result):
        show(part)
    warn(content["warnings"])
    if out is not None:
        show(f"Report: {content['report']}")
