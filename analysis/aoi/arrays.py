"""Array types, and means over groups of samples."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def group_means(values: Floats, group: Indices) -> Floats:
    """The mean of each group. Groups are numbered from 0 without gaps."""
    return np.asarray(np.bincount(group, weights=values) / np.bincount(group), dtype=np.float64)


def known_means(values: Floats, group: Indices) -> Floats:
    """The mean of each group's values that are not NaN; NaN where it has none."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.bincount(group, np.where(known, values, 0.0)) / np.bincount(group, known))


def group_ends(values: Floats, group: Indices) -> tuple[Floats, Floats]:
    """The least and the greatest value of each group."""
    least, greatest = np.full((2, group.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(least, group, values)
    np.maximum.at(greatest, group, values)
    return least, greatest


def linear_weights(at: Floats, knots: Floats) -> Floats:
    """The matrix that interpolates values at rising `knots`: a row for each of `at`."""
    return np.column_stack([np.interp(at, knots, unit) for unit in np.eye(knots.size)])


def renumber(labels: Indices) -> Indices:
    """The same groups in the same order, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def standard_error(values: Floats, dwell: Indices) -> float:
    """Of the mean: from the samples or, if they disagree by more, from the means of separate dwells."""
    estimates = [values] if np.ptp(dwell) == 0 else [values, group_means(values, renumber(dwell))]
    return max(float(x.std(ddof=1) / np.sqrt(x.size)) if x.size > 1 else 0.0 for x in estimates)
