"""What a column's values look like over time, gathered piece by piece."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from analysis.energy import DAY_US, HOUR_US
from analysis.energy.days import Floats, Ints
from analysis.meter_files.codes import find_codes, high_of

DAY_S = 86_400
JITTER = 1e-4
_COARSE_SHARE = 0.02
_STEPS_KEPT = 50
_REGULAR_RUN = 12
_TELLING_CHANGES = 10
_POOLED = (
    *("count", "days", "rises", "falls", "zero_returns", "clashes", "doubles", "fractions", "repeats"),
    *("resumed", "uneven", "total", "usual_total", "hour_sums", "hour_counts", "hour_rises"),
)
# A regular log with a tenth of its rows lost has about this share of sudden changes of spacing.
_UNEVEN_SHARE = 0.2


class DaySums(NamedTuple):
    """Each day's energy in every way that a column might give it, in the column's unit."""

    day: Ints
    interval: Floats
    power: Floats
    today: Floats
    register: Floats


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
    doubles: int = 0
    """Values at the same time as the one before, different or not."""
    fractions: int = 0
    repeats: int = 0
    """Values that equal the one before."""
    resumed: int = 0
    """Repeats after a row without a value. For a log on change, the value's return is a change."""
    uneven: int = 0
    """Spacings that are half as long again as the one before, or that much shorter."""
    total: float = 0.0
    usual_total: float = 0.0
    """With spikes cut down to `high`, as in `hour_sums`."""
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
    hour_rises: Floats = field(default_factory=lambda: np.zeros(24))
    codes: Counter[float] = field(default_factory=Counter)
    """Values that stand for no reading. They are in none of the other figures."""
    extremes: list[Floats] = field(default_factory=list)
    """Rows of each day's number, its highest value, and its lowest with the sign reversed."""
    day_sums: list[DaySums] | None = None
    """Gathered only if it starts as a list."""

    @classmethod
    def pooled(cls, shapes: Iterable[Self]) -> Self:
        pool = cls()
        for shape in shapes:
            for name in _POOLED:
                setattr(pool, name, getattr(pool, name) + getattr(shape, name))
            pool.first_us, pool.last_us = min(pool.first_us, shape.first_us), max(pool.last_us, shape.last_us)
            pool.steps_s.update(shape.steps_s)
            pool.lowest, pool.high = min(pool.lowest, shape.lowest), max(pool.high, shape.high)
        return pool

    def add(self, wall_us: Ints, time_us: Ints, values: Floats) -> None:
        """`time_us` is UTC where the file gives offsets, and else the same as `wall_us`."""
        (known,) = np.isfinite(values).nonzero()
        if not len(known):
            return
        if codes := [*find_codes(values[known]), *self.codes]:
            is_code = np.isin(values[known], codes)
            self.codes.update(values[known[is_code]].tolist())
            if not len(known := known[~is_code]):
                return
        known = known[time_us[known].argsort(kind="stable")]
        wall_us, time_us, values = wall_us[known], time_us[known], values[known]
        self.count += len(values)
        day = wall_us // DAY_US
        firsts = _run_starts(day)
        self.days += len(firsts)
        tops = (np.maximum.reduceat(values, firsts), -np.minimum.reduceat(values, firsts))
        self.extremes.append(np.array([day[firsts], *tops], np.float32))
        self.first_us, self.last_us = min(self.first_us, int(wall_us[0])), max(self.last_us, int(wall_us[-1]))
        self.fractions += int(np.count_nonzero(values != np.rint(values)))
        self.total += float(values.sum())
        hours = wall_us // HOUR_US % 24
        self.hour_counts += np.bincount(hours, minlength=24)
        spacing_us = _diff(time_us)
        is_same = values[1:] == values[:-1]
        self.clashes += int(np.count_nonzero((spacing_us == 0) & ~is_same))
        self.doubles += int(np.count_nonzero(spacing_us == 0))
        self.repeats += int(np.count_nonzero(is_same))
        self.resumed += int(np.count_nonzero(is_same & (np.abs(_diff(known)) > 1)))
        steps_s, regular_steps_s, uneven = _steps(spacing_us.tobytes())
        for step_s, count in steps_s.items():
            self.steps_s[step_s] += count
        self.regular_steps_s.update(regular_steps_s)
        self.uneven += uneven
        self.zero_returns += int(np.count_nonzero((values[1:] == 0) & (values[:-1] != 0)))
        if (lit := values != 0).any():
            self._add_changes(time_us[lit], np.abs(values[lit]), hours[lit])
        usual = np.minimum(np.maximum(values, -self.high), self.high)
        self.usual_total += float(usual.sum())
        self.hour_sums += np.bincount(hours, np.abs(usual), 24)
        if self.day_sums is not None:
            self.day_sums.append(_day_sums(day, firsts, spacing_us, np.abs(values)))

    def _add_changes(self, time_us: Ints, sizes: Floats, hours: Ints) -> None:
        self.lowest, self.high = min(self.lowest, float(sizes.min())), max(self.high, high_of(sizes))
        changes = _diff(sizes)
        self.falls += int(np.count_nonzero(changes < -JITTER * sizes[1:]))
        if len(rises := changes[changes > 0]):
            self.rises += len(rises)
            self.least_rise = min(self.least_rise, float(rises.min()))
            self.greatest_rise = max(self.greatest_rise, float(rises.max()))
            # Over less than a day, the rise may stand for all the hours of sun, but not for 24.
            days = np.maximum(_diff(time_us)[changes > 0], 1) / DAY_US
            pace = rises / np.where(days < 0.9, np.minimum(4 * days, 1), days)
            self.high_pace_per_day = max(self.high_pace_per_day, high_of(pace))
            # A leap after a pause belongs to no hour.
            seen = np.minimum(rises, high_of(rises)) * (days <= 2 / 24)
            self.hour_rises += np.bincount(hours[1:][changes > 0], seen, 24)

    def peaks(self) -> tuple[Ints, Floats]:
        """The days, and each one's peak in the direction in which the column counts."""
        day, highest, deepest = np.concatenate(self.extremes, axis=1)
        return day.astype(np.int64), highest if self.usual_total >= 0 else deepest

    @property
    def step_s(self) -> int | None:
        """The commonest spacing; of equally common ones, the shortest."""
        return min(self.steps_s, key=lambda step: (-self.steps_s[step], step), default=None)

    @property
    def is_daily(self) -> bool:
        return self.count - self.doubles <= 1.1 * self.days and (self.step_s or DAY_S) >= 20 * 3600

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
    def is_irregular(self) -> bool:
        """Rows come when the value changes, or at least at no steady pace. Lost rows alone do not make it so."""
        if self.is_daily or self.count < 2 * _REGULAR_RUN or (step_s := self.step_s or DAY_S) > 3600:
            return False
        # A night makes two uneven spacings, and so does a lost row. There is one night fewer than there are days.
        uneven = self.uneven - 2 * self.days
        if self.repeats <= 0.01 * self.count and uneven > 6 * self.days:
            return True
        if uneven >= 0 and self.never_repeats:
            return True
        is_on_grid = step_s >= 300 and not any(step % step_s for step in self.steps_s)
        return uneven > _UNEVEN_SHARE * self.count and not is_on_grid

    @property
    def never_repeats(self) -> bool:
        """One zero at dusk and none at dawn: no value was ever written twice in a row."""
        return self.repeats == self.resumed < self.days and self.zero_returns >= self.days > 1

    @property
    def has_silent_nights(self) -> bool:
        """Like a register that is logged only when it moves: no rows for hours, and hardly a value twice."""
        is_sparse = np.count_nonzero(self.hour_counts <= 0.1 * self.days) >= 4
        return bool(is_sparse and not self.is_daily and self.repeats <= self.days and self.days > 1)


