"""Everything that is said of one module, from its readings."""

import math
from dataclasses import replace

import numpy as np

from analysis.aoi import repeats
from analysis.aoi.arrays import Floats, known_means
from analysis.aoi.curve import Curve
from analysis.aoi.drift import without_drift
from analysis.aoi.equation import IEC_DIFFUSE_SHARE, Equation, beam_w_m2
from analysis.aoi.fits import Estimate
from analysis.aoi.inputs import Budget, Method, Module, Options
from analysis.aoi.offset import without_offset
from analysis.aoi.result import DiffuseResponse, ModuleResult, Point
from analysis.aoi.samples import Readings
from analysis.aoi.summary import tabulate, with_models, with_nominal
from analysis.aoi.uncertainty import Errors

_THIN_FILM_FD = 1.4  # a-Si under a blue sky


def analyse_module(
    readings: Readings,
    equation: Equation,
    module: Module,
    diffuse_response: DiffuseResponse | None,
    budget: Budget,
    options: Options,
) -> ModuleResult:
    if equation.method is Method.IEC:
        diffuse_w_m2 = equation.diffuse_w_m2(readings)
        share = diffuse_w_m2 / (diffuse_w_m2 + beam_w_m2(readings))
        equation = replace(equation, iec_corrects=bool(share.max() > IEC_DIFFUSE_SHARE))
    readings, drift = without_drift(readings, equation)
    curve, full = Curve(readings, equation, module, budget), not options.quick
    if full:
        curve, errors, offset = without_offset(
            curve, remove=options.remove_offset, monte_carlo=not budget.independent
        )
    else:
        errors, offset = curve.errors(curve.sources()), None
    if budget.independent:
        errors = curve.independent_errors(monte_carlo=full)
    result = ModuleResult(
        module.name,
        _points(curve, errors),
        curve.iscr_a,
        drift=drift,
        diffuse_response=diffuse_response,
        method=equation.method,
    )
    estimate = Estimate(curve.aoi_deg, curve.f2, curve.free, errors)
    result = with_nominal(result, estimate)
    if not full:
        return result
    f2_if_thin_film = None
    if diffuse_response and diffuse_response.is_guess:
        f2_if_thin_film = Curve(replace(curve.readings, fd=_THIN_FILM_FD), equation, module, budget).f2
    return replace(
        with_models(result, estimate, options.site, f2_if_thin_film),
        folded=_folded(curve, errors),
        aoi_offset=offset,
        symmetry=repeats.symmetry(curve, errors),
        hysteresis=repeats.hysteresis(curve),
        iec_excess=_iec_excess(curve),
    )


def _points(curve: Curve, errors: Errors) -> tuple[Point, ...]:
    points = tabulate(curve.aoi_deg, curve.f2, curve.counts, _relative_isc(curve), errors)
    tracker_deg = known_means(curve.readings.aoi_tracker_deg, curve.readings.point).tolist()
    return tuple(
        point if math.isnan(angle) else replace(point, aoi_tracker=angle)
        for point, angle in zip(points, tracker_deg, strict=True)
    )


def _folded(curve: Curve, errors: Errors) -> tuple[Point, ...]:
    mean = repeats.pair_matrix(curve, (0.5, 0.5))
    aoi_deg = mean @ np.abs(curve.aoi_deg)
    f2 = curve.shape(aoi_deg) + mean @ curve.deviations
    return tabulate(aoi_deg, f2, 2 * mean @ curve.counts, mean @ _relative_isc(curve), errors.of(mean))


def _relative_isc(curve: Curve) -> Floats:
    return curve.points.raw_isc_a / curve.points.raw_isc_a[~curve.free]


def _iec_excess(curve: Curve) -> tuple[float, ...]:
    if curve.equation.method is not Method.IEC:
        return ()
    sandia = Curve(curve.readings, replace(curve.equation, method=Method.SANDIA), curve.module, curve.budget)
    return tuple(map(float, curve.f2 - sandia.f2))
