"""What follows from a curve's points and their errors, whether a sweep, several sweeps or a table gave them."""

from dataclasses import replace

import numpy as np

from analysis.aoi.arrays import Floats, linear_weights
from analysis.aoi.fits import Estimate, fit_models, glass_verdict
from analysis.aoi.inputs import Site
from analysis.aoi.models import model_f2
from analysis.aoi.result import AnnualLoss, DiffuseIam, ModuleResult, Point
from analysis.aoi.shape import Shape, interpolation
from analysis.aoi.sun import YEAR_GRID_DEG, annual_light, diffuse_light
from analysis.aoi.uncertainty import Errors

# With less, a profile and a year's loss would rest more on the extrapolation than on the points.
MIN_REACH_DEG = 68.0
NOMINAL_DEG = np.arange(0.0, 86, 5)
# A nominal angle needs a point this near, so that steps of up to 7° give them all and steps of 10° no guesses.
_NEAR_DEG, _BEYOND_DEG = 3.6, 1.5
# The smooth curve's slope is right to about this share, so a value carried along it is too.
_U_OF_SLOPE = 0.05
_PROFILE_DEG = np.arange(0.0, 91, 5)
_TILTS_DEG = (10.0, 20.0, 30.0, 45.0, 60.0, 90.0)


def tabulate(
    aoi_deg: Floats, f2: Floats, counts: np.ndarray, relative_isc: Floats, errors: Errors
) -> tuple[Point, ...]:
    return tuple(
        Point(
            aoi=float(aoi_deg[row]),
            f2=float(f2[row]),
            u=float(u),
            samples=round(counts[row]),
            aoi_tracker=None,
            budget=budget,
            relative_isc=float(relative_isc[row]),
            interval=errors.interval(row, f2[row]),
            u_monte_carlo=errors.u_monte_carlo(row),
        )
        for row, (u, budget) in enumerate(zip(errors.u, errors.budgets(), strict=True))
    )


def with_nominal(result: ModuleResult, curve: Estimate) -> ModuleResult:
    """Adds f2 at whole multiples of 5°, carried there along the smooth curve, with the two sides averaged."""
    weights = _nominal_weights(curve)
    if not (is_known := weights.any(axis=1)).any():
        return result
    aoi_deg, weights = NOMINAL_DEG[is_known], weights[is_known]
    shape = Shape.through(curve.aoi_deg, curve.f2)
    carried = np.where(aoi_deg > 0, shape(aoi_deg) - weights @ shape(curve.aoi_deg), 0.0)
    errors = curve.errors.of(weights).plus("nominal_angle", np.diag(_U_OF_SLOPE * np.abs(carried)))
    counts, relative_isc = np.array([(point.samples, point.relative_isc) for point in result.points]).T
    nominal = tabulate(
        aoi_deg, weights @ curve.f2 + carried, (weights > 0.25) @ counts, weights @ relative_isc, errors
    )
    return replace(result, nominal=nominal, nominal_effects=errors.effects)


def _nominal_weights(curve: Estimate) -> Floats:
    """Of the points, a row for each nominal angle: the mean of the sides that have one near enough, or zeros."""
    size_deg = np.abs(curve.aoi_deg)
    weights, sides = np.zeros((NOMINAL_DEG.size, size_deg.size)), np.zeros((NOMINAL_DEG.size, 1))
    for sign in (1, -1):
        own = np.flatnonzero((sign * curve.aoi_deg > 0) | ~curve.free)
        own = own[np.argsort(size_deg[own])]
        near = curve.free[own] & (np.abs(size_deg[own] - NOMINAL_DEG[:, None]) <= _NEAR_DEG)
        if near.any():
            serves = (near.any(axis=1) & (size_deg[own[-1]] + _BEYOND_DEG >= NOMINAL_DEG))[:, None]
            weights[:, own] += serves * linear_weights(NOMINAL_DEG, size_deg[own])
            sides += serves
    weights /= np.maximum(sides, 1)
    weights[0] = ~curve.free & (size_deg <= _NEAR_DEG)
    return weights


def with_models(
    result: ModuleResult, curve: Estimate, site: Site | None, f2_if_thin_film: Floats | None = None
) -> ModuleResult:
    """Adds the fits and the verdict; and, if the curve is steep enough, its profile and what a plane loses."""
    fits = fit_models(curve)
    verdict = glass_verdict(curve, fits["martin_ruiz"], f2_if_thin_film) if "martin_ruiz" in fits else None
    result = replace(result, fits=fits, plain_glass=verdict)
    if np.abs(curve.aoi_deg).max() < MIN_REACH_DEG:
        return result
    shape = Shape.through(curve.aoi_deg, curve.f2, first_power=1)
    deviations = curve.f2 - shape(curve.aoi_deg)
    to_profile, to_grid = (interpolation(curve.aoi_deg, at_deg) for at_deg in (_PROFILE_DEG, YEAR_GRID_DEG))
    on_profile = np.maximum(shape(_PROFILE_DEG) + to_profile @ deviations, 0.0)
    on_grid = np.maximum(shape(YEAR_GRID_DEG) + to_grid @ deviations, 0.0)
    profile = dict(zip(map(int, _PROFILE_DEG), on_profile.tolist(), strict=True)) | {0: 1.0, 90: 0.0}
    tilts_deg = dict.fromkeys([site.plane_deg[0], *_TILTS_DEG] if site else _TILTS_DEG)
    diffuse, first_order = [], Errors(curve.errors.effects)
    for tilt_deg in tilts_deg:
        light = diffuse_light(tilt_deg)
        shares = light / np.maximum(light.sum(axis=1, keepdims=True), 1e-30)
        factors, u = shares @ on_grid, first_order.of(shares @ to_grid).u
        diffuse.append(DiffuseIam(tilt_deg, *factors.tolist(), *u.tolist()))
    loss = None
    if site:
        light_percent = 100 * annual_light(site)
        percent = float(light_percent @ (1 - on_grid))
        of_loss = curve.errors.of(-light_percent[None, :] @ to_grid)
        glass_percent = float(light_percent @ (1 - model_f2("physical", YEAR_GRID_DEG, {})))
        loss = AnnualLoss(
            percent, float(of_loss.u[0]), of_loss.interval(0, percent), glass_percent, *site.plane_deg
        )
    return replace(result, profile=profile, diffuse_iam=tuple(diffuse), annual_loss=loss)


def finished_curve(
    name: str,
    aoi_deg: Floats,
    f2: Floats,
    errors: Errors,
    site: Site | None,
    counts: np.ndarray | None = None,
) -> ModuleResult:
    """The result for points that come without readings. Their errors are taken as normal."""
    curve = Estimate(aoi_deg, f2, np.abs(aoi_deg) > 0, errors.with_normal_trials())
    counts = np.zeros(f2.size) if counts is None else counts
    result = ModuleResult(name, tabulate(aoi_deg, f2, counts, f2 * np.cos(np.radians(aoi_deg)), curve.errors))
    return with_models(with_nominal(result, curve), curve, site)
