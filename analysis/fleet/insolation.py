"""The published check against horizontal insolation from a nearby station."""

from dataclasses import replace

import numpy as np

from analysis.fleet.envelope import clear_day_curve
from analysis.fleet.pulver import rate_from_shifted_fits, unchanged_days
from analysis.fleet.regression import TREND, Array, least_squares, robust_sd, smooth_design
from analysis.fleet.result import Estimate, SiteResult
from analysis.fleet.sites import MIN_MONTHS, Site, is_long_enough

# Under thick cloud a horizontal sensor says little about a tilted plane.
_USABLE_CLOUDINESS = (0.6, 1.2)
_HARMONICS = 3
_OUTLIER_SIGMAS = 4.0


def with_insolation_check(site: Site, insolation: Array, result: SiteResult) -> SiteResult:
    """Adds each system's rate from yield / cloudiness index / clear-day yield. The unit does not matter."""
    measured = np.where((insolation > 0) & np.isfinite(insolation), insolation, np.nan)
    if not is_long_enough(np.flatnonzero(measured > 0)):
        message = f"The insolation covers under {MIN_MONTHS} months of the record, and was not used."
        return replace(result, warnings=(*result.warnings, site.notice("insolation_too_short", message)))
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
