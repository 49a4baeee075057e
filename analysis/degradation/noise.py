"""The size of correlated noise, as a trend feels it.

A slope is disturbed only by the slowest part of the noise. So the noise is measured along the slowest
cosines that the fitted model leaves free: each is a trial "trend" whose true size is zero. The mean of
their squares is the long-run variance, and Student's t with as many degrees of freedom gives the interval.
No form of correlation is assumed. This is the equal-weighted cosine estimator of Müller (2007) and
Lazarus, Lewis, Stock and Watson (2018).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from analysis.degradation.arrays import Floats
from analysis.degradation.series import NotPossible

# More cosines steady the estimate, but reach into faster noise, which is weaker.
COSINES = 12
_MIN_FREE_SHARE = 0.2
_MIN_FREEDOM = 3
_MAX_DECAY = 0.9


def long_run_variance(
    residuals: Floats, remove_model: Callable[[Floats], Floats], count: int = COSINES
) -> tuple[float, int]:
    """The variance, per value, of white noise that would disturb a trend as much; its degrees of freedom."""
    free = remove_model(_cosines(len(residuals), 2 * count + 16))
    gram, sizes = free.T @ free, free.T @ residuals
    squares: list[float] = []
    for k in range(len(gram)):  # Gram-Schmidt, passing over what the model or earlier cosines cover
        if gram[k, k] > _MIN_FREE_SHARE and len(squares) < count:
            squares.append(sizes[k] ** 2 / gram[k, k])
            overlap = gram[k] / gram[k, k]
            sizes, gram = sizes - overlap * sizes[k], gram - np.outer(overlap, gram[k])
    if len(squares) < _MIN_FREEDOM:
        raise NotPossible("too few values to tell the noise from the trend and seasons")
    return float(np.mean(squares)), len(squares)


def short_memory_variance(residuals: Floats) -> float:
    """The long-run variance of white noise plus AR(1), from the first autocovariances.

    It misses slow noise, but unlike the cosines it is steady, and hardly lowered by a search for steps.
    """
    lag_0, lag_1, lag_2 = (residuals[lag:] @ residuals[: len(residuals) - lag] for lag in range(3))
    decay = np.clip(lag_2 / lag_1, 0, _MAX_DECAY) if lag_1 > 0 else 0
    return float(lag_0 + 2 * lag_1 / (1 - decay)) / len(residuals)


@lru_cache(maxsize=4)
def _cosines(length: int, count: int) -> Floats:
    angles = np.outer(np.arange(length) + 0.5, np.arange(1, min(count + 1, length))) * np.pi / length
    return np.asarray(np.sqrt(2 / length) * np.cos(angles), dtype=np.float64)
