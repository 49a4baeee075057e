"""Level, trend and season by weighted least squares, with errors that allow for correlated days."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Days = NDArray[np.intp]
Mask = NDArray[np.bool_]

YEAR_DAYS = 365.25
TREND = 1
"""The column of the trend, per year, in every design. Column 0 is the level."""

_SD_PER_MAD = 1.4826
_BINS, _COSINES = 60, 16
_ORDERS = np.arange(1, _COSINES + 1)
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


@dataclass(frozen=True)
class Regression:
    """`covariance` is proportional to `noise`, a variance estimated from `freedom` independent values."""

    coefficients: Array
    covariance: Array
    noise: float
    freedom: float

    def given(self, column: int, value: float, variance: float) -> "Regression":
        """Updated with a separate measurement of one coefficient."""
        gain = self.covariance[column] / (self.covariance[column, column] + variance)
        return replace(
            self,
            coefficients=self.coefficients + gain * (value - self.coefficients[column]),
            covariance=self.covariance - np.outer(gain, self.covariance[column]),
        )


def regress(design: Array, values: Array, weights: Array) -> Regression:
    """Rows are in order of time.

    A trend is upset by slow errors only, so the variance is measured where they are: in the slowest
    cosines of the residuals, each against what the fit would leave of white noise. Soiling, spells of
    weather and good and bad years all count, whatever their cause.
    """
    weighted = design.T * weights
    inverse = invert(weighted @ design)
    coefficients = inverse @ (weighted @ values)
    residuals = values - design @ coefficients

    starts = np.unique(np.arange(_BINS) * len(values) // _BINS)
    cosines = np.cos(np.pi * np.outer(_ORDERS, (np.arange(len(starts)) + 0.5) / len(starts)))
    binned = np.add.reduceat(weighted, starts, axis=1)
    overlap = cosines @ binned.T
    expected = np.maximum(cosines**2 @ binned[0] - ((overlap @ inverse) * overlap).sum(axis=1), 1e-12)
    seen = (cosines @ np.add.reduceat(weights * residuals, starts)) ** 2
    years = design[-1, TREND] - design[0, TREND]
    slowness = 1 / (1 + (_ORDERS / max(6.0, years)) ** 4)
    shares = slowness * expected
    white = weights @ residuals**2 / max(np.count_nonzero(weights) - design.shape[1], 1)
    variance = max(slowness @ seen / shares.sum(), white, 1e-12)
    return Regression(
        coefficients, variance * inverse, float(variance), float(shares.sum() ** 2 / (shares @ shares))
    )
