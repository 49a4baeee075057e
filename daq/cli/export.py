"""`heliodaq export`: what the database holds, as CSV on standard output."""

import csv
import io
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any

import numpy as np
import typer

from analysis import InputError
from daq.cli.output import CLOSED_PIPE, discard_rest, new_app
from daq.cli.time_options import End, Start, check_order, parse_span
from daq.reports.csv_files import safe_cell
from daq.store import (
    DailyStore,
    Database,
    EventStore,
    Kind,
    LoggerStore,
    ReadingStore,
    SweepStore,
    SystemStore,
)
from daq.store.daily import written_days
from daq.store.series import WITH_EACH_POLL
from daq.store.sweeps import StoredSweep, storable

app = new_app()

Db = Annotated[str, typer.Option(metavar="URL", help="A SQLite file or its backup, or a PostgreSQL URL.")]
Systems = Annotated[list[str] | None, typer.Option("--system", metavar="NAME", help="Only these systems.")]
StationName = Annotated[str | None, typer.Option("--station", metavar="NAME", help="Only this station.")]
Row = Sequence[Any]
_READING_COLUMNS = "time,system,kind,value,interval_s,site,channel,station,serial,import"


@app.callback()
def export() -> None:
    """Write what the database holds as CSV on standard output."""


@app.command()
def daily(
    db: Db,
    systems: Systems = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this site's systems.")] = None,
    start: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="First day.")] = None,
    end: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Last day.")] = None,
) -> None:
    """Each system's kWh by local day. The quality of a measured day is `ok`."""
    check_order(start, end)
    with Database(db, create=False) as database:
        _check_systems(database, systems)
        if site is not None and not SystemStore(database).all(site=site):
            raise InputError(f"No system in {database.label} is at the site {site!r}. Check its name.")
        found = DailyStore(database).stream(
            systems=systems, site=site, start=start.date() if start else None, end=end.date() if end else None
        )
        named = ((safe_cell(name), days) for name, days in found)
        rows = ((day, name, kwh, quality) for name, days in named for day, kwh, quality in written_days(days))
        _write(["date", "system", "kwh", "quality"], rows)


@app.command()
def readings(
    db: Db,
    systems: Systems = None,
    kinds: Annotated[list[Kind] | None, typer.Option("--kind", help="Only these kinds.")] = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Raw meter and weather readings, each with its source; and power, both counters and strikes, if stored."""
    span = parse_span(start, end)

    def rows(store: ReadingStore) -> Iterator[Row]:
        for series, part in store.stream(systems=systems, kinds=kinds, **span):
            times = part["time"].to_numpy("M8[us]")
            unit: Any = "D" if series.kind == Kind.DAY else "us" if (times.view("i8") % 10**6).any() else "s"
            stamps = np.datetime_as_string(times, unit, "naive" if unit == "D" else "UTC").tolist()
            system, site, channel, station = _safe(
                [series.system, series.site, series.channel, series.station]
            )
            texts = {text: safe_cell(text) for name in ("serial", "struck") for text in part[name].unique()}
            columns = (part[name].tolist() for name in ("value", "serial", "import_id", "struck"))
            polled = part[list(WITH_EACH_POLL)].to_numpy()
            extras = np.where(np.isnan(polled), "", polled.astype(object)).tolist()
            for stamp, extra, value, serial, import_id, struck in zip(stamps, extras, *columns, strict=True):
                source = channel, station, texts[serial], import_id or None
                what = system, series.kind, value, series.interval_s or None, site
                yield stamp, *what, *source, *extra, texts[struck]

    header = _READING_COLUMNS.split(",")
    with Database(db, create=False) as database:
        _check_systems(database, systems)
        store = ReadingStore(database)
        header += [*WITH_EACH_POLL, "struck"] if store.has_details() else []
        _write(header, (row[: len(header)] for row in rows(store)))


@app.command()
def sweep(
    sweep_id: Annotated[int, typer.Argument(metavar="ID")],
    db: Db,
    raw: Annotated[bool, typer.Option("--raw", help="Every logger record, uncalibrated.")] = False,
) -> None:
    """A sweep's calibrated samples with their AOI, as `heliodaq aoi` reads them."""
    with Database(db, create=False) as database:
        stored = SweepStore(database).load(sweep_id)
    if raw:
        names = list(dict.fromkeys(name for record in stored.records for name in record.values))
        rows = ([r.time, r.number, *map(r.values.get, names)] for r in stored.records)
        _write(["time", "record", *names], map(_safe, rows))
    else:
        _write_samples(stored)


def _write_samples(stored: StoredSweep) -> None:
    # The sweep package loads pvlib, which no other export should wait for.
    from daq.sweep.samples import station_of, sweep_samples

    station = station_of(stored)
    try:
        table = sweep_samples(stored, station).table
    except InputError as error:
        raise InputError(f"{error} `--raw` exports the records that it has.") from None
    _write(list(table.columns), map(_safe, table.itertuples(index=False)))


@app.command()
def records(
    db: Db,
    station: StationName = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="Only this logger table.")] = None,
    start: Start = None,
    end: End = None,
) -> None:
    """The records collected from a logger's table."""
    span = parse_span(start, end)
    with Database(db, create=False) as database:
        store = LoggerStore(database)
        known = store.tables()
        chosen = [key for key in known if station in (None, key[0]) and table in (None, key[1])]
        if not chosen:
            names = ", ".join(f"{name} at {place}" for place, name in known) or "none"
            raise InputError(f"There is no such logger table in {database.label}. It has: {names}.")
        fields = list(dict.fromkeys(name for key in chosen for name in store.fields(*key, **span)))
        rows = (
            [record.time, *key, record.number, *map(storable(record.values).get, fields)]
            for key in chosen
            for record in store.stream(*key, **span)
        )
        _write(["time", "station", "table", "record", *fields], map(_safe, rows))


@app.command()
def events(
    db: Db,
    station: StationName = None,
    kind: Annotated[str | None, typer.Option(help="Only this kind, such as outage.")] = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Outages, clock corrections, stows and other events."""
    span = parse_span(start, end)
    with Database(db, create=False) as database:
        rows = (
            [e.started, e.ended, e.station, e.source, e.kind, e.message, json.dumps(e.details)]
            for e in EventStore(database).stream(station=station, kind=kind, **span)
        )
        _write(["started", "ended", "station", "source", "kind", "message", "details"], map(_safe, rows))


def _check_systems(database: Database, names: list[str] | None) -> None:
    for name in names or ():
        SystemStore(database).get(name)


def _safe(row: Row) -> Row:
    return [cell.isoformat() if isinstance(cell, datetime) else safe_cell(cell) for cell in row]


def _write(header: Row, rows: Iterable[Row]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(newline="")
    writer = csv.writer(_Lines())
    try:
        writer.writerow(_safe(header))
        writer.writerows(rows)
        sys.stdout.flush()
    except OSError as error:
        # A closed pipe says that the reader has enough, as with `| head`.
        if error.errno not in CLOSED_PIPE:
            raise
        discard_rest(sys.stdout)


class _Lines:
    """Ends rows with LF. The csv module is left at CRLF, or it would not quote a CR within a name."""

    def write(self, row: str) -> None:
        sys.stdout.write(row[:-2] + "\n")
