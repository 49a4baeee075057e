"""Weighted least squares for: value = day effect + each system's own smooth curve."""

from collections.abc import Callable

import numpy as np

from analysis.trend.arrays import Array, Mask
from analysis.trend.regression import invert

_TOLERANCE = 1e-4
_MAX_ITERATIONS = 100


class Curves:
    """Weighted least squares of many systems at once, on one `design`."""

    def __init__(self, design: Array) -> None:
        self.design = design
        self._upper = np.triu_indices(design.shape[1])
        columns = np.ascontiguousarray(design.T)
        self._products = np.concatenate([column * columns[place:] for place, column in enumerate(columns)]).T

    def solver(self, weights: Array) -> Callable[[Array], Array]:
        """What turns each system's moments (weighted values times the design) into its coefficients."""
        (rows, columns), size = self._upper, self.design.shape[1]
        gram = np.empty((len(weights), size, size))
        gram[:, rows, columns] = gram[:, columns, rows] = weights @ self._products
        inverse = invert(gram)
        return lambda moments: (inverse @ moments[..., None])[..., 0]


def solve_day_effect(
    weights: Array, weighted_values: Array, own_curves: Curves, in_yard: Mask, guess: Array
) -> tuple[Array, Array]:
    """The day effect and the systems' coefficients. The first two arguments are systems by days.

    Only the yard sets the day effect. The systems' coefficients are eliminated, which leaves one
    equation a day for conjugate gradients: a few matrix products, however many systems there are.
    Whatever the yard's curves have in common goes into the day effect.
    """
    design, curves, votes = own_curves.design, own_curves.solver(weights), in_yard.astype(float)
    total = votes @ weights

    def by_day(coefficients: Array) -> Array:
        return np.asarray((((coefficients.T * votes) @ weights) * design.T).sum(axis=0))

    def curves_of(day: Array) -> Array:
        return curves(weights @ (design * day[:, None]))

    own = curves(weighted_values @ design)
    imbalance = votes @ weighted_values - total * guess - by_day(own - curves_of(guess))
    day = guess + _conjugate_gradients(lambda day: total * day - by_day(curves_of(day)), imbalance, total)
    coefficients = own - curves_of(day)
    common = coefficients[in_yard].mean(axis=0)
    return day + design @ common, coefficients - common


def _conjugate_gradients(product: Callable[[Array], Array], target: Array, diagonal: Array) -> Array:
    """scipy has this, but takes longer to load it than the largest yard takes to be solved."""
    enough = max(_TOLERANCE * np.linalg.norm(target), 1e-8 * np.linalg.norm(diagonal))
    scale = np.where(diagonal > 0, diagonal, 1)
    solution, direction, left, last_size = np.zeros_like(target), np.zeros_like(target), target, 1.0
    for _ in range(_MAX_ITERATIONS):
        if np.linalg.norm(left) < enough:
            break
        size = float(left @ (left / scale))
        direction, last_size = left / scale + size / last_size * direction, size
        image = product(direction)
        stride = size / (direction @ image)
        solution, left = solution + stride * direction, left - stride * image
    return solution
