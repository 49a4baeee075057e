"""STL, the seasonal-trend decomposition by LOESS of Cleveland, Cleveland, McRae and Terpenning (1990).

The tests hold it to statsmodels' own, which takes longer to load than a record takes to analyse.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analysis.degradation.arrays import Floats, Ints

_SEASON_CYCLES = 35  # so many that the season hardly changes
_ROBUST_PASSES = 5


def trend_and_season(values: Floats, period: int, is_robust: bool) -> tuple[Floats, Floats]:
    """`values` lie on an even grid, without gaps, and hold two cycles at least."""
    count, stride = len(values), max(period // 12, 1)
    knots = np.unique(np.append(np.arange(0, count, stride), count - 1))
    low_pass = _Loess(count, (period + 1) | 1, knots).smoother(np.ones(count))
    slow = _Loess(count, math.ceil(1.5 * period / (1 - 1.5 / _SEASON_CYCLES)) | 1, knots)
    averages = np.convolve(np.convolve(np.ones(period), np.ones(period)), np.ones(3)) / (3 * period**2)
    trend, season, weights = np.zeros(count), np.zeros(count), np.ones(count)
    for number in range(1 + _ROBUST_PASSES * is_robust):
        if number:
            weights = _bisquare(np.abs(values - trend - season))
        smooth = slow.smoother(weights)
        for _ in range(2 if is_robust else 5):
            cycles = _smoothed_cycles(values - trend, weights, period)
            season = cycles[period:-period] - low_pass(np.convolve(cycles, averages, "valid"))
            trend = smooth(values - season)
    return trend, season


class _Loess:
    """Tricube weights on the `width` values nearest to each of `knots`, which may lie outside the values."""

    def __init__(self, count: int, width: int, knots: Ints) -> None:
        held = min(width, count)
        self._knots = knots
        self.windows = (knots - width // 2).clip(0, count - held)[:, None] + np.arange(held)
        self._offsets = (self.windows - knots[:, None]).astype(np.float64)
        reach = np.abs(self._offsets).max(axis=1, keepdims=True) + (width - held) // 2
        self.kernel = _tapered(np.abs(self._offsets) / reach, 3)

    def smoother(self, weights: Floats) -> Callable[[Floats], Floats]:
        """Fits a local line at each knot, and runs straight between knots."""

        def around_knots(values: Floats) -> Floats:
            return sliding_window_view(values, self.windows.shape[1])[self.windows[:, 0]]

        shares = self.kernel * around_knots(weights)
        total = shares.sum(axis=1)
        shares /= np.where(total > 0, total, 1)[:, None]
        centre = np.vecdot(shares, self._offsets)
        apart = self._offsets - centre[:, None]
        spread = np.vecdot(shares * apart, apart)
        has_slope = np.sqrt(spread) > 0.001 * (len(weights) - 1)
        shares *= 1 - apart * (centre / np.where(has_slope, spread, np.inf))[:, None]

        def smooth(values: Floats) -> Floats:
            fitted = np.where(total > 0, np.vecdot(shares, around_knots(values)), values[self._knots])
            return np.asarray(np.interp(np.arange(len(values)), self._knots, fitted))

        return smooth


@lru_cache(maxsize=8)
def _over_cycles(count: int) -> _Loess:
    return _Loess(count, _SEASON_CYCLES, np.arange(-1, count + 1))


def _smoothed_cycles(values: Floats, weights: Floats, period: int) -> Floats:
    """Local means of each season's values over the years, with one more cycle at each end."""
    smoothed = np.empty(len(values) + 2 * period)
    whole, longer = divmod(len(values), period)
    for count, seasons in ((whole + 1, np.arange(longer)), (whole, np.arange(longer, period))):
        places = seasons[:, None] + period * np.arange(count + 2)
        own, loess = values[places[:, :count]], _over_cycles(count)
        shares = loess.kernel * weights[places[:, :count]][:, loess.windows]
        total = shares.sum(axis=2)
        means = (shares * own[:, loess.windows]).sum(axis=2) / np.where(total > 0, total, 1)
        inner = np.where(total[:, 1:-1] > 0, means[:, 1:-1], own)
        smoothed[places] = np.where(total > 0, means, inner[:, [0, *range(count), -1]])
    return smoothed


def _bisquare(sizes: Floats) -> Floats:
    limit = 6 * np.median(sizes)
    return _tapered(sizes / limit, 2) if limit else np.ones(len(sizes))


def _tapered(distance: Floats, power: int) -> Floats:
    """(1 - d^p)^p, with the paper's cut-offs at both ends."""
    taper = (1 - np.minimum(distance, 1) ** power) ** power
    return np.where(distance <= 0.001, 1, taper * (distance <= 0.999))
