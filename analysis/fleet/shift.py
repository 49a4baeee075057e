"""The shift from relative to absolute rates, from the premise that no system truly gains.

Pulver, Cormode, Cronin, Jordan, Kurtz and Smith, "Measuring degradation rates without irradiance
data", 35th IEEE PVSC, 2010. A relative rate is the shift, less a loss drawn from some law, plus
Gaussian noise. Everything here is in %/yr, and rate = relative rate - shift.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from analysis.trend.arrays import Array

MODEL_FORM_U = 0.33
"""The paper's allowance for the choice of law."""

_POINTS = 2048
_MEAN_LOSSES = np.geomspace(0.02, 20, 48)
_LOGNORMAL_SIGMAS = (0.4, 0.7, 1.0)
_PRIOR_SCALE = 2.0
_U_CLASS_RATIO = 1.3
_MARGIN = 6.0
_LAWS_AT_ONCE = 8  # so that their tables stay in one core's cache


@dataclass(frozen=True)
class Posterior:
    """Probabilities, summing to 1, on an even grid."""

    grid: Array
    mass: Array

    @classmethod
    def of(cls, grid: Array, density: Array) -> "Posterior":
        return cls(grid, density / density.sum())

    @property
    def density(self) -> Array:
        return np.asarray(self.mass / (self.grid[1] - self.grid[0]))

    @property
    def mode(self) -> float:
        return float(self.grid[self.mass.argmax()])

    @property
    def mean(self) -> float:
        return float(self.grid @ self.mass)

    @property
    def sd(self) -> float:
        return float(np.sqrt((self.grid - self.mean) ** 2 @ self.mass))

    def quantiles(self, shares: list[float]) -> Array:
        return np.asarray(np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.grid))

    def blurred(self, sd: float) -> "Posterior":
        """With an independent Gaussian error added."""
        step = self.grid[1] - self.grid[0]
        reach = int(5 * sd / step) + 1
        offsets = np.arange(-reach, reach + 1) * step
        mass = np.convolve(self.mass, np.exp(-0.5 * (offsets / max(sd, 1e-9)) ** 2))
        return Posterior.of(self.grid[0] + (np.arange(len(mass)) - reach) * step, mass)


class ShiftModel:
    """Log likelihoods of the shift (columns) for each mean loss (rows), under each law.

    `stray_share` of the systems may follow no law at all, so that one bad meter cannot set the shift.
    """

    def __init__(self, relative: Array, u: Array, stray_share: float = 0.0) -> None:
        margin = max(_MARGIN, 5 * float(u.min()))
        lowest = float(relative.min()) - margin
        step = (float(relative.max()) + margin - lowest) / (_POINTS // 2)
        self.grid = lowest + step * np.arange(_POINTS // 2, dtype=np.float64)
        self._step = step
        self._stray_density = max(stray_share / (2 * _MARGIN), 1e-12)
        self._classes = list(_by_class_of_u((relative - lowest) / step, u, step))
        self._edges = np.maximum(np.arange(_POINTS // 2 + 1) - 0.5, 1e-9) * step
        self.exponential = self._log_likelihood(-np.expm1(-self._edges / _MEAN_LOSSES[:, None]))

    def lognormal(self) -> Array:
        """One table for each of a few widths."""
        sigmas = np.array(_LOGNORMAL_SIGMAS)[:, None, None]
        below = ndtr(np.log(self._edges / _MEAN_LOSSES[:, None]) / sigmas + sigmas / 2)
        return self._log_likelihood(below)

    def posterior(self, log_likelihood: Array, mean_loss_prior: Array | None = None) -> Posterior:
        """With the mean loss integrated out; its prior is flat unless one is given."""
        prior = _MEAN_LOSSES * (1 if mean_loss_prior is None else mean_loss_prior)  # the grid is geometric
        joint = np.exp(log_likelihood - log_likelihood.max()) * prior[:, None]
        return Posterior.of(self.grid, joint.reshape(-1, len(self.grid)).sum(axis=0))

    def either_law(self) -> Posterior:
        """Exponential or lognormal, as the rates bear out, with no scale of loss preferred."""
        lognormal = self.lognormal() - np.log(len(_LOGNORMAL_SIGMAS))
        return self.posterior(np.concatenate([self.exponential[None], lognormal]), 1 / _MEAN_LOSSES)

    def published_variants(self) -> dict[str, Posterior]:
        """The paper's alternatives, the first being the usual one. A fixed mu is the likeliest mean loss."""
        with_priors = self.posterior(
            self.exponential - np.abs(self.grid) / _PRIOR_SCALE, np.exp(-_MEAN_LOSSES / _PRIOR_SCALE)
        )
        variants = {
            "exponential": self.posterior(self.exponential),
            "exponential_priors": with_priors,
            "lognormal": self.posterior(self.lognormal()),
        }
        likeliest = _MEAN_LOSSES[self.exponential.max(axis=1).argmax()]
        for name, factor in (("fixed_mu", 1.0), ("half_mu", 0.5), ("double_mu", 2.0)):
            variants[name] = self.with_fixed_mu(factor * likeliest)
        return variants

    def with_fixed_mu(self, mean_loss: float) -> Posterior:
        log_likelihood = self._log_likelihood(-np.expm1(-self._edges / mean_loss))
        return Posterior.of(self.grid, np.exp(log_likelihood - log_likelihood.max()))

    def _log_likelihood(self, cumulative: Array) -> Array:
        """Sums over systems by convolution, so that 10,000 cost no more than 20.

        `cumulative` is the law's distribution function at the cell edges.
        """
        laws = cumulative.reshape(-1, len(self._edges))
        table = np.empty((len(laws), len(self.grid)))
        for first in range(0, len(laws), _LAWS_AT_ONCE):
            rows = slice(first, first + _LAWS_AT_ONCE)
            law = np.fft.rfft(np.diff(laws[rows]) / self._step, _POINTS)
            total = np.zeros_like(law)
            for noise, counts in self._classes:
                density = np.maximum(np.fft.irfft(law * noise), 0) + self._stray_density
                total += np.fft.rfft(np.log(density)) * counts
            table[rows] = np.fft.irfft(total)[:, : len(self.grid)]
        return table.reshape(*cumulative.shape[:-1], -1)


def _by_class_of_u(positions: Array, u: Array, step: float) -> Iterator[tuple[Array, NDArray[np.complex128]]]:
    """The Fourier transforms of each class's noise, and of its count of systems on the grid.

    Each system is shared between the two nearest grid points and the two nearest classes.
    """
    classes = np.log(np.maximum(u, step)) / np.log(_U_CLASS_RATIO)
    frequency = np.fft.rfftfreq(_POINTS, step)
    cell = np.floor(positions).astype(int)
    part = positions - cell
    for u_class in np.unique([np.floor(classes), np.ceil(classes)]):
        share = np.maximum(1 - np.abs(classes - u_class), 0)
        counts = np.bincount(cell, share * (1 - part), _POINTS) + np.bincount(cell + 1, share * part, _POINTS)
        yield np.exp(-2 * (np.pi * frequency * _U_CLASS_RATIO**u_class) ** 2), np.fft.rfft(counts)
