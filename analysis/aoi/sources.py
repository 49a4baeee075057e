"""The errors of a sweep, each as a change to the readings of its points.

A source says nothing of how f2 is computed, so one list serves any method and any way of propagating.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from analysis.aoi import directional
from analysis.aoi.arrays import Floats
from analysis.aoi.equation import NEUTRAL_FD
from analysis.aoi.inputs import Budget, Module, ReferenceDevice
from analysis.aoi.samples import REFERENCE_WITHIN_DEG, Readings

CORRELATION_DEG = 30.0
# A pyranometer is nearly round, so measuring on both sides of the sun averages out little of its error.
DIRECTIONAL_SYMMETRIC_SHARE = 0.8
_ROOT_3 = 3**0.5
_USUAL_SUN_DEG = 40.0
# Simulated clear skies change a neutral module's fd by this much from 95° to 80°, and from there to AOI 0.
_U_FD_PER_DEG, _U_FD_AT_NORMAL = 0.01 / 15, 0.03
# The aureole's colour lies between the beam's and the sky's, and what the ground adds behind the sun hides some.
_U_EXCESS_RESPONSE, _U_EXCESS_BY_COLOUR = 0.03, 0.35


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
        change = errors * (self.u * value if self.relative else self.u)
        return replace(readings, **{self.target: value + change})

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
    aoi_deg, is_difference = points.aoi_deg, points.beam_blocked or points.behind_w_m2 is not None
    sources = [
        Source("isc_gain", "isc_a", module.u_isc_gain, relative=True),
        Source("isc_offset", "isc_a", 0.0 if is_difference else module.u_isc_offset_a),
        Source("edni_gain", "edni_w_m2", budget.u_edni_gain, relative=True),
        limit("aoi", "aoi_deg", budget.aoi_limit_deg),
        limit("tc", "tc_c", module.tc_limit_c),
        Source("alpha", "alpha_per_c", module.u_alpha_per_c),
        *_diffuse_response_sources(points),
        Source("drift", "isc_a", points.u_drift, relative=True),
        Source("reference", "isc_a", np.where(points.is_reference, u_reference, 0.0), relative=True),
    ]
    if aoi_deg.min() < -REFERENCE_WITHIN_DEG and aoi_deg.max() > REFERENCE_WITHIN_DEG:
        sources.append(limit("aoi_mirrored", "aoi_deg", budget.aoi_mirrored_limit_deg * np.sign(aoi_deg)))
    if device:
        u_f2 = np.interp(np.abs(aoi_deg), device.aoi_deg, device.u) * ~points.is_reference
        sources.append(Source("reference_device", "device_f2_error", u_f2, factor=by_angle(aoi_deg, 1.0)))
    if points.beam_blocked:
        own = Source("shade_drift", "isc_a", points.u_wander_a, factor=np.eye(aoi_deg.size))
        return [*sources, Source("screen", "isc_a", points.u_screen_a), own]
    is_outdoors = points.plane_w_m2.any()
    sources.append(
        limit("thermal_offset", "plane_offset_w_m2", budget.thermal_offset_limit_w_m2 * is_outdoors)
    )
    if points.diffuse_measured:
        return [*sources, Source("ediff_gain", "plane_gain_error", budget.u_ediff_gain)]
    return [*sources, Source("lag", "plane_w_m2", points.u_lag_w_m2), *_pyranometer_sources(points, budget)]


def _diffuse_response_sources(points: Readings) -> list[Source]:
    if points.behind_w_m2 is None:
        # A lab that calls its fd exact means that for every pose.
        by_pose = min(points.u_fd, _U_FD_AT_NORMAL) * np.cos(np.radians(points.aoi_deg))
        return [Source("fd", "fd", points.u_fd), Source("fd_by_pose", "fd", by_pose)]
    colour = abs(points.fd - NEUTRAL_FD)
    away = _U_FD_PER_DEG * np.minimum(points.from_behind_deg, _U_FD_AT_NORMAL / _U_FD_PER_DEG)
    return [
        Source("fd", "used_diffuse_error_w_m2", points.u_fd * points.behind_w_m2),
        Source("fd_by_pose", "used_diffuse_error_w_m2", away * points.behind_w_m2),
        Source("fd_by_pose", "excess_response_error", _U_EXCESS_RESPONSE + _U_EXCESS_BY_COLOUR * colour),
        Source("fd_by_pose", "ground_w_m2", points.u_ground_w_m2),
    ]


def _pyranometer_sources(points: Readings, budget: Budget) -> list[Source]:
    aoi_deg = points.aoi_deg
    # As the plane turns in azimuth, the sun comes to lie above it, so a tilt up or down changes the angle too.
    elevation_deg = np.nan_to_num(90 - points.tilt_deg[points.is_reference][0], nan=_USUAL_SUN_DEG)
    across = np.clip(np.tan(np.radians(elevation_deg)) * np.tan(np.radians(aoi_deg) / 2), -1, 1)
    factor = by_angle(aoi_deg, DIRECTIONAL_SYMMETRIC_SHARE)
    uncalibrated = Source(
        "directional",
        "response_error",
        directional.u_uncalibrated(budget, aoi_deg),
        rectangular=True,
        factor=factor,
    )
    sources = [
        Source("epoa_gain", "plane_gain_error", budget.u_epoa_gain),
        limit("coplanarity", "pyranometer_tilt_deg", budget.coplanarity_limit_deg),
        limit("coplanarity_across", "pyranometer_tilt_deg", budget.coplanarity_across_limit_deg * across),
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
