"""The headline, and how far each other defensible choice would move it."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd

from analysis.degradation.arima import arima
from analysis.degradation.clear_sky import sensor_drift
from analysis.degradation.filters import RULES
from analysis.degradation.headline import headline_of, headline_rate
from analysis.degradation.metrics import METRICS
from analysis.degradation.preparation import Prepared, prepare
from analysis.degradation.readings import OTHER_SOURCE_PREFIX, to_date
from analysis.degradation.regression import classical_decomposition, decompose, least_squares, stl
from analysis.degradation.result import Choice, DegradationResult, FilterEffect, Headline, RollingRate
from analysis.degradation.series import MIN_YEARS, PERIODS_PER_YEAR, Estimate, NotPossible, Series
from analysis.degradation.settings import FILTER_CHAINS, Settings
from analysis.degradation.year_on_year import multi_year, year_on_year
from analysis.notices import InputError, Notice

ESTIMATORS: dict[str, Callable[[Series], Estimate]] = {
    "year_on_year": year_on_year,
    "multi_year": multi_year,
    "least_squares": least_squares,
    "classical_decomposition": classical_decomposition,
    "stl": stl,
    "arima": arima,
}
METHOD_TITLES = {
    "year_on_year": "Year-on-year",
    "multi_year": "Multi-year",
    "least_squares": "Least squares",
    "classical_decomposition": "Classical",
    "stl": "STL",
    "arima": "ARIMA",
}
# In %/yr. Less than this matters little beside the usual interval.
_NOTABLE_DRIFT, _NOTABLE_DISAGREEMENT = 0.3, 0.2


def analyse_degradation(
    record: pd.DataFrame, settings: Settings | None = None, progress: Callable[[str], None] | None = None
) -> DegradationResult:
    """`record` is as for `headline_rate`; each column `poa_NAME` is a further irradiance source.

    `progress` is told of each stage as it starts. The function, its input and its result can be pickled.
    """
    settings, tell = settings or Settings(), progress or (lambda _: None)
    tell("Filtering, and looking for shifts")
    prepared = prepare(record, settings)
    headline, series = headline_of(prepared, settings)
    results: list[Choice] = []
    for metric, title in METRICS.items():
        tell(f"Every estimator on {title}")
        results += _table_rows(prepared, metric)
    tell("Other filters, sensors and lengths of record")
    sources = tuple(_sources(record, settings, headline))
    check = _attempt({}, lambda: sensor_drift(prepared, settings.site))
    decomposition = None
    with contextlib.suppress(NotPossible):
        decomposition = decompose(prepared.series(period="monthly"))[0]
    return DegradationResult(
        headline=headline,
        series=series,
        results=tuple(results),
        alternatives=tuple(_alternatives(prepared, settings)),
        sources=sources,
        sensor_check=check,
        by_length=tuple(_by_length(prepared, series, results)),
        filters=tuple(_filter_effects(prepared)),
        decomposition=decomposition,
        warnings=(*headline.warnings, *_sensor_notices(check, sources, settings)),
        rolling=tuple(_rolling(prepared)),
    )


def _rolling(prepared: Prepared) -> Iterator[RollingRate]:
    for day, rate, u in np.transpose(prepared.correction.trend.rolling()).tolist():
        yield RollingRate(to_date(prepared.first_day + day), rate, Estimate.from_sd(rate, u).interval)


def _attempt(labels: dict[str, str | float], find: Callable[[], Estimate]) -> Choice:
    try:
        return Choice(labels, find())
    except InputError as reason:
        return Choice(labels, None, str(reason))


def _table_rows(prepared: Prepared, metric: str) -> Iterator[Choice]:
    series = cache(partial(prepared.series, metric))

    def find(period: str, method: str) -> Estimate:
        if metric == "weather_corrected_pr" and not prepared.cleaned.temperature_source:
            raise NotPossible("the record has no usable temperature")
        return prepared.widened(ESTIMATORS[method](series(period)))

    for period in PERIODS_PER_YEAR:
        for method in ESTIMATORS:
            yield _attempt(
                {"metric": metric, "period": period, "method": method}, partial(find, period, method)
            )


def _alternatives(prepared: Prepared, settings: Settings) -> Iterator[Choice]:
    def filtered(chain: str) -> Estimate:
        other = prepared.with_filters(chain)
        return other.widened(year_on_year(other.series()))

    for chain in FILTER_CHAINS:
        if chain != settings.filters:
            yield _attempt({"name": f"{chain}_filters"}, partial(filtered, chain))
    if prepared.correction.steps or settings.drift:
        raw = prepared.uncorrected.series(prepared.metric, prepared.period, prepared.chain.kept)
        yield _attempt({"name": "uncorrected"}, lambda: year_on_year(raw))


def _sources(record: pd.DataFrame, settings: Settings, headline: Headline) -> Iterator[Choice]:
    def under(column: str) -> Estimate:
        table = record.drop(columns="poa") if column == "ghi" else record.assign(poa=record[column])
        # What was declared of the main sensor says nothing of another.
        other = headline_rate(table, replace(settings, drift=None))
        return Estimate(other.rate, other.u, other.interval)

    yield Choice(
        {"name": "poa" if "poa" in record else "ghi"}, Estimate(headline.rate, headline.u, headline.interval)
    )
    for column in map(str, record.columns):
        if column.startswith(OTHER_SOURCE_PREFIX) or (column == "ghi" and "poa" in record and settings.site):
            yield _attempt({"name": column}, partial(under, column))


def _by_length(prepared: Prepared, series: Series, results: list[Choice]) -> Iterator[Choice]:
    """The rate from the first so many years: year-on-year as in the headline, the others monthly."""
    monthly, span = prepared.series(period="monthly"), series.span_years
    others = ("least_squares", "classical_decomposition", "arima")
    wholes = {"year_on_year": series} | dict.fromkeys(others, monthly)
    lengths = [x for x in (MIN_YEARS, 2, 2.5, *np.arange(3, span, np.ceil(span / 10))) if x < span - 0.2]
    for years, (method, whole) in product(lengths, wholes.items()):
        with contextlib.suppress(NotPossible):
            estimate = ESTIMATORS[method](whole.where(whole.years < years))
            # The doubt about a shift does not reach a record that ends before it.
            if not whole.breaks or whole.breaks[0] < years:
                estimate = prepared.widened(estimate)
            yield Choice({"years": float(years), "method": method}, estimate)
    at_full_length = {tuple(choice.labels.values()): choice.estimate for choice in results}
    for method, whole in wholes.items():
        if found := at_full_length[prepared.metric, whole.period, method]:
            yield Choice({"years": round(span, 2), "method": method}, found)


def _filter_effects(prepared: Prepared) -> Iterator[FilterEffect]:
    used = prepared.chain.after
    chain = prepared.chain if prepared.cleaned.readings.is_totals else prepared.dkasc_chain
    before = len(chain.kept)
    raw = prepared.uncorrected
    is_known = np.isfinite(raw.expected + raw.power)
    for name, kept in chain.after.items():
        remaining = int(kept.sum())
        series = raw.series(prepared.metric, prepared.period, kept & is_known)
        yield FilterEffect(name, RULES[name], before - remaining, remaining, name in used, series)
        before = remaining


def _excludes(estimate: Estimate, other: Choice) -> bool:
    return bool(other.estimate and not estimate.interval[0] <= other.estimate.rate <= estimate.interval[1])


def _sensor_notices(check: Choice, sources: tuple[Choice, ...], settings: Settings) -> Iterator[Notice]:
    drift = check.estimate
    if drift and abs(drift.rate) > _NOTABLE_DRIFT and drift.interval[0] * drift.interval[1] > 0:
        advice = (
            "Compare this with the drift that was declared."
            if settings.drift
            else f"If the sensor is at fault and not the sky, correct the rate with --drift {drift.rate:.2f}."
        )
        message = f"On the clearest days, irradiance drifts by {drift.rate:+.2f} %/yr."
        yield Notice("sensor_drift", f"{message} {advice}")
    rates = [
        found.rate
        for source in sources
        # Horizontal irradiance is too rough to disagree by a few tenths.
        if (found := source.estimate)
        and (source is sources[0] or source.labels["name"] != "ghi" or _excludes(found, sources[0]))
    ]
    if np.ptp(rates) > _NOTABLE_DISAGREEMENT:
        message = f"The irradiance sources give rates from {min(rates):.2f} to {max(rates):.2f} %/yr."
        yield Notice("sources_disagree", f"{message} One may drift; the interval does not allow for that.")
