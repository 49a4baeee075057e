"""Finds and corrects jumps of the clock, from the time of day at which the sun stands highest."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from analysis.degradation.arrays import Floats, Ints, running_median, runs, sum_by
from analysis.degradation.readings import Readings, to_date
from analysis.energy.sun import declination_and_equation_of_time
from analysis.notices import Notice, listed

# Times of day as points on the unit circle, so that a day may straddle midnight.
_Turns = NDArray[np.complex128]
_WINDOW_DAYS = 21
_MIN_DAYS = 14
_TOLERANCE_H = 0.3
# Light counts in full from here, so that the middle of the day hardly depends on clouds.
_DAYLIGHT_W_M2 = 100


@dataclass(frozen=True)
class ClockShift:
    """From `start` to `end`, the stamps of `channel` ("power" or "all") were `hours` ahead."""

    channel: str
    start: date
    end: date
    hours: int


def correct_clock(readings: Readings) -> tuple[Readings, list[ClockShift], float]:
    """Also gives the hour of mean solar noon on the corrected clock; NaN where the stamps cannot show it."""
    if not readings.shows_time_of_day:
        return readings, [], np.nan
    turn = np.exp(2j * np.pi * (readings.time % 1))
    light = np.nan_to_num(readings.poa).clip(0, _DAYLIGHT_W_M2)
    noon_h = float(np.angle(light @ turn)) / (2 * np.pi) * 24 % 24
    if abs(noon_h - 12) > 3:
        readings = replace(readings, day_offset=round(12 - noon_h) / 24)
    from_noon = turn * np.exp(-2j * np.pi * noon_h / 24)
    readings, power_shifts = _align_power(readings, from_noon)
    days, late_h = _middle_of_day(readings.day, light, from_noon)
    if len(days) < _WINDOW_DAYS:
        return readings, power_shifts, noon_h
    late_h += declination_and_equation_of_time(np.add(days, 0.5, dtype=float))[1]
    daily_h, late_h = late_h, running_median(late_h, _WINDOW_DAYS)
    standard_h = _standard_time(late_h)
    time, shifts = readings.time.copy(), []
    for first, last, hours in _whole_hours(days, late_h - standard_h):
        # Days with holes in them have no steady middle.
        own_h = daily_h[(days >= first) & (days <= last)] - standard_h
        if np.mean(np.round(own_h) == hours) > 0.7:
            time[readings.between(first, last)] -= hours / 24
            shifts.append(ClockShift("all", to_date(first), to_date(last), hours))
    return replace(readings, time=time), power_shifts + shifts, noon_h + standard_h


def clock_notices(shifts: list[ClockShift]) -> list[Notice]:
    notices = []
    for channel, subject in (("power", "Against irradiance, power's clock"), ("all", "The clock")):
        own = [shift for shift in shifts if shift.channel == channel]
        summers = [s for s in own if abs(s.hours) == 1 and 100 < (s.end - s.start).days < 260]
        if len(summers) >= 2:
            message = f"{subject} moves by an hour each year, as with daylight saving. This was corrected."
            notices.append(Notice("daylight_saving", message))
            own = [shift for shift in own if shift not in summers]
        if own:
            spans = listed((f"{s.hours:+d} h from {s.start} to {s.end}" for s in own), 4)
            notices.append(Notice("clock_shift", f"{subject} is off by {spans}. This was corrected."))
    return notices


def _middle_of_day(day: Ints, weight: Floats, from_noon: _Turns) -> tuple[Ints, Floats]:
    """The days with light, and the hours by which the middle of each lies after the usual noon."""
    index = day - day.min()
    total = sum_by(index, weight * from_noon.real) + 1j * sum_by(index, weight * from_noon.imag)
    days = np.flatnonzero(total)
    return days + day.min(), np.angle(total[days]) / (2 * np.pi) * 24


def _standard_time(late_h: Floats) -> float:
    """Of levels a whole number of hours apart, the earliest that holds for a quarter of the record."""
    fraction = float(np.angle(np.exp(2j * np.pi * late_h).sum())) / (2 * np.pi)
    levels, counts = np.unique(np.round(late_h - fraction), return_counts=True)
    return fraction + float(levels[np.argmax(counts >= min(len(late_h) / 4, counts.max()))])


def _whole_hours(days: Ints, late_h: Floats) -> list[tuple[int, int, int]]:
    hours = np.round(late_h)
    return [
        (int(days[start]), int(days[stop - 1]), int(hours[start]))
        for start, stop in runs(hours)
        if hours[start]
        and stop - start >= _MIN_DAYS
        and abs(np.median(late_h[start:stop]) - hours[start]) < _TOLERANCE_H
    ]


def _align_power(readings: Readings, from_noon: _Turns) -> tuple[Readings, list[ClockShift]]:
    """Where power has a clock of its own, move it to that of the weather."""
    both = np.isfinite(readings.power + readings.poa)
    if not both.any():
        return readings, []
    (power_days, power_h), (poa_days, poa_h) = (
        _middle_of_day(readings.day[both], values[both].clip(0, None), from_noon[both])
        for values in (readings.power, readings.poa)
    )
    days, in_power, in_poa = np.intersect1d(power_days, poa_days, return_indices=True)
    late_h = running_median(power_h[in_power] - poa_h[in_poa], _WINDOW_DAYS)
    power, shifts = readings.power.copy(), []
    for first, last, hours in _whole_hours(days, late_h):
        rows = readings.between(first, last)
        moved = interpolate(
            readings.time[rows] + hours / 24, readings.time, readings.power, readings.step_days
        )
        # Shade or snow also move the middle of the day, but no change of clock undoes them.
        if mismatch(moved, readings.poa[rows]) < 0.7 * mismatch(power[rows], readings.poa[rows]):
            power[rows] = moved
            shifts.append(ClockShift("power", to_date(first), to_date(last), hours))
    return replace(readings, power=power), shifts


def interpolate(wanted: Floats, time: Floats, values: Floats, step_days: float) -> Floats:
    """Between neighbours only, never across a gap."""
    close = step_days / 100
    before = (np.searchsorted(time, wanted + close) - 1).clip(0)
    after = np.minimum(before + 1, len(time) - 1)
    since, gap = wanted - time[before], time[after] - time[before]
    between = values[before] + (values[after] - values[before]) * since / gap.clip(close)
    between[(since < 0) | (since > gap) | (gap > 1.6 * step_days)] = np.nan
    return np.asarray(np.where(np.abs(since) <= close, values[before], between), dtype=np.float64)


def mismatch(power: Floats, poa: Floats) -> float:
    """The relative scatter of power per irradiance, over the brighter readings."""
    lit = np.isfinite(power) & (poa > 0)
    if not lit.any():
        return np.inf
    lit &= poa > np.quantile(poa[lit], 0.95) / 4
    ratio = power[lit] / poa[lit]
    level = np.median(ratio) if len(ratio) else 0
    return float(np.mean(np.abs(ratio / level - 1).clip(0, 0.5))) if level > 0 else np.inf
