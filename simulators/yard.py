"""A yard of metered PV systems under one sky, with known degradation rates.

Daily energy comes from sun geometry, a cloudy-or-clear sky with spells and good and bad years, haze,
an isotropic transposition and a temperature loss. Faults are laid on top and listed as the truth.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

__all__ = ["RATE_LAWS", "Fault", "RateLaw", "Yard", "simulate_yard"]

Array = NDArray[np.float64]
RateLaw = Literal["exponential", "lognormal", "all_degrading"]
RATE_LAWS: tuple[RateLaw, ...] = ("exponential", "lognormal", "all_degrading")

_YEAR_DAYS = 365.25
_CLEAR_TRANSMITTANCE = 0.74
_HAZE_SD_BETWEEN_YEARS = 0.007
_GROUND_ALBEDO = 0.2
_POWER_PER_DEGC = -0.004
_MAX_LOSS_OVER_RECORD_PERCENT = 60.0


@dataclass(frozen=True)
class Fault:
    """`factor` multiplies the output from `start` to `end`, both included."""

    system: str
    kind: Literal["outage", "partial_outage", "step"]
    start: pd.Timestamp
    end: pd.Timestamp
    factor: float


@dataclass(frozen=True)
class Yard:
    """`rates` are % of the output on a system's first day, per year, and negative for a loss."""

    daily_kwh: pd.DataFrame
    rates: dict[str, float]
    nameplate_kw: dict[str, float]
    insolation_kwh_m2: "pd.Series[float]"
    faults: tuple[Fault, ...]


@dataclass(frozen=True)
class _Sky:
    """Daily values. Insolation is horizontal, in kWh/m²."""

    beam: Array
    diffuse: Array
    air_degc: Array
    cloud: Array
    rain: NDArray[np.bool_]


def simulate_yard(
    seed: int = 0,
    *,
    systems: int = 16,
    years: float = 5,
    law: RateLaw = "exponential",
    steps: bool = False,
    soiling: bool = False,
    latitude_deg: float = 32.0,
    start: str = "2015-01-01",
) -> Yard:
    """A seed gives the same weather, systems and outages with or without `steps` and `soiling`."""
    weather, hardware, mishaps, shifts, dust = np.random.default_rng(seed).spawn(5)
    dates = pd.date_range(start, periods=round(years * _YEAR_DAYS), name="date")
    day_of_year = np.minimum(dates.day_of_year.to_numpy() - 1, 364)
    sun = _sun_vectors(latitude_deg)
    sky = _sky(weather, sun, day_of_year, latitude_deg)
    names = [f"PV{number + 1:0{max(2, len(str(systems)))}d}" for number in range(systems)]
    rates = np.maximum(_draw_rates(hardware, law, systems), -_MAX_LOSS_OVER_RECORD_PERCENT / years)
    nameplate_kw = np.round(np.exp(hardware.uniform(np.log(1.2), np.log(100), systems)), 2)
    kwh = np.empty((systems, len(dates)))
    faults: list[Fault] = []
    for row, name in enumerate(names):
        first = int(mishaps.uniform(0, 0.4) * len(dates)) if row and mishaps.random() < 0.3 else 0
        age_years = (np.arange(len(dates)) - first) / _YEAR_DAYS
        output = nameplate_kw[row] * _final_yield(hardware, sky, sun, day_of_year, latitude_deg)
        output *= 1 + rates[row] / 100 * age_years
        if soiling:
            output *= _soiling_ratio(dust, sky.rain)
        own = _outages(mishaps, name, dates[first:]) + (_steps(shifts, name, dates[first:]) if steps else [])
        for fault in own:
            output[(fault.start - dates[0]).days : (fault.end - dates[0]).days + 1] *= fault.factor
        output[mishaps.random(len(dates)) < 0.01] = np.nan
        output[:first] = np.nan
        kwh[row] = output
        faults += own
    measured_insolation = (sky.beam + sky.diffuse) * (1 + weather.normal(0, 0.01 + 0.05 * sky.cloud))
    return Yard(
        daily_kwh=pd.DataFrame(kwh.T.round(3), index=dates, columns=names),
        rates=dict(zip(names, rates.tolist(), strict=True)),
        nameplate_kw=dict(zip(names, nameplate_kw.tolist(), strict=True)),
        insolation_kwh_m2=pd.Series(measured_insolation, index=dates, name="insolation"),
        faults=tuple(faults),
    )


def _draw_rates(rng: np.random.Generator, law: RateLaw, count: int) -> Array:
    if law == "lognormal":
        return -rng.lognormal(np.log(0.9), 0.6, count)
    return -rng.exponential(1.0, count) - (1.0 if law == "all_degrading" else 0.0)


def _sun_vectors(latitude_deg: float) -> Array:
    """East, north and up, by day of the year and half hour. Zero while the sun is down."""
    latitude = np.radians(latitude_deg)
    declination = np.radians(23.45) * np.sin(2 * np.pi * (285 + np.arange(365)) / 365)[:, None]
    hour_angle = np.radians(np.arange(-176.25, 180, 7.5))
    meridian = np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * meridian
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * meridian
    return np.asarray(np.stack([east, north, up], axis=-1) * (up > 0.05)[..., None])


