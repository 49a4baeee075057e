"""heliodaq fleet"""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from analysis import InputError
from daq.cli import table_options as given
from daq.cli.out_folder import apart_from_sweeps, require_out_folder
from daq.cli.output import Json, Out, new_app, print_json, say, show, warn
from daq.cli.spread_options import Dask, Jobs, open_spread

# The analysis, the store and the report are imported where they are used: each takes a while to load.
if TYPE_CHECKING:
    from analysis.fleet import FleetResult
    from analysis.tables import ReadOptions

app = new_app()

ShiftModel = Literal[
    "exponential", "exponential_priors", "lognormal", "fixed_mu", "half_mu", "double_mu", "best_system"
]


@app.command()
@given.reads_tables
def fleet(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="Energy or power.")] = None,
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
        Path | None,
        typer.Option(metavar="FILE", help="Reference irradiance: a table, NASA POWER, PVGIS or Open-Meteo."),
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only the systems of this site.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day to use.")] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="[SYSTEM=]FIRST..LAST", help="Days to leave out. May be repeated."),
    ] = None,
    method: Annotated[
        Literal["joint", "pulver"], typer.Option(help="pulver is the published one.")
    ] = "joint",
    shift_model: Annotated[
        ShiftModel | None, typer.Option(metavar="NAME", help="For pulver and --rates. [default: exponential]")
    ] = None,
    jobs: Jobs = None,
    dask: Dask = None,
    out: Out = None,
    as_json: Json = False,
    system: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read the files as one system's.")
    ] = None,
    column: given.Production = None,
    unit: given.Unit = None,
    kind: given.Kind = None,
    stamp: given.Stamp = None,
    interval: given.Interval = None,
    time: given.Time = None,
    system_column: given.SystemColumn = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Find each system's degradation rate from kWh alone.

    \b
      heliodaq fleet daily.csv --out report
      heliodaq fleet --db heliodaq.db
      heliodaq fleet --rates relative.csv

    A file has `date` and a column of daily kWh for each system, or `date, system, kwh`; or it is any
    file, folder or zip that `heliodaq ingest` takes.
    """
    if [bool(files), bool(db), bool(rates)].count(True) != 1:
        raise InputError("Give one of: files of energy, --db, or --rates. --help shows examples.")
    if rates and any((systems, insolation, site, start, end, exclude)):
        raise InputError(
            "--systems, --insolation, --site, --start, --end and --exclude need energy. Leave them out with --rates."
        )
    meter = (column or (), unit, kind, stamp, interval, time, system_column)
    if not files and (system or any(meter)):
        raise InputError("--system and the column options are for files of energy. Leave them out.")
    if shift_model and not rates and method != "pulver":
        raise InputError("--shift-model is for --method pulver and --rates. Add one, or leave it out.")
    out = apart_from_sweeps(out)
    require_out_folder(out, ("rates.csv", "events.csv"), [*(files or ()), rates, systems, insolation])
    from analysis.fleet import Period, analyse_rates
    from analysis.fleet.reading import read_insolation, read_rates
    from analysis.meter_files import MeterOptions
    from analysis.systems_table import read_systems_table
    from daq.studies.fleet import Choice, rates_from_energy

    model = shift_model or "exponential"
    if rates:
        relative, notices = read_rates(rates, reading)
        result = analyse_rates(relative, model)
    else:
        stated, notices = read_systems_table(systems, reading) if systems else ({}, [])
        sun, sun_notices = read_insolation(insolation, reading) if insolation else (None, [])
        notices += sun_notices
        choice = Choice(
            stated, site, _iso_day(start), _iso_day(end), sun, tuple(map(Period.parse, exclude or ()))
        )
        with open_spread(jobs, dask) as spread:
            result = rates_from_energy(
                db or files or [],
                MeterOptions(system, None, *meter, table=reading),
                choice,
                spread,
                say,
                method=method,
                shift_model=model,
                traces=bool(out),
            )
    source = ", ".join(path.name for path in [*(files or ()), rates][:3] if path) or "Stored systems"
    _deliver(replace(result, notices=(*notices, *result.notices)), site or source, out, as_json)


def _iso_day(text: str | None) -> str | None:
    try:
        # No record reaches further, and pandas cannot slice by every year.
        return text and min(max(datetime.date.fromisoformat(text).isoformat(), "1900-01-01"), "2200-01-01")
    except ValueError:
        raise InputError("Write --start and --end like 2018-08-03.") from None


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
