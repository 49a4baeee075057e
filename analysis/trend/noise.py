"""Slow noise: the only kind that upsets a trend.

Dust, spells of weather and good and bad years all count, whatever their cause. Noise is measured along
the slow waves that a fit leaves free: each is a trial trend whose true size is zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from analysis.trend.arrays import YEAR_DAYS, Array, Days, middle
from analysis.trend.regression import TREND, invert

# Noise is white from month to month, plus a wander that forgets in a season, as dust does between rains.
# A "colour" is the wander's power over the white noise's at the slowest periods: none, some, nearly all.
MEMORY_DAYS = 90.0
COLOURS = np.array([0.0, 4.0, 60.0])
LOG_COLOUR_PRIOR = np.log([0.6, 0.2, 0.2])

# A line through a few years absorbs one dry year, so that its residuals understate the wander. Its variance is
# raised in records under 4.5 years: 2.8 times at 2.5 years, which is what windows of San Diego's dusty fleet need.
_YEARS_THAT_SHOW_WANDER, _HIDDEN_WANDER_POWER = 4.5, 1.75

_BINS_PER_YEAR, _FEWEST_BINS = 12, 24
_LEAST_FREE_SHARE = 0.2  # of a wave, after the fit has taken its part
_COSINES, _FEWEST_COSINES = 12, 3


@dataclass(frozen=True)
class Noise:
    """The expected variance of the `white` noise at unit weight and of the `wander`, and how well it is known."""

    white: float
    wander: float
    freedom: float
    chance_of_wander: float


class SlowWaves:
    """A weighted fit, and what it leaves, as slow waves that are independent under every colour of noise.

    The days are put in bins of about a month. One eigendecomposition then makes restricted maximum likelihood
    a sum over waves (Kang et al., Genetics 178, 1709, 2008). `spectra` has each colour's variance of each wave.
    """

    def __init__(self, design: Array, days: Days, weights: Array, most_bins: int) -> None:
        self.design, self.days, self.weights = design, days, weights
        weighted = design.T * self._on_calendar(weights)
        self._inverse = invert(weighted @ design)
        span_days = float(days[-1] - days[0])
        wanted = max(round(_BINS_PER_YEAR * span_days / YEAR_DAYS), _FEWEST_BINS)
        bins = min(wanted, most_bins, len(days))
        starts = np.arange(bins + 1) * len(days) // bins
        self._first_days = days[starts[:-1]]
        self.edges = np.append(self._first_days, days[-1] + 1).astype(float)
        self._binned = np.add.reduceat(weighted, self._first_days, axis=1)
        self.bin_weights = self._binned[0]
        self.middles = np.add.reduceat(weights * days, starts[:-1]) / self.bin_weights
        # The wander is as much larger in an unsteady season as the daily noise is.
        size = np.sqrt(
            (starts[1:] - starts[:-1]) / self.bin_weights * span_days / (2 * MEMORY_DAYS * len(days))
        )
        self._wander = size[:, None] * _markov_factor(self.middles)
        self._gain = self._inverse @ self._binned
        left = np.diag(self.bin_weights) - self._binned.T @ self._gain
        powers, axes = np.linalg.eigh(self._wander.T @ left @ self._wander)
        shapes = self._wander @ axes
        is_free = powers > _LEAST_FREE_SHARE * (self.bin_weights @ shapes**2)
        self._to_waves = shapes[:, is_free] / np.sqrt(powers[is_free])
        self._from_bins = left @ self._to_waves
        self.spectra = 1 + COLOURS[:, None] * powers[is_free]

    def _on_calendar(self, values: Array) -> Array:
        spread = np.zeros(len(self.design))
        spread[self.days] = values
        return spread

    def split(self, values: Array, firsts: Sequence[int] = (0,)) -> tuple[Array, Array]:
        """Coefficients and left-over waves. A row for each of `firsts`: of the values from that day on."""
        weighted = self._on_calendar(values * self.weights)
        tails, moments = np.zeros((len(firsts), len(weighted))), np.empty((len(firsts), self.design.shape[1]))
        for row, first in enumerate(firsts):
            tails[row, first:] = weighted[first:]
            moments[row] = weighted[first:] @ self.design[first:]
        coefficients = moments @ self._inverse
        binned = np.add.reduceat(tails, self._first_days, axis=1)
        return coefficients, (binned - coefficients @ self._binned) @ self._to_waves

    def of_bins(self, means: Array) -> Array:
        """The left-over waves of smooth shapes, given by their mean in each bin."""
        return np.asarray(means @ self._from_bins)

    def daily_variance(self, values: Array) -> float:
        """At unit weight, from changes between neighbouring days. Slow noise is never taken to be less."""
        inverse = 1 / self.weights
        changes = (values[1:] - values[:-1]) ** 2 / (inverse[1:] + inverse[:-1])
        return max(float(np.minimum(changes, 25 * middle(changes[::5])).mean()), 1e-12)

    def noise(self, values: Array) -> Noise:
        """Averaged over the colours, each as likely as the waves make it."""
        _, (waves,) = self.split(values)
        count, least = max(len(waves), 5), self.daily_variance(values)
        squares = np.maximum((waves**2 / self.spectra).sum(axis=1), 1e-300)
        level = np.maximum(squares / count, least)
        chance = normalised(
            LOG_COLOUR_PRIOR - (np.log(self.spectra * level[:, None]).sum(axis=1) + squares / level) / 2
        )
        level *= count / (count - 2)
        on_slope = level * self.slope_variances
        scatter = chance @ on_slope**2 * (count - 2) / (count - 4) / (chance @ on_slope) ** 2 - 1
        hidden = max(_YEARS_THAT_SHOW_WANDER * YEAR_DAYS / len(self.design), 1) ** _HIDDEN_WANDER_POWER
        return Noise(
            float(chance @ level),
            hidden * float(chance @ (level * COLOURS)),
            4 + 2 / float(scatter),
            1 - float(chance[0]),
        )

    @cached_property
    def slope_variances(self) -> Array:
        """For each colour, per unit of white noise."""
        exposure = self._gain[TREND] @ self._wander
        return np.asarray(self._inverse[TREND, TREND] + COLOURS * (exposure @ exposure))

    def covariance(self, noise: Noise) -> Array:
        """Of the coefficients."""
        exposure = self._gain @ self._wander
        return np.asarray(noise.white * self._inverse + noise.wander * exposure @ exposure.T)

    def variance_of(self, contrasts: Array, noise: Noise) -> Array:
        """Of weighted sums of the bins' means, a row for each."""
        white = (contrasts**2 / self.bin_weights).sum(axis=1)
        return np.asarray(noise.white * white + noise.wander * ((contrasts @ self._wander) ** 2).sum(axis=1))


