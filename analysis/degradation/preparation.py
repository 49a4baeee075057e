"""From a raw record to filtered, corrected performance: everything that comes before an estimator."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.degradation import filters
from analysis.degradation.arrays import Floats, Mask, rank_correlation
from analysis.degradation.clock import ClockShift, clock_notices, correct_clock
from analysis.degradation.corrections import Correction, fit_corrections
from analysis.degradation.metrics import ASSUMED_WIND_M_S, Performance, cell_temperature, expected_output
from analysis.degradation.readings import Readings, blank_sentinels, from_table, to_date, to_day
from analysis.degradation.sensors import check_sensors
from analysis.degradation.series import MIN_YEARS, Estimate, NotPossible, Series
from analysis.degradation.settings import Drift, Settings
from analysis.degradation.units import UnitChange, unify_units
from analysis.degradation.year_on_year import year_on_year
from analysis.notices import InputError, Notice, listed
from analysis.trend.arrays import YEAR_DAYS
from analysis.trend.envelope import REFERENCE_IRRADIANCE

# Crystalline silicon's, and a little more than the range of all technologies' data sheets.
ASSUMED_GAMMA, _USUAL_GAMMAS = -0.004, (-0.007, -0.001)
# Stands for the first year's performance ratio where the DKASC limits need one and there is no nameplate.
_USUAL_PERFORMANCE_RATIO = 0.85


@dataclass(frozen=True)
class Cleaned:
    """Readings in one unit and on one clock, and the standard filters' verdicts."""

    readings: Readings
    chain: filters.Chain
    is_excluded: Mask
    cell_c: Floats
    temperature_source: str | None
    expected: Floats
    noon_h: float
    unit_changes: list[UnitChange]
    clock_shifts: list[ClockShift]
    notices: list[Notice]


@dataclass(frozen=True)
class Prepared:
    """`performance` is corrected for shifts and drift; `uncorrected` is not. `chain` holds the chosen filters."""

    cleaned: Cleaned
    chain: filters.Chain
    performance: Performance
    uncorrected: Performance
    metric: str
    period: str
    first_day: int
    has_nameplate: bool
    correction: Correction
    drift_u: float
    interval_factor: float = 1.0

    def date_at(self, years: float) -> date:
        return to_date(self.first_day + years * YEAR_DAYS + 0.5)

    def widened(self, estimate: Estimate) -> Estimate:
        return self.correction.widened(estimate.widened(self.interval_factor, self.drift_u))

    def with_filters(self, name: str) -> "Prepared":
        if name == "standard":
            return replace(self, chain=self.cleaned.chain, interval_factor=1.0)
        # The quantile band hides slow noise by following it, so intervals get back what it takes.
        chain = self.dkasc_chain
        *_, before, after = chain.after.values()
        wide, narrow = (
            year_on_year(self.performance.series(self.metric, self.period, kept)).u
            for kept in (before, after)
        )
        return replace(self, chain=chain, interval_factor=wide / narrow if wide > narrow > 0 else 1.0)

    def series(self, metric: str | None = None, period: str | None = None) -> Series:
        """By default, the headline's."""
        return self.performance.series(metric or self.metric, period or self.period, self.chain.kept)

    @cached_property
    def dkasc_chain(self) -> filters.Chain:
        standard, readings = self.cleaned.chain, self.cleaned.readings
        if readings.is_totals:
            raise NotPossible("the DKASC filters need readings taken through the day")
        chain = filters.Chain(standard.kept, dict(standard.after))
        ratio = self.performance.power / self.cleaned.expected.clip(1e-9)
        ratio *= 1 if self.has_nameplate else _USUAL_PERFORMANCE_RATIO
        filters.apply_dkasc(chain, readings, self.cleaned.cell_c, ratio)
        return chain


