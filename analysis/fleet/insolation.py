"""Horizontal insolation from a nearby station or a satellite: as a source of the shift, and as published."""

from dataclasses import replace

import numpy as np

from analysis.fleet.doubts import INSOLATION_TOO_SHORT
from analysis.fleet.joint import JointFit
from analysis.fleet.pulver import rate_from_shifted_fits, unchanged_days
from analysis.fleet.result import Estimate, SiteResult
from analysis.fleet.sites import Site, is_long_enough
from analysis.trend.arrays import Array, robust_sd
from analysis.trend.envelope import REAL_SKY, REFERENCE_IRRADIANCE, clear_day_curve
from analysis.trend.model import fit_trend
from analysis.trend.regression import TREND, least_squares, smooth_design
from analysis.trend.steps import step_offsets

# Under thick cloud a horizontal sensor says little about a tilted plane.
_USABLE_CLOUDINESS = (0.6, 1.2)
_HARMONICS = 3
_OUTLIER_SIGMAS = 4.0


def against_reference(site: Site, fit: JointFit) -> Estimate | None:
    """The log slope of the yard's mean output over the reference irradiance, if that covers enough of it."""
    if site.insolation is None:
        return None
    measured = site.sampled(_positive(site.insolation))
    ratio = fit.yard.known_effect() - np.log(measured)
    days = np.flatnonzero(np.isfinite(ratio))
    if not is_long_enough(days, site.sample_days):
        return None
    cloudiness = np.log(measured) - clear_day_curve(np.log(measured), with_trend=False)
    days = days[cloudiness[days] >= np.log(_USABLE_CLOUDINESS[0])]
    if not is_long_enough(days, site.sample_days):
        return None
    # A tilted plane gains more from a clear sky than a level one, most of all in winter.
    cloud = np.nan_to_num(cloudiness - cloudiness[days].mean())[: days[-1] + 1]
    covariates = cloud * fit.yard.design[: days[-1] + 1, [0] if site.is_monthly else [0, 2, 3]].T
    trend = fit_trend(days, ratio[days] - step_offsets(fit.envelope.steps, days), covariates=list(covariates))
    # If the reference's own sensor was changed, the step is weighed like any other.
    slope = trend.slope + trend.verdict.mean_less_likeliest
    variance = (
        max(trend.slope_variance, REFERENCE_IRRADIANCE.least_variance(trend.years)) + trend.verdict.doubt
    )
    return Estimate(slope, float(np.sqrt(variance + REFERENCE_IRRADIANCE.drift_per_year**2)))


def joined_with_clear_days(reference: Estimate, clear_days: Estimate, years: float) -> Estimate:
    """Both see the same dirt, so together they are no surer than the better one. Where they differ, u spans both."""
    u_sky = max(clear_days.u, float(np.sqrt(REAL_SKY.least_variance(years) + REAL_SKY.drift_per_year**2)))
    share = u_sky**2 / (u_sky**2 + reference.u**2)
    difference = reference.value - clear_days.value
    u = np.hypot(min(reference.u, clear_days.u), difference * np.sqrt(share * (1 - share)))
    return Estimate(clear_days.value + share * difference, float(u))


def _positive(insolation: Array) -> Array:
    return np.where((insolation > 0) & np.isfinite(insolation), insolation, np.nan)


def with_insolation_check(site: Site, insolation: Array, result: SiteResult) -> SiteResult:
    """Adds each system's rate from yield / cloudiness index / clear-day yield. The unit does not matter."""
    measured = _positive(insolation)
    if not is_long_enough(np.flatnonzero(measured > 0)):
        return replace(result, warnings=(*result.warnings, site.notice(*INSOLATION_TOO_SHORT)))
    cloudiness = measured / np.exp(clear_day_curve(np.log(measured), with_trend=False))
    design = smooth_design(len(measured), _HARMONICS)
    rows = {facts.name: row for row, facts in enumerate(site.facts)}
    systems = [
        replace(s, with_insolation=_rate(site, rows[s.name], cloudiness, design)) for s in result.systems
    ]
    return replace(result, systems=tuple(systems))


def _rate(site: Site, row: int, cloudiness: Array, design: Array) -> Estimate | None:
    days = unchanged_days(site, row)
    days = days[(cloudiness[days] >= _USABLE_CLOUDINESS[0]) & (cloudiness[days] <= _USABLE_CLOUDINESS[1])]
    if not is_long_enough(days):
        return None
    cloudless = np.log(site.kwh[row][days] / cloudiness[days])
    rows, keep = design[days], np.ones(len(days), dtype=bool)
    for _ in range(4):
        coefficients = least_squares(rows, cloudless, keep.astype(float))
        residuals = cloudless - rows @ coefficients
        keep = np.abs(residuals) <= _OUTLIER_SIGMAS * robust_sd(residuals)
    # The fitted season is the clear-day model: geometry and thermal derating together.
    ratio = np.exp(residuals + coefficients[TREND] * rows[:, TREND])
    return rate_from_shifted_fits(days[keep], ratio[keep])
