"""Abrupt, lasting changes of level in a log yield.

A step must be abrupt, which slow loss is not, and it must last, which a wash or rain does not.
Jumps between neighbouring days propose steps; a fit to the whole record confirms them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from analysis.fleet.regression import YEAR_DAYS, Array, Days, Regression, regress, robust_sd

BEYOND_SOILING = 0.25
"""A jump in log yield too large to put down to dust."""

_JUMP_SIGMAS = 4.0
_STEP_SIGMAS = 3.0
_OUTLIER_SIGMAS = 4.0
_SHARE_THAT_LASTS = 0.6
_LASTING_DAYS = 180
_LONGEST_LOCAL_GAP_DAYS = 45
_MAX_JUMPS = 40
_MAX_SMALL_GAINS = 2


@dataclass(frozen=True)
class Search:
    """`windows` are counts of samples on each side of a jump, shortest first."""

    windows: tuple[int, ...]
    smallest: float


@dataclass(frozen=True)
class Step:
    """The log yield is `size` higher from day `start` up to, not including, day `stop`.

    `jump` is the size as the neighbouring days alone give it, with variance `jump_variance`.
    """

    start: int
    stop: int | None
    size: float
    jump: float
    jump_variance: float
    declared: bool = False

    def covers(self, days: Days) -> Array:
        inside = days >= self.start if self.stop is None else (days >= self.start) & (days < self.stop)
        return inside.astype(float)


@dataclass(frozen=True)
class Series:
    """Residuals from a smooth fit of slope `trend`, with any steps left in."""

    days: Days
    residuals: Array
    weights: Array
    trend: float


def without_outliers(series: Series, search: Search) -> Series:
    """No weight for spikes, nor for dips too short to be fitted as steps."""
    running = median_filter(series.residuals, size=2 * (search.windows[0] * 3 // 4) + 1, mode="mirror")
    scaled = (series.residuals - running) * np.sqrt(series.weights)
    typical = max(robust_sd(scaled), 0.002 * float(np.sqrt(series.weights.mean())))
    keep = np.abs(scaled) <= _OUTLIER_SIGMAS * typical
    return Series(series.days[keep], series.residuals[keep], series.weights[keep], series.trend)


def find_jumps(series: Series, search: Search, declared: Sequence[int] = ()) -> list[Step]:
    """Every abrupt change and every declared one, each as a step without an end."""
    count = len(series.days)
    sums = _Sums(series.residuals, series.weights)
    forced = {int(at) for at in np.searchsorted(series.days, declared) if 0 < at < count}
    found, noise = sorted(forced), 0.0
    for window in search.windows:
        edge = max(window // 2, 2)
        if count < 4 * window:
            break
        jump, variance = sums.sliding(window)
        scores = (jump / np.sqrt(variance))[edge : count - edge]
        scale = max(robust_sd(scores), 1e-6)
        noise = max(scale, noise) if window == search.windows[0] else (scale + noise) / 2
        strength = np.abs(scores) * (np.abs(jump[edge : count - edge]) >= search.smallest)
        if strength.max() <= _JUMP_SIGMAS * scale:
            continue
        is_peak = (strength > _JUMP_SIGMAS * scale) & (strength == maximum_filter1d(strength, window))
        peaks = np.flatnonzero(is_peak)
        for at in (peaks[np.argsort(-strength[peaks])][:_MAX_JUMPS] + edge).tolist():
            reach = edge if window == search.windows[0] else window
            if len(found) < _MAX_JUMPS and all(abs(at - other) > reach for other in found):
                found.append(at)
    bounds = [0, *sorted(found), count]
    reach = 2 * search.windows[0]
    jumps = []
    for before, at, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
        size, spread = sums.jump(max(before, at - reach), at, min(after, at + reach))
        is_local = series.days[at] - series.days[at - 1] <= _LONGEST_LOCAL_GAP_DAYS
        spread *= max(noise, 1e-6) ** 2 * (1 if is_local else 9)
        jumps.append(Step(int(series.days[at]), None, size, size, spread, declared=at in forced))
    return jumps


def confirm_steps(series: Series, jumps: list[Step], design: Array) -> list[Step]:
    """The jumps that are steps, with their sizes. `design` has a row for each day of the calendar."""
    if not jumps:
        return []
    episodes, singles = _pair_up(jumps)
    steps = episodes + _lasting(series, singles, jumps)
    rows = design[series.days]
    while steps:
        fit = _regress(series, steps, rows)
        sizes = fit.coefficients[-len(steps) :]
        errors = np.sqrt(np.diag(fit.covariance)[-len(steps) :])
        support = [_support(*parts) for parts in zip(steps, sizes, errors, strict=True)]
        if min(support) >= 1:
            sizes = _with_jumps(fit, steps).coefficients[-len(steps) :]
            sized = [replace(step, size=float(size)) for step, size in zip(steps, sizes, strict=True)]
            return sorted(sized, key=lambda step: step.start)
        del steps[int(np.argmin(support))]
    return []


def fit_around(series: Series, steps: Sequence[Step], design: Array) -> Regression:
    """The smooth fit, with the uncertainty that the steps' sizes add to it."""
    return _with_jumps(_regress(series, steps, design[series.days]), steps)


