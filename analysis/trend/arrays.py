"""Array types, and small tools that every part of the model uses."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analysis.robust import SD_PER_MAD

Array = NDArray[np.float64]
Days = NDArray[np.intp]
Mask = NDArray[np.bool_]

YEAR_DAYS = 365.25


def middle(values: Array) -> float:
    """The (upper) median of values without NaN, in a tenth of the time that numpy's own takes."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def robust_sd(residuals: Array) -> float:
    """From the median size of residuals that are centred on zero."""
    return SD_PER_MAD * middle(np.abs(residuals))


def true_runs(mask: Mask, shortest: int = 1) -> Iterator[tuple[int, int]]:
    """The first index of each run of True, and the index after its last."""
    padded = np.concatenate([[False], mask, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    yield from edges[edges[:, 1] - edges[:, 0] >= shortest].tolist()
