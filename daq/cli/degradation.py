"""heliodaq degradation"""

from dataclasses import asdict, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from analysis import InputError
from daq.cli.output import Json, Out, new_app, print_json, say, show, warn
from daq.cli.table_options import DateOrder, Decimal, Encoding, Sheet, Timezone, read_options

# The numerical libraries are imported late, so that --help does not wait for them.
if TYPE_CHECKING:
    from analysis.degradation import DegradationResult, Record, Site

app = new_app()


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _day_option(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="YYYY-MM-DD", formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S"], help=text)


@app.command()
def degradation(
    file: Annotated[
        Path | None, typer.Argument(help="Columns time, power, poa, and module_temp or ambient_temp.")
    ] = None,
    db: Annotated[str | None, _option("URL", "Read from this database in place of a file.")] = None,
    system: Annotated[
        str | None, _option("NAME", "The system, in the database or a file of several.")
    ] = None,
    irradiance: Annotated[Path | None, _option("FILE", "Irradiance and weather, if in a file apart.")] = None,
    time: Annotated[str | None, _option("COLUMN", "The time stamps.")] = None,
    power: Annotated[str | None, _option("COLUMN", "Power, or energy per interval, in any unit.")] = None,
    poa: Annotated[
        list[str] | None,
        _option("COLUMN", "In-plane irradiance. Repeat it to compare sources with the first."),
    ] = None,
    module_temp: Annotated[str | None, _option("COLUMN", "Module temperature, or none.")] = None,
    ambient_temp: Annotated[str | None, _option("COLUMN", "Air temperature, or none.")] = None,
    wind_speed: Annotated[str | None, _option("COLUMN", "Wind speed, or none.")] = None,
    gamma: Annotated[float | None, _option("G", "Power's change per °C; -0.004 if not given.")] = None,
    nameplate: Annotated[float | None, _option("P", "Rated power, in the unit of the power column.")] = None,
    start: Annotated[datetime | None, _day_option("The first day to use.")] = None,
    end: Annotated[datetime | None, _day_option("The last day to use.")] = None,
    filters: Annotated[str, _option("standard|dkasc", "The filter chain.")] = "standard",
    shift: Annotated[list[datetime] | None, _day_option("A known change of level. May be repeated.")] = None,
    find_shifts: Annotated[bool, typer.Option(help="Search for shifts, and correct them.")] = True,
    drift: Annotated[float | None, _option("RATE", "The irradiance sensor's known drift, in %/yr.")] = None,
    drift_u: Annotated[float | None, _option("U", "Its standard uncertainty; a fifth if not given.")] = None,
    drift_start: Annotated[
        datetime | None, _day_option("When it began. Without --drift, it is fitted.")
    ] = None,
    drift_end: Annotated[datetime | None, _day_option("When the sensor was put right.")] = None,
    latitude: Annotated[float | None, _option("DEG", "North. For the check against a clear sky.")] = None,
    longitude: Annotated[float | None, _option("DEG", "East.")] = None,
    tilt: Annotated[float | None, _option("DEG", "Of the sensor; the latitude if not given.")] = None,
    azimuth: Annotated[float | None, _option("DEG", "East of north; to the equator if not given.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    timezone: Timezone = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find one system's degradation rate, and how far other defensible choices would move it."""
    if (file is None) == (db is None) or (db and not system):
        raise InputError("Give a FILE, or else --db URL with --system NAME.")
    if db and any((irradiance, time, power, poa, module_temp, ambient_temp, wind_speed, timezone)):
        raise InputError(
            "--irradiance, --timezone and the column options are for files. Leave them out with --db."
        )
    say(f"Reading {file or system}")
    from analysis.degradation import Columns, Drift, Record, Settings, analyse_degradation, read_record

    drift_facts = (drift, _day(drift_start), _day(drift_end), drift_u)
    settings = Settings(
        gamma=gamma,
        nameplate=nameplate,
        start=_day(start),
        end=_day(end),
        filters=filters,
        shift_dates=tuple(when.date() for when in shift or ()),
        find_shifts=find_shifts,
        drift=Drift(*drift_facts) if any(fact is not None for fact in drift_facts) else None,
        site=_site(latitude, longitude, tilt, azimuth),
    )
    if file:
        columns = Columns(time, power, poa or (), module_temp, ambient_temp, wind_speed, system)
        record = read_record(
            file, columns, read_options(date_order, decimal, encoding, sheet, timezone), irradiance
        )
    else:
        from daq.degradation import load_system

        table, settings = load_system(str(db), str(system), settings)
        record = Record(table)
    result = analyse_degradation(record.table, settings, say)
    result = replace(result, warnings=(*record.notices, *result.warnings))
    report = _write_report(result, record, system or str(file and file.name), out) if out else None
    if as_json:
        print_json({**result.to_dict(), "columns": record.headers, "report": report})
    else:
        _show(result, record, report)


def _day(when: datetime | None) -> date | None:
    return when.date() if when else None


def _site(
    latitude: float | None, longitude: float | None, tilt: float | None, azimuth: float | None
) -> "Site | None":
    from analysis.degradation import Site

    if latitude is not None and longitude is not None:
        return Site(latitude, longitude, tilt, azimuth)
    if any(angle is not None for angle in (latitude, longitude, tilt, azimuth)):
        raise InputError("A site needs both --latitude and --longitude.")
    return None


def _write_report(result: "DegradationResult", record: "Record", title: str, out: Path) -> Path:
    from daq.reports import ReportContext
    from daq.reports.degradation import write_degradation_report

    say("Writing the report")
    facts = {f"Column for {name}": header for name, header in record.headers.items()}
    return write_degradation_report(result, out, ReportContext(title, facts, (), ()))


def _show(result: "DegradationResult", record: "Record", report: Path | None) -> None:
    from analysis.degradation.comparison import METHOD_TITLES
    from daq.reports import degradation_tables as tables

    show(f"{tables.headline_text(result.headline)}\n{tables.method_text(result.headline)}\n")
    rates = Table("%/yr ± 95 %", *METHOD_TITLES.values(), box=None, pad_edge=False)
    for title, row in tables.rate_rows(result).items():
        rates.add_row(title, *map(tables.rate_text, row))
    show(rates)
    removed = [f"{effect.name} {effect.removed:,}" for effect in result.filters if effect.in_headline]
    lines = [
        f"Left out: {'; '.join(tables.skipped_rows(result))}.\n",
        *(f"{title}: {text}" for title, text in tables.other_rows(result)),
        *(f"Declared shift on {s.date}: {s.factor - 1:+.1%}" for s in result.headline.shifts if s.declared),
        f"Readings removed: {', '.join(removed)}",
        *(f"{name} is from {header!r}." for name, header in record.headers.items() if name != header),
        *result.headline.assumptions,
        *([f"Report: {report}"] if report else []),
    ]
    show("\n".join(lines))
    warn(map(asdict, result.warnings))
