"""Level, trend and season by weighted least squares, with errors that allow for correlated days."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Days = NDArray[np.intp]
Mask = NDArray[np.bool_]

YEAR_DAYS = 365.25
TREND = 1
"""The column of the trend, per year, in every design. Column 0 is the level."""

_SD_PER_MAD = 1.4826
_BINS = 120
_WAVES_PER_YEAR, _FEWEST_WAVES, _MOST_WAVES = 3, 12, 40
_RIDGE = 1e-7


def smooth_design(day_count: int, harmonics: int) -> Array:
    """Level, trend, then a cosine and a sine for each harmonic of the year."""
    years = (np.arange(day_count) - day_count / 2) / YEAR_DAYS
    waves = [wave(2 * np.pi * k * years) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(day_count), years, *waves])


def invert(gram: Array) -> Array:
    """For one matrix or a stack. A slight ridge settles what the data leave open, such as an unseen season."""
    ridge = np.eye(gram.shape[-1]) * _RIDGE
    ridge[0, 0] = 0
    return np.asarray(np.linalg.inv(gram + gram[..., :1, :1] * ridge))


def least_squares(design: Array, values: Array, weights: Array) -> Array:
    weighted = design.T * weights
    return np.asarray(invert(weighted @ design) @ (weighted @ values))


def robust_sd(residuals: Array) -> float:
    """From the median size of residuals that are centred on zero."""
    middle = len(residuals) // 2
    return _SD_PER_MAD * float(np.partition(np.abs(residuals), middle)[middle])


def log_slope_to_rate(slope: Array, years: Array) -> Array:
    """The mean change over `years`, in % of initial output per year."""
    return np.asarray(100 * np.expm1(slope * years) / years)


class SlowWaves:
    """A weighted fit, and the slowest cosines of what it leaves. `design` has a row a calendar day.

    Only slow errors upset a trend, so that is where noise is measured. Soiling, spells of weather and
    good and bad years then all count, whatever their cause.
    """

    def __init__(self, design: Array, days: Days, weights: Array) -> None:
        self._design, self.days, self.weights = design, days, weights
        weighted = design.T * self._on_calendar(weights)
        self._inverse = invert(weighted @ design)
        self._years = float(days[-1] - days[0]) / YEAR_DAYS
        bins = min(_BINS, len(days))
        self._starts = np.arange(bins) * len(days) // bins
        count = int(min(max(_WAVES_PER_YEAR * self._years, _FEWEST_WAVES), _MOST_WAVES))
        self._cosines = _cosines(count, bins)
        binned = np.add.reduceat(weighted, days[self._starts], axis=1)
        self._overlap = self._cosines @ binned.T
        # What the fit would leave in the cosines of white noise with a variance of 1 / weight.
        self._covariance = (self._cosines * binned[0]) @ self._cosines.T
        self._covariance -= self._overlap @ self._inverse @ self._overlap.T

    def _on_calendar(self, values: Array) -> Array:
        spread = np.zeros(len(self._design))
        spread[self.days] = values
        return spread

    @property
    def slope_variance_per_noise(self) -> float:
        return float(self._inverse[TREND, TREND])

    def split(self, values: Array, firsts: Sequence[int] = (0,)) -> tuple[Array, Array]:
        """Coefficients and left-over cosines. A row for each of `firsts`: of the values from that day on."""
        weighted = self._on_calendar(values * self.weights)
        tails = np.zeros((len(firsts), len(weighted)))
        for tail, first in zip(tails, firsts, strict=True):
            tail[first:] = weighted[first:]
        coefficients = tails @ self._design @ self._inverse
        binned = np.add.reduceat(tails, self.days[self._starts], axis=1)
        return coefficients, binned @ self._cosines.T - coefficients @ self._overlap.T

    @cached_property
    def whitening(self) -> Array:
        """Turns left-over cosines into independent values of equal variance."""
        variances, axes = np.linalg.eigh(self._covariance)
        kept = variances > 0.02 * variances[-1]
        return np.asarray(axes[:, kept] / np.sqrt(variances[kept]))

    def noise(self, values: Array) -> tuple[float, float]:
        """The variance at unit weight as it acts on a trend, and how many independent values measured it."""
        (coefficients,), (waves,) = self.split(values)
        slowness = 1 / (1 + (np.arange(1, len(waves) + 1) / max(6.0, self._years)) ** 4)
        shares = slowness * np.maximum(np.diag(self._covariance), 1e-12)
        white = self.weights @ (values - (self._design @ coefficients)[self.days]) ** 2 / len(values)
        variance = max(slowness @ waves**2 / shares.sum(), white, 1e-12)
        return float(variance), float(shares.sum() ** 2 / (shares @ shares))


@cache
def _cosines(count: int, bins: int) -> Array:
    return np.asarray(np.cos(np.pi * np.outer(np.arange(1, count + 1), (np.arange(bins) + 0.5) / bins)))
