"""Each system's own level, trend, season and steps, fitted against what the yard says of each day."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from analysis.fleet.day_effect import Curves
from analysis.fleet.meter_faults import unrounded
from analysis.fleet.sites import Site
from analysis.trend.arrays import YEAR_DAYS, Array, Days, Mask, middle, robust_sd
from analysis.trend.envelope import clear_day_curve
from analysis.trend.jumps import DAILY_IN_FLEET, MONTHLY, Jump, Series, find_jumps, regular_days
from analysis.trend.noise import SlowWaves
from analysis.trend.regression import TREND, log_curvature
from analysis.trend.steps import Step, Verdict, step_offsets, weigh_steps

PASSES = 3
_SETTLED_STEPS, _SETTLED_CURVE = 0.01, 0.003
_HALF_WEIGHT_SIGMAS = 2.6
_LEAST_SCATTER, _LEAST_MONTHLY_SCATTER = 0.002, 0.007
_RAIN_REACH_DAYS, _RAIN_JUMP_SD = 15, 0.04


@dataclass
class Track:
    """One system on the days when it ran, and its part of the fit.

    `levelled` is its log kWh without the `offsets` of steps, and with a steady loss made straight,
    which took out a `curvature` that high.
    """

    days: Days
    log_kwh: Array
    sets_day_effect: bool
    declared: tuple[int, ...]
    steps: list[Step] = field(default_factory=list)
    offsets: Array | float = 0.0
    step_variance: float = 0.0
    scatter: float = 1.0
    curvature: float = 0.0
    levelled: Array = field(init=False)

    @classmethod
    def of(cls, site: Site, row: int, sets_day_effect: bool) -> "Track":
        """Days on which none of the yard ran have no day effect, and are of no use."""
        kwh = site.sampled(site.kwh[row])
        days = np.flatnonzero((kwh > 0) & ~site.snow & site.yard_ran)
        return cls(days, np.log(unrounded(kwh[days])), sets_day_effect, site.changes(row))

    def __post_init__(self) -> None:
        self.levelled = self.log_kwh

    @property
    def years(self) -> float:
        return float(self.days[-1] - self.days[0]) / YEAR_DAYS

    def set_steps(self, verdict: Verdict) -> float:
        """Returns how much the offsets changed. `level` must follow."""
        before, self.steps, self.step_variance = self.offsets, verdict.steps, verdict.doubt
        self.offsets = step_offsets(self.steps, self.days) if self.steps else 0.0
        return float(np.ptp(self.offsets - before))

    def level(self, slope: float) -> None:
        curvature = log_curvature(self.days, slope)
        self.curvature = float(curvature[len(curvature) // 2])
        self.levelled = self.log_kwh - curvature - self.offsets


@dataclass
class YardDays:
    """What the yard says of each day of the calendar, and of its systems as a whole.

    `running` counts the systems behind the day `effect`. Systems' log slopes are relative to the effect's own,
    `common_slope`. `usual_slope` is their median which, unlike the mean, one failing system does not move.
    """

    design: Array
    is_monthly: bool
    bins: int
    declared: tuple[int, ...]
    running: Array
    effect: Array
    scatter: Array
    is_rain: Mask
    common_slope: float = 0.0
    usual_slope: float = 0.0

    def known_effect(self) -> Array:
        return np.where(self.running > 0, self.effect, np.nan)


def has_moved(change: Array) -> bool:
    """Whether the means of two neighbouring fortnights, more or less, differ enough to move a step."""
    means = change[: len(change) // 15 * 15].reshape(-1, 15).mean(axis=1)
    return bool(np.abs(np.diff(means)).max(initial=0) > _SETTLED_CURVE)


class TrackFit(ABC):
    """`coefficients` has a row for each track, and a column for each of the yard's design."""

    def __init__(self, tracks: Sequence[Track], yard: YardDays) -> None:
        self.tracks, self.yard = tracks, yard
        self.coefficients = np.zeros((len(tracks), yard.design.shape[1]))
        self._curves = Curves(yard.design)
        self._search = MONTHLY if yard.is_monthly else DAILY_IN_FLEET
        self._weights, self._weighted_values = np.zeros((2, len(tracks), len(yard.design)))
        self._regular: dict[int, tuple[Mask, SlowWaves]] = {}

    def residuals(self, row: int) -> Array:
        track, yard = self.tracks[row], self.yard
        return np.asarray(track.levelled - (yard.design @ self.coefficients[row] + yard.effect)[track.days])

    def company(self, row: int) -> Array:
        """How many other systems are behind the day effect on each of this one's days."""
        track = self.tracks[row]
        return np.asarray(self.yard.running[track.days] - track.sets_day_effect)

    def series(self, row: int, residuals: Array) -> tuple[Series, SlowWaves]:
        """What the days in company say of one system, with its steps left in and its outliers left out."""
        track, yard = self.tracks[row], self.yard
        with_steps = residuals + track.offsets
        trend = self.coefficients[row, TREND] - yard.usual_slope
        if row not in self._regular:
            company = self.company(row)
            weights = company / (company + 1) / yard.scatter[track.days] ** 2
            keep = company > 0
            keep[keep] = regular_days(
                Series(track.days, with_steps, weights, trend).where(keep), self._search
            )
            self._regular[row] = keep, SlowWaves(yard.design, track.days[keep], weights[keep], yard.bins)
        keep, waves = self._regular[row]
        return Series(waves.days, with_steps[keep], waves.weights, trend), waves

    def _reweigh(self, rows: Sequence[int]) -> None:
        """Geman-McClure weights."""
        day_sharpness, always_in_company = 1 / self.yard.scatter, not (self.yard.running == 1).any()
        least = _LEAST_MONTHLY_SCATTER if self.yard.is_monthly else _LEAST_SCATTER
        for row in rows:
            track = self.tracks[row]
            sharpness = day_sharpness[track.days]
            scaled = self.residuals(row) * sharpness
            shared = scaled if always_in_company else scaled[self.company(row) > 0]
            track.scatter = max(robust_sd(shared) if len(shared) else 0.0, least)
            distrust = 1 + (2**0.5 - 1) / (_HALF_WEIGHT_SIGMAS * track.scatter) ** 2 * scaled**2
            self._weights[row][track.days] = weights = (sharpness / np.minimum(distrust, 100)) ** 2
            self._weighted_values[row][track.days] = weights * track.levelled

    def _search_for_steps(self, rows: list[int]) -> list[int]:
        """Finds the steps of `rows` and fits anew. Returns those whose steps and curve both moved."""
        curves, curvatures = self.coefficients.copy(), [track.curvature for track in self.tracks]
        changed = self._find_steps(rows)
        self._refit(rows)
        return [
            row
            for row in changed
            if abs(self.tracks[row].curvature - curvatures[row]) > _SETTLED_CURVE
            or has_moved(self.yard.design @ (self.coefficients[row] - curves[row]))
        ]

    @abstractmethod
    def _find_steps(self, rows: list[int]) -> list[int]:
        """Returns the rows whose steps changed."""

    @abstractmethod
    def _refit(self, rows: list[int]) -> None:
        """After the steps of `rows` were set."""

    def _level(self, rows: Sequence[int]) -> None:
        for row in rows:
            self.tracks[row].level(self.coefficients[row, TREND] + self.yard.common_slope)

    def _jumps(self, row: int) -> tuple[Series, SlowWaves, list[Jump]]:
        series, waves = self.series(row, self.residuals(row))
        return series, waves, find_jumps(series, self._search, self.tracks[row].declared)

    def _changes_steps(self, row: int, series: Series, waves: SlowWaves, jumps: list[Jump]) -> bool:
        own = [self._mindful_of_rain(jump) for jump in jumps if self._is_own(row, jump)]
        return self.tracks[row].set_steps(weigh_steps(series, waves, own)) > _SETTLED_STEPS

    def _mindful_of_rain(self, jump: Jump) -> Jump:
        """Rain moves many systems at once, and blurs the size of any step near it."""
        is_near = self.yard.is_rain[max(jump.day - _RAIN_REACH_DAYS, 0) : jump.day + _RAIN_REACH_DAYS].any()
        variance = jump.variance + _RAIN_JUMP_SD**2 * bool(is_near)
        return replace(jump, variance=variance, in_rain=bool(self.yard.is_rain[jump.day]))

    def _is_own(self, row: int, jump: Jump) -> bool:
        """Of two systems, either may be the one that moved. Its own clear days tell."""
        if jump.declared:
            return True
        track = self.tracks[row]
        nearby = self.yard.running[max(jump.day - 30, 0) : jump.day + 30]
        if nearby.sum() / max(np.count_nonzero(nearby), 1) - track.sets_day_effect > 1.5:
            return True
        if any(abs(day - jump.day) <= 5 for day in self.yard.declared):
            return False
        clearness = track.log_kwh - clear_day_curve(self.yard.known_effect())[track.days]
        at = int(np.searchsorted(track.days, jump.day))
        reach = 3 * self._search.windows[0]
        before, after = clearness[max(at - reach, 0) : at], clearness[at : at + reach]
        moved = np.quantile(after, 0.85) - np.quantile(before, 0.85)
        return bool(abs(moved) > abs(moved - jump.size))


class SeparateFit(TrackFit):
    """Of systems that have no part in the day effect, and so none in each other's results."""

    def __init__(self, tracks: Sequence[Track], yard: YardDays) -> None:
        super().__init__(tracks, yard)
        self.coefficients[:, 0] = [middle(track.log_kwh - yard.effect[track.days]) for track in tracks]
        unsettled = list(range(len(tracks)))
        for _ in range(2):
            self._solve(unsettled)
        for _ in range(PASSES):
            if not (unsettled := self._search_for_steps(unsettled)):
                break

    def _find_steps(self, rows: list[int]) -> list[int]:
        return [row for row in rows if self._changes_steps(row, *self._jumps(row))]

    def _refit(self, rows: list[int]) -> None:
        self._level(rows)
        self._solve(rows)

    def _solve(self, rows: list[int]) -> None:
        self._reweigh(rows)
        weights = self._weights[rows]
        beyond_yard = self._weighted_values[rows] - weights * self.yard.effect
        self.coefficients[rows] = self._curves.solver(weights)(beyond_yard @ self.yard.design)
