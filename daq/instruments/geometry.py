"""Directions as unit vectors in north, east, down; and where the sun is.

A sweep asks about one direction at a time, for which plain floats are many times faster than arrays.
"""

import math
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache
from statistics import fmean

from pygeomag import GeoMag, decimal_year_from_date

from config.station import Site
from drivers.roles import Matrix, Pose, Vector

_DAY_S = 86400
_SUN_STEP_S = 60


def wrapped_deg(angle_deg: float) -> float:
    """The same bearing, from -180 to 180°."""
    return (angle_deg + 180) % 360 - 180


def direction(azimuth_deg: float, elevation_deg: float) -> Vector:
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    level = math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(elevation)


def pose_of(vector: Vector) -> Pose:
    north, east, down = vector
    elevation = math.atan2(-down, math.hypot(north, east))
    return Pose(math.degrees(math.atan2(east, north)) % 360, math.degrees(elevation))


def mean_pose(poses: Iterable[Pose]) -> Pose:
    vectors = (direction(pose.azimuth_deg, pose.elevation_deg) for pose in poses)
    north, east, down = map(fmean, zip(*vectors, strict=True))
    return pose_of((north, east, down))


def apart_deg(first: Pose, second: Pose) -> float:
    """The angle between two directions. Unlike the arc cosine, this form stays exact near zero."""
    one, (north, east, down) = (direction(pose.azimuth_deg, pose.elevation_deg) for pose in (first, second))
    chord, other_chord = math.dist(one, (north, east, down)), math.dist(one, (-north, -east, -down))
    return 2 * math.degrees(math.atan2(chord, other_chord))


def sensed_pose(matrix: Matrix, module_normal: Vector, declination_deg: float) -> Pose:
    """Where the modules face, from true north. Row i of the matrix is sensor axis i in magnetic coordinates."""
    x, y, z = module_normal
    north, east, down = (x * a + y * b + z * c for a, b, c in zip(*matrix, strict=True))
    magnetic = pose_of((north, east, down))
    return Pose((magnetic.azimuth_deg + declination_deg) % 360, magnetic.elevation_deg)


def sun_pose(site: Site, at: datetime) -> Pose:
    """The apparent sun, interpolated between pvlib's positions a minute apart (to better than 0.001°)."""
    day, into_s = divmod(at.timestamp(), _DAY_S)
    row, share = divmod(into_s / _SUN_STEP_S, 1)
    before, after = _sun_table(site, int(day))[int(row) : int(row) + 2]
    north, east, down = (first + share * (last - first) for first, last in zip(before, after, strict=True))
    return pose_of((north, east, down))


@lru_cache(maxsize=16)
def _sun_table(site: Site, day: int) -> list[Vector]:
    # Imported late, since neither a Stop nor `probe` should wait for them.
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    times = pd.to_datetime(range(day * _DAY_S, (day + 1) * _DAY_S + 1, _SUN_STEP_S), unit="s", utc=True)
    sun = get_solarposition(times, site.latitude_deg, site.longitude_deg, site.altitude_m)
    return list(map(direction, sun["azimuth"], sun["apparent_elevation"]))


def declination_deg(site: Site, at: datetime) -> float:
    """East is positive. Past the model's last year it is extrapolated; zeroing on the sun removes the rest."""
    if site.magnetic_declination_deg is not None:
        return site.magnetic_declination_deg
    return _modelled_declination_deg(site, at.date())


@lru_cache(maxsize=16)
def _modelled_declination_deg(site: Site, day: date) -> float:
    place = site.latitude_deg, site.longitude_deg, site.altitude_m / 1000
    return float(GeoMag().calculate(*place, decimal_year_from_date(day), allow_date_outside_lifespan=True).d)
