"""A PV system's lifetime energy as a closed function of time."""

import math
import random
from datetime import datetime
from functools import lru_cache

_MEAN_KWH_PER_KW_DAY = 4.5
_SEASON_KWH_PER_KW_DAY = 1.3
# Below the mean less the season, so that no day is negative.
_WEATHER_KWH_PER_KW_DAY = 2.5
_RADIANS_PER_DAY = 2 * math.pi / 365.2425
_JUNE_SOLSTICE_DAY = 171


class PvProduction:
    """Call it with a time for the kWh made since `since`. It never falls, and any date costs the same.

    A half sine from 06:00 to 18:00 mean solar time, with seasons and seeded day-to-day weather.
    It exercises polling; it is no model to test a degradation rate on.
    """

    def __init__(
        self,
        since: datetime,
        *,
        seed: int = 1,
        capacity_kw: float = 5.0,
        latitude_deg: float = 35.0,
        longitude_deg: float = 0.0,
    ) -> None:
        self._seed = seed
        self._capacity_kw = capacity_kw
        self._season = math.copysign(_SEASON_KWH_PER_KW_DAY, latitude_deg)
        self._ahead_days = longitude_deg / 360
        self._origin = self._kwh_per_kw(since)

    def __call__(self, at: datetime) -> float:
        return self._capacity_kw * (self._kwh_per_kw(at) - self._origin)

    def _kwh_per_kw(self, at: datetime) -> float:
        day, fraction = divmod(at.timestamp() / 86400 + self._ahead_days, 1)
        share = (1 - math.cos(math.pi * min(max(2 * fraction - 0.5, 0.0), 1.0))) / 2
        return (1 - share) * self._before(int(day)) + share * self._before(int(day) + 1)

    def _before(self, day: int) -> float:
        # A day's weather is the difference of two draws, so the sum over all days needs only the last.
        seasons = self._season * math.sin(_RADIANS_PER_DAY * (day - _JUNE_SOLSTICE_DAY)) / _RADIANS_PER_DAY
        return _MEAN_KWH_PER_KW_DAY * day + seasons + _WEATHER_KWH_PER_KW_DAY * _draw(self._seed, day)


@lru_cache(maxsize=4096)
def _draw(seed: int, day: int) -> float:
    return random.Random(f"{seed} {day}").random()
