"""Warnings about a sweep that could be analysed, but deserves a second look."""

from collections.abc import Iterator

import numpy as np

from analysis.aoi import directional
from analysis.aoi.fits import MIN_POINTS, MIN_STEEPEST_DEG
from analysis.aoi.inputs import Budget
from analysis.aoi.result import ModuleResult, Point
from analysis.aoi.samples import Sky
from analysis.notices import Notice

_F2_RANGE = (0.0, 1.1)
_MAX_REDUCED_CHI2 = 4.0


def check_sky(sky: Sky, budget: Budget) -> Iterator[Notice]:
    if np.unique(sky.dwell[sky.is_reference]).size == 1:
        yield Notice(
            "single_reference",
            "AOI 0 was measured only once, so drift during the sweep is unknown and is not in u.",
        )
    table = budget.directional_response
    aoi_deg = sky.aoi_deg[sky.point >= 0]
    if table and not sky.diffuse_measured and directional.beyond(table, aoi_deg).any():
        yield Notice(
            "beyond_directional_calibration",
            "The sweep goes past the angles at which the pyranometer is calibrated. There its last "
            "calibrated response is used, and the default directional limit is added to u.",
        )


def check_curves(modules: list[ModuleResult]) -> Iterator[Notice]:
    if names := [m.name for m in modules if any(map(_impossible, m.points))]:
        yield Notice(
            "f2_out_of_range",
            f"{', '.join(names)}: f2 leaves the range {_F2_RANGE[0]:g} to {_F2_RANGE[1]:g} by more than 3 u. "
            "Check the current channel, the radiometers and the AOI sensor before using the curve.",
        )
    if names := [m.name for m in modules if any(point.samples == 1 for point in m.points)]:
        yield Notice(
            "single_sample",
            f"{', '.join(names)}: some angles have one sample, so their u leaves out repeatability.",
        )
    if names := [m.name for m in modules if m.points and m.martin_ruiz is None]:
        yield Notice(
            "no_fit",
            f"{', '.join(names)}: no Martin-Ruiz fit. It needs {MIN_POINTS} angles besides AOI 0, one of "
            f"them {MIN_STEEPEST_DEG:g}° or more, and a curve that falls like a flat module's.",
        )
    if names := [m.name for m in modules if m.martin_ruiz and m.martin_ruiz.reduced_chi2 > _MAX_REDUCED_CHI2]:
        yield Notice(
            "poor_fit",
            f"{', '.join(names)}: the Martin-Ruiz model misses the points by more than their uncertainty. "
            "Use the points rather than a_r.",
        )


def _impossible(point: Point) -> bool:
    return not _F2_RANGE[0] - 3 * point.u <= point.f2 <= _F2_RANGE[1] + 3 * point.u
