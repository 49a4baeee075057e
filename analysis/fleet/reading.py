"""The fleet's files: energy in any form that `ingest` takes, relative rates, and reference insolation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis import vocabulary
from analysis.energy import Days, Quality, best_days
from analysis.fleet.totals import total_columns
from analysis.meter_files import MeterOptions, list_files, zone_name
from analysis.meter_files.options import for_a_rate
from analysis.meter_files.plain_days import MAX_CELLS, read_plain_days
from analysis.notices import InputError, Notice, listed
from analysis.system_columns import SYSTEM_HEADERS, names_in, required_names
from analysis.systems_table import SystemFacts
from analysis.tables import ReadOptions, read_table

# Inference is imported where it is used: a large plain table does without it.
if TYPE_CHECKING:
    from analysis.meter_files.series import Series

__all__ = ["read_daily_kwh", "read_insolation", "read_rates"]

# The fit finds spikes itself, a rate needs no unit, and unused columns are named below.
_QUIET = ("spike", "unit_doubtful", "skipped_columns", "columns_as_systems")
# Rows may be missing beside light that is dimmer than this share of the peak, as where a logger skips the night.
_TWILIGHT_SHARE = 0.15
_SHORTEST_DAY_H = 20


def read_daily_kwh(
    paths: Sequence[Path],
    options: ReadOptions | MeterOptions | None = None,
    stated: Mapping[str, SystemFacts] | None = None,
) -> tuple[pd.DataFrame, dict[str, SystemFacts], list[Notice]]:
    """Measured kWh by date with a column for each system, the sites that long files state, and warnings.

    Files may overlap where they agree. A bill's energy stands on the first day of its period. `stated` gives
    systems' zones and nameplates.
    """
    options = replace(
        for_a_rate(options), weather=dict.fromkeys(vocabulary.WEATHER, "none"), expects_fleet=True
    )
    files, notices = list_files(paths)
    known = {n: replace(s, zone=s.zone and zone_name(s.zone)) for n, s in (stated or {}).items()}
    zones = {name: system.zone for name, system in known.items()}
    if len(files) == 1 and (plain := read_plain_days(next(iter(files)), options, zones)):
        daily_kwh, sites = plain.kwh, plain.sites
        notices += _flagged_notices(plain.codes_left_out)
    else:
        from analysis.meter_files.series import read_series

        found = read_series(files, options, known=known, quiet=_QUIET)
        notices += found.notices
        for path, headers in found.unused.items():
            message = (
                f"{path}: not read as a system's energy: {listed(headers)}. --column names those that are."
            )
            notices += [Notice("skipped_columns", message)] if headers else []
        notices += [] if options.unit else _unit_notices(found.energy)
        daily_kwh, sites = _measured_days(found.energy, known, notices), found.sites
    if not options.columns and (totals := total_columns(daily_kwh)):
        message = f"{listed(totals)}: the sum of other columns, and so no system. It was left out."
        notices.append(Notice("total_column", message))
        daily_kwh = daily_kwh.drop(columns=totals)
    facts = {name: SystemFacts(name, site=site) for name, site in sites.items() if name in daily_kwh}
    return daily_kwh.rename_axis(index="date"), facts, notices


def _unit_notices(energy: Mapping[str, list["Series"]]) -> list[Notice]:
    """A day's energy without a unit is in kWh, as documented."""
    channels = (series.channel for forms in energy.values() for series in forms if not series.is_daily)
    unstated = dict.fromkeys(f"{c.column.header!r} in {c.unit}" for c in channels if not c.column.unit)
    message = f"With no unit stated, {listed(unstated)} was assumed. Lost kWh depend on that; rates do not."
    return [Notice("unit_assumed", f"{message} If it is wrong, give --unit.")] if unstated else []


def _flagged_notices(days: int) -> list[Notice]:
    message = f"Left out {days:,} days that are flagged, or were not measured whole."
    return [Notice("flagged_days", message)] if days else []


