"""Roughly where the sun stands: enough to tell when a PV system can produce, and cheap enough for every poll."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.energy.days import DAY_US, HOUR_US, MINUTE_US, Flags, Floats, Ints, local_days

_J2000_DAYS = 10957.5
# The end of civil twilight. No inverter runs below it.
_DARK_SINE = np.sin(np.radians(-6))
_SAMPLE_US = 10 * MINUTE_US


def declination_and_equation_of_time(days_since_1970: Floats) -> tuple[Floats, Floats]:
    """In radians; and the hours by which the sun is ahead of the clock.

    These are the Astronomical Almanac's low-precision formulae. pvlib has better ones, but is slow to load.
    """
    days = days_since_1970 - _J2000_DAYS
    anomaly = np.radians(357.528 + 0.9856003 * days)
    centre_deg = 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    ecliptic = np.radians(280.460 + 0.9856474 * days + centre_deg)
    ahead_deg = 2.466 * np.sin(2 * ecliptic) - 0.053 * np.sin(4 * ecliptic) - centre_deg
    return np.arcsin(np.sin(np.radians(23.44)) * np.sin(ecliptic)), ahead_deg / 15


@dataclass(frozen=True)
class Sun:
    """At a site, without refraction. With no position, the sun is up from 06:00 to 18:00 by the zone's clock."""

    zone: str
    latitude_deg: float | None = None
    longitude_deg: float | None = None

    @property
    def has_position(self) -> bool:
        return self.latitude_deg is not None and self.longitude_deg is not None

    def elevation_deg(self, time_us: ArrayLike) -> Floats:
        return np.degrees(np.arcsin(self._course(time_us)[1]))

    def height(self, time_us: ArrayLike) -> Floats:
        """The sine of its elevation as a share of noon's: 0 at night and 1 at noon, in any season."""
        _, sine, noon_sine = self._course(time_us)
        return np.maximum(sine, 0) / np.maximum(noon_sine, 1e-3)

    def hours(self, time_us: Ints) -> Floats:
        """The integral of `height` from each time to the next. An equinox day holds 7.6."""
        grid_us = np.arange(time_us[0] // _SAMPLE_US, time_us[-1] // _SAMPLE_US + 2) * _SAMPLE_US
        until = np.append(0, np.cumsum(self.height(grid_us[:-1] + _SAMPLE_US // 2))) * _SAMPLE_US / HOUR_US
        return np.asarray(np.diff(np.interp(time_us, grid_us, until)))

    def is_dark(self, start_us: Ints, end_us: Ints) -> Flags:
        """Whether each span lies within one night. From 06:00 to 18:00 solar time it never does."""
        is_dark, nights = np.ones(len(start_us), bool), []
        for time_us in (start_us, end_us):
            solar_days, sine, _ = self._course(time_us)
            is_dark &= (sine < _DARK_SINE) & (np.abs(solar_days % 1 - 0.5) > 0.25)
            nights.append(np.round(solar_days))
        return np.asarray(is_dark & (nights[0] == nights[1]))

    def _course(self, times: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Solar time in days since 1970, and the sine of the elevation then and at noon."""
        time_us = np.atleast_1d(np.asarray(times, np.int64))
        if self.latitude_deg is None or self.longitude_deg is None:
            day, midnight_us = local_days(time_us, self.zone)
            solar_days: Floats = np.asarray(day + np.minimum((time_us - midnight_us) / DAY_US, 1), float)
            return solar_days, -np.cos(2 * np.pi * solar_days), np.ones(len(time_us))
        declination, ahead_h = declination_and_equation_of_time(time_us / DAY_US)
        solar_days = time_us / DAY_US + self.longitude_deg / 360 + ahead_h / 24
        latitude = np.radians(self.latitude_deg)
        mean, swing = np.sin(latitude) * np.sin(declination), np.cos(latitude) * np.cos(declination)
        return solar_days, mean - swing * np.cos(2 * np.pi * solar_days), mean + swing
