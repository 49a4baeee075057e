"""Irradiance in the array's plane, modelled with pvlib: from horizontal readings, and under a clear sky."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pvlib import irradiance, location

from analysis.degradation.arrays import Floats
from analysis.degradation.clock import correct_clock
from analysis.degradation.readings import Readings, is_sentinel
from analysis.degradation.settings import Site

_LINKE_TURBIDITY = 3.0
_CLEAR_DAY_CLEARNESS = 0.73  # of the light above the air, on the best twentieth of days


def utc_days(site: Site, time: Floats, noon_h: float) -> Floats:
    """The record's own solar noon puts its stamps on UTC, so no zone is needed."""
    return time - (noon_h - 12 + site.longitude_deg / 15) / 24


def clear_poa(site: Site, utc: Floats) -> Floats:
    """Under Ineichen's clear sky."""
    sun = _sun(site, utc)
    sky = _place(site).get_clearsky(sun.index, solar_position=sun, linke_turbidity=_LINKE_TURBIDITY)
    return _in_plane(site, sun, *(sky[name].to_numpy() for name in ("ghi", "dni", "dhi")))


def transposed(readings: Readings, site: Site) -> Floats:
    """`readings.poa` is horizontal. Erbs's model splits it where no beam is given, and Hay and Davies's tilts it."""
    if not readings.shows_time_of_day:
        return _from_sums(readings, site)
    on_one_clock, _, noon_h = correct_clock(replace(readings, power=readings.poa))
    lit = np.flatnonzero(readings.poa > 0)
    sun, ghi = _sun(site, utc_days(site, on_one_clock.time[lit], noon_h)), readings.poa[lit]
    dni, dhi = _split(sun, ghi)
    if readings.beam_and_diffuse:
        beam, diffuse = (values[lit] for values in readings.beam_and_diffuse)
        is_given = (beam >= 0) & (diffuse >= 0) & ~is_sentinel(beam) & ~is_sentinel(diffuse)
        # One source serves throughout: a switch would be a shift.
        if is_given.mean() > 0.9:
            dni, dhi = np.where(is_given, beam, np.nan), diffuse
    poa = readings.poa.copy()
    poa[lit] = _in_plane(site, sun, ghi, dni, dhi)
    return poa


def _from_sums(readings: Readings, site: Site) -> Floats:
    """For rows of three hours to a month, in any unit: each is spread over the hours of a day of even clearness."""
    hours = (np.arange(24) + 0.5) / 24
    days = np.floor(readings.time + max(readings.step_days - 1, 0) / 2)
    sun = _sun(site, utc_days(site, (days[:, None] + hours).ravel(), 12))
    above_air = (_above_air(sun) * np.cos(np.radians(sun["zenith"].to_numpy()))).clip(0).reshape(-1, 24)
    clearness = readings.poa / np.where(above_air.any(axis=1), above_air.sum(axis=1), np.nan)
    clearness *= _CLEAR_DAY_CLEARNESS / np.nanquantile(clearness, 0.95)
    ghi = (np.nan_to_num(clearness).clip(0, 0.85)[:, None] * above_air).ravel()
    tilted, level = (
        part.reshape(-1, 24).sum(axis=1) for part in (_in_plane(site, sun, ghi, *_split(sun, ghi)), ghi)
    )
    poa = readings.poa * tilted / np.where(level > 0, level, np.nan)
    return np.asarray(poa * np.nanquantile(readings.poa, 0.95) / np.nanquantile(poa, 0.95))


def _place(site: Site) -> location.Location:
    return location.Location(site.latitude_deg, site.longitude_deg, altitude=0)


def _sun(site: Site, utc: Floats) -> pd.DataFrame:
    time = pd.DatetimeIndex(np.round(utc * 86400).astype("datetime64[s]"), tz="UTC")
    return pd.DataFrame(_place(site).get_solarposition(time, method="ephemeris"))


def _split(sun: pd.DataFrame, ghi: Floats) -> tuple[Floats, Floats]:
    parts = irradiance.erbs(ghi, sun["zenith"].to_numpy(), pd.DatetimeIndex(sun.index).day_of_year.to_numpy())
    return parts["dni"], parts["dhi"]


def _above_air(sun: pd.DataFrame) -> Floats:
    return np.asarray(irradiance.get_extra_radiation(pd.DatetimeIndex(sun.index).day_of_year.to_numpy()))


def _in_plane(site: Site, sun: pd.DataFrame, ghi: Floats, dni: Floats, dhi: Floats) -> Floats:
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    plane = irradiance.get_total_irradiance(
        *site.orientation, zenith, azimuth, dni, ghi, dhi, _above_air(sun), model="haydavies"
    )
    return np.asarray(plane["poa_global"], dtype=np.float64)
