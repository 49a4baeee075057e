"""Fleets that share no code or model with simulators.yard: measured weather run through pvlib.

Each simulated week is a week of the Greensboro typical year, drawn from about the same season.
Arrays are fixed or tracking, and clip. Dust saturates, and rain takes only part of it away.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

_MOUNTS = [(tilt, azimuth) for tilt in (5, 15, 30, 45) for azimuth in (110, 180, 230)] + [None]


@cache
def _typical_year():
    """Daily kWh per kW for each mount and inverter size, and whether each day was dull."""
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, place = pvlib.iotools.read_tmy3(path, coerce_year=1990, map_variables=True)
    weather.index -= pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(weather.index, place["latitude"], place["longitude"])
    tracker = pvlib.tracking.singleaxis(sun.apparent_zenith, sun.azimuth).fillna(0)
    above_air = pvlib.irradiance.get_extra_radiation(weather.index)
    yields = []
    for mount in _MOUNTS:
        plane = mount or (tracker.surface_tilt, tracker.surface_azimuth)
        light = weather.dni, weather.ghi, weather.dhi, above_air
        poa = pvlib.irradiance.get_total_irradiance(
            *plane, sun.apparent_zenith, sun.azimuth, *light, model="perez"
        ).poa_global.fillna(0)
        cell = pvlib.temperature.faiman(poa, weather.temp_air, weather.wind_speed)
        power = pvlib.pvsystem.pvwatts_dc(poa, cell, 1, -0.004).to_numpy()
        yields += [np.minimum(power, limit).reshape(365, 24).sum(axis=1) for limit in (0.8, 1.2)]
    ghi, dhi = (weather[name].to_numpy().reshape(365, 24).sum(axis=1) for name in ("ghi", "dhi"))
    return np.array(yields), dhi / ghi > 0.95


def _memory(rng, days, keep):
    values = rng.normal(size=days) * (1 - keep**2) ** 0.5
    values[0] = rng.normal()
    for day in range(1, days):
        values[day] += keep * values[day - 1]
    return values


def _dust(rng, is_wet):
    most, pace, washed = rng.uniform(0.01, 0.1), rng.uniform(0.005, 0.03), rng.uniform(0.3, 1, len(is_wet))
    loss = np.zeros(len(is_wet))
    for day in range(1, len(loss)):
        loss[day] = (loss[day - 1] + pace * (most - loss[day - 1])) * (1 - washed[day] * is_wet[day])
    return 1 - loss


def tmy_fleet(seed, rates, *, years=5, steps_and_soiling=False, between_years=0.01, sky_noise=0.02):
    """Daily kWh, and each system's rate in % of its output on its first day, per year.

    `between_years` and `sky_noise` scale all days, the clear ones too.
    """
    rng = np.random.default_rng(seed)
    yields, is_dull = _typical_year()
    dates = pd.date_range("2011-01-01", periods=round(years * 365.25), name="date")
    dates += pd.Timedelta(days=int(rng.integers(365)))
    days = len(dates)
    source = (dates.day_of_year.to_numpy() - 1 + rng.integers(-15, 16, days)[np.arange(days) // 7]) % 365
    sky = np.exp(sky_noise * _memory(rng, days, 0.4) + rng.normal(0, between_years, 99)[dates.year - 2011])
    is_wet = is_dull[source] & (rng.random(days) < 0.15)
    kwh = {}
    for number, rate in enumerate(rates):
        first = int(rng.integers(days - 730)) * 2 // 3 if days > 730 and rng.random() < 0.25 else 0
        values = rng.uniform(2, 300) * yields[rng.integers(len(yields))][source] * sky
        values *= 1 + rate / 100 * (np.arange(days) - first) / 365.25
        values *= 1 - rng.uniform(0, 0.15) * np.maximum(np.cos(2 * np.pi * dates.day_of_year / 365), 0) ** 3
        values = np.array(values * (1 + rng.laplace(0, 0.012, days) + 0.01 * _memory(rng, days, 0.8)))
        for _ in range(rng.poisson(years)):
            start = rng.integers(days)
            spell = values[start : start + int(rng.lognormal(2, 1.2)) + 1]
            spell *= rng.choice([0, 0, 0, np.nan, 0.5, 0.67])
            values[start - 1] *= rng.random()  # it failed part-way through the day before
        if steps_and_soiling:
            values *= _dust(rng, is_wet)
            if rng.random() < 0.3:
                values[rng.integers(first + 60, days - 60) :] *= rng.choice([0.75, 0.85, 0.9, 0.95, 1.1])
        values[:first] = np.nan
        kwh[f"T{number}"] = values.round(1)
    return pd.DataFrame(kwh, dates), dict(zip(kwh, rates, strict=True))
