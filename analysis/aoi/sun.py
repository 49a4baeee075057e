"""What the site adds: the sun's place, the air mass, and a year of clear-sky light."""

from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import Site

YEAR_GRID_DEG = np.arange(0.25, 90, 0.5)
_EDGES_DEG = np.arange(0, 90.1, 0.5)
_ALBEDO = 0.2


def sun_at(site: Site, times: pd.DatetimeIndex) -> pd.DataFrame:
    """The apparent `zenith`, the `aoi` on the site's plane, and the absolute `airmass`, at zoned times."""
    sun = pvlib.solarposition.get_solarposition(times, site.latitude_deg, site.longitude_deg, site.altitude_m)
    zenith_deg = sun["apparent_zenith"].to_numpy()
    relative = pvlib.atmosphere.get_relative_airmass(zenith_deg)
    return pd.DataFrame(
        {
            "zenith": zenith_deg,
            "aoi": pvlib.irradiance.aoi(*site.plane_deg, zenith_deg, sun["azimuth"].to_numpy()),
            "airmass": pvlib.atmosphere.get_absolute_airmass(
                relative, pvlib.atmosphere.alt2pres(site.altitude_m)
            ),
        }
    )


@lru_cache(maxsize=8)
def annual_light(site: Site) -> Floats:
    """The share of a clear year's light on the plane that arrives at each angle of YEAR_GRID_DEG.

    The sky is pvlib's simplified Solis with its default atmosphere. Sky and ground are isotropic.
    """
    # A step that does not divide the day visits every hour.
    sun = sun_at(site, pd.date_range("2025-01-01", "2026-01-01", freq="67min", tz="UTC"))
    sun = sun[sun["zenith"] < 90]
    pressure_pa = pvlib.atmosphere.alt2pres(site.altitude_m)
    sky = pvlib.clearsky.simplified_solis(90 - sun["zenith"], pressure=pressure_pa)
    beam = np.histogram(sun["aoi"], _EDGES_DEG, weights=sky["dni"] * np.cos(np.radians(sun["aoi"])))[0]
    aoi_rad, tilt_rad = np.radians(YEAR_GRID_DEG), np.radians(max(site.plane_deg[0], 1e-6))
    ring = np.diff(np.sin(np.radians(_EDGES_DEG)) ** 2)
    below_horizon = np.arccos(np.minimum(1 / (np.tan(aoi_rad) * np.tan(tilt_rad)), 1.0)) / np.pi
    diffuse = ring * (sky["dhi"].sum() * (1 - below_horizon) + _ALBEDO * sky["ghi"].sum() * below_horizon)
    return np.asarray((beam + diffuse) / (beam + diffuse).sum())
