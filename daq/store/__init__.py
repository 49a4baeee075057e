"""The database. Raw readings are kept and never rewritten; results are derived from them.

Open a `Database(path or URL)` and hand it to the stores, which threads may share. Times are aware datetimes.
Failures are `StoreError`, or its subclass `StoreUnavailable` where a later try may work.

    SystemStore(db)    save([System(name, zone=...)]), all(site=), get(name)
    ReadingStore(db)   add([MeterReading(station, meter, system, time, kwh, serial, rollover_kwh)]),
                       summaries() for last readings, stream(), power_and_weather(system), weather(site)
    ImportStore(db)    with importing(name, details=, replace=, dry_run=) as running:
                           running.save_system(System(name, zone=...))
                           running.add(Series(name, Kind.INTERVAL, 900), utc_datetime64, kwh)  # in chunks
                       running.report; all(), take_back(id)
    DailyStore(db)     table() is long, with flags; measured() is wide; gaps(), stream(), refresh();
                       chosen by systems=, site=, start=, end=
    LoggerStore(db)    cursor(station, table), add(station, batch, events), tables(), stream(station, table)
    EventStore(db)     add([Event(...)]), stream(open_only=, newest=, ...)
    ResultStore(db)    save(name, time, content), latest(name)
    SweepStore(db)     begin, add, finish, running, headers, load
    SpooledWriter(location, Spool(folder, station))
                       write(readings and events), flush(), problem, database(); to keep a poller from
                       waiting, call spool.append(items) there and flush() in another thread
    back_up(db, folder, now, keep=)

Units: kWh, kW, W/m², °C and m/s. Save a system's zone, or its days are cut in UTC. All energy series of one
system are forms of the same energy: each day is taken from one of them, and they are never added up.
"""

from typing import TYPE_CHECKING

from analysis.lazy import lazy_names

if TYPE_CHECKING:
    from daq.store.backup import back_up
    from daq.store.catalogue import Catalogue
    from daq.store.daily import DailyStore, Gap
    from daq.store.database import Database
    from daq.store.events import Event, EventKind, EventStore, ResultStore
    from daq.store.imports import Conflict, Import, ImportReport, ImportStore
    from daq.store.logger_records import LoggerStore
    from daq.store.readings import MeterReading, ReadingStore, SeriesSummary
    from daq.store.series import Kind, Series
    from daq.store.spool import Spool, SpooledWriter
    from daq.store.sweeps import SweepState, SweepStore
    from daq.store.systems import System, SystemStore

__all__ = [
    "Catalogue",
    "Conflict",
    "DailyStore",
    "Database",
    "Event",
    "EventKind",
    "EventStore",
    "Gap",
    "Import",
    "ImportReport",
    "ImportStore",
    "Kind",
    "LoggerStore",
    "MeterReading",
    "ReadingStore",
    "ResultStore",
    "Series",
    "SeriesSummary",
    "Spool",
    "SpooledWriter",
    "SweepState",
    "SweepStore",
    "System",
    "SystemStore",
    "back_up",
]

__getattr__ = lazy_names(
    __name__,
    backup="back_up",
    catalogue="Catalogue",
    daily="DailyStore Gap",
    database="Database",
    events="Event EventKind EventStore ResultStore",
    imports="Conflict Import ImportReport ImportStore",
    logger_records="LoggerStore",
    readings="MeterReading ReadingStore SeriesSummary",
    series="Kind Series",
    spool="Spool SpooledWriter",
    sweeps="SweepState SweepStore",
    systems="System SystemStore",
)