def _measured_days(
    energy: Mapping[str, list["Series"]], known: Mapping[str, SystemFacts], notices: list[Notice]
) -> pd.DataFrame:
    days, flagged = {}, 0
    for name, forms in energy.items():
        finer = [series for series in forms if not series.is_bills]
        if finer and len(finer) < len(forms):
            message = f"{name!r} has bills beside finer readings. Only the readings were used."
            notices.append(Notice("bills_left_out", message))
        nameplate_kw = known[name].nameplate_kw if name in known else None
        own = best_days([series.days(nameplate_kw) for series in finer or forms]) if forms else Days.joined()
        days[name] = own.where(own.quality == Quality.OK)
        # A record's unfinished first and last day are no fault.
        flagged += int(np.count_nonzero(~np.isin(own.quality, (Quality.OK, Quality.PARTIAL))))
        flagged += sum(len(series.left_out_us) for series in forms if series.is_daily)
    notices += _flagged_notices(flagged)
    dates = np.sort(pd.unique(Days.joined(list(days.values())).day))
    if not len(dates):
        raise InputError(
            "The files hold no whole day of energy. `heliodaq ingest --dry-run` shows what they hold."
        )
    if len(days) * len(dates) > MAX_CELLS:
        raise InputError(
            f"{len(days)} systems by {len(dates)} days is over {MAX_CELLS:,} values. Split them by site."
        )
    kwh = np.full((len(days), len(dates)), np.nan)
    for row, own in enumerate(days.values()):
        kwh[row, np.searchsorted(dates, own.day)] = own.kwh
    return pd.DataFrame(
        kwh.T, pd.DatetimeIndex(dates.astype("M8[D]").astype("M8[us]")), list(days), copy=False
    )


def read_rates(path: Path, options: ReadOptions | None = None) -> tuple[pd.DataFrame, list[Notice]]:
    """Columns relative_rate and u, by system."""
    table = read_table(path, options)
    name_column = table.find(*SYSTEM_HEADERS)
    # The report's rates.csv has both, and its u is that of the absolute rate.
    u = table.find("u_relative", required=False) or table.find("u")
    columns = [table.find("relative_rate"), u]
    rates = pd.DataFrame(table.numbers(columns), required_names(table, name_column), ["relative_rate", "u"])
    for row in np.flatnonzero(rates.index.duplicated())[:1]:
        raise InputError(f"{table.where(row, name_column)}: this system is listed twice. Keep one row.")
    for row, place in np.argwhere(rates.isna())[:1]:
        raise InputError(
            f"{table.where(row, columns[place])}: the number is missing. Fill it in, or remove the row."
        )
    return rates, table.notices


def read_insolation(
    path: Path, options: ReadOptions | None = None
) -> tuple["pd.Series[float] | dict[str, pd.Series[float]]", list[Notice]]:
    """Daily insolation in any one unit, horizontal if the file has it: for all sites, or by site if it names them."""
    from analysis.meter_files.weather_files import WeatherFile

    file = WeatherFile(path, options or ReadOptions())
    found = [
        (meaning, columns) for meaning in ("insolation", "ghi", "poa") for columns in file.sensors(meaning)
    ]
    if not found:
        file.table.only([], "'insolation' or 'ghi'", None)
    values = file.values(*found[0])
    site = vocabulary.find(file.table, "site")
    wall = file.index.tz_localize(None)
    rows = pd.DataFrame(
        {"site": names_in(file.table, site) if site else "", "time": file.index, "value": values}
    )
    rows = rows.assign(date=wall.normalize()).drop_duplicates()
    is_daily = file.step_h >= _SHORTEST_DAY_H
    if is_daily and (again := rows.dropna().duplicated(["site", "time"])).any():
        row = int(again.index[again][0])
        raise InputError(
            f"{file.table.where(row)}: {wall[row].date()} occurs again, with another value. Keep one."
        )
    by_site = {
        str(name): own.groupby("date")["value"].first() if is_daily else _daily_sums(own, file.step_h)
        for name, own in rows.groupby("site", observed=True)
    }
    notices = file.notices
    if unused := file.table.unused_columns:
        message = f"{path}: {found[0][1][0].header!r} was read, and no use was made of {listed(unused)}."
        notices.append(Notice("unused_columns", message))
    return (by_site if site else by_site[""]), notices


def _daily_sums(rows: pd.DataFrame, step_h: float) -> "pd.Series[float]":
    """Of rows within days: Wh/m², where no row of daylight is blank or missing."""
    rows = rows.dropna().sort_values("time")
    hours = pd.Series(pd.DatetimeIndex(rows["time"]).diff().total_seconds() / 3600, rows.index)
    is_lit = rows["value"] > _TWILIGHT_SHARE * rows["value"].quantile(0.99)
    is_cut = (is_lit & ~(hours < 1.5 * step_h)) | (is_lit & ~(hours.shift(-1) < 1.5 * step_h))
    is_day = (rows["value"] > 0) & (rows["value"].shift() > 0) & (rows["date"] == rows["date"].shift())
    is_cut |= is_day & (hours >= 1.5 * step_h)
    sums = rows["value"].clip(lower=0).groupby(rows["date"]).sum() * step_h
    return sums.mask(is_cut.groupby(rows["date"]).any() | (sums == 0))