def _spells(rng: np.random.Generator, days: int, correlation: float) -> Array:
    """A first-order autoregression of unit variance."""
    memory = correlation ** np.arange(int(-12 / np.log(correlation)))
    shocks = rng.normal(size=days + len(memory) - 1)
    return np.asarray(np.convolve(shocks, memory, mode="valid") * np.sqrt(1 - correlation**2))


def _sky(rng: np.random.Generator, sun: Array, day_of_year: NDArray[np.int_], latitude_deg: float) -> _Sky:
    days = len(day_of_year)
    year = (np.arange(days) + rng.integers(365)) // 365
    winter = np.cos(2 * np.pi * (day_of_year - 10) / 365) * (1 if latitude_deg >= 0 else -1)
    overcast = _spells(rng, days, 0.55) + 0.35 * winter + rng.normal(0, 0.15, year[-1] + 1)[year]
    cloud = 0.88 * (1 - np.exp(-0.55 * np.maximum(overcast + 0.2, 0) ** 1.5))
    haze = 0.015 * _spells(rng, days, 0.85) + rng.normal(0, _HAZE_SD_BETWEEN_YEARS, year[-1] + 1)[year]
    above_air = 1.361 * (1 + 0.033 * np.cos(2 * np.pi * day_of_year / 365))
    total = above_air * sun[..., 2].sum(axis=1)[day_of_year] / 2 * _CLEAR_TRANSMITTANCE
    total *= (1 - cloud) * (1 + haze)
    diffuse_share = np.minimum(0.15 + 1.3 * cloud, 1)
    air_degc = 19 - 9 * winter + 3 * _spells(rng, days, 0.75) + rng.normal(0, 0.6, year[-1] + 1)[year]
    rain = (cloud > 0.55) & (rng.random(days) < 0.35 + 0.3 * winter)
    return _Sky(total * (1 - diffuse_share), total * diffuse_share, air_degc, cloud, rain)


def _final_yield(
    rng: np.random.Generator, sky: _Sky, sun: Array, day_of_year: NDArray[np.int_], latitude_deg: float
) -> Array:
    """kWh per kW of a new, clean system of random orientation."""
    tilt = np.radians(rng.uniform(5, 40))
    azimuth = np.radians((180 if latitude_deg >= 0 else 0) + rng.uniform(-40, 40))
    normal = np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])
    beam_gain = np.maximum(sun @ normal, 0).sum(axis=1) / np.maximum(sun[..., 2].sum(axis=1), 1e-9)
    in_plane = (
        sky.beam * beam_gain[day_of_year]
        + sky.diffuse * (1 + np.cos(tilt)) / 2
        + (sky.beam + sky.diffuse) * _GROUND_ALBEDO * (1 - np.cos(tilt)) / 2
    )
    cell_degc = sky.air_degc + rng.uniform(2.5, 4.5) * in_plane
    thermal = 1 + _POWER_PER_DEGC * rng.uniform(0.6, 1.2) * (cell_degc - 25)
    days = len(day_of_year)
    passing_clouds = rng.normal(size=days) * (0.008 + 0.05 * sky.cloud) * rng.uniform(0.7, 1.5)
    wander = 0.006 * _spells(rng, days, 0.95)
    return np.asarray(rng.uniform(0.8, 0.9) * in_plane * thermal * np.exp(passing_clouds + wander))


def _soiling_ratio(rng: np.random.Generator, rain: NDArray[np.bool_]) -> Array:
    """Dust gathers steadily. The yard's rain, or a rare wash of this system, removes it."""
    day = np.arange(len(rain))
    cleaned = rain | (rng.random(len(rain)) < 0.5 / 365)
    dry_days = day - np.maximum.accumulate(np.where(cleaned, day, 0))
    return np.asarray(1 - np.minimum(rng.uniform(0.0002, 0.001) * dry_days, 0.25))


def _outages(rng: np.random.Generator, system: str, dates: pd.DatetimeIndex) -> list[Fault]:
    def lasting(days: float) -> tuple[pd.Timestamp, pd.Timestamp]:
        first = int(rng.integers(1, len(dates)))
        return dates[first], dates[min(first + int(days), len(dates) - 1)]

    years = len(dates) / _YEAR_DAYS
    whole = [
        Fault(system, "outage", *lasting(rng.exponential(15)), 0.0) for _ in range(rng.poisson(years / 2))
    ]
    return whole + [
        Fault(system, "partial_outage", *lasting(rng.uniform(10, 180)), rng.uniform(0.4, 0.85))
        for _ in range(rng.poisson(years / 12))
    ]


def _steps(rng: np.random.Generator, system: str, dates: pd.DatetimeIndex) -> list[Fault]:
    """Mostly losses, such as a dead string; sometimes a gain, such as a new meter."""
    return [
        Fault(
            system,
            "step",
            dates[int(rng.uniform(0.05, 0.95) * len(dates))],
            dates[-1],
            1 + rng.uniform(0.03, 0.2) * (1 if rng.random() < 0.25 else -1),
        )
        for _ in range(rng.poisson(len(dates) / _YEAR_DAYS / 12))
    ]
