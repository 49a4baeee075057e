"""From a system's series of energy and weather to the one table that the analysis takes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.degradation.alignment import join_weather
from analysis.degradation.arrays import Floats
from analysis.energy import HOUR_US, Quality, register_steps
from analysis.meter_files.series import Series
from analysis.meter_files.shape import DAY_S
from analysis.notices import Notice
from analysis.tables import convert, quantity_of

# Stands for whichever code the logger wrote, so that the filters count it as one.
_CODE = -9999.0


@dataclass(frozen=True)
class Power:
    series: Series
    values: "pd.Series[float]"
    is_as_logged: bool
    """Its rows are the file's, so that weather in the same rows has the same stamps."""


def power_of(forms: list[Series], notices: list[Notice]) -> Power:
    """In the unit of the form with the longest record. Others with rows of the same sort fill in around it."""
    main, *others = sorted(forms, key=lambda series: -np.ptp(series.time_us))
    values, hours = _readings(main)
    for other in others:
        if _pace(other) == _pace(main):
            more, their_hours = _readings(other)
            more = more[(more.index < values.index.min()) | (more.index > values.index.max())]
            values = pd.concat([values, more * hours / their_hours]).sort_index(kind="stable")
        else:
            message = f"{other.channel.column.header!r} has rows at quite another pace than the rest, and was not used."
            notices.append(Notice("form_left_out", message))
    unit = main.channel.unit
    if main.channel.kind != "register" or main.channel.interval_s >= DAY_S:
        values[:] = _as_written(convert(values, "kW" if quantity_of(unit) == "power" else "kWh", unit))
    is_as_logged = main.channel.kind not in ("register", "today")
    return Power(main, _with_codes(main, values) if is_as_logged else values, is_as_logged)


def _pace(series: Series) -> str:
    return "bills" if series.is_bills else "days" if series.channel.interval_s >= DAY_S else "hours or less"


def _as_written(values: Floats) -> Floats:
    """Twelve digits give back the very figures of the file, by which its codes are told."""
    scale = 10 ** (11 - np.floor(np.log10(np.abs(values).clip(1e-10, 1e11))))
    return np.asarray(np.rint(values * scale) / scale)


def _readings(series: Series) -> tuple["pd.Series[float]", float]:
    """Power, or the energy of each row; and the hours that a row's energy is of, or 1."""
    kind, interval_s = series.channel.kind, series.channel.interval_s
    if kind != "register":
        hours = 1 if kind == "power" else 24 if series.is_daily else interval_s / 3600
        return pd.Series(series.values, series.index(series.time_us), copy=True), hours
    if interval_s >= DAY_S:
        days = series.days()
        days = days.where(days.quality == Quality.OK)
        return pd.Series(days.kwh, pd.DatetimeIndex(days.day.astype("M8[D]"))), interval_s / 3600
    own = series.once()
    steps = register_steps(own.time_us, own.values, meter=own.meter)
    step_us = np.diff(steps.time_us)
    is_measured = (steps.quality == Quality.OK) & (step_us < 1.5e6 * interval_s)
    return pd.Series(steps.kwh * HOUR_US / step_us, series.index(steps.time_us[:-1]))[is_measured], 1


def _with_codes(series: Series, values: "pd.Series[float]") -> "pd.Series[float]":
    codes = pd.Series(_CODE, series.index(series.left_out_us))
    return pd.concat([values, codes]).sort_index(kind="stable") if len(codes) else values


def record_table(power: Power, sensors: Mapping[str, Series]) -> pd.DataFrame:
    is_by_days = power.series.is_daily or power.series.channel.interval_s >= DAY_S
    columns = {}
    for key, series in sensors.items():
        channel, values = series.channel, pd.Series(series.values, series.index(series.time_us))
        if channel.interval_s >= DAY_S:
            is_energy = quantity_of(channel.unit) == "insolation"
            values = values * (channel.interval_s / 3600 if is_energy else 1)
        values = _with_codes(series, values) if key == "poa" else values
        is_dated = is_by_days and channel.interval_s >= DAY_S
        columns[key] = values.set_axis(pd.DatetimeIndex(values.index).normalize()) if is_dated else values
    is_as_coarse = all(is_by_days == (series.channel.interval_s >= DAY_S) for series in sensors.values())
    is_same_rows = power.is_as_logged and all(s.paths & power.series.paths for s in sensors.values())
    if is_as_coarse and (is_same_rows or is_by_days):
        dates = pd.DatetimeIndex(power.values.index)
        return _side_by_side(
            {"power": power.values.set_axis(dates.normalize() if is_by_days else dates)} | columns
        )
    table = power.values.to_frame("power")
    return join_weather(table, _side_by_side(columns)) if columns else table


def _side_by_side(columns: Mapping[str, "pd.Series[float]"]) -> pd.DataFrame:
    """A time that comes twice, as when the clocks go back, keeps both its rows."""
    indexes = [pd.DatetimeIndex(values.index).as_unit("us") for values in columns.values()]
    times_us = [index.to_numpy("M8[us]").view(np.int64) for index in indexes]
    # For the join, the second row of a time is a microsecond later.
    keys = [time_us + np.arange(len(time_us)) - np.searchsorted(time_us, time_us) for time_us in times_us]
    every = np.concatenate(keys)
    order = np.argsort(every, kind="stable")
    firsts = order[np.diff(every[order], prepend=every.min(initial=0) - 1) != 0]
    distinct, table = every[firsts], np.full((len(firsts), len(columns)), np.nan, order="F")
    for place, (key, values) in enumerate(zip(keys, columns.values(), strict=True)):
        table[np.searchsorted(distinct, key), place] = values
    index = pd.DatetimeIndex(np.concatenate(times_us)[firsts].view("M8[us]"))
    zone = indexes[0].tz
    return pd.DataFrame(table, index.tz_localize("UTC").tz_convert(zone) if zone else index, list(columns))
