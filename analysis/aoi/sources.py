"""The errors of a sweep, each as a change to the readings of its points.

A source says nothing of how f2 is computed, so one list serves any method and any way of propagating.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from analysis.aoi import directional
from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import Budget, Module, ReferenceDevice
from analysis.aoi.samples import REFERENCE_WITHIN_DEG, Readings

CORRELATION_DEG = 30.0
# A pyranometer is nearly round, so measuring on both sides of the sun averages out little of its error.
DIRECTIONAL_SYMMETRIC_SHARE = 0.8
_ROOT_3 = 3**0.5


@dataclass(frozen=True)
class Source:
    """An error in one field of the readings, of standard deviation `u` at each point.

    `factor` times its transpose is the correlation between points. By default they all share one error.
    """

    name: str
    target: str
    u: Floats | float
    relative: bool = False
    rectangular: bool = False
    factor: Floats = field(default_factory=lambda: np.ones((1, 1)))

    def apply(self, readings: Readings, errors: Floats) -> Readings:
        """`errors` are in units of u, with a row for each trial."""
        value = getattr(readings, self.target)
        return replace(readings, **{self.target: value + errors * self.u * (value if self.relative else 1)})

    def draw(self, random: np.random.Generator, trials: int) -> Floats:
        normal = random.standard_normal((trials, self.factor.shape[1])) @ self.factor.T
        return np.asarray(_ROOT_3 * (2 * ndtr(normal) - 1)) if self.rectangular else normal


def limit(name: str, target: str, half_width: Floats | float) -> Source:
    return Source(name, target, half_width / _ROOT_3, rectangular=True)


def by_angle(aoi_deg: Floats, symmetric_share: float) -> Floats:
    """The factor of an error of unknown shape: alike at neighbouring angles, nearly unrelated at distant ones."""
    mirrored, signed = (np.exp(-np.abs(x[:, None] - x) / CORRELATION_DEG) for x in (np.abs(aoi_deg), aoi_deg))
    correlation = signed + symmetric_share * (mirrored - signed) + 1e-12 * np.eye(aoi_deg.size)
    return np.linalg.cholesky(correlation).astype(np.float64)


def shared_sources(
    points: Readings, module: Module, budget: Budget, device: ReferenceDevice | None, u_reference: float
) -> list[Source]:
    """`u_reference` is the relative standard uncertainty of the mean current at AOI 0, from its scatter."""
    aoi_deg = points.aoi_deg
    sources = [
        Source("isc_gain", "isc_a", module.u_isc_gain, relative=True),
        Source("isc_offset", "isc_a", 0.0 if points.beam_blocked else module.u_isc_offset_a),
        Source("edni_gain", "edni_w_m2", budget.u_edni_gain, relative=True),
        limit("aoi", "aoi_deg", budget.aoi_limit_deg),
        limit("tc", "tc_c", module.tc_limit_c),
        Source("alpha", "alpha_per_c", module.u_alpha_per_c),
        Source("fd", "fd", module.u_fd),
        Source("reference", "isc_a", np.where(points.is_reference, u_reference, 0.0), relative=True),
    ]
    if aoi_deg.min() < -REFERENCE_WITHIN_DEG and aoi_deg.max() > REFERENCE_WITHIN_DEG:
        sources.append(limit("aoi_mirrored", "aoi_deg", budget.aoi_mirrored_limit_deg * np.sign(aoi_deg)))
    if device:
        u_f2 = np.interp(np.abs(aoi_deg), device.aoi_deg, device.u) * ~points.is_reference
        sources.append(Source("reference_device", "device_f2_error", u_f2, factor=by_angle(aoi_deg, 1.0)))
    if points.beam_blocked:
        return sources
    if points.diffuse_measured:
        return [*sources, Source("ediff_gain", "plane_w_m2", budget.u_ediff_gain, relative=True)]
    return [*sources, *_pyranometer_sources(aoi_deg, budget)]


def _pyranometer_sources(aoi_deg: Floats, budget: Budget) -> list[Source]:
    factor = by_angle(aoi_deg, DIRECTIONAL_SYMMETRIC_SHARE)
    uncalibrated = Source(
        "directional", "response_error", directional.u_uncalibrated(budget, aoi_deg), False, True, factor
    )
    sources = [
        Source("epoa_gain", "plane_w_m2", budget.u_epoa_gain, relative=True),
        limit("coplanarity", "pyranometer_tilt_deg", budget.coplanarity_limit_deg),
        uncalibrated,
    ]
    if table := budget.directional_response:
        sources.append(replace(uncalibrated, u=directional.u_calibrated(table, aoi_deg), rectangular=False))
    return sources


def independent_sources(points: Readings, module: Module, budget: Budget) -> list[Source]:
    """The thesis's six terms, each a percentage of its reading and new at every point."""
    plane = (
        ("ediff_gain", budget.u_ediff_gain) if points.diffuse_measured else ("epoa_gain", budget.u_epoa_gain)
    )
    terms = [
        ("isc_gain", "isc_a", module.u_isc_gain),
        ("edni_gain", "edni_w_m2", budget.u_edni_gain),
        ("alpha", "alpha_per_c", 0.0001),
        ("tc", "tc_c", 0.0075),
        ("aoi", "aoi_deg", 0.01),
        *([] if points.beam_blocked else [(plane[0], "plane_w_m2", plane[1])]),
    ]
    each_alone = np.eye(points.aoi_deg.size)
    return [Source(name, target, u, relative=True, factor=each_alone) for name, target, u in terms]
