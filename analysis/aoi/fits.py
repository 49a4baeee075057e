"""pvlib's models fitted to a measured curve.

Each point is weighted by its own uncertainty alone. Weighting by the full covariance would let a shared error,
such as an AOI offset, explain away a true difference of shape, and the model would then miss the points.
The full covariance is propagated through the fit to give the parameters' uncertainty.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.aoi.arrays import Floats, Mask
from analysis.aoi.models import martin_ruiz, model_f2, plain_glass_curves
from analysis.aoi.result import Fit, GlassVerdict
from analysis.aoi.samples import merge_angles
from analysis.aoi.shape import A_R_RANGE, MIN_STEEPEST_DEG, SAME_SIZE_WITHIN_DEG
from analysis.aoi.uncertainty import Errors

MIN_POINTS = 3
# The models differ from one another, and from real modules, by about this much at steep angles.
MODEL_TOLERANCE = 0.02
_U_MODEL = MODEL_TOLERANCE / 2
_ASHRAE_UP_TO_DEG = 81.0
_GLASS = {"n": 1.526, "K": 4.0, "L": 0.002}
_SANDIA_POWERS = np.arange(1, 6)


@dataclass(frozen=True)
class Estimate:
    """A curve's points by rising signed angle. Those that are not `free` are 1 by definition."""

    aoi_deg: Floats
    f2: Floats
    free: Mask
    errors: Errors


@dataclass(frozen=True)
class _Problem:
    curve: Estimate
    used: Mask

    @property
    def aoi_deg(self) -> Floats:
        return np.abs(self.curve.aoi_deg[self.used])

    @property
    def weights(self) -> Floats:
        return 1 / np.hypot(self.curve.errors.u[self.used], MODEL_TOLERANCE)

    @property
    def angles(self) -> int:
        return np.unique(merge_angles(self.aoi_deg, SAME_SIZE_WITHIN_DEG)).size

    def best(self, model: Callable[[float], Floats], f2: Floats, bounds: tuple[float, float]) -> float:
        weights = self.weights

        def misfit(value: float) -> float:
            residuals = weights * (model(value) - f2)
            return float(residuals @ residuals)

        return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-7 * bounds[1]}).x)


def fit_models(curve: Estimate) -> dict[str, Fit]:
    """By pvlib's name for each model. One that the points cannot determine is left out."""
    every = _Problem(curve, curve.free)
    shallow = _Problem(curve, curve.free & (np.abs(curve.aoi_deg) <= _ASHRAE_UP_TO_DEG))
    fits = {
        "martin_ruiz": _fit_one(every, "martin_ruiz", {}, "a_r", A_R_RANGE),
        "ashrae": _fit_one(shallow, "ashrae", {}, "b", (0.0, 0.5)),
        # Above that of glass, the index hardly changes the curve, so further loss is put down to absorption.
        "physical": _fit_one(every, "physical", _GLASS, "n", (1.01, 1.6))
        or _fit_one(every, "physical", _GLASS, "K", (0.0, 2000.0)),
        "sapm": _fit_polynomial(every),
    }
    return {name: fit for name, fit in fits.items() if fit}


def glass_verdict(curve: Estimate, fit: Fit, f2_if_thin_film: Floats | None) -> GlassVerdict:
    """Sets the interval of a_r against the a_r that each description of plain glass gets from the same fit.

    Where fd is a guess, a smaller loss must also show in the points that a thin film's fd would give.
    """
    problem = _Problem(curve, curve.free)
    aoi_deg = problem.aoi_deg

    def a_r_of(f2: Floats) -> float:
        return problem.best(lambda a_r: martin_ruiz(aoi_deg, a_r), f2, A_R_RANGE)

    glass = [a_r_of(f2) for f2 in plain_glass_curves(aoi_deg)]
    (low, high), span = fit.intervals["a_r"], (min(glass), max(glass))
    if (
        f2_if_thin_film is not None
        and high < span[0] <= a_r_of(f2_if_thin_film[curve.free]) + high - fit.parameters["a_r"]
    ):
        return GlassVerdict("not_distinguishable", span)
    verdict = "less_loss" if high < span[0] else "more_loss" if low > span[1] else "not_distinguishable"
    return GlassVerdict("other_shape" if fit.poor else verdict, span)


def _fit_one(
    problem: _Problem, model: str, fixed: Mapping[str, float], name: str, bounds: tuple[float, float]
) -> Fit | None:
    aoi_deg = problem.aoi_deg
    if aoi_deg.size < MIN_POINTS or aoi_deg.max() < MIN_STEEPEST_DEG:
        return None

    def f2(value: float) -> Floats:
        return model_f2(model, aoi_deg, {**fixed, name: value})

    value = problem.best(f2, problem.curve.f2[problem.used], bounds)
    step = 1e-4 * (bounds[1] - bounds[0])
    if not bounds[0] + step < value < bounds[1] - step:
        return None
    slope = (f2(value + step) - f2(value - step)) / (2 * step)
    return _finish(problem, model, {**fixed, name: value}, [name], slope[:, None]) if slope.any() else None


def _fit_polynomial(problem: _Problem) -> Fit | None:
    if problem.angles <= _SANDIA_POWERS.size or problem.aoi_deg.max() < MIN_STEEPEST_DEG:
        return None
    design = problem.aoi_deg[:, None] ** _SANDIA_POWERS
    values = _estimator(problem, design) @ (problem.curve.f2 - 1)
    fitted = {f"B{power}": float(value) for power, value in zip(_SANDIA_POWERS, values, strict=True)}
    return _finish(problem, "sapm", {"B0": 1.0, **fitted}, list(fitted), design)


def _estimator(problem: _Problem, jacobian: Floats) -> Floats:
    """The matrix that takes changes of the points to changes of the parameters."""
    weights, scale = problem.weights, np.abs(jacobian).max(axis=0)
    matrix = np.zeros((scale.size, problem.used.size))
    matrix[:, problem.used] = np.linalg.pinv(weights[:, None] * jacobian / scale) * weights / scale[:, None]
    return matrix


def _finish(
    problem: _Problem, model: str, parameters: dict[str, float], fitted: list[str], jacobian: Floats
) -> Fit:
    curve, used = problem.curve, problem.used
    errors = curve.errors.of(_estimator(problem, jacobian))
    residuals = curve.f2[used] - model_f2(model, problem.aoi_deg, parameters)
    allowed = curve.errors.covariance[np.ix_(used, used)] + _U_MODEL**2 * np.eye(residuals.size)
    intervals = {name: errors.interval(row, parameters[name]) for row, name in enumerate(fitted)}
    return Fit(
        parameters=parameters,
        u=dict(zip(fitted, map(float, errors.u), strict=True)),
        intervals={name: interval for name, interval in intervals.items() if interval},
        covariance=errors.covariance.tolist(),
        aoi=curve.aoi_deg[used].tolist(),
        residuals=residuals.tolist(),
        reduced_chi2=float(residuals @ np.linalg.solve(allowed, residuals)) / (residuals.size - len(fitted)),
    )
