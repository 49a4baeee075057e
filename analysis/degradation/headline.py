"""The one recommended rate."""

import pandas as pd

from analysis.degradation.preparation import Prepared, assumptions, no_rate, prepare
from analysis.degradation.readings import to_date
from analysis.degradation.result import Headline, Shift
from analysis.degradation.series import NotPossible, Series
from analysis.degradation.settings import Settings
from analysis.degradation.year_on_year import year_on_year
from analysis.notices import Notice

_SHORT_YEARS = 1.9
# Modules do not gain, or lose this fast, without a fault somewhere.
_PLAUSIBLE_RATES = (-10.0, 0.0)


def headline_rate(record: pd.DataFrame, settings: Settings | None = None) -> Headline:
    """The year-on-year rate with its interval, and none of the comparisons.

    `record` has time stamps as its index, and the columns `power` (any unit) and `poa` (W/m²);
    if measured, `module_temp` or `ambient_temp` (°C) and `wind_speed` (m/s).
    """
    settings = settings or Settings()
    return headline_of(prepare(record, settings), settings)[0]


def headline_of(prepared: Prepared, settings: Settings) -> tuple[Headline, Series]:
    try:
        series = prepared.series(prepared.chain(settings.filters).kept)
        estimate = prepared.widened(year_on_year(series))
    except NotPossible as reason:
        raise no_rate(settings, reason) from None
    shifts = tuple(
        Shift(prepared.date_at(step.years), step.factor, step.u, step.is_declared)
        for step in prepared.correction.steps
    )
    cleaned = prepared.cleaned
    warnings = [*cleaned.notices, *(_shift_notice(shift) for shift in shifts if not shift.declared)]
    if series.span_years < _SHORT_YEARS:
        message = f"The usable record is short: {series.span_years:.1f} years. Some seasons have no partner."
        warnings.append(Notice("short_record", message))
    if estimate.interval[1] < _PLAUSIBLE_RATES[0] or estimate.interval[0] > _PLAUSIBLE_RATES[1]:
        message = "Ageing alone hardly gives such a rate. Look for a drifting sensor, dirt or a repair."
        warnings.append(Notice("unusual_rate", message))
    headline = Headline(
        estimate.rate,
        estimate.u,
        estimate.interval,
        metric=prepared.metric,
        method="year_on_year",
        period=prepared.period,
        start=to_date(prepared.first_day),
        end=to_date(int(cleaned.readings.day[cleaned.chain.kept].max())),
        shifts=shifts,
        unit_changes=tuple(cleaned.unit_changes),
        clock_shifts=tuple(cleaned.clock_shifts),
        assumptions=tuple(assumptions(prepared, settings)),
        warnings=tuple(warnings),
    )
    return headline, series


def _shift_notice(shift: Shift) -> Notice:
    return Notice(
        "data_shift",
        f"Performance shifts by {shift.factor - 1:+.1%} on about {shift.date}. It was taken out of the rate, and "
        "the interval widened. Check the site's log for a change of sensor, meter or array.",
    )
