"""Joins the two independent estimates of the shift: the best systems, and the clear-day envelope."""

import numpy as np

from analysis.fleet.regression import Array
from analysis.fleet.result import Estimate, Shift
from analysis.fleet.shift import MODEL_FORM_U, Posterior, ShiftModel

MIN_SYSTEMS_FOR_BAYESIAN = 4

_STRAY_SHARE = 0.03
# The best systems bound the shift from below only: every system may share a loss that they cannot show.
# Most modules do. Even odds would cost more where there is such a loss than they gain where there is none.
_CHANCE_OF_SHARED_LOSS = 0.75
_MEAN_SHARED_LOSS = 1.5
_EDGE_BLUR = 0.15
_CHANCE_PREMISE_FAILS = 0.03
_SPREAD_IF_PREMISE_FAILS = 3.0


def combine(relative: Array, u_relative: Array, envelope: Estimate, freedom: float) -> Shift:
    """`envelope` is the shift that the clear days give, with a Student's t error of `freedom` degrees."""
    grid = envelope.value + envelope.u * np.linspace(-10, 10, 1001)
    from_envelope = (1 + ((grid - envelope.value) / envelope.u) ** 2 / freedom) ** (-(freedom + 1) / 2)
    curves = {"envelope": Posterior.of(grid, from_envelope)}
    sources = {"envelope": Estimate(envelope.value, curves["envelope"].sd)}
    combined = curves["envelope"]
    if len(relative) >= MIN_SYSTEMS_FOR_BAYESIAN:
        bayesian = ShiftModel(relative, u_relative, _STRAY_SHARE).either_law()
        curves["bayesian"] = bayesian.blurred(MODEL_FORM_U)
        sources["bayesian"] = Estimate(bayesian.mean, curves["bayesian"].sd)
        combined = Posterior.of(grid, from_envelope * _allowing_for_shared_loss(bayesian, grid))
    return Shift(combined.mean, combined.sd, combined, sources, curves)


def _allowing_for_shared_loss(bayesian: Posterior, grid: Array) -> Array:
    edge = bayesian.blurred(_EDGE_BLUR)
    beyond = grid[:, None] - edge.grid[edge.mass > 1e-9]
    shared = (np.exp(-np.abs(beyond) / _MEAN_SHARED_LOSS) * (beyond > 0)) @ edge.mass[edge.mass > 1e-9]
    unshared = np.interp(grid, edge.grid, edge.density, left=0, right=0)
    anywhere = 1 / (
        np.pi * _SPREAD_IF_PREMISE_FAILS * (1 + ((grid - edge.mean) / _SPREAD_IF_PREMISE_FAILS) ** 2)
    )
    premise = (1 - _CHANCE_OF_SHARED_LOSS) * unshared + _CHANCE_OF_SHARED_LOSS * shared / _MEAN_SHARED_LOSS
    return np.asarray((1 - _CHANCE_PREMISE_FAILS) * premise + _CHANCE_PREMISE_FAILS * anywhere)
