"""Small array tools that the steps share."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import median_filter

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats | Mask, count: int = 0) -> Floats:
    return np.bincount(group, weights=values, minlength=count).astype(np.float64, copy=False)


def median_by(group: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The groups that have a value, in order, and their medians."""
    medians = pd.Series(values).groupby(group).median().dropna()
    return medians.index.to_numpy(np.int64), np.asarray(medians, dtype=np.float64)


def running_median(values: Floats, width: int) -> Floats:
    """Follows a step exactly, and ignores anything shorter than half the width."""
    width = min(width, len(values) - 1) | 1
    return median_filter(values, size=width, mode="mirror") if len(values) > 2 else values


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, from a few thousand of the rows that have both; 0 where either is constant."""
    rows = np.flatnonzero(~np.isnan(first + second))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), 3000)).astype(int)]
    ranks = pd.DataFrame(np.column_stack([first[rows], second[rows]])).rank().to_numpy()
    return float(np.corrcoef(ranks.T)[0, 1]) if len(ranks) > 2 and np.ptp(ranks, axis=0).all() else 0.0


def runs(values: Floats) -> Iterator[tuple[int, int]]:
    """Start and stop of each stretch of equal values."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return pairwise(edges) if len(values) else iter(())


def seasonal_design(years: Floats, harmonics: int) -> Floats:
    """Columns: 1, time, then the sines and cosines of the yearly cycle."""
    angles = 2 * np.pi * np.outer(years, np.arange(1, harmonics + 1))
    return np.column_stack([np.ones(len(years)), years, np.sin(angles), np.cos(angles)])


def orthonormal(design: Floats) -> Floats:
    """A basis of the columns, some of which may be redundant."""
    strengths, directions = np.linalg.eigh(design.T @ design)
    is_used = strengths > 1e-11 * max(strengths.max(initial=0), 1)
    return np.asarray(design @ (directions[:, is_used] / np.sqrt(strengths[is_used])), dtype=np.float64)


def without(basis: Floats, values: Floats) -> Floats:
    """What an orthonormal basis leaves unexplained."""
    return values - basis @ (basis.T @ values)
