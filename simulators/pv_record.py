"""Years of one PV system's power and weather, with a known degradation rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import ndtr

__all__ = ["PvSystem", "simulate_record"]

_DAYS_PER_YEAR = 365.25


@dataclass(frozen=True)
class PvSystem:
    """A fixed array that faces the equator. Rates are % of initial output per year.

    `daily_noise` is the standard deviation of a relative error shared by a day's readings, as from
    dirt or the spectrum; `daily_correlation` links it from one day to the next.
    `steps` holds (years from the start, factor on power from then on).
    """

    rate: float = -0.8
    years: float = 5.0
    start: str = "2015-01-01"
    step_minutes: int = 60
    latitude_deg: float = 35.0
    longitude_deg: float = -105.0
    tilt_deg: float = 30.0
    nameplate_w: float = 5000.0
    gamma_per_c: float = -0.004
    cloudiness: float = 0.3
    seasonal_swing: float = 0.015
    daily_noise: float = 0.015
    daily_correlation: float = 0.8
    reading_noise: float = 0.01
    soiling_per_day: float = 0.0
    rains_per_year: float = 15.0
    clipping_w: float = np.inf
    sensor_drift: float = 0.0
    steps: tuple[tuple[float, float], ...] = ()


def simulate_record(system: PvSystem, seed: int) -> pd.DataFrame:
    """Columns power (W), poa (W/m²), module_temp, ambient_temp (°C) and wind_speed (m/s).

    The index is local standard time, in the whole-hour zone nearest to the longitude.
    """
    random = np.random.default_rng(seed)
    day_count = round(system.years * _DAYS_PER_YEAR)
    minutes = np.arange(0, day_count * 1440, system.step_minutes)
    time = pd.date_range(system.start, periods=len(minutes), freq=f"{system.step_minutes}min")
    day, years = minutes // 1440, minutes / 1440 / _DAYS_PER_YEAR
    summer = -np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 15) / 365) * np.sign(system.latitude_deg)

    cover = ndtr(_red_noise(random, day_count, 0.4)) - (1 - 2 * system.cloudiness)
    cover = (cover.clip(0, 1)[day] * random.uniform(0.5, 1.5, len(time))).clip(0, 0.92)
    poa = _clear_poa(system, time) * (1 - cover) * (1 + 0.01 * _red_noise(random, day_count, 0.6)[day])
    afternoon = -np.cos(2 * np.pi * (time.hour.to_numpy() - 3) / 24)
    ambient = 15 + 11 * summer + 5 * afternoon + 3 * _red_noise(random, day_count, 0.7)[day]
    wind = 2.8 * random.weibull(2, len(time))
    module = ambient + poa * np.exp(-3.47 - 0.0594 * wind)

    low_light = 1 + 0.02 * np.log(poa.clip(1) / 1000)
    power = system.nameplate_w * poa / 1000 * low_light
    power *= 1 + system.gamma_per_c * (module + 3 * poa / 1000 - 25)
    power *= (1 + system.rate / 100 * years) * (1 + system.seasonal_swing * summer)
    power *= 1 + system.daily_noise * _red_noise(random, day_count, system.daily_correlation)[day]
    power *= 1 + system.reading_noise * random.standard_normal(len(time))
    power *= _cleanliness(random, system, day_count)[day]
    for after_years, factor in system.steps:
        power[years >= after_years] *= factor
    columns = {
        "power": np.minimum(power, system.clipping_w),
        "poa": poa * (1 + system.sensor_drift / 100 * years) * random.normal(1, 0.003, len(time)),
        "module_temp": module + random.normal(0, 0.5, len(time)),
        "ambient_temp": ambient + random.normal(0, 0.2, len(time)),
        "wind_speed": wind,
    }
    return pd.DataFrame(columns, index=time.rename("time"))


def _red_noise(random: np.random.Generator, count: int, correlation: float) -> NDArray[np.float64]:
    """Stationary AR(1) of unit variance."""
    shocks = random.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return np.asarray(lfilter([1.0], [1.0, -correlation], shocks), dtype=np.float64)


def _clear_poa(system: PvSystem, time: pd.DatetimeIndex) -> NDArray[np.float64]:
    """Meinel's beam attenuation, with an even sky that adds a tenth of it."""
    day_of_year = time.day_of_year.to_numpy()
    hour = time.hour.to_numpy() + time.minute.to_numpy() / 60
    hour += system.longitude_deg / 15 - round(system.longitude_deg / 15)
    hour += pvlib.solarposition.equation_of_time_spencer71(day_of_year) / 60
    hour_angle = np.radians(15 * (hour - 12))
    declination = pvlib.solarposition.declination_spencer71(day_of_year)

    def cos_zenith(latitude_deg: float) -> NDArray[np.float64]:
        zenith = pvlib.solarposition.solar_zenith_analytical(
            np.radians(latitude_deg), hour_angle, declination
        )
        return np.asarray(np.cos(zenith), dtype=np.float64).clip(0)

    flat = cos_zenith(system.latitude_deg)
    # A plane tilted to the equator lies parallel to the ground at a lower latitude.
    tilted = cos_zenith(system.latitude_deg - np.sign(system.latitude_deg) * system.tilt_deg)
    beam = np.where(flat > 0, 1353 * 0.7 ** ((1 / flat.clip(0.01)) ** 0.678), 0)
    return np.asarray(beam * (tilted + 0.1), dtype=np.float64)


def _cleanliness(random: np.random.Generator, system: PvSystem, day_count: int) -> NDArray[np.float64]:
    days = np.arange(day_count)
    is_rainy = random.random(day_count) < system.rains_per_year / _DAYS_PER_YEAR
    last_rain = np.maximum.accumulate(np.where(is_rainy, days, 0))
    return np.asarray(1 - system.soiling_per_day * (days - last_rain), dtype=np.float64)