def normalised(log_chance: Array) -> Array:
    chance = np.exp(log_chance - log_chance.max())
    return np.asarray(chance / chance.sum())


def _markov_factor(days: Array) -> Array:
    """The Cholesky factor of the correlation exp(-lag / memory)."""
    lags = np.subtract.outer(days, days) / MEMORY_DAYS
    fresh = np.append(1, np.sqrt(-np.expm1(-2 * lags.diagonal(-1))))
    return np.asarray(np.exp(-np.abs(lags)) * (lags >= 0) * fresh)


def long_run_variance(residuals: Array, remove_model: Callable[[Array], Array]) -> tuple[float, int] | None:
    """For estimators that come with no model of the noise: the mean square of the slowest free cosines.

    It is the variance, per value, of white noise that would disturb a trend as much, and comes with its
    degrees of freedom; None if too few cosines are free. This is the equal-weighted cosine estimator of
    Müller (2007) and Lazarus, Lewis, Stock and Watson (2018).
    """
    free = remove_model(_cosines(len(residuals), 2 * _COSINES + 16))
    gram, sizes = free.T @ free, free.T @ residuals
    squares: list[float] = []
    for k in range(len(gram)):  # Gram-Schmidt, passing over what the model or earlier cosines cover
        if gram[k, k] > _LEAST_FREE_SHARE:
            squares.append(sizes[k] ** 2 / gram[k, k])
            if len(squares) == _COSINES:
                break
            overlap = gram[k] / gram[k, k]
            sizes, gram = sizes - overlap * sizes[k], gram - np.outer(overlap, gram[k])
    return (float(np.mean(squares)), len(squares)) if len(squares) >= _FEWEST_COSINES else None


@lru_cache(maxsize=4)
def _cosines(length: int, count: int) -> Array:
    angles = np.outer(np.arange(length) + 0.5, np.arange(1, min(count + 1, length))) * np.pi / length
    return np.asarray(np.sqrt(2 / length) * np.cos(angles), dtype=np.float64)
