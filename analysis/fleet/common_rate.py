"""Joins what is measured of the shift (clear days, reference irradiance) with what is assumed (no system gains)."""

from collections.abc import Mapping

import numpy as np

from analysis.fleet.result import Estimate, Shift
from analysis.fleet.shift import MODEL_FORM_U, Posterior, ShiftModel
from analysis.trend.arrays import Array

MIN_SYSTEMS_FOR_BAYESIAN = 4

_STRAY_SHARE = 0.03
# The best systems bound the shift from below only: every system may share a loss that they cannot show.
# Most modules do. Even odds would cost more where there is such a loss than they gain where there is none.
_CHANCE_OF_SHARED_LOSS = 0.75
_MEAN_SHARED_LOSS = 1.5
_EDGE_BLUR = 0.15
_CHANCE_PREMISE_FAILS = 0.03
_SPREAD_IF_PREMISE_FAILS = 3.0
# Where the premise pulls the shift further than this many u from the measurement, one of the two is wrong.
# The measurement alone then gets up to even odds, so that the interval spans both.
_PULLS_IN_CONFLICT = (0.75, 1.5)


def combine(
    relative: Array, u_relative: Array, measured: Estimate, freedom: float, sources: Mapping[str, Estimate]
) -> Shift:
    """`measured` joins the `sources`. Each has a Student's t error of `freedom` degrees, whose sd is its u."""
    grid = measured.value + measured.u * np.linspace(-10, 10, 1001)

    def student(estimate: Estimate) -> Posterior:
        squares = ((grid - estimate.value) / estimate.u) ** 2
        return Posterior.of(grid, (1 + squares / (freedom - 2)) ** (-(freedom + 1) / 2))

    sources, curves = dict(sources), {name: student(source) for name, source in sources.items()}
    combined = alone = student(measured)
    if len(relative) >= MIN_SYSTEMS_FOR_BAYESIAN:
        bayesian = ShiftModel(relative, u_relative, _STRAY_SHARE).either_law()
        curves["bayesian"] = bayesian.blurred(MODEL_FORM_U)
        sources["bayesian"] = Estimate(bayesian.mean, curves["bayesian"].sd)
        combined = Posterior.of(grid, alone.mass * _allowing_for_shared_loss(bayesian, grid))
        doubt = np.interp(abs(combined.mean - measured.value) / measured.u, _PULLS_IN_CONFLICT, (0, 0.5))
        combined = Posterior(grid, (1 - doubt) * combined.mass + doubt * alone.mass)
    return Shift(combined.mean, combined.sd, combined, sources, curves, measured)


def _allowing_for_shared_loss(bayesian: Posterior, grid: Array) -> Array:
    edge = bayesian.blurred(_EDGE_BLUR)
    places, mass = edge.grid[edge.mass > 1e-9], edge.mass[edge.mass > 1e-9]
    # At each shift, the mass below it, falling off exponentially with the distance.
    log_below = np.append(-np.inf, np.logaddexp.accumulate(np.log(mass) + places / _MEAN_SHARED_LOSS))
    shared = np.exp(log_below[places.searchsorted(grid)] - grid / _MEAN_SHARED_LOSS)
    unshared = np.interp(grid, edge.grid, edge.density, left=0, right=0)
    anywhere = 1 / (
        np.pi * _SPREAD_IF_PREMISE_FAILS * (1 + ((grid - edge.mean) / _SPREAD_IF_PREMISE_FAILS) ** 2)
    )
    premise = (1 - _CHANCE_OF_SHARED_LOSS) * unshared + _CHANCE_OF_SHARED_LOSS * shared / _MEAN_SHARED_LOSS
    return np.asarray((1 - _CHANCE_PREMISE_FAILS) * premise + _CHANCE_PREMISE_FAILS * anywhere)
