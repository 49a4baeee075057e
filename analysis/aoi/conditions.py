"""The conditions of a sweep, and warnings where they fall short of the procedure."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from analysis.aoi import directional
from analysis.aoi.arrays import group_means
from analysis.aoi.dwells import listed_angles
from analysis.aoi.equation import beam_w_m2
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.result import Conditions
from analysis.aoi.samples import Sky, merge_angles, temperature_c
from analysis.aoi.shape import MIN_STEEPEST_DEG, SAME_SIZE_WITHIN_DEG
from analysis.notices import Notice

_MIN_DIRECT_RATIO = 0.85
_MAX_DIRECT_RATIO = 1.02
_MAX_EDNI_RANGE = 0.05
_MAX_DURATION_S = 1800.0
_MIN_ANGLES = 9
_MIN_REACH_DEG = 78.0
_MAX_USUAL_TC_C = 90.0
_USUAL_ALPHA_PER_C = (-0.0003, 0.002)


def conditions_of(samples: pd.DataFrame, sky: Sky, modules: Sequence[Module]) -> Conditions:
    used = sky.point >= 0
    diffuse_w_m2 = sky.plane_w_m2 - (0 if sky.diffuse_measured else beam_w_m2(sky))
    ratio = float(np.mean((sky.edni_w_m2 / (sky.edni_w_m2 + diffuse_w_m2))[sky.is_reference]))
    tc_c = np.concatenate([temperature_c(samples, module)[used] for module in modules])
    time_s = sky.time_s[used & np.isfinite(sky.time_s)]
    point_deg = np.abs(group_means(sky.aoi_deg[used], sky.point[used]))
    return Conditions(
        samples=int(used.sum()),
        dwells=np.unique(sky.dwell[used]).size,
        angles=int(merge_angles(point_deg, SAME_SIZE_WITHIN_DEG).max()) + 1,
        duration_s=float(np.ptp(time_s)) if time_s.size else None,
        edni_w_m2=(float(np.nanmin(sky.edni_w_m2)), float(np.nanmax(sky.edni_w_m2))),
        direct_ratio=ratio if np.isfinite(ratio) else None,
        tc_c=(float(np.nanmin(tc_c)), float(np.nanmax(tc_c))),
    )


def check_conditions(
    conditions: Conditions, sky: Sky, budget: Budget, *, finished: bool, uses_epoa: bool
) -> Iterator[Notice]:
    yield from _check_light(conditions)
    aoi_deg = sky.aoi_deg[sky.point >= 0]
    table = budget.directional_response
    if table and uses_epoa and directional.beyond(table, aoi_deg).any():
        yield Notice(
            "beyond_directional_calibration",
            "The sweep goes past the angles at which the pyranometer is calibrated. There its last "
            "calibrated response is used, and the default directional limit is added to u.",
        )
    if (duration_s := conditions.duration_s or 0) > _MAX_DURATION_S:
        yield Notice(
            "sweep_long",
            f"The readings span {duration_s / 60:.0f} minutes. Past {_MAX_DURATION_S / 60:g}, the spectrum "
            "drifts. Sweep faster, or give f1.",
        )
    if not finished:
        return
    if uses_epoa and min(aoi_deg.max(), -aoi_deg.min()) < MIN_STEEPEST_DEG:
        yield Notice(
            "one_sided",
            "One side of the sun cannot show a tilt between the pyranometer and the modules. u allows for "
            f"{budget.coplanarity_limit_deg:g}°, and each 0.1° moves f2 at 80° by 0.01. Sweep both sides to cancel it.",
        )
    if np.unique(sky.dwell[sky.is_reference]).size == 1:
        message = "AOI 0 was measured only once, so drift during the sweep is unknown and is not in u."
        yield Notice("single_reference", message)
    if conditions.angles < _MIN_ANGLES or np.abs(aoi_deg).max() < _MIN_REACH_DEG:
        yield Notice(
            "few_angles",
            f"The sweep has {conditions.angles} angles, up to {np.abs(aoi_deg).max():.0f}°. "
            f"The procedure asks for at least {_MIN_ANGLES}, from 0 to 80°.",
        )


def check_temperature_correction(conditions: Conditions, modules: Sequence[Module]) -> Iterator[Notice]:
    """A slip of unit here bends the curve smoothly, so no other check would show it."""
    if conditions.tc_c[1] > _MAX_USUAL_TC_C:
        yield Notice(
            "temperature_unusual",
            f"A module's temperature reaches {conditions.tc_c[1]:.0f} °C. If it is in Fahrenheit, write that in "
            "the header, like tc (°F).",
        )
    low, high = _USUAL_ALPHA_PER_C
    if unusual := [
        f"{m.name} ({100 * m.alpha_isc_per_c:g} %/°C)"
        for m in modules
        if not low <= m.alpha_isc_per_c <= high
    ]:
        yield Notice(
            "alpha_unusual",
            f"{', '.join(unusual)}: few modules have such a coefficient of Isc. Check its sign and unit; "
            "a data sheet's 0.05 %/°C is 0.0005.",
        )


def _check_light(conditions: Conditions) -> Iterator[Notice]:
    ratio = conditions.direct_ratio
    if ratio is not None and ratio < _MIN_DIRECT_RATIO:
        yield Notice(
            "sky_ratio_low",
            f"Direct light was {ratio:.2f} of global at AOI 0; the procedure asks for over {_MIN_DIRECT_RATIO}. "
            "The result leans on how the module uses diffuse light, and its intervals may not hold. Sweep under "
            "a clearer sky.",
        )
    if ratio is not None and ratio > _MAX_DIRECT_RATIO:
        yield Notice(
            "sky_ratio_impossible",
            f"Direct light was {ratio:.2f} of global at AOI 0, which no sky gives. Check the radiometers' "
            "calibrations, and that Epoa and Edni are not swapped.",
        )
    low_w_m2, high_w_m2 = conditions.edni_w_m2
    if low_w_m2 < (1 - _MAX_EDNI_RANGE) * high_w_m2:
        yield Notice(
            "irradiance_unstable",
            f"Edni ranged from {low_w_m2:.0f} to {high_w_m2:.0f} W/m², over {100 * _MAX_EDNI_RANGE:g} %. "
            "Radiometers lag a module, and the spectrum changes with the light.",
        )


def check_tracker(samples: pd.DataFrame, agreement_deg: float = 2.0) -> list[Notice]:
    """Warns where `aoi` and `aoi_tracker` differ in a dwell. A missing `aoi_tracker` says nothing."""
    if "aoi_tracker" not in samples.columns:
        return []
    angles = samples.groupby("dwell")[["aoi", "aoi_tracker"]].mean()
    gaps_deg = (angles["aoi"].abs() - angles["aoi_tracker"].abs()).abs()
    if not (apart := gaps_deg > agreement_deg).any():
        return []
    where = listed_angles(angles["aoi"][apart])
    message = (
        f"The orientation sensor and the tracker differ by up to {gaps_deg.max():.1f}° in AOI, at {where}. "
        "Look for steel near the sensor, a loose mount or a slipping drive."
    )
    return [Notice("sensor_tracker_disagree", message)]
