"""What a technician asks before a sweep: is the sky good enough, and are the calibrations in date?"""

import math
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

from config import Station
from daq.instruments import geometry
from daq.instruments.calibration import unit_of
from daq.sweep import Progress
from daq.sweep.sky import direct_ratio
from drivers.roles import Pose

_DUE_SOON_DAYS = 30


def sky_now(
    station: Station, readings: Mapping[str, float | None], aoi_deg: float | None, progress: Progress | None
) -> dict[str, Any]:
    """An estimate, as the modules do not face the sun: their diffuse light stands in for that at AOI 0."""
    beam, in_plane = (_finite(readings.get(key)) for key in ("edni", "epoa"))
    least, ratio = station.sweep.min_direct_ratio, None
    if progress:
        is_held = progress.phase == "holding"
        state = "poor" if is_held else "sweeping"
        message = "The sweep is waiting for a cloud to pass." if is_held else "The sweep judges each step."
    elif beam is None or in_plane is None or aoi_deg is None:
        state, message = "unknown", "It takes readings of both radiometers and of the orientation sensor."
    else:
        diffuse = max(in_plane - beam * max(math.cos(math.radians(aoi_deg)), 0.0), 0.0)
        ratio = direct_ratio([beam], [beam + diffuse])
        state = "good" if ratio >= least and ratio > 0 else "poor"
        message = f"About {ratio:.0%} of the light is direct. A sweep needs {least:.0%}."
    return {"state": state, "message": message, "dni_w_m2": beam, "direct_ratio": ratio}


def present_aoi_deg(
    station: Station, readings: Mapping[str, Mapping[str, float]], now: datetime
) -> float | None:
    """From the readings of each role: the orientation sensor's, or without one the tracker's."""
    if station.orientation:
        return readings["orientation"].get("aoi")
    if not (pose := readings.get("tracker")):
        return None
    return geometry.apart_deg(Pose(pose["azimuth"], pose["elevation"]), geometry.sun_pose(station.site, now))


def channels_now(station: Station, readings: Mapping[str, float | None], today: date) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "value": _finite(readings.get(name)),
            "unit": unit_of(channel),
            "serial": channel.serial,
            "due": channel.due,
            "calibration": _calibration_state(channel.due, today),
        }
        for name, channel in station.channels().items()
    ]


def _calibration_state(due: date | None, today: date) -> str | None:
    if due is None:
        return None
    if due < today:
        return "overdue"
    return "due_soon" if (due - today).days <= _DUE_SOON_DAYS else "ok"


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
