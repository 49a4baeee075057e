"""Zeroes the orientation sensor's heading on the sun."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from config import Station
from daq.store.sweeps import PoseReading
from daq.sweep import geometry


@dataclass(frozen=True)
class SunZero:
    """From readings taken facing the sun. Gravity fixes the tilt, so only the heading is corrected."""

    heading_correction_deg: float = 0.0
    tilt_error_deg: float = 0.0

    @classmethod
    def from_poses(cls, station: Station, poses: Sequence[PoseReading], declination_deg: float) -> "SunZero":
        normal = cls().normals(station, poses, declination_deg).mean(axis=0)
        sun = geometry.sun_directions(station.site, [pose.time.timestamp() for pose in poses]).mean(axis=0)
        behind_deg = float(geometry.azimuth_of(sun) - geometry.azimuth_of(normal))
        tilt_error_deg = float(geometry.elevation_of(sun) - geometry.elevation_of(normal))
        return cls((behind_deg + 180) % 360 - 180, tilt_error_deg)

    def normals(
        self, station: Station, poses: Sequence[PoseReading], declination_deg: float
    ) -> geometry.Floats:
        return geometry.sensed_normals(
            [pose.matrix for pose in poses],
            station.rig().orientation.module_normal,
            declination_deg + self.heading_correction_deg,
        )

    def aoi_deg(self, station: Station, pose: PoseReading, declination_deg: float) -> float:
        sun = geometry.sun_directions(station.site, pose.time.timestamp())
        return float(np.squeeze(geometry.angle_between(self.normals(station, [pose], declination_deg), sun)))
