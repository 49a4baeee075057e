"""Sensors that cannot be right. Temperatures are checked against the sun, each other, the air and the season."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analysis.degradation.arrays import Floats, Ints, Mask, seasonal_design, sum_by
from analysis.degradation.readings import Readings, to_date
from analysis.notices import Notice, listed
from analysis.trend.arrays import YEAR_DAYS, true_runs

_AIR = "ambient_temp"
_SUNNY_W_M2, _DARK_W_M2 = 400, 50
# A module is about 30 K per kW/m² warmer than the air (the Sandia model). Even the air warms more than the least.
_USUAL_WARMING, _LEAST_WARMING = 0.03, 0.003
_COLDEST_IN_SUN_C = -20
# Wind and mounting move a fortnight's mean by up to 5 K against the air. 8 K is 3 % of power.
_LARGEST_DEPARTURE_K = 8.0
_LARGEST_DRIFT_K_PER_YEAR, _LARGEST_TOTAL_DRIFT_K = 0.6, 3.0
_PLAUSIBLE_PEAKS, _STEADY_POWER = (0.65, 1.45), 0.2  # of a fortnight's highest reading, against other years'


def check_sensors(readings: Readings, is_wanted: Mask) -> tuple[Readings, list[Notice]]:
    """Blanks what is implausible, and leaves the soundest of the module sensors in `module_temp`."""
    per_year = 24 if readings.step_days < 10 else 12
    block = ((readings.time - readings.time[0] + readings.step_days / 2) / YEAR_DAYS * per_year).astype(
        np.int64
    )
    block = np.maximum.accumulate(block)
    given = {"module_temp": readings.module_temp, **readings.other_module_temps, _AIR: readings.ambient_temp}
    sensors = {name: values for name, values in given.items() if np.isfinite(values).any()}
    wanted = replace(readings, power=np.where(is_wanted, readings.power, np.nan))
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of blocks without any value
        faults = list(_irradiance_faults(wanted, block, per_year))
        faults += _temperature_faults(wanted, sensors, block, per_year) if sensors else []
    by_sensor: dict[str, tuple[Mask, str]] = {}
    for name, is_bad, reason in faults:
        earlier, first_reason = by_sensor.get(name, (is_bad, reason))
        by_sensor[name] = earlier | is_bad, first_reason
    notices = []
    for name, (is_bad, reason) in by_sensor.items():
        if name in sensors:
            sensors[name] = np.where(is_bad[block], np.nan, sensors[name])
        edges = readings.time[0] + np.array(list(true_runs(is_bad))) * YEAR_DAYS / per_year
        spans = [f"{to_date(first)} to {to_date(min(stop, readings.time[-1]))}" for first, stop in edges]
        cure = "Those readings were not used." if name in sensors else "Leave that period out with --exclude."
        notices.append(
            Notice("sensor_implausible", f"{name} {reason}, from about {listed(spans, 3)}. {cure}")
        )
    air = sensors.pop(_AIR, readings.ambient_temp)
    counts = {name: np.count_nonzero(np.isfinite(values + readings.poa)) for name, values in sensors.items()}
    chosen = next((name for name in sensors if counts[name] >= 0.9 * max(counts.values())), "module_temp")
    module = sensors.get(chosen, readings.module_temp)
    return replace(readings, module_temp=module, ambient_temp=air, module_sensor=chosen), notices


def _temperature_faults(
    readings: Readings, sensors: dict[str, Floats], block: Ints, per_year: int
) -> Iterator[tuple[str, Mask, str]]:
    # Snow keeps a module cold, and then there is no power either.
    is_sunny = (readings.power > 0) & (readings.poa > (0 if readings.is_totals else _SUNNY_W_M2))
    rows, count = np.flatnonzero(is_sunny), block[-1] + 1
    sunny_block, warming = block[rows], _USUAL_WARMING * readings.poa[rows]
    enough = np.maximum(np.bincount(sunny_block, minlength=count) / 2, 1)
    as_air = np.full((len(sensors), count), np.nan)
    for means, (name, values) in zip(as_air, sensors.items(), strict=True):
        means[:] = _means(sunny_block, values[rows] - (0 if name == _AIR else warming), enough)
        if name != _AIR and not readings.is_totals:
            is_dead = _lasting(_warming(readings, values, is_sunny, block) < _LEAST_WARMING)
            is_dead |= _lasting(_means(sunny_block, values[rows], enough) < _COLDEST_IN_SUN_C)
            if is_dead.any():
                means[is_dead] = np.nan
                yield name, is_dead, "does not warm in the sun as a module does"
    departures = _departures(as_air, per_year)
    for means, name, departure in zip(as_air, sensors, departures, strict=True):
        if (is_off := _lasting(np.abs(departure) > _LARGEST_DEPARTURE_K)).any():
            means[is_off] = np.nan
            yield (
                name,
                is_off,
                f"is off by {np.nanmedian(departure[is_off]):+.0f} K against the other evidence",
            )
    if len(sensors) > 1 and (drifting := _drifting(as_air, per_year)):
        row, rate = drifting
        yield (
            list(sensors)[row],
            np.ones(count, dtype=bool),
            f"drifts by {rate:+.1f} K a year against the others",
        )


def _means(block: Ints, values: Floats, enough: Floats) -> Floats:
    known = np.isfinite(values)
    counts = np.bincount(block[known], minlength=len(enough))
    return np.where(counts >= enough, sum_by(block[known], values[known], len(enough)) / counts, np.nan)


def _warming(readings: Readings, values: Floats, is_sunny: Mask, block: Ints) -> Floats:
    """K per W/m² in each block, within days, since clear days can be the cold ones. NaN where the light is even."""
    rows = np.flatnonzero((is_sunny | (readings.poa < _DARK_W_M2)) & np.isfinite(values))
    day, count = readings.day[rows] - readings.day.min(), block[-1] + 1
    light = readings.poa[rows] - (sum_by(day, readings.poa[rows]) / np.bincount(day))[day]
    spread = sum_by(block[rows], light**2, count)
    return np.where(
        spread > 10 * _SUNNY_W_M2**2, sum_by(block[rows], light * values[rows], count) / spread, np.nan
    )


def _lasting(is_bad: Mask) -> Mask:
    """One block alone may be the weather. The blocks beside a fault hold part of it."""
    lasting = np.zeros(len(is_bad), dtype=bool)
    for first, stop in true_runs(is_bad, 2):
        lasting[max(first - 1, 0) : stop + 1] = True
    return lasting


def _departures(as_air: Floats, per_year: int) -> Floats:
    """Of each sensor from the median of all. They are taken to be right in their first year, whose seasons vote too."""
    middle = np.nanmedian(as_air, axis=0)
    first_year = np.flatnonzero(np.isfinite(middle))[:per_year]
    if len(first_year) < per_year:
        return np.zeros_like(as_air)
    offsets = [np.median(own[np.isfinite(own)][:per_year]) for own in as_air - middle]
    aligned = as_air - np.array(offsets)[:, None]
    seasons = np.delete(seasonal_design(np.arange(len(middle)) / per_year, 1), 1, axis=1)
    usual = seasons @ np.linalg.lstsq(seasons[first_year], middle[first_year])[0]
    return np.asarray(aligned - np.nanmedian(np.vstack([aligned, usual]), axis=0))


def _drifting(as_air: Floats, per_year: int) -> tuple[int, float] | None:
    """The sensor that moves away from the others year by year. Of two, it is the one that moves more."""
    yearly = as_air[:, per_year:] - as_air[:, :-per_year]
    others = [np.nanmedian(np.delete(yearly, row, axis=0), axis=0) for row in range(len(yearly))]
    apart = yearly - np.array(others)
    rates = np.nan_to_num(np.nanmedian(apart, axis=1))
    row = int(np.abs(rates if len(rates) > 2 else np.nan_to_num(np.nanmean(yearly, axis=1))).argmax())
    years = np.count_nonzero(np.isfinite(apart[row])) / per_year
    is_notable = abs(rates[row]) > max(_LARGEST_DRIFT_K_PER_YEAR, _LARGEST_TOTAL_DRIFT_K / (years + 1))
    return (row, float(rates[row])) if is_notable and years > 0.5 else None


def _irradiance_faults(readings: Readings, block: Ints, per_year: int) -> Iterator[tuple[str, Mask, str]]:
    """The highest irradiance of a fortnight is much the same every year. If it is not, power tells why."""
    if readings.is_totals:
        return
    blocks, firsts = np.unique(block, return_index=True)
    against_other_years = []
    for values in (readings.poa, readings.power):
        peaks = np.full((block[-1] // per_year + 1) * per_year, np.nan)
        peaks[blocks] = np.fmax.reduceat(values, firsts)
        by_year = np.where(peaks > 0, peaks, np.nan).reshape(-1, per_year)
        against_other_years.append((by_year / np.nanmedian(by_year, axis=0)).ravel()[: block[-1] + 1])
    light, power = against_other_years
    is_odd = (light < _PLAUSIBLE_PEAKS[0]) | (light > _PLAUSIBLE_PEAKS[1])
    if (is_bad := _lasting(is_odd & (np.abs(power - 1) < _STEADY_POWER))).any():
        yield (
            "poa",
            is_bad,
            f"peaks at {np.nanmedian(light[is_bad]):.0%} of other years' while power does not",
        )
