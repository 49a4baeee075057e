"""Holds a register's steps against the sun, the meter's power and its other counter."""

from dataclasses import replace

import numpy as np

from analysis.energy.days import (
    DAY_US,
    HOUR_US,
    NEGLIGIBLE_SHARE,
    SHORT_US,
    Days,
    Flags,
    Floats,
    Ints,
    Quality,
    local_days,
)
from analysis.energy.registers import MEMORY_US, Leap, Steps, step_days
from analysis.energy.sun import Sun

_STILL_KWH = 1e-6
# A clear day beside a dull week can yield this many times the typical power for each hour of sun.
_BRIGHTEST_RATIO = 1.5
_SUN_HOURS_A_DAY = 24 / np.pi
# A lower sun, or less of it, says little of what a tilted or shaded array makes.
_LOW_SUN_HEIGHT, _LEAST_SUN_HOURS = 0.5, 0.3
# Inverters state their power to about 5 %. The allowance in kWh covers two counts of a 0.1 kWh register.
_POWER_SHARE, _ALLOWED_KWH = 0.05, 0.25
# Samples of power that are far apart can all miss the clouds.
_POWER_SHARE_PER_HOUR, _SAMPLING_SIGMAS = 0.25, 4
# More than this through the night is rather a power reading that has frozen.
_MOST_STANDBY_KW = 0.2
_STALL_SHARE, _NIGHT_SHARE = 0.01, 0.02
# A counter follows the sun if it gains this much by day, and at most this share of that by night.
_SUNNY_KWH, _SUNNY_NIGHT_SHARE = 1.0, 0.2


def register_days(steps: Steps, zone: str) -> Days:
    """With the checks that need only a clock. `cross_checked` and `step_days` can use more."""
    return step_days(cross_checked(steps, Sun(zone)), zone)


def cross_checked(
    steps: Steps, sun: Sun, power_kw: Floats | None = None, other_kwh: Floats | None = None
) -> Steps:
    """Moves energy that came late back to its time, and flags what is in doubt.

    `power_kw`, of either sign, and `other_kwh` go with the readings that `register_steps` was given; NaN if unknown.
    """
    has_evidence = any(each is not None and np.isfinite(each).any() for each in (power_kw, other_kwh))
    if not len(steps.kwh) or not (has_evidence or sun.has_position or steps.leaps or steps.kwh.min() < 0):
        return steps
    check = _Check(steps, sun, _at_readings(steps, power_kw), _at_readings(steps, other_kwh))
    for leap in steps.leaps:
        check.explain(leap)
    check.falling_days()
    if check.has_power.any() or check.other_kwh.any() or sun.has_position:
        # Some registers move only once an hour, so the first hour of the night is no evidence.
        is_dark = sun.is_dark(steps.time_us[:-1] - HOUR_US, steps.time_us[1:])
        check.other_counter(is_dark)
        check.gaps_over_midnight()
        output_kwh = check.output_kwh(is_dark)
        check.stalls(is_dark, output_kwh)
        check.power(is_dark, output_kwh)
        if sun.has_position:
            check.nights(is_dark)
    last_upset_us = max(check.upsets_us, default=None)
    return replace(steps, kwh=check.kwh, quality=check.quality, last_upset_us=last_upset_us, leaps=())


def _at_readings(steps: Steps, values: Floats | None) -> Floats:
    return np.full(len(steps.time_us), np.nan) if values is None else values[steps.believed]


def _gains(total_kwh: Floats) -> Floats:
    """Of a counter that was not cleaned. False readings that return cancel within their day."""
    known = np.flatnonzero(np.nan_to_num(total_kwh))
    gains = np.zeros(len(total_kwh) - 1)
    gains[known[1:] - 1] = np.diff(total_kwh[known])
    return gains


