"""Zeroes the orientation sensor's heading on the sun."""

from collections.abc import Sequence
from dataclasses import dataclass

from config import Station
from daq.instruments.geometry import apart_deg, mean_pose, sensed_pose, sun_pose, wrapped_deg
from daq.store.sweeps import PoseReading
from drivers.roles import Pose


@dataclass(frozen=True)
class SunZero:
    """From readings taken facing the sun. Gravity fixes the tilt, so only the heading is corrected."""

    heading_correction_deg: float
    tilt_error_deg: float


class Pointing:
    """Where the sensor says that the modules face. Its heading is the compass's own until `zero_on_sun`."""

    def __init__(self, station: Station, declination_deg: float) -> None:
        self._site = station.site
        self._module_normal = station.rig().orientation.module_normal
        self._north_deg = declination_deg
        self.is_zeroed = False
        self.newest: PoseReading | None = None

    def zero_on_sun(self, readings: Sequence[PoseReading]) -> SunZero:
        normal, sun = (
            self.mean_pose(readings),
            mean_pose(sun_pose(self._site, each.time) for each in readings),
        )
        zero = SunZero(
            wrapped_deg(sun.azimuth_deg - normal.azimuth_deg), sun.elevation_deg - normal.elevation_deg
        )
        self._north_deg += zero.heading_correction_deg
        self.is_zeroed = True
        return zero

    def mean_pose(self, readings: Sequence[PoseReading]) -> Pose:
        return mean_pose(map(self._pose_in, readings))

    def pose(self) -> Pose | None:
        return self._pose_in(self.newest) if self.newest else None

    def aoi_deg(self) -> float | None:
        if self.newest is None:
            return None
        return apart_deg(self._pose_in(self.newest), sun_pose(self._site, self.newest.time))

    def _pose_in(self, reading: PoseReading) -> Pose:
        return sensed_pose(reading.matrix, self._module_normal, self._north_deg)
