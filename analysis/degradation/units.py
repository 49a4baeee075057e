"""Finds channels in other units, or whose unit changes part-way, and puts them in one."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from analysis.degradation.arrays import (
    Floats,
    median_by,
    orthonormal,
    rank_correlation,
    running_median,
    runs,
    seasonal_design,
    sum_by,
    without,
)
from analysis.degradation.readings import Readings, to_date
from analysis.notices import Notice
from analysis.robust import sd_from_mad
from analysis.trend.arrays import YEAR_DAYS
from analysis.trend.jumps import step_gains

_WINDOW_DAYS = 15
_DECADE_TOLERANCE = 0.18
# A clear day's irradiance, averaged with itself as weight: the scale that daily totals are put on.
_CLEAR_DAY_W_M2 = 800
_HOTTEST_USUAL_C = {"module_temp": 88, "ambient_temp": 55}
_HOTTEST_F = {"module_temp": 220, "ambient_temp": 140}
_COLDEST_K = 220
_MIN_FAHRENHEIT_STEP = 20


@dataclass(frozen=True)
class UnitChange:
    channel: str
    date: date
    what: str

    @property
    def notice(self) -> Notice:
        return Notice(
            "unit_change",
            f"The unit of {self.channel} changes on about {self.date}: {self.what}. "
            "The readings were converted, so this is no part of the rate.",
        )


def unify_units(readings: Readings) -> tuple[Readings, list[UnitChange], list[Notice]]:
    """Irradiance ends in W/m², temperatures in °C, and power in the unit that it starts in."""
    changes: list[UnitChange] = []
    notices: list[Notice] = []
    readings = replace(readings, poa=_irradiance_w_m2(readings, changes, notices))
    sunny = readings.power[(readings.poa > 200) & np.isfinite(readings.power)]
    if len(sunny) and np.mean(sunny < 0) > 0.5 and rank_correlation(readings.power, readings.poa) < -0.5:
        notices.append(Notice("units_assumed", "Power is negative in sunshine, so its sign was reversed."))
        readings = replace(readings, power=-readings.power)
    return (
        replace(
            readings,
            power=_without_decades(readings, "power", readings.power, readings.poa, changes),
            module_temp=_celsius(readings, "module_temp", readings.module_temp, changes, notices),
            ambient_temp=_celsius(readings, "ambient_temp", readings.ambient_temp, changes, notices),
            other_module_temps={
                name: _celsius(readings, name, values, changes, notices)
                for name, values in readings.other_module_temps.items()
            },
        ),
        changes,
        notices,
    )


def _irradiance_w_m2(readings: Readings, changes: list[UnitChange], notices: list[Notice]) -> Floats:
    poa = _without_decades(readings, "poa", readings.poa, np.ones(len(readings.poa)), changes)
    lit = poa[poa > 0]
    top = float(np.quantile(lit, 0.95)) if len(lit) else np.nan
    if readings.is_totals:
        return poa * _CLEAR_DAY_W_M2 / top
    if 0.3 < top < 2:
        notices.append(Notice("units_assumed", "Irradiance stays below 2, so it was read as kW/m²."))
        return poa * 1000
    return poa


def _without_decades(
    readings: Readings, channel: str, values: Floats, base: Floats, changes: list[UnitChange]
) -> Floats:
    """Undo lasting jumps of `values` against `base` by a power of ten."""
    day = readings.day - readings.day[0]
    is_lit = (readings.poa > 0) & (values > 0)
    total, base_total = (sum_by(day[is_lit], column[is_lit]) for column in (values, base))
    days = np.flatnonzero(total)
    if len(days) < 10:
        return values
    level = running_median(np.log10(total[days] / base_total[days]), readings.width(_WINDOW_DAYS))
    level -= np.quantile(level, 0.5, method="nearest")
    # Winter alone can cut irradiance tenfold, so only kW/m² against W/m² counts there.
    unit, tolerance = (3, 0.7) if channel == "poa" else (1, _DECADE_TOLERANCE)
    decades = unit * np.round(level / unit)
    if not decades.any():
        return values
    usual_magnitude = _magnitude(values[is_lit & np.isin(day, days[decades == 0])])
    stretches: list[tuple[int, float]] = []
    for start, stop in runs(decades):
        rows = (day >= days[start]) & (day <= days[stop - 1]) & is_lit
        is_exact = abs(np.median(level[start:stop]) - decades[start]) < tolerance
        # A ratio also jumps when the other channel fails.
        is_exact &= abs(_magnitude(values[rows]) - usual_magnitude - decades[start]) < unit / 2
        is_long = stop - start > readings.width(_WINDOW_DAYS) // 2
        is_unit = not decades[start] or (is_exact and readings.is_live(rows))
        if is_long and is_unit and (not stretches or stretches[-1][1] != decades[start]):
            stretches.append((int(days[start]), float(decades[start])))
    if len(stretches) < 2:
        return values
    starts, powers = np.array(stretches).T
    for start_day, jump in zip(starts[1:], np.diff(powers), strict=True):
        what = f"values become {10 ** abs(jump):g} times {'larger' if jump > 0 else 'smaller'}"
        changes.append(UnitChange(channel, to_date(readings.day[0] + start_day), what))
    factors = 10 ** (powers[0] - powers)
    return np.asarray(values * factors[np.searchsorted(starts[1:], day, side="right")], dtype=np.float64)


def _magnitude(values: Floats) -> float:
    return float(np.log10(np.quantile(values, 0.9)))


def _celsius(
    readings: Readings, channel: str, values: Floats, changes: list[UnitChange], notices: list[Notice]
) -> Floats:
    kind = "ambient_temp" if channel == "ambient_temp" else "module_temp"
    sunny = (readings.poa > 200) & np.isfinite(values)
    if sunny.any() and np.mean(values[sunny] > _COLDEST_K) > 0.9:
        notices.append(Notice("units_assumed", f"{channel} is above {_COLDEST_K}, so it was read as kelvin."))
        values = np.where(values > _COLDEST_K, values - 273.15, np.nan)
    values = np.where(values > _HOTTEST_F[kind], np.nan, values)
    sunny &= np.isfinite(values)
    days, daily = median_by(readings.day[sunny], values[sunny])
    if len(days) < 20:
        return values
    is_fahrenheit = np.zeros(len(values), dtype=bool)
    if change := _fahrenheit_change(days / YEAR_DAYS, daily):
        first_new, starts_fahrenheit = change
        is_fahrenheit = (readings.day < days[first_new]) == starts_fahrenheit
        what = "°F become °C" if starts_fahrenheit else "°C become °F"
        changes.append(UnitChange(channel, to_date(days[first_new]), what))
    elif np.quantile(daily, 0.8) > _HOTTEST_USUAL_C[kind] * 0.9:
        is_fahrenheit[:] = True
        notices.append(Notice("units_assumed", f"{channel} is too high for °C, so it was read as °F."))
    values = np.where(is_fahrenheit, (values - 32) / 1.8, values)
    return np.where(values > _HOTTEST_USUAL_C[kind] + 15, np.nan, values)


def _fahrenheit_change(years: Floats, daily: Floats) -> tuple[int, bool] | None:
    """The largest step, if it is large and reading its higher side as °F removes it."""
    design = np.delete(seasonal_design(years, 1), 1, axis=1)
    basis = orthonormal(design)
    edge = 5 + int(np.argmax(step_gains(basis, without(basis, daily), np.ones(len(daily)))[5:-5]))
    is_after = np.arange(len(daily)) >= edge

    def step(values: Floats) -> float:
        return float(np.linalg.lstsq(np.column_stack([design, is_after]), values)[0][-1])

    size = step(daily)
    converted = np.where(is_after == (size > 0), (daily - 32) / 1.8, daily)
    is_working = min(sd_from_mad(daily[:edge]), sd_from_mad(daily[edge:])) > 0.5
    if is_working and abs(size) > _MIN_FAHRENHEIT_STEP and abs(step(converted)) < abs(size) / 5:
        return edge, size < 0
    return None