def prepare(record: pd.DataFrame, settings: Settings) -> Prepared:
    given = from_table(record, settings)
    if np.ptp(given.time) < YEAR_DAYS:
        raise _too_short(f"too short: it needs {MIN_YEARS:g} years", given.day[0], given.day[-1])
    if given.step_days > 1.5 * YEAR_DAYS / 12:
        raise InputError(f"The readings are {given.step_days:.0f} days apart. Give at least one a month.")
    cleaned = _clean(given, settings)
    readings, kept = cleaned.readings, cleaned.chain.kept
    first_day = int(readings.day[kept].min())
    middle_day = (readings.day - first_day).astype(np.float64) + max(readings.step_days, 1) / 2
    years = middle_day / YEAR_DAYS
    first_year = kept & (years < 1 + years[kept].min())
    rating = readings.power[first_year].sum() / cleaned.expected[first_year].sum()
    has_nameplate = _is_nameplate_usable(settings.nameplate, rating, cleaned)
    scale = settings.nameplate if settings.nameplate and has_nameplate else rating
    raw = Performance(readings, years, readings.power / scale, cleaned.expected)
    metric = "weather_corrected_pr" if cleaned.temperature_source else "pr"
    period = "daily" if readings.step_days < 1.5 else "weekly" if readings.step_days < 10 else "monthly"
    series = raw.series(metric, period, kept)
    try:
        series.require(MIN_YEARS)
    except NotPossible as reason:
        raise _too_short(str(reason), first_day, readings.day[kept].max()) from None
    correction, gain, drift_u = _corrections(series, years, first_day, cleaned, settings)
    if readings.is_horizontal:
        variance = (
            REFERENCE_IRRADIANCE.least_variance(series.span_years) + REFERENCE_IRRADIANCE.drift_per_year**2
        )
        drift_u = float(np.hypot(drift_u, 100 * variance**0.5))
    power = raw.power * gain / correction.level(years)
    if correction.steps:
        # Readings close to a large step may have been given the other side's factor.
        ratio = power / cleaned.expected.clip(1e-9)
        cleaned.chain.reject("outliers", filters.outliers(readings, ratio, kept))
        first_year &= cleaned.chain.kept
    if not has_nameplate:
        power *= cleaned.expected[first_year].sum() / power[first_year].sum()
    corrected = replace(raw, power=power, breaks=tuple(step.years for step in correction.steps))
    prepared = Prepared(
        cleaned, cleaned.chain, corrected, raw, metric, period, first_day, has_nameplate, correction, drift_u
    )
    try:
        return prepared.with_filters(settings.filters)
    except NotPossible as reason:
        raise no_rate(settings, reason) from None


def no_rate(settings: Settings, reason: NotPossible) -> InputError:
    return InputError(f"This record gives no rate with the {settings.filters} filters: {reason}.")


def _too_short(reason: str, first_day: int, last_day: int) -> InputError:
    return InputError(
        f"The record is {reason} ({to_date(first_day)} to {to_date(last_day)}). "
        "In less time the seasons hide the trend; two years or more are best."
    )


def assumptions(prepared: Prepared, settings: Settings) -> list[str]:
    source, readings = prepared.cleaned.temperature_source, prepared.cleaned.readings
    has_wind = np.isfinite(readings.wind_speed).any()
    drift = settings.drift
    said = {
        f"Gamma is taken as {ASSUMED_GAMMA} per °C.": bool(source) and settings.gamma is None,
        "Without a nameplate, performance is relative to the first year.": not prepared.has_nameplate,
        f"Module temperature is from {readings.module_sensor}, the soundest of its sensors.": (
            source == "module_temp" and readings.module_sensor != "module_temp"
        ),
        f"Left out as asked: {listed(settings.exclude)}.": bool(settings.exclude),
        "Cell temperature is modelled from the air's, for an open rack.": source == "ambient_temp",
        f"The wind is taken as {ASSUMED_WIND_M_S:g} m/s.": source == "ambient_temp" and not has_wind,
        "Readings are totals or means of a day or more; irradiance is scaled to 800 W/m² when clear.": (
            readings.is_totals
        ),
        "The declared drift is taken as known to a fifth of its size.": bool(
            drift and drift.rate and drift.u is None
        ),
    }
    return [sentence for sentence, applies in said.items() if applies]