# The columns of a wide table mostly have the same rows.
@lru_cache(maxsize=1)
def _steps(spacing_us: bytes) -> tuple[dict[int, int], list[int], int]:
    """The count of each spacing in seconds, those that come in long runs, and how many are uneven."""
    seconds = np.frombuffer(spacing_us, np.int64) / 1e6
    seconds = seconds[seconds > 0]
    # A logger's stamps wander by a second or two.
    minutes = np.rint(seconds / 60) * 60
    steps = np.where(np.abs(minutes - seconds) <= 0.05 * seconds, minutes, np.maximum(np.rint(seconds), 1))
    if not len(steps):
        return {}, [], 0
    starts = _run_starts(steps)
    runs_s, lengths = steps[starts].astype(np.int64), _diff(np.concatenate([starts, [len(steps)]]))
    found = (rising := np.sort(runs_s))[_run_starts(rising)]
    counts = np.bincount(found.searchsorted(runs_s), lengths).astype(np.int64)
    kept = (-counts).argsort(kind="stable")[:_STEPS_KEPT]
    return (
        dict(zip(found[kept].tolist(), counts[kept].tolist(), strict=True)),
        runs_s[lengths >= _REGULAR_RUN].tolist(),
        int(np.count_nonzero(np.abs(_diff(np.log(runs_s))) > np.log(1.5))),
    )


def _diff(values: NDArray[Any]) -> NDArray[Any]:
    """np.diff takes several times as long on the short columns of a wide table."""
    return np.asarray(values[1:] - values[:-1])


def _run_starts(values: NDArray[Any]) -> Ints:
    return np.concatenate([[True], values[1:] != values[:-1]]).nonzero()[0]


def _day_sums(day: Ints, firsts: Ints, spacing_us: Ints, sizes: Floats) -> DaySums:
    hours = np.append(np.where(spacing_us > 3 * HOUR_US, 0, spacing_us), 0) / HOUR_US
    rises, lit = np.zeros(len(sizes)), np.flatnonzero(sizes)
    rises[lit[1:]] = np.maximum(np.diff(sizes[lit]), 0)
    interval, power, register = (np.add.reduceat(each, firsts) for each in (sizes, sizes * hours, rises))
    # The morning may still show yesterday's total.
    return DaySums(day[firsts], interval, power, np.maximum.reduceat(sizes * (rises > 0), firsts), register)
