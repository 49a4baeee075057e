"""The analysis of one sweep, from samples to curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.aoi import directional, sandia
from analysis.aoi.arrays import Floats, group_means, standard_error
from analysis.aoi.checks import check_curves, check_sky
from analysis.aoi.fits import fit_martin_ruiz
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.models import PLAIN_GLASS_A_R, martin_ruiz_slope_per_deg
from analysis.aoi.result import ModuleResult, Point, SweepResult
from analysis.aoi.samples import Readings, read_module, read_sky, require_columns
from analysis.aoi.sources import error_sources
from analysis.aoi.uncertainty import covariance_terms
from analysis.notices import InputError, Notice

_DEFAULT_BUDGET = Budget()
# An open circuit reads noise about zero; a live module's Iscr scatters by far less than this fraction.
_MAX_REFERENCE_SCATTER = 0.2


def analyse_sweep(
    samples: pd.DataFrame, modules: Sequence[Module], budget: Budget = _DEFAULT_BUDGET
) -> SweepResult:
    """Sandia f2 for each module, with its uncertainty and a Martin-Ruiz fit.

    `samples` has a row per reading at rest: `dwell` (the step's number), `aoi` [°, may be signed], `epoa`
    and `edni` [W/m²], and `isc_NAME` [A] and `tc_NAME` [°C] per module. In-plane diffuse `ediff` [W/m²]
    and `aoi_tracker` [°] are optional. NaN marks a missing reading.

    A module that cannot be analysed gets a warning and no points. If none can, InputError is raised.
    """
    require_columns(samples, modules)
    warnings: list[Notice] = []
    sky = read_sky(samples, warnings)
    results, failures = [], []
    for module in modules:
        try:
            results.append(_analyse_module(read_module(samples, sky, module, warnings), module, budget))
        except InputError as error:
            results.append(ModuleResult(module.name))
            failures.append(str(error))
    if len(failures) == len(modules):
        raise InputError(" ".join(failures))
    warnings = [
        *(Notice("module_unusable", failure) for failure in failures),
        *warnings,
        *check_sky(sky, budget),
        *check_curves(results),
    ]
    return SweepResult(tuple(results), warnings, sky.diffuse_measured)


def _analyse_module(readings: Readings, module: Module, budget: Budget) -> ModuleResult:
    if table := budget.directional_response:
        readings = replace(readings, pyranometer_response=directional.response(table, readings.aoi_deg))
    iscr_a, u_reference = _reference_current(readings, module)
    sources = error_sources(readings, module, budget, u_reference)
    aoi_deg, f2 = readings.point_aoi_deg, group_means(sandia.f2(readings), readings.point)
    f2[readings.reference_point] = 1.0
    free = np.arange(f2.size) != readings.reference_point

    # The covariance needs the curve's slope, which an unweighted fit gives without the points' noise.
    shape = fit_martin_ruiz(aoi_deg[free], f2[free], np.zeros((free.sum(), free.sum())))
    slope_per_deg = martin_ruiz_slope_per_deg(aoi_deg, shape.a_r if shape else PLAIN_GLASS_A_R)
    terms = covariance_terms(sandia.f2, readings, sources, slope_per_deg)
    covariance = np.sum(list(terms.values()), axis=0)
    fit = fit_martin_ruiz(aoi_deg[free], f2[free], covariance[np.ix_(free, free)])
    points = tuple(_point(readings, index, f2, terms) for index in range(f2.size))
    return ModuleResult(module.name, points, iscr_a, fit)


def _reference_current(readings: Readings, module: Module) -> tuple[float, float]:
    """Iscr [A], and its relative standard uncertainty from scatter and drift."""
    currents_a = sandia.reference_currents_a(readings)
    iscr_a = float(currents_a.mean())
    if not currents_a.std() < _MAX_REFERENCE_SCATTER * iscr_a:
        raise InputError(
            f"{module.name} gives no steady positive current at AOI 0 (mean {iscr_a:.3g} A, standard "
            f"deviation {currents_a.std():.3g} A). Check that channel's wiring and polarity."
        )
    return iscr_a, standard_error(currents_a, readings.dwell[readings.is_reference]) / iscr_a


def _point(readings: Readings, index: int, f2: Floats, terms: dict[str, Floats]) -> Point:
    here = readings.point == index
    variances = {name: float(covariance[index, index]) for name, covariance in terms.items()}
    tracker_deg = readings.aoi_tracker_deg[here & np.isfinite(readings.aoi_tracker_deg)]
    return Point(
        aoi=float(readings.aoi_deg[here].mean()),
        f2=float(f2[index]),
        u=sum(variances.values()) ** 0.5,
        samples=int(here.sum()),
        aoi_tracker=float(tracker_deg.mean()) if tracker_deg.size else None,
        budget={name: variance**0.5 for name, variance in variances.items()},
    )
