"""A second source of records with a known rate, which shares no code or model with `simulators.pv_record`.

The sky is Ineichen's under a Markov chain of day types, split by Erbs and tilted by Hay and Davies. The module
follows Faiman, loses light to reflection, and has heavy-tailed noise. Readings are means over their interval.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib

# Clear, broken and overcast days: the chance of tomorrow's type, and the Beta law of the clear-sky index.
_NEXT_TYPE = np.array([[0.7, 0.2, 0.1], [0.35, 0.4, 0.25], [0.2, 0.35, 0.45]])
_INDEX_LAW = np.array([[90, 2], [4, 2], [3, 8]])
_NAMEPLATE_W = 7200


@dataclass(frozen=True)
class OtherSystem:
    rate: float = -1.1
    years: float = 5
    start: str = "2016-05-17"
    step_minutes: int = 60
    latitude_deg: float = 41.0
    longitude_deg: float = 12.5
    zone: str = "Etc/GMT-1"
    daily_noise: float = 0.02
    daily_correlation: float = 0.8


@lru_cache(maxsize=2)
def _sky(system: OtherSystem) -> pd.DataFrame:
    start = pd.Timestamp(system.start, tz=system.zone)
    end = start + pd.DateOffset(months=round(12 * system.years))
    time = pd.date_range(start, end, freq=f"{system.step_minutes}min", inclusive="left", name="time")
    middle = time + pd.Timedelta(minutes=system.step_minutes / 2)
    place = pvlib.location.Location(system.latitude_deg, system.longitude_deg, altitude=100)
    sun = place.get_solarposition(middle, method="ephemeris")
    return sun.join(place.get_clearsky(middle, solar_position=sun, linke_turbidity=3.3)).set_axis(time)


def other_record(system: OtherSystem, seed: int) -> pd.DataFrame:
    """Stamped at the start of each interval, in the system's zone."""
    random, sky = np.random.default_rng(seed), _sky(system)
    time = sky.index
    elapsed_days = np.asarray((time - time[0]) / pd.Timedelta(days=1))
    day, day_of_year = elapsed_days.astype(int), time.day_of_year.to_numpy()
    types, error, warmth = [0], [random.normal()], [0.0]
    for draw, shock, front in zip(
        random.random(day[-1]),
        random.standard_t(5, day[-1]) * 0.6**0.5,
        random.normal(0, 2, day[-1]),
        strict=True,
    ):
        types.append(int(np.searchsorted(_NEXT_TYPE[types[-1]].cumsum(), draw)))
        error.append(system.daily_correlation * error[-1] + (1 - system.daily_correlation**2) ** 0.5 * shock)
        warmth.append(0.8 * warmth[-1] + front)

    zenith, azimuth = sky["apparent_zenith"].to_numpy(), sky["azimuth"].to_numpy()
    ghi = sky["ghi"].to_numpy() * random.beta(*_INDEX_LAW[np.array(types)[day]].T)
    parts = pvlib.irradiance.erbs(ghi, zenith, day_of_year)
    facing = 165 if system.latitude_deg > 0 else 15
    above_air = pvlib.irradiance.get_extra_radiation(day_of_year)
    plane = pvlib.irradiance.get_total_irradiance(
        25, facing, zenith, azimuth, parts["dni"], ghi, parts["dhi"], above_air, model="haydavies"
    )
    poa = np.nan_to_num(plane["poa_global"])
    reflected = plane["poa_direct"] * (
        1 - pvlib.iam.ashrae(pvlib.irradiance.aoi(25, facing, zenith, azimuth))
    )

    season = np.sin(2 * np.pi * (day_of_year - 110) / 365) * np.sign(system.latitude_deg)
    air = 14 + 9 * season + ghi / 130 + np.array(warmth)[day]
    wind = random.gamma(2.5, 1.1, len(time))
    module = pvlib.temperature.faiman(poa, air, wind)
    power = pvlib.pvsystem.pvwatts_dc(poa - np.nan_to_num(reflected), module + 2, _NAMEPLATE_W, -0.0037)
    power *= 0.93 * (1 + system.rate / 100 * elapsed_days / 365.25)
    power *= 1 + system.daily_noise * np.array(error)[day] + 0.01 * random.standard_t(4, len(time))
    columns = {
        "power": power,
        "poa": poa * random.normal(1, 0.01, len(time)),
        "module_temp": module + random.normal(0, 1, len(time)),
        "ambient_temp": air,
        "wind_speed": wind,
    }
    return pd.DataFrame(columns, index=time)