class _Check:
    def __init__(self, steps: Steps, sun: Sun, power_kw: Floats, other_total_kwh: Floats) -> None:
        self.kwh, self.quality = steps.kwh.copy(), steps.quality.copy()
        self.upsets_us = [] if steps.last_upset_us is None else [steps.last_upset_us]
        self.other_kwh = _gains(other_total_kwh)
        self._steps, self._sun, self._time_us = steps, sun, steps.time_us
        self._step_us = np.diff(steps.time_us)
        day, midnight_us = local_days(steps.time_us[:-1], sun.zone)
        self._is_after_noon = steps.time_us[:-1] - midnight_us > DAY_US // 2
        self._is_inside = day == local_days(steps.time_us[1:] - 1, sun.zone)[0]
        self._day = day - day[0]
        kw, hours = np.abs(power_kw), self._step_us / HOUR_US
        self._kw, self._signed_kw = np.nan_to_num(kw), np.nan_to_num(power_kw[1:] + power_kw[:-1]) / 2
        self.has_power = np.isfinite(kw[1:] + kw[:-1]) & (self._step_us <= SHORT_US)
        self._power_kwh = np.where(self.has_power, (kw[1:] + kw[:-1]) / 2 * hours, 0)
        # What happened between two samples of power is known only as well as they agree.
        self._sampling_kwh = np.where(self.has_power, np.diff(kw) / 2 * hours, 0)

    def _day_sum(self, values: Floats | Flags, counted: Flags | bool = True) -> Floats:
        """For each step, the sum over the counted steps of its day."""
        sums = np.bincount(self._day, np.where(counted & self._is_inside, values, 0))
        return np.asarray(sums[self._day], float)

    def _flag(self, chosen: Flags | Ints | slice | int, quality: Quality) -> None:
        self.quality[chosen] = np.maximum(self.quality[chosen], quality)

    def explain(self, leap: Leap) -> None:
        """As a counter that catches up, or a clock that was behind; or else it is a jump."""
        step = leap.step
        if self.quality[step] == Quality.OK and leap.kwh <= 2 * self._power_kwh[step]:
            return
        if self._caught_up(leap) or self._clock_was_behind(leap):
            return
        self._flag(step, Quality.JUMP)
        if self.has_power[step] or self._sun.is_dark(self._time_us[[step]], self._time_us[[step + 1]])[0]:
            self.kwh[step] = 0

    def _caught_up(self, leap: Leap) -> bool:
        step = leap.step
        moved = np.flatnonzero((np.abs(self._steps.kwh[:step]) > _STILL_KWH) | (self.quality[:step] > 0))
        run = np.arange(moved[-1] + 1 if len(moved) else 0, step + 1)
        if len(run) < 2:
            return False
        sun_hours = self._sun.hours(self._time_us[run[0] : step + 2])
        day_hours = np.bincount(self._day[run], sun_hours)[self._day[run]]
        sun_hours[day_hours < NEGLIGIBLE_SHARE * _SUN_HOURS_A_DAY] = 0
        is_lit, is_earlier = sun_hours > 0, self._day[run] < self._day[step]
        # A young record has not yet shown its typical power, but the meter's own power may account for the leap.
        by_power_kwh = (1 + _POWER_SHARE) * self._power_kwh[run].sum() + _ALLOWED_KWH
        if not is_lit.any() or leap.kwh > max(
            _BRIGHTEST_RATIO * leap.typical_kw * sun_hours.sum(), by_power_kwh
        ):
            # Too much for a catch-up, but it may hold one.
            self._flag(run[is_lit & is_earlier & (day_hours > 1)], Quality.FROZEN)
            return False
        if (is_lit & is_earlier).any():
            self.quality[step] = Quality.FROZEN
            self._flag(run[is_lit], Quality.FROZEN)
        elif self.has_power[run].all() and self._power_kwh[run].sum() < leap.kwh / 2:
            return False
        self.kwh[run] = leap.kwh * sun_hours / sun_hours.sum()
        return True

    def _clock_was_behind(self, leap: Leap) -> bool:
        """A computer that starts on the time of its shutdown sees its downtime's energy at once.

        When its clock is then set, there follows a gap in which the counter hardly moves.
        """
        step = leap.step
        end = int(np.searchsorted(self._time_us, self._time_us[step] + MEMORY_US))
        is_gap = (self._step_us[step + 1 : end] > SHORT_US) & (self.kwh[step + 1 : end] < leap.kwh / 2)
        for gap in (step + 1 + np.flatnonzero(is_gap)).tolist():
            # The two spans are of one length, but the clock may have been behind for hours.
            gap_us = self._step_us[gap]
            spans = (self._time_us[step] + np.array([0, gap_us]), self._time_us[gap : gap + 2])
            most_kwh = _BRIGHTEST_RATIO * leap.typical_kw * max(self._sun.hours(span)[0] for span in spans)
            if leap.kwh <= most_kwh and np.isfinite(leap.typical_kw):
                self.kwh[step], self.kwh[gap] = 0, self.kwh[gap] + leap.kwh
                self.quality[step] = Quality.GAP
                self._flag(slice(step, gap + 1), Quality.GAP)
                self.upsets_us.append(int(self._time_us[gap + 1]))
                return True
        return False

    def falling_days(self) -> None:
        """Falls that are each too small for a reset."""
        if (falls := self.kwh < 0).any():
            is_steady = self._day_sum(falls) > 2 + 2 * self._day_sum(self.kwh > 0)
            self._flag(
                is_steady & (self._day_sum(self.kwh) < -_ALLOWED_KWH) & self._is_inside, Quality.REVERSED
            )

    def other_counter(self, is_dark: Flags) -> None:
        """Where it is the other counter that follows the sun, `generation` names the wrong one."""
        by_day, by_night = (np.abs(self._day_sum(self.other_kwh, part)) for part in (~is_dark, is_dark))
        is_sunny = (by_day > _SUNNY_KWH) & (by_night < _SUNNY_NIGHT_SHARE * by_day)
        # A reset or a false reading of it comes in a step or two.
        is_steady = self._day_sum(self.other_kwh != 0) > 3
        is_larger = by_day > 2 * self._day_sum(self.kwh, ~is_dark)
        self._flag(is_sunny & is_steady & is_larger & self._is_inside, Quality.REVERSED)

    def gaps_over_midnight(self) -> None:
        """A gap over midnight that ends or begins in full production should hold the daylight next to it.

        If it does not, or shows production in the dark, the clock may have been set.
        """
        has_output = np.maximum(self._kw[:-1], self._kw[1:]) > 0
        for gap in np.flatnonzero(~self._is_inside & (self._step_us > SHORT_US) & has_output).tolist():
            ends_us = self._time_us[gap : gap + 2]
            midnights_us = local_days(ends_us, self._sun.zone)[1] + np.array([DAY_US, 0])
            sun_hours = np.array(
                [self._sun.hours(np.sort(span))[0] for span in zip(ends_us, midnights_us, strict=True)]
            )
            noon_kw = self._kw[gap : gap + 2] / np.maximum(self._sun.height(ends_us), _LOW_SUN_HEIGHT)
            expected_kwh = float((noon_kw * sun_hours)[sun_hours > _LEAST_SUN_HOURS].sum())
            is_short = self.kwh[gap] < expected_kwh / 2 and expected_kwh > _ALLOWED_KWH
            produces_in_dark = self._sun.is_dark(ends_us, ends_us) & (
                self._kw[gap : gap + 2] > _MOST_STANDBY_KW
            )
            if is_short or produces_in_dark.any():
                self._flag(gap, Quality.GAP)

    def output_kwh(self, is_dark: Flags) -> Floats:
        """What the power shows beyond the night's standby draw, in the sign that goes with a rising counter."""
        hours, counted = self._step_us / HOUR_US, is_dark & self.has_power
        night_kw = self._day_sum(self._power_kwh, counted) / np.maximum(self._day_sum(hours, counted), 1e-9)
        is_drawn = self._signed_kw * self._day_sum(self._signed_kw * self.kwh, self.has_power) < 0
        return np.maximum(self._power_kwh - np.minimum(2 * night_kw, _MOST_STANDBY_KW) * hours, 0) * ~is_drawn

    def stalls(self, is_dark: Flags, output_kwh: Floats) -> None:
        """Over an hour of power, with both counters still."""
        is_still = (np.abs(self.kwh) <= _STILL_KWH) & (self.quality == Quality.OK)
        counted = is_still & self._is_inside & self.has_power & ~is_dark
        run = np.cumsum(~is_still)
        part = run + self._day
        run_us = np.bincount(part, self._step_us * counted)[part]
        unseen_kwh = np.bincount(part, output_kwh * counted)[part]
        unseen_kwh -= np.abs(np.bincount(part, self.other_kwh * is_still))[part]
        digit_kwh = np.full(self._day[-1] + 1, np.inf)
        np.minimum.at(digit_kwh, self._day[~is_still], np.abs(self.kwh[~is_still]))
        allowed_kwh = _ALLOWED_KWH + np.where(np.isfinite(digit_kwh), 2 * digit_kwh, 0)[self._day]
        allowed_kwh += _STALL_SHARE * self._day_sum(self._power_kwh)
        stalled = counted & (run_us > SHORT_US) & (unseen_kwh > allowed_kwh)
        if not stalled.any():
            return
        self._flag(stalled, Quality.FROZEN)
        # The step that ends a stall may bring its energy into another day.
        ends = np.searchsorted(run, np.unique(run[stalled]), "right")
        ends = ends[ends < len(run)]
        ends = ends[self.has_power[ends]]
        self._flag(ends[self.kwh[ends] > 2 * self._power_kwh[ends] + _ALLOWED_KWH], Quality.FROZEN)
        self.upsets_us.append(int(self._time_us[np.flatnonzero(stalled)[-1]]))

    def power(self, is_dark: Flags, output_kwh: Floats) -> None:
        """A day's energy must be the integral of its power, which may also have gone to the other counter."""
        sound = self.has_power & (self.quality == Quality.OK)
        counted = sound & ~is_dark
        by_power = self._day_sum(self._power_kwh, counted)
        share = _POWER_SHARE + _POWER_SHARE_PER_HOUR * self._step_us / HOUR_US
        allowed_kwh = _ALLOWED_KWH + self._day_sum(share * np.maximum(self._power_kwh, self.kwh), counted)
        allowed_kwh += _SAMPLING_SIGMAS * np.sqrt(self._day_sum(self._sampling_kwh**2, counted))
        # A register that moves in large steps may be one of them behind.
        behind_kwh = np.zeros(self._day[-1] + 1)
        is_late = counted & (np.append(0, self.kwh[:-1]) == 0)
        np.maximum.at(behind_kwh, self._day[is_late], self.kwh[is_late])
        allowed_kwh += behind_kwh[self._day]
        most_kwh = self._day_sum(self.kwh, sound) + np.abs(self._day_sum(self.other_kwh, counted))
        differs = (self._day_sum(self.kwh, counted) > by_power + allowed_kwh) | (
            most_kwh < self._day_sum(output_kwh, counted) - allowed_kwh
        )
        # A power that is always 0 is one that the meter does not measure.
        self._flag(differs & (by_power > 0) & counted & self._is_inside, Quality.MISMATCH)

    def nights(self, is_dark: Flags) -> None:
        day_kwh = self._day_sum(self.kwh)
        too_much = self._day_sum(self.kwh, is_dark) > _ALLOWED_KWH + _NIGHT_SHARE * day_kwh
        # A register that is brought up to date once, in the evening, still gives its day.
        rises = self.kwh > _STILL_KWH
        is_evening = self._day_sum(rises, is_dark & self._is_after_noon) == self._day_sum(rises)
        is_update = is_evening & (self._day_sum(rises) == 1)
        self._flag(too_much & ~is_update & is_dark & rises & self._is_inside, Quality.NIGHT)
