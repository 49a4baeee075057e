"""What a column's values look like over time, gathered piece by piece."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from analysis.energy import DAY_US, HOUR_US
from analysis.energy.days import Floats, Ints

DAY_S = 86_400
_JITTER = 1e-4
_COARSE_SHARE = 0.02
_STEPS_KEPT = 50
_REGULAR_RUN = 12
_TELLING_CHANGES = 10
_COUNTS = ("count", "days", "rises", "falls", "zero_returns", "clashes", "fractions")


@dataclass
class Shape:
    """Rises and falls are those between values other than zero, as a sleeping inverter's register reads zero."""

    count: int = 0
    days: int = 0
    rises: int = 0
    falls: int = 0
    zero_returns: int = 0
    clashes: int = 0
    """Values at the same time as the one before, but different."""
    fractions: int = 0
    total: float = 0.0
    first_us: int = 2**62
    last_us: int = -(2**62)
    lowest: float = np.inf
    high: float = 0.0
    least_rise: float = np.inf
    greatest_rise: float = 0.0
    high_pace_per_day: float = 0.0
    steps_s: Counter[int] = field(default_factory=Counter)
    regular_steps_s: set[int] = field(default_factory=set)
    hour_sums: Floats = field(default_factory=lambda: np.zeros(24))
    hour_counts: Floats = field(default_factory=lambda: np.zeros(24))

    @classmethod
    def pooled(cls, shapes: Iterable[Self]) -> Self:
        pool = cls()
        for shape in shapes:
            for name in _COUNTS:
                setattr(pool, name, getattr(pool, name) + getattr(shape, name))
            pool.total += shape.total
            pool.steps_s.update(shape.steps_s)
            pool.lowest, pool.high = min(pool.lowest, shape.lowest), max(pool.high, shape.high)
        return pool

    def add(self, wall_us: Ints, time_us: Ints, values: Floats) -> None:
        """`time_us` is UTC where the file gives offsets, and else the same as `wall_us`."""
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            return
        known = known[np.argsort(time_us[known], kind="stable")]
        wall_us, time_us, values = wall_us[known], time_us[known], values[known]
        self.count += len(values)
        self.days += int(np.count_nonzero(np.diff(wall_us // DAY_US))) + 1
        self.first_us, self.last_us = min(self.first_us, int(wall_us[0])), max(self.last_us, int(wall_us[-1]))
        self.fractions += int(np.count_nonzero(values != np.rint(values)))
        self.total += float(values.sum())
        hours = wall_us // HOUR_US % 24
        self.hour_sums += np.bincount(hours, np.abs(values), 24)
        self.hour_counts += np.bincount(hours, minlength=24)
        spacing_us = np.diff(time_us)
        self.clashes += int(np.count_nonzero((spacing_us == 0) & (np.diff(values) != 0)))
        self._add_steps(spacing_us[spacing_us > 0] / 1e6)
        self.zero_returns += int(np.count_nonzero((values[1:] == 0) & (values[:-1] != 0)))
        if (lit := values != 0).any():
            self._add_changes(time_us[lit], np.abs(values[lit]))

    def _add_steps(self, seconds: Floats) -> None:
        # A logger's stamps wander by a second or two.
        minutes = np.rint(seconds / 60) * 60
        steps = np.where(
            np.abs(minutes - seconds) <= 0.05 * seconds, minutes, np.maximum(np.rint(seconds), 1)
        )
        starts = np.flatnonzero(np.diff(steps, prepend=0))
        lengths = np.diff(starts, append=len(steps))
        found, places = np.unique(steps[starts].astype(np.int64), return_inverse=True)
        counts = np.bincount(places, lengths).astype(np.int64)
        kept = np.argsort(-counts, kind="stable")[:_STEPS_KEPT]
        self.steps_s.update(dict(zip(found[kept].tolist(), counts[kept].tolist(), strict=True)))
        self.regular_steps_s.update(found[places[lengths >= _REGULAR_RUN]].tolist())

    def _add_changes(self, time_us: Ints, sizes: Floats) -> None:
        self.lowest, self.high = min(self.lowest, float(sizes.min())), max(self.high, _high(sizes))
        changes = np.diff(sizes)
        self.falls += int(np.count_nonzero(changes < -_JITTER * sizes[1:]))
        if len(rises := changes[changes > 0]):
            self.rises += len(rises)
            self.least_rise = min(self.least_rise, float(rises.min()))
            self.greatest_rise = max(self.greatest_rise, float(rises.max()))
            # Over less than a day, the rise may stand for all the hours of sun, but not for 24.
            days = np.maximum(np.diff(time_us)[changes > 0], 1) / DAY_US
            pace = rises / np.where(days < 0.9, np.minimum(4 * days, 1), days)
            self.high_pace_per_day = max(self.high_pace_per_day, _high(pace))

    @property
    def step_s(self) -> int | None:
        """The commonest spacing; of equally common ones, the shortest."""
        return min(self.steps_s, key=lambda step: (-self.steps_s[step], step), default=None)

    @property
    def is_daily(self) -> bool:
        return self.count - self.clashes <= 1.1 * self.days and (self.step_s or DAY_S) >= 20 * 3600

    @property
    def kind(self) -> str | None:
        """ "register", "today" (a register that starts again each day) or "interval", if the values tell."""
        changes = self.rises + self.falls
        if self.falls >= 2 and self.falls >= 0.25 * changes:
            return "interval"
        if changes < _TELLING_CHANGES:
            return None
        if not self.is_daily and self.days > 1 and self.lowest < 0.3 * self.high:
            restarts = self.falls / (self.days - 1)
            if 0.6 <= restarts <= 1.5 and self.rises >= 5 * self.falls:
                return "today"
        # One morning's intervals also do nothing but rise.
        is_one_morning = self.days == 1 and self.lowest < 0.5 * self.high
        return "register" if self.falls <= 0.1 * changes and not is_one_morning else None

    @property
    def is_coarse(self) -> bool:
        """A register whose last digit is a noticeable share of a day's energy, as one in MWh."""
        if not self.rises:
            return False
        is_digit = abs(np.log10(self.least_rise) - round(np.log10(self.least_rise))) < 1e-3
        return bool(is_digit and self.least_rise > _COARSE_SHARE * (self.high - self.lowest) / self.days)

    @property
    def runs_at_night(self) -> bool:
        """True if no six hours of the day are dark, whatever the clock's zone."""
        if self.hour_counts.min() < 1 or not self.hour_sums.any():
            return False
        means = self.hour_sums / self.hour_counts
        quarters = np.convolve(np.tile(means, 2), np.ones(6), "valid")
        return bool(quarters.min() > 0.1 * quarters.max())


def _high(values: Floats) -> float:
    """Near the top, but clear of spikes."""
    place = int(0.98 * (len(values) - 1) + 0.5)
    return float(np.partition(values, place)[place])