def step_offsets(steps: Sequence[Step], days: Days) -> Array:
    return sum((step.size * step.covers(days) for step in steps), np.zeros(len(days)))


def _regress(series: Series, steps: Sequence[Step], rows: Array) -> Regression:
    if steps:
        rows = np.column_stack([rows, *(step.covers(series.days) for step in steps)])
    return regress(rows, series.residuals, series.weights)


def _with_jumps(fit: Regression, steps: Sequence[Step]) -> Regression:
    """Where the record wanders, the days beside a step tell its size better than the whole record."""
    for column, step in enumerate(steps, start=len(fit.coefficients) - len(steps)):
        fit = fit.given(column, step.jump, step.jump_variance)
    return fit


def _support(step: Step, size: float, error: float) -> float:
    """At least 1 if the whole record bears the jump out."""
    if step.declared:
        return np.inf
    share = size / step.jump if step.jump else 0.0
    agreement = min(share / _SHARE_THAT_LASTS, 2.5 / share) if share > 0 else share
    if step.stop is not None or abs(step.jump) > BEYOND_SOILING:
        return agreement
    return min(agreement, abs(size) / error / _STEP_SIGMAS)


def _pair_up(jumps: list[Step]) -> tuple[list[Step], list[Step]]:
    """A jump that a later one undoes is an episode. The level on both sides of it is then the same."""
    episodes: list[Step] = []
    unpaired: list[Step] = []
    for later in jumps:
        earlier = next((jump for jump in reversed(unpaired) if _undoes(later, jump)), None)
        if earlier is None:
            unpaired.append(later)
            continue
        unpaired.remove(earlier)
        variance = 1 / (1 / earlier.jump_variance + 1 / later.jump_variance)
        size = variance * (earlier.jump / earlier.jump_variance - later.jump / later.jump_variance)
        episodes.append(Step(earlier.start, later.start, size, size, variance))
    return episodes, unpaired


def _undoes(later: Step, earlier: Step) -> bool:
    if later.declared or earlier.declared or later.jump * earlier.jump >= 0:
        return False
    allowed = max(3 * (later.jump_variance + earlier.jump_variance) ** 0.5, 0.1 * abs(earlier.jump))
    return bool(abs(later.jump + earlier.jump) <= allowed)


def _lasting(series: Series, singles: list[Step], jumps: list[Step]) -> list[Step]:
    """Leaves out the teeth of a soiling saw: gains that keep recurring, and jumps that fade."""
    if not singles:
        return []
    drift = series.trend * (series.days - series.days[0]) / YEAR_DAYS
    sums = _Sums(series.residuals + drift, series.weights)
    starts = [jump.start for jump in jumps]
    is_sawtooth = sum(0 < step.jump <= BEYOND_SOILING for step in singles) > _MAX_SMALL_GAINS

    def lasts(step: Step) -> bool:
        if step.declared or abs(step.jump) > BEYOND_SOILING:
            return True
        if is_sawtooth and step.jump > 0:
            return False
        at = int(np.searchsorted(series.days, step.start))
        first = max([series.days[at - 1] - _LASTING_DAYS, *(day for day in starts if day < step.start)])
        stop = min([step.start + _LASTING_DAYS, *(day for day in starts if day > step.start)])
        before, after = np.searchsorted(series.days, [first, stop]).tolist()
        return sums.jump(before, at, after)[0] * step.jump >= _SHARE_THAT_LASTS * step.jump**2

    return [step for step in singles if lasts(step)]


class _Sums:
    """Differences between the weighted means of adjoining stretches, and their variances at unit noise."""

    def __init__(self, values: Array, weights: Array) -> None:
        self._weight = np.concatenate([[0], np.cumsum(weights)])
        self._total = np.concatenate([[0], np.cumsum(weights * values)])

    def jump(self, first: int, at: int, stop: int) -> tuple[float, float]:
        weight, total = self._weight, self._total
        before, after = weight[at] - weight[first], weight[stop] - weight[at]
        size = (total[stop] - total[at]) / after - (total[at] - total[first]) / before
        return float(size), float(1 / before + 1 / after)

    def sliding(self, window: int) -> tuple[Array, Array]:
        def spans(running: Array) -> Array:
            padded = np.concatenate([np.zeros(window), running, np.full(window, running[-1])])
            return np.asarray(padded[window:] - padded[:-window])

        weight = np.maximum(spans(self._weight), 1e-12)
        mean = spans(self._total) / weight
        return mean[window:] - mean[:-window], 1 / weight[window:] + 1 / weight[:-window]
