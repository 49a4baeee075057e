"""heliodaq degradation"""

from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from analysis import InputError
from analysis.notices import listed
from daq.cli import table_options as given
from daq.cli.out_folder import apart_from_sweeps, require_out_folder
from daq.cli.output import Json, Out, new_app, option, say
from daq.cli.spread_options import Dask, Jobs, open_spread

# The numerical libraries are imported late, so that --help does not wait for them.
if TYPE_CHECKING:
    from analysis.degradation import Site
    from analysis.tables import ReadOptions

app = new_app()


def _day_option(text: str) -> Any:
    return typer.Option(metavar="YYYY-MM-DD", formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S"], help=text)


@app.command()
@given.reads_tables
def degradation(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Columns time, power, poa, and module_temp or ambient_temp."
        ),
    ] = None,
    db: Annotated[str | None, option("URL", "Read from this database in place of a file.")] = None,
    system: Annotated[
        list[str] | None,
        option("NAME", "The system, in the database or a file of several. May be repeated."),
    ] = None,
    site: Annotated[str | None, option("NAME", "With --db: the systems of this site.")] = None,
    irradiance: Annotated[Path | None, option("FILE", "Irradiance and weather, if in a file apart.")] = None,
    power: Annotated[str | None, option("COLUMN", "Power, or energy per interval, in any unit.")] = None,
    poa: Annotated[
        list[str] | None,
        option("COLUMN", "In-plane irradiance. Repeat it to compare sources with the first."),
    ] = None,
    ghi: Annotated[str | None, option("COLUMN", "Horizontal irradiance, or none.")] = None,
    module_temp: Annotated[str | None, option("COLUMN", "Module temperature, or none.")] = None,
    ambient_temp: Annotated[str | None, option("COLUMN", "Air temperature, or none.")] = None,
    wind_speed: Annotated[str | None, option("COLUMN", "Wind speed, or none.")] = None,
    gamma: Annotated[float | None, option("G", "Power's change per °C; -0.004 if not given.")] = None,
    nameplate: Annotated[float | None, option("P", "Rated power, in the unit of the power column.")] = None,
    start: Annotated[datetime | None, _day_option("The first day to use.")] = None,
    end: Annotated[datetime | None, _day_option("The last day to use.")] = None,
    exclude: Annotated[list[str] | None, option("FIRST..LAST", "Days to leave out. May be repeated.")] = None,
    filters: Annotated[str, typer.Option(metavar="standard|dkasc", help="The filter chain.")] = "standard",
    shift: Annotated[list[datetime] | None, _day_option("A known change of level. May be repeated.")] = None,
    find_shifts: Annotated[bool, typer.Option(help="Search for shifts, and correct them.")] = True,
    drift: Annotated[float | None, option("RATE", "The irradiance sensor's known drift, in %/yr.")] = None,
    drift_u: Annotated[float | None, option("U", "Its standard uncertainty; a fifth if not given.")] = None,
    drift_start: Annotated[
        datetime | None, _day_option("When it began. Without --drift, it is fitted.")
    ] = None,
    drift_end: Annotated[datetime | None, _day_option("When the sensor was put right.")] = None,
    latitude: Annotated[
        float | None, option("DEG", "North is positive. To transpose, and for a clear sky.")
    ] = None,
    longitude: Annotated[float | None, option("DEG", "East is positive.")] = None,
    tilt: Annotated[float | None, option("DEG", "Of the sensor; the latitude if not given.")] = None,
    azimuth: Annotated[float | None, option("DEG", "East of north; to the equator if not given.")] = None,
    column: given.Production = None,
    unit: given.Unit = None,
    kind: given.Kind = None,
    stamp: given.Stamp = None,
    interval: given.Interval = None,
    time: given.Time = None,
    system_column: given.SystemColumn = None,
    *,
    reading: "ReadOptions",
    jobs: Jobs = None,
    dask: Dask = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find a system's degradation rate, and how far other defensible choices would move it.

    It reads whatever `heliodaq ingest` does. Files of one system, such as roof_2023.csv and roof_2024.csv, are one
    record. Several systems, or --db without --system, give a table of rates.
    """
    if bool(files) == bool(db):
        raise InputError("Give a FILE, or else --db URL.")
    meter = (column or (), unit, kind, stamp, interval, time, system_column)
    channels = (power, poa or (), module_temp, ambient_temp, wind_speed)
    if db and any((*meter, *channels, ghi, irradiance, reading.timezone)):
        raise InputError(
            "--irradiance, --timezone and the column options are for files. Leave them out with --db."
        )
    if site is not None and (system or files):
        raise InputError("--site is for --db without --system. Leave one of them out.")
    out = apart_from_sweeps(out)
    require_out_folder(out, ("rates.csv", "performance.csv"), [*(files or ()), irradiance])
    if files or len(system or ()) == 1:
        say(f"Reading {listed(files or system or (), 3)}")
    from analysis.degradation import Columns, Drift, Period, Settings
    from analysis.meter_files import MeterOptions
    from daq.cli.degradation_display import deliver_many, deliver_one
    from daq.studies.degradation import analyse_job, analyse_systems, file_jobs

    drift_facts = (drift, _day(drift_start), _day(drift_end), drift_u)
    settings = Settings(
        gamma=gamma,
        nameplate=nameplate,
        start=_day(start),
        end=_day(end),
        filters=filters,
        shift_dates=tuple(when.date() for when in shift or ()),
        find_shifts=find_shifts,
        exclude=tuple(map(Period.parse, exclude or ())),
        drift=Drift(*drift_facts) if any(fact is not None for fact in drift_facts) else None,
        site=_site(latitude, longitude, tilt, azimuth),
    )
    with open_spread(jobs, dask) as spread:
        if files:
            columns, options = (
                Columns(time, *channels, ghi=ghi),
                MeterOptions(None, None, *meter, table=reading),
            )
            work = file_jobs(files, system or (), columns, options, irradiance, settings, spread)
        else:
            from daq.studies.stored_degradation import stored_jobs

            work = stored_jobs(str(db), settings, system or (), site)
        if len(work) == 1 and (files or system):
            outcome = next(analyse_systems(work, spread)) if spread.is_remote else analyse_job(work[0], say)
            deliver_one(outcome, out, as_json)
        else:
            deliver_many(work, spread, out, as_json)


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
