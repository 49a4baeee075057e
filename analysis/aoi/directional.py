"""The pyranometer's response to the beam at any angle, and how well it is known."""

import numpy as np

from analysis.aoi.arrays import Floats, Mask
from analysis.aoi.inputs import Budget, DirectionalResponse

# A step aimed at the table's last angle lands a little to either side of it.
_END_MARGIN_DEG = 1.0


def response(table: DirectionalResponse, aoi_deg: Floats) -> Floats:
    """Linear between the table's angles, and level beyond them."""
    return _interpolate(table, table.response, 1.0, aoi_deg)


def beyond(table: DirectionalResponse, aoi_deg: Floats) -> Mask:
    angle_deg = _table_angles_deg(table, aoi_deg)
    low_deg, high_deg = min(table.aoi_deg[0], 0.0), max(table.aoi_deg[-1], 0.0)
    return (angle_deg < low_deg - _END_MARGIN_DEG) | (angle_deg > high_deg + _END_MARGIN_DEG)


def u_calibrated(table: DirectionalResponse, aoi_deg: Floats) -> Floats:
    return _interpolate(table, table.u, 0.0, aoi_deg)


def u_uncalibrated(budget: Budget, aoi_deg: Floats) -> Floats:
    """From the default limit, which grows from zero as sin²(AOI). It is 0 where a calibration holds."""
    aoi_rad = np.radians(aoi_deg)
    default: Floats = budget.directional_limit_w_m2 / 1000 / 3**0.5 * np.sin(aoi_rad) ** 2 / np.cos(aoi_rad)
    table = budget.directional_response
    return np.where(beyond(table, aoi_deg), default, 0.0) if table else default


def _table_angles_deg(table: DirectionalResponse, aoi_deg: Floats) -> Floats:
    return aoi_deg if table.aoi_deg[0] < 0 else np.abs(aoi_deg)


def _interpolate(
    table: DirectionalResponse, values: tuple[float, ...], at_normal: float, aoi_deg: Floats
) -> Floats:
    knots = {0.0: at_normal} | dict(zip(table.aoi_deg, values, strict=True))
    angles_deg = sorted(knots)
    return np.interp(_table_angles_deg(table, aoi_deg), angles_deg, [knots[angle] for angle in angles_deg])
