"""The one recommended rate, and what the record says against reading it as one straight line."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.degradation.curtailment import find_curtailment
from analysis.degradation.preparation import Prepared, assumptions, no_rate, prepare
from analysis.degradation.readings import to_date
from analysis.degradation.result import Headline, Segment, Shift, Soiling
from analysis.degradation.series import Estimate, NotPossible, Series
from analysis.degradation.settings import Settings
from analysis.degradation.year_on_year import year_on_year
from analysis.notices import Notice
from analysis.trend.arrays import YEAR_DAYS
from analysis.trend.regression import log_slope_to_rate
from analysis.trend.soiling import clean_slope
from analysis.trend.steps import NOTABLE_CHANCE_OF_DRIFT

_SHORT_YEARS = 1.9
_SURE_OF_WANDER = 0.85
# Modules do not gain, or lose this fast, without a fault somewhere.
_PLAUSIBLE_RATES = (-10.0, 0.0)


def headline_rate(record: pd.DataFrame, settings: Settings | None = None) -> Headline:
    """The year-on-year rate with its interval, and none of the comparisons.

    `record` has time stamps as its index, and the columns `power` (any unit) and `poa` (W/m²);
    if measured, `module_temp` (and more as `module_temp_NAME`), `ambient_temp` (°C) and `wind_speed` (m/s).
    With a site in `settings`, the horizontal `ghi` (and `dni` with `dhi`) can stand in for `poa`.
    """
    settings = settings or Settings()
    return headline_of(prepare(record, settings), settings)[0]


def headline_of(prepared: Prepared, settings: Settings) -> tuple[Headline, Series]:
    try:
        series = prepared.series()
        estimate = prepared.widened(year_on_year(series))
    except NotPossible as reason:
        raise no_rate(settings, reason) from None
    shifts = tuple(
        Shift(prepared.date_at(step.years), step.factor, step.u, step.is_declared)
        for step in prepared.correction.steps
    )
    cleaned, segments, soiling = prepared.cleaned, _segments(prepared), _soiling(prepared)
    warnings = [*cleaned.notices, *_shift_notices(prepared, shifts)]
    trend = prepared.correction.trend
    if trend.noise.chance_of_wander > _SURE_OF_WANDER and not (segments or soiling):
        # Under uneven wander, a median of yearly changes and a line through the record can part.
        line = estimate.moved_to(float(log_slope_to_rate(trend.slope, trend.years)))
        estimate = estimate.spanning(*line.interval)
    for notice, rates in _findings(prepared, segments, soiling):
        warnings.append(notice)
        estimate = estimate.spanning(*rates)
    if series.span_years < _SHORT_YEARS:
        message = f"The usable record is short: {series.span_years:.1f} years. Some seasons have no partner."
        warnings.append(Notice("short_record", message))
    if estimate.interval[1] < _PLAUSIBLE_RATES[0] or estimate.interval[0] > _PLAUSIBLE_RATES[1]:
        message = "Ageing alone hardly gives such a rate. Look for a drifting sensor, dirt or a repair."
        warnings.append(Notice("unusual_rate", message))
    start, end = to_date(prepared.first_day), to_date(int(cleaned.readings.day[cleaned.chain.kept].max()))
    headline = Headline(
        estimate.rate,
        estimate.u,
        estimate.interval,
        metric=prepared.metric,
        method="year_on_year",
        period=prepared.period,
        start=start,
        end=end,
        shifts=shifts,
        unit_changes=tuple(cleaned.unit_changes),
        clock_shifts=tuple(cleaned.clock_shifts),
        assumptions=tuple(assumptions(prepared, settings)),
        warnings=tuple(warnings),
        segments=segments or (Segment(start, end, estimate.rate, estimate.interval),),
        soiling=soiling,
    )
    return headline, series


def _segments(prepared: Prepared) -> tuple[Segment, ...]:
    return tuple(
        Segment(
            to_date(prepared.first_day + part.start),
            to_date(prepared.first_day + part.stop),
            part.rate,
            prepared.widened(Estimate.from_sd(part.rate, part.u)).interval,
        )
        for part in prepared.correction.trend.segments
    )


def _soiling(prepared: Prepared) -> Soiling | None:
    trend = prepared.correction.trend
    if not trend.dirt:
        return None
    slope, u = clean_slope(trend.waves.days, trend.levelled - trend.curvature, trend.dirt)
    clean = prepared.widened(Estimate.from_sd(float(log_slope_to_rate(slope, trend.years)), 100 * u))
    cleanings_per_year = len(trend.dirt.cleanings) / len(trend.waves.days) * YEAR_DAYS
    return Soiling(100 * trend.dirt.loss, clean.rate, clean.interval, cleanings_per_year)


def _findings(
    prepared: Prepared, segments: tuple[Segment, ...], soiling: Soiling | None
) -> Iterator[tuple[Notice, tuple[float, ...]]]:
    """Each warning, with the rates that the interval has to span for it."""
    if segments:
        days = [(part.end - part.start).days for part in segments]
        mean_rate = float(np.average([part.rate for part in segments], weights=days))
        parts = ", then ".join(f"{part.rate:z.2f} %/yr to {part.end}" for part in segments)
        message = f"The loss is not steady: {parts}. One rate says little about the years to come."
        yield Notice("nonlinear", message), (mean_rate, *segments[int(np.argmax(days))].interval)
    if soiling:
        message = (
            f"Dirt takes {soiling.loss_percent:.1f} % of the output on average. Without it, the rate is "
            "{:z.2f} %/yr ({:z.2f} to {:z.2f}).".format(soiling.clean_rate, *soiling.clean_interval)
        )
        yield Notice("soiling", message), soiling.clean_interval
    performance, left = prepared.performance, prepared.cleaned.chain.after
    if prepared.cleaned.readings.is_horizontal:  # its errors differ between dull and bright light, and change
        return
    found = find_curtailment(performance.years, performance.power, performance.expected, left["outage"])
    # An inverter's limit takes less as the array ages, and the clipping filter has seen to that.
    if found and (found.growth < 0 or left["clipping"].sum() == left["outage"].sum()):
        message = (
            f"Output in bright light changes by {found.growth:+.2f} %/yr against that in dull light, as when "
            f"curtailment {'grows' if found.growth < 0 else 'eases'}. In dull light alone the rate is "
            f"{found.unaffected.rate:z.2f} %/yr. Leave out curtailed periods with --exclude, if you know them."
        )
        yield Notice("curtailment", message), found.unaffected.interval


def _shift_notices(prepared: Prepared, shifts: tuple[Shift, ...]) -> Iterator[Notice]:
    for shift in (shift for shift in shifts if not shift.declared):
        yield Notice(
            "data_shift",
            f"Performance shifts by {shift.factor - 1:+.1%} on about {shift.date}. It was taken out of the rate, and "
            "the interval widened. Check the site's log for a change of sensor, meter or array.",
        )
    verdict = prepared.correction.trend.verdict
    if shifts and verdict.chance_of_drift >= NOTABLE_CHANCE_OF_DRIFT:
        taken = (
            f"That is the likelier cause, so a drift of {-100 * verdict.drift:+.2f} %/yr was taken out as well."
            if verdict.drift
            else "It was treated as a plain shift."
        )
        yield Notice(
            "recalibration",
            f"A shift this small may be the recalibration of an irradiance sensor that drifts. {taken} The interval "
            "spans both cases. If the log says which is right, declare it with --shift or --drift.",
        )
