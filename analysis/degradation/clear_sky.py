"""The irradiance sensor against a clear sky."""

import numpy as np

from analysis.degradation.arrays import sum_by
from analysis.degradation.preparation import Prepared
from analysis.degradation.series import MIN_YEARS, Estimate, NotPossible
from analysis.degradation.settings import Site
from analysis.trend.arrays import YEAR_DAYS
from analysis.trend.envelope import Sky, fit_envelope
from analysis.trend.regression import log_slope_to_rate

_MIN_CLEAR_W_M2 = 300
_FEWEST_DAYS = 180
# An allowance for whole years that are hazier than others, which a short record cannot show by itself.
_HAZE = Sky(between_years=0.005, drift_per_year=0.0)


def sensor_drift(prepared: Prepared, site: Site | None) -> Estimate:
    """The trend of each day's irradiation on the clearest days, in %/yr; with a site, over a modelled clear sky's.

    The model's errors come back each year and cancel; a lasting change of haze does not.
    """
    readings, noon_h = prepared.cleaned.readings, prepared.cleaned.noon_h
    if readings.step_days > 1.5:
        raise NotPossible("it needs a reading at least once a day")
    is_wanted = (readings.day >= prepared.first_day) & ~prepared.cleaned.is_excluded
    rows = np.flatnonzero(is_wanted & np.isfinite(readings.poa))
    # Hourly means, so that a change of the logging interval is no change of the sky.
    _, first, hour = np.unique(
        np.floor(readings.time[rows] * 24 + 1e-4), return_index=True, return_inverse=True
    )
    time, poa = (
        sum_by(hour, values[rows]) / np.bincount(hour) for values in (readings.time, readings.poa.clip(0))
    )
    day = readings.day[rows][first] - prepared.first_day
    if site is None or np.isnan(noon_h):
        light, full = sum_by(day, poa), np.ones(day.max() + 1)
    else:
        from analysis.degradation.plane import clear_poa, utc_days  # pvlib is slow to load

        clear = clear_poa(site, utc_days(site, time, noon_h))
        light, full = (sum_by(day, values * (clear > _MIN_CLEAR_W_M2)) for values in (poa, clear))
    days = np.flatnonzero(light > 0)
    if len(days) < _FEWEST_DAYS or (years := float(np.ptp(days)) / YEAR_DAYS) < MIN_YEARS - 0.1:
        raise NotPossible(f"it needs irradiance on {_FEWEST_DAYS} days, over {MIN_YEARS:g} years")
    clearness = np.full(len(light), np.nan)
    clearness[days] = np.log(light[days] / full[days])
    envelope = fit_envelope(clearness, _HAZE)
    return Estimate.from_sd(float(log_slope_to_rate(envelope.slope, years)), 100 * envelope.u)
