"""The default method for one site: the joint fit, the common rate, and each system's interval."""

import numpy as np
from scipy.special import ndtr

from analysis.fleet.common_rate import combine
from analysis.fleet.doubts import site_warnings
from analysis.fleet.findings import Findings
from analysis.fleet.insolation import against_reference, joined_with_clear_days
from analysis.fleet.levels import against_neighbours
from analysis.fleet.result import Estimate, Segment, Shift, SiteResult, SystemRate
from analysis.fleet.shift import Posterior
from analysis.fleet.sites import Site
from analysis.fleet.stages import BlockMap, Progress, fit_site
from analysis.trend.arrays import Array, Mask
from analysis.trend.regression import log_slope_to_rate

_FLEET_FREEDOM = 4.0


def analyse_jointly(
    site: Site, traces: bool, progress: Progress = None, map_blocks: BlockMap = map
) -> tuple[SiteResult, Array]:
    """Also returns how well each system's changes from day to day correlate with the yard's."""
    fit, findings = fit_site(site, traces, progress, map_blocks)
    in_yard = site.in_yard
    own_slopes, years, step_variances = np.array([(f.slope, f.years, f.step_variance) for f in findings]).T
    slopes = own_slopes + fit.envelope.slope
    # What a change in a log slope does to a rate, which is less for a system that has lost much.
    gain = 100 * np.exp(slopes * years)
    u_own = gain * np.sqrt(_pooled_variances(findings, in_yard) + step_variances)
    by_envelope = log_slope_to_rate(slopes, years)
    mean_rate, mean_gain = float(by_envelope[in_yard].mean()), float(gain[in_yard].mean())
    relative = by_envelope - mean_rate
    share = in_yard / in_yard.sum()
    u_mean = float(np.linalg.norm(share * u_own))
    u_relative = np.sqrt(np.maximum(u_own**2 * (1 - 2 * share) + u_mean**2, 0))

    def as_shift(slope: Estimate) -> Estimate:
        rates = log_slope_to_rate(own_slopes + slope.value, years)
        return Estimate(-float(rates[in_yard].mean()), float(np.hypot(mean_gain * slope.u, u_mean)))

    measured = Estimate(fit.envelope.slope, fit.envelope.u)
    sources = {"monthly_totals" if site.is_monthly else "envelope": as_shift(measured)}
    if reference := against_reference(site, fit):
        sources["reference"] = as_shift(reference)
        measured = joined_with_clear_days(reference, measured, float(years.max()))
    shift = combine(relative, u_own, as_shift(measured), fit.envelope.freedom, sources)
    intervals = _intervals(shift.posterior, u_relative) + relative[:, None]
    levels = against_neighbours(np.array([own.log_level for own in findings]), years, in_yard)
    checked = sources.get("reference")
    systems = tuple(
        SystemRate(
            name=site.facts[row].name,
            relative_rate=float(relative[row]),
            u_relative=float(u_relative[row]),
            rate=float(relative[row] - shift.value),
            u=float(np.hypot(u_relative[row], shift.u)),
            interval=(float(intervals[row, 0]), float(intervals[row, 1])),
            site=site.name,
            in_yard=bool(in_yard[row]),
            start=site.date(ran[0]),
            end=site.date(ran[-1]),
            days=len(ran),
            events=tuple(sorted(own.events, key=lambda event: event.start)),
            with_insolation=checked
            and Estimate(float(relative[row] - checked.value), float(np.hypot(u_relative[row], checked.u))),
            trace=own.trace,
            level_percent=0.0 if own.is_down else round(100 * float(np.exp(levels[row])), 1),
            lost_kwh=round(own.lost_kwh, 1),
            segments=_segments(site, own, -mean_rate - shift.value, shift),
        )
        for row, own in enumerate(findings)
        for ran in [np.flatnonzero(site.ran(row))]
    )
    soiled = [facts.name for facts, own in zip(site.facts, findings, strict=True) if own.soils]
    warnings = site_warnings(site, systems, shift, fit.envelope.steps, soiled)
    result = SiteResult(site.name, shift, systems, warnings=tuple(warnings))
    return result, np.array([item.weather_correlation for item in findings])


def _segments(site: Site, findings: Findings, beyond_envelope: float, shift: Shift) -> tuple[Segment, ...]:
    """The fit's rates rest on the clear days alone, so each is moved to the shift that is used."""
    return tuple(
        Segment(site.date(part.start), site.date(part.stop), rate, (rate - half, rate + half))
        for part in findings.segments
        for rate, half in [(part.rate + beyond_envelope, 2 * float(np.hypot(part.u, shift.u)))]
    )


def _pooled_variances(findings: list[Findings], in_yard: Mask) -> Array:
    """One record holds few slow wiggles, so noise that seems less than the yard's is raised toward it."""
    noise, per_noise, freedom = np.array([(f.noise, f.variance_per_noise, f.freedom) for f in findings]).T
    pooled = (freedom * noise + _FLEET_FREEDOM * np.median(noise[in_yard])) / (freedom + _FLEET_FREEDOM)
    return np.asarray(per_noise * np.maximum(noise, pooled))


def _intervals(shift: Posterior, u_relative: Array) -> Array:
    """The 95 % limits of (Gaussian noise - shift) for each u, by bisection on a few and interpolation."""
    knots = np.unique(np.quantile(u_relative, np.linspace(0, 1, 12)))
    values = -shift.quantiles(((np.arange(400) + 0.5) / 400).tolist())
    width = np.maximum(knots, 1e-6)[:, None, None]
    low = np.zeros((len(knots), 2)) + values.min() - 3 * knots[:, None]
    high = np.zeros((len(knots), 2)) + values.max() + 3 * knots[:, None]
    for _ in range(20):
        middle = (low + high) / 2
        is_below = ndtr((middle[..., None] - values) / width).mean(axis=-1) < [0.025, 0.975]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.column_stack([np.interp(u_relative, knots, limits) for limits in low.T])