def _clean(raw: Readings, settings: Settings) -> Cleaned:
    readings, had_sentinel = blank_sentinels(raw)
    readings, unit_changes, notices = unify_units(readings)
    if readings.is_horizontal and settings.site and (readings.poa > 0).any():
        from analysis.degradation.plane import transposed  # pvlib is slow to load

        readings = replace(readings, poa=transposed(readings, settings.site))
        message = (
            "Irradiance was transposed from the horizontal to a tilt of {:g}° and an azimuth of {:g}°. The interval "
            "allows for the drift of a satellite's or a distant station's values.".format(
                *settings.site.orientation
            )
        )
        notices.append(Notice("transposed_irradiance", message))
    readings, clock_shifts, noon_h = correct_clock(readings)
    is_excluded = np.zeros(len(raw.time), dtype=bool)
    for period in settings.exclude:
        is_excluded |= readings.between(to_day(period.start), to_day(period.end))
    readings, faults = check_sensors(readings, ~is_excluded)
    notices += [change.notice for change in unit_changes] + clock_notices(clock_shifts) + faults
    chain = filters.Chain(np.ones(len(raw.time), dtype=bool))

    def reject(name: str, rejected: Mask) -> None:
        chain.reject(name, rejected)
        if not chain.kept.any():
            raise InputError(
                f"No reading is left after the filter {name!r} ({filters.RULES[name]}). "
                "Check that the columns hold power and irradiance in W/m², over the same dates."
            )

    is_blank = np.isnan(readings.power + readings.poa)
    reject("missing", is_blank & ~had_sentinel)
    reject("sentinels", is_blank)
    if settings.exclude:
        reject("excluded", is_excluded)
    reject("irradiance", filters.outside(readings.poa, 200, 1200))
    cell_c, source = cell_temperature(readings, chain.kept)
    gamma = ASSUMED_GAMMA if settings.gamma is None else settings.gamma
    expected = expected_output(readings.poa, cell_c, gamma, chain.kept) if source else readings.poa / 1000
    if not source:
        message = "There is no usable temperature for most of the record, so the rate is from the plain PR."
        notices.append(Notice("no_temperature", message))
    elif gamma and not _USUAL_GAMMAS[0] <= gamma <= _USUAL_GAMMAS[1]:
        message = (
            f"Gamma was read as {gamma:g} per °C, or {100 * gamma:g} %/°C. Modules have -0.1 to -0.7 %/°C."
        )
        notices.append(Notice("unusual_gamma", message))
    reject("temperature", ~(expected > 0))
    ratio = readings.power / expected.clip(1e-9)
    reject("outage", filters.outage(readings, ratio, chain.kept))
    _check_power_is_power(readings, chain.kept)
    reject("clipping", filters.clipping(readings, expected, chain.kept))
    reject("stuck", filters.stuck(readings, chain.kept))
    reject("outliers", filters.outliers(readings, ratio, chain.kept))
    return Cleaned(
        readings, chain, is_excluded, cell_c, source, expected, noon_h, unit_changes, clock_shifts, notices
    )


def _check_power_is_power(readings: Readings, kept: Mask) -> None:
    power, poa = readings.power[kept], readings.poa[kept]
    if (
        len(power) > 20
        and np.mean(np.diff(power) >= 0) > 0.98
        and power[-1] > 1.02 * power[0]
        and np.ptp(poa)
    ):
        raise InputError(
            "Power only ever rises, like a meter's register. Give power, or energy per interval."
        )
    if len(power) > 100 and not readings.is_totals and rank_correlation(power, poa) < 0.15:
        raise InputError(
            "Power does not rise with irradiance. Check the columns, and that their clocks agree."
        )


def _is_nameplate_usable(nameplate: float | None, rating: float, cleaned: Cleaned) -> bool:
    if nameplate is None or cleaned.readings.is_totals:
        return False
    if 0.5 <= rating / nameplate <= 1.1:
        return True
    message = (
        f"The nameplate gives a first-year performance ratio of {rating / nameplate:.3g}, so it was not used. "
        "Give it in the unit of the power column. The rate does not depend on it."
    )
    cleaned.notices.append(Notice("nameplate_implausible", message))
    return False


def _corrections(
    series: Series, years: Floats, first_day: int, cleaned: Cleaned, settings: Settings
) -> tuple[Correction, Floats, float]:
    """The shifts, the sensor's gain at each reading, and what a declared drift adds to the rate's u."""

    def to_years(when: date) -> float:
        return (to_day(when) - first_day) / YEAR_DAYS

    for when in settings.shift_dates:
        if not series.years[0] < to_years(when) < series.years[-1]:
            message = (
                f"The shift declared for {when} has no usable readings on one side, so it has no effect."
            )
            cleaned.notices.append(Notice("shift_outside_record", message))
    drift = settings.drift or Drift(rate=0)
    start, end = to_years(drift.start) if drift.start else 0, to_years(drift.end) if drift.end else np.inf

    def ramp(time: Floats) -> Floats:
        return np.where((time >= start) & (time < end), time - start, 0)

    sensitivity = np.polyfit(series.years, ramp(series.years), 1)[0]
    if drift.rate is None and np.std(ramp(series.years) - sensitivity * series.years) < 0.02:
        raise InputError(
            "The drift's dates cover all of the record or none of it. Give its rate, or other dates."
        )
    rate = (drift.rate or 0) / 100
    correction = fit_corrections(
        replace(series, values=series.values * (1 + rate * ramp(series.years)).clip(0.05)),
        [to_years(when) for when in settings.shift_dates],
        [to_years(change.date) for change in cleaned.unit_changes],
        search=settings.find_shifts,
        ramp=ramp if drift.rate is None else None,
    )
    gain = (1 + rate * ramp(years)).clip(0.05) * np.exp(-correction.ramp_size * ramp(years))
    if drift.rate is None:  # the doubt about a fitted drift is in `correction`
        return correction, gain, 0.0
    return correction, gain, abs(float(sensitivity)) * (abs(drift.rate) / 5 if drift.u is None else drift.u)
