"""The irradiance sensor against a modelled clear sky."""

import numpy as np
import pandas as pd
from pvlib import irradiance, location

from analysis.degradation.arrays import DAYS_PER_YEAR, Floats, sum_by
from analysis.degradation.preparation import Prepared
from analysis.degradation.series import Estimate, NotPossible, Series
from analysis.degradation.settings import Site
from analysis.degradation.year_on_year import multi_year

_LINKE_TURBIDITY = 3.0
_MIN_CLEAR_W_M2 = 300
# An allowance for whole years that are hazier than others, which a short record cannot show by itself.
_YEARLY_HAZE_PERCENT = 0.5
_SEASONS = 18


def sensor_drift(prepared: Prepared, site: Site | None) -> Estimate:
    """The trend of measured over modelled irradiance on each month's clearest days, in %/yr.

    The model's errors come back each year and cancel; a lasting change of haze does not.
    Without a site, or for daily totals, the model is the record's own envelope.
    """
    readings, noon_h = prepared.cleaned.readings, prepared.cleaned.noon_h
    if readings.step_days > 1.5:
        raise NotPossible("it needs a reading at least once a day")
    years = prepared.performance.years
    rows = np.flatnonzero((readings.poa > 0) & (years >= 0))
    # Hourly means, so that a change of the logging interval is no change of the sky.
    _, first, hour = np.unique(
        np.floor(readings.time[rows] * 24 + 1e-4), return_index=True, return_inverse=True
    )
    time, poa = (sum_by(hour, values[rows]) / np.bincount(hour) for values in (readings.time, readings.poa))
    if site is None or np.isnan(noon_h):
        clear = _envelope(time, poa, 1 if readings.is_totals else 24)
    else:
        # The record's own solar noon puts the stamps on UTC, so no zone is needed.
        clear = _clear_poa(site, time - (noon_h - 12 + site.longitude_deg / 15) / 24)
    is_high = clear > _MIN_CLEAR_W_M2
    rows, poa, clear = rows[first][is_high], poa[is_high], clear[is_high]
    _, first, day = np.unique(readings.day[rows], return_index=True, return_inverse=True)
    daily = pd.Series(sum_by(day, poa) / sum_by(day, clear))
    months = daily.groupby((years[rows][first] * 12).astype(np.int64))
    clearest = months.quantile(0.9)[months.size() >= 15]
    middles = (np.asarray(clearest.index, dtype=np.float64) + 0.5) / 12
    series = Series("monthly", middles, np.asarray(clearest, dtype=np.float64))
    drift, span = multi_year(series), series.span_years
    return drift.widened(1, _YEARLY_HAZE_PERCENT * np.sqrt(12 / (span**3 - span)))


def _envelope(time: Floats, poa: Floats, slots: int) -> Floats:
    """The 90 % quantile of irradiance at each time of day and of year, over all the years."""
    slot = (time % 1 * slots + 1e-4).astype(np.int64) % slots
    season = time / DAYS_PER_YEAR % 1 * _SEASONS
    tops = pd.Series(poa).groupby([slot, season.astype(np.int64)]).quantile(0.9)
    clear = np.zeros(len(time))
    for one, top in tops.groupby(level=0):
        middles = np.asarray(top.index.get_level_values(1)) + 0.5
        clear[slot == one] = np.interp(season[slot == one], middles, top.to_numpy(), period=_SEASONS)
    return clear


def _clear_poa(site: Site, utc_days: Floats) -> Floats:
    time = pd.DatetimeIndex(np.round(utc_days * 86400).astype("datetime64[s]"), tz="UTC")
    place = location.Location(site.latitude_deg, site.longitude_deg, altitude=0)
    sun = place.get_solarposition(time, method="ephemeris")
    sky = place.get_clearsky(time, solar_position=sun, linke_turbidity=_LINKE_TURBIDITY)
    tilt = abs(site.latitude_deg) if site.tilt_deg is None else site.tilt_deg
    azimuth = (180 if site.latitude_deg >= 0 else 0) if site.azimuth_deg is None else site.azimuth_deg
    plane = irradiance.get_total_irradiance(
        tilt, azimuth, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    return np.asarray(plane["poa_global"], dtype=np.float64)
