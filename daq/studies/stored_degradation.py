"""From the store to one system's degradation rate. Arguments and results can be pickled, for other processes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from analysis import InputError
from analysis.degradation import DegradationResult, Record, Settings, Site, analyse_degradation, join_weather
from analysis.degradation.readings import OTHER_SENSOR_PREFIX, OTHER_SOURCE_PREFIX
from analysis.vocabulary import WEATHER
from daq.store import DailyStore, Database, Kind, ReadingStore, System, SystemStore
from daq.studies.degradation import Job

__all__ = ["analyse_stored_system", "load_system", "stored_jobs"]

_FURTHER_SENSORS = (OTHER_SOURCE_PREFIX, OTHER_SENSOR_PREFIX)


def analyse_stored_system(
    location: str, name: str, settings: Settings | None = None, progress: Callable[[str], None] | None = None
) -> DegradationResult:
    """Opens the database itself, and reads this system alone."""
    return analyse_degradation(*load_system(location, name, settings or Settings()), progress)


def stored_jobs(
    location: str, settings: Settings, names: Sequence[str] = (), site: str | None = None
) -> list[Job]:
    """For these `names`, or else for every system with energy or power, of one `site` or of all."""
    with Database(location, create=False) as database:
        systems = SystemStore(database)
        for name in names:
            systems.get(name)
        if not names:
            if not any(
                each.series.kind in (Kind.POA, Kind.GHI) for each in ReadingStore(database).summaries()
            ):
                raise InputError(
                    f"{database.label} has no irradiance (poa or ghi). Add it with `heliodaq ingest`; "
                    "`heliodaq fleet` needs none."
                )
            metered = DailyStore(database).systems()
            names = [name for name in systems.all(site=site) if name in metered]
        if not names:
            where = "" if site is None else f" at the site {site!r}"
            raise InputError(
                f"{database.label} has no system with energy{where}. `heliodaq ingest` adds some."
            )
        is_server = database.path is None
    return [
        Job(name, partial(_from_store, location, name, settings), is_server) for name in dict.fromkeys(names)
    ]


def _from_store(location: str, name: str, settings: Settings) -> tuple[Record, Settings]:
    table, settings = load_system(location, name, settings)
    return Record(table), settings


def load_system(location: str, name: str, settings: Settings) -> tuple[pd.DataFrame, Settings]:
    """The record, and `settings` with the stored nameplate, site and hardware changes where it has none."""
    with Database(location, create=False) as database:
        system = SystemStore(database).get(name)
        stored = ReadingStore(database).power_and_weather(name)
        daily = _daily_power(database, system)
    power, light = stored.reindex(columns=["power"]).dropna(), "poa" if "poa" in stored else "ghi"
    for channel, is_there in (
        ("power or energy", len(power) or len(daily)),
        ("irradiance (poa or ghi)", light in stored),
    ):
        if not is_there:
            raise InputError(
                f"{database.label} has no {channel} for {name}. Add it with `heliodaq ingest`; "
                "`heliodaq fleet` needs no irradiance."
            )
    # Power is the better record, unless it lacks most days, as when a meter is polled after years of exports.
    has_light = stored[light].notna()
    lit_days = _days(stored[has_light])
    if power.empty or len(_days(daily) & lit_days) > 2 * len(_days(power) & lit_days):
        power = daily
    zone = system.zone or "UTC"
    channels = [
        column for column in stored.columns if column in WEATHER or column.startswith(_FURTHER_SENSORS)
    ]
    # The main irradiance sets the record's stamps, and takes along the channels that were logged with it.
    along = [column for column in channels if has_light[stored[column].notna()].mean() > 0.5]
    record = join_weather(power.tz_convert(zone), stored.loc[has_light, along].tz_convert(zone))
    for column in channels:
        if column not in along:
            record = join_weather(record, stored[[column]].dropna().tz_convert(zone), keep_stamps=True)
    return record, _with_stored_facts(settings, system)


def _days(table: pd.DataFrame) -> set[int]:
    return set(np.unique(table.index.to_numpy("M8[us]").astype("M8[D]").view(np.int64)).tolist())


def _daily_power(database: Database, system: System) -> pd.DataFrame:
    """Each day's mean, from its energy."""
    measured = DailyStore(database).measured(systems=[system.name])
    kwh = measured.reindex(columns=[system.name])[system.name].dropna()
    days = pd.DatetimeIndex(kwh.index).tz_localize(
        system.zone or "UTC", ambiguous=True, nonexistent="shift_forward"
    )
    return pd.DataFrame({"power": kwh.to_numpy(float) / 24}, index=days)


def _with_stored_facts(settings: Settings, system: System) -> Settings:
    site = None
    if system.latitude_deg is not None and system.longitude_deg is not None:
        site = Site(system.latitude_deg, system.longitude_deg)
    return replace(
        settings,
        nameplate=settings.nameplate or system.nameplate_kw,
        site=settings.site or site,
        shift_dates=tuple(sorted({*settings.shift_dates, *(system.hardware_changes or ())})),
    )
