"""The sun, a clear sky and passing clouds."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pvlib.location import Location

from config.station import Site

_BLOCK_S = 6 * 3600
_GRID_S = 30
_CLOUD_EDGE_S = 4.0


@dataclass(frozen=True)
class Light:
    """`sun` is a unit vector: north, east, down."""

    sun: NDArray[np.float64]
    dni_w_m2: float
    dhi_w_m2: float

    @property
    def ghi_w_m2(self) -> float:
        return self.dni_w_m2 * max(-float(self.sun[2]), 0.0) + self.dhi_w_m2


@dataclass(frozen=True)
class Cloud:
    start_unix_s: float
    duration_s: float
    depth: float

    def shade(self, unix_s: float) -> float:
        inside_s = min(unix_s - self.start_unix_s, self.start_unix_s + self.duration_s - unix_s)
        return self.depth * min(max(inside_s / _CLOUD_EDGE_S, 0.0), 1.0)


class Sky:
    """A function of time alone, so the order of questions changes no answer."""

    def __init__(self, site: Site, *, seed: int, clouds_per_hour: float, linke_turbidity: float) -> None:
        self._place = (site.latitude_deg, site.longitude_deg, site.altitude_m)
        self._seed = seed
        self._clouds_per_hour = clouds_per_hour
        self._linke_turbidity = linke_turbidity
        self._added_clouds: list[Cloud] = []
        self._clouds_in_hour = lru_cache(maxsize=8)(self._draw_clouds)

    def add_cloud(self, start: datetime, duration_s: float, depth: float = 0.6) -> None:
        """Take `depth` of the beam away for a while."""
        self._added_clouds.append(Cloud(start.timestamp(), duration_s, depth))

    def light(self, at: datetime) -> Light:
        unix_s = at.timestamp()
        block, into_s = divmod(unix_s, _BLOCK_S)
        row, fraction = divmod(into_s / _GRID_S, 1)
        before, after = _clear_block(*self._place, self._linke_turbidity, int(block))[int(row) : int(row) + 2]
        clear = before + fraction * (after - before)
        hour = int(unix_s // 3600)
        clouds = (*self._clouds_in_hour(hour - 1), *self._clouds_in_hour(hour), *self._added_clouds)
        shade = max((cloud.shade(unix_s) for cloud in clouds), default=0.0)
        # A cloud scatters part of the beam that it blocks.
        return Light(clear[:3], float(clear[3]) * (1 - shade), float(clear[4]) * (1 + shade))

    def _draw_clouds(self, hour: int) -> list[Cloud]:
        random = np.random.default_rng([self._seed, 1, hour])
        return [
            Cloud(3600 * (hour + random.uniform()), random.uniform(15, 60), random.uniform(0.2, 0.8))
            for _ in range(random.poisson(self._clouds_per_hour))
        ]


@lru_cache(maxsize=32)
def _clear_block(
    latitude_deg: float, longitude_deg: float, altitude_m: float, linke_turbidity: float, block: int
) -> NDArray[np.float64]:
    """A row for each time on the grid: the sun's unit vector, DNI and DHI."""
    location = Location(latitude_deg, longitude_deg, altitude=altitude_m)
    times = pd.to_datetime(block * _BLOCK_S + np.arange(0, _BLOCK_S + 1, _GRID_S), unit="s", utc=True)
    sun = location.get_solarposition(times)
    clear = location.get_clearsky(times, solar_position=sun, linke_turbidity=linke_turbidity)
    zenith, azimuth = np.radians(sun["apparent_zenith"]), np.radians(sun["azimuth"])
    north, east = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth)
    return np.column_stack([north, east, -np.cos(zenith), clear["dni"].fillna(0), clear["dhi"].fillna(0)])
