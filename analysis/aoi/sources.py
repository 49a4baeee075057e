"""The errors that a sweep's points share, each as a change to the readings.

A source says nothing of how f2 is computed, so one list serves any equation and any way of propagating.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analysis.aoi import directional
from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.samples import Readings

DIRECTIONAL_CORRELATION_DEG = 30.0
# A pyranometer is nearly round, so measuring on both sides of the sun averages out little of its error.
DIRECTIONAL_SYMMETRIC_SHARE = 0.8


@dataclass(frozen=True)
class Source:
    """`apply(readings, z)` adds the error that `size` independent variables of unit variance cause."""

    name: str
    apply: Callable[[Readings, Floats], Readings]
    size: int = 1


def error_sources(readings: Readings, module: Module, budget: Budget, u_reference: float) -> list[Source]:
    """`u_reference` is the relative standard uncertainty of the mean current at AOI 0, from its scatter."""
    sources = [
        _gain("isc_gain", "isc_a", module.u_isc_gain),
        _offset("isc_offset", "isc_a", module.u_isc_offset_a),
        _gain("edni_gain", "edni_w_m2", budget.u_edni_gain),
        _offset("aoi", "aoi_deg", budget.aoi_limit_deg / 3**0.5),
        _offset("tc", "tc_c", module.tc_limit_c / 3**0.5),
        _offset("alpha", "alpha_per_c", module.u_alpha_per_c),
        _offset("fd", "fd", module.u_fd),
        _gain("reference", "isc_a", np.where(readings.is_reference, u_reference, 0.0)),
    ]
    if readings.diffuse_measured:
        return [*sources, _gain("ediff_gain", "plane_w_m2", budget.u_ediff_gain)]
    return [*sources, _gain("epoa_gain", "plane_w_m2", budget.u_epoa_gain), _directional(readings, budget)]


def _gain(name: str, field: str, u: Floats | float) -> Source:
    return Source(name, lambda r, z: replace(r, **{field: getattr(r, field) * (1 + u * z[0])}))


def _offset(name: str, field: str, u: float) -> Source:
    return Source(name, lambda r, z: replace(r, **{field: getattr(r, field) + u * z[0]}))


def _directional(readings: Readings, budget: Budget) -> Source:
    """An error of unknown shape: alike at neighbouring angles, nearly unrelated at distant ones."""
    aoi_deg = readings.point_aoi_deg
    symmetric, signed = (
        np.exp(-np.abs(x[:, None] - x) / DIRECTIONAL_CORRELATION_DEG) for x in (np.abs(aoi_deg), aoi_deg)
    )
    correlation = signed + DIRECTIONAL_SYMMETRIC_SHARE * (symmetric - signed)
    factor = directional.u_response(budget, aoi_deg)[:, None] * np.linalg.cholesky(correlation)

    def apply(r: Readings, z: Floats) -> Readings:
        return replace(r, pyranometer_response=r.pyranometer_response + (factor @ z)[r.point])

    return Source("directional", apply, size=aoi_deg.size)
