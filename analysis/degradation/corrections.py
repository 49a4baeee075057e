"""The trend model on one system's series, and the factors that take its steps and its sensor's drift out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.degradation.arrays import Floats
from analysis.degradation.series import Estimate, Series
from analysis.trend.arrays import YEAR_DAYS
from analysis.trend.model import Trend, fit_trend
from analysis.trend.regression import TREND

_LEAST_CHANCE = 0.002
# Real records wander by a few per cent for months, as when a sensor is dirty. Medians withstand that unaided.
_SMALLEST_EPISODE = 0.05


@dataclass(frozen=True)
class Step:
    """From `years` on, the metric is `factor` times what it was, ± `u`."""

    years: float
    factor: float
    u: float
    is_declared: bool


@dataclass(frozen=True)
class Correction:
    """The likeliest reading of the record. `ramp_size` is that of a fitted drift, and `ramp_variance` its cost."""

    trend: Trend
    steps: tuple[Step, ...]
    ramp_size: float = 0.0
    ramp_variance: float = 0.0

    def level(self, years: Floats) -> Floats:
        levels = np.cumprod([1.0, *(step.factor for step in self.steps)], dtype=np.float64)
        stairs = levels[np.searchsorted([step.years for step in self.steps], years, side="right")]
        return np.asarray(stairs * np.exp(self.trend.verdict.drift * years))

    def widened(self, estimate: Estimate) -> Estimate:
        """With the doubt about the factors, and spanning the other readings as far as they are likely."""
        verdict, gain = self.trend.verdict, 100 * np.exp(self.trend.slope * self.trend.years)
        best, is_likely = verdict.likeliest_row, verdict.is_credible & (verdict.chance > _LEAST_CHANCE)
        u = gain * np.sqrt(verdict.slope_variance + self.ramp_variance)
        own = estimate.widened(1, float(u[best]))
        if not np.delete(is_likely, best).any():
            return own
        rates = estimate.rate + gain * (verdict.slope - verdict.slope[best])
        u = np.hypot(u, (estimate.interval[1] - estimate.interval[0]) / 2 / 1.96)
        spanned = own.spanning_mixture(verdict.chance[is_likely], rates[is_likely], u[is_likely])
        # Where the fates of sure jumps are in doubt, their mean is steadier than the likeliest. A drift is a
        # matter of prior alone, and a record without a sure step keeps its plain rate.
        shares = verdict.chance * (is_likely & ((verdict.drifts != 0) == bool(verdict.drift)))
        if self.steps and shares.any():
            return replace(spanned, rate=float(shares @ rates / shares.sum()))
        return spanned


def fit_corrections(
    series: Series,
    declared: Sequence[float] = (),
    suspected: Sequence[float] = (),
    *,
    search: bool = True,
    ramp: Callable[[Floats], Floats] | None = None,
) -> Correction:
    """Times are in years. A `suspected` shift is corrected if the data show it; `ramp` is a shape to fit."""
    days, rows = np.unique((series.years * YEAR_DAYS).astype(np.intp), return_index=True)
    given = {round(years * YEAR_DAYS): years for years in declared}
    trend = fit_trend(
        days,
        np.log(series.values[rows]),
        declared=list(given),
        suspected=[round(years * YEAR_DAYS) for years in suspected],
        find_steps=search,
        covariates=[ramp((np.arange(days[-1] + 1) + 0.5) / YEAR_DAYS)] if ramp else [],
    )
    # A week's or a month's value stands on its middle day.
    half_period = (1 / series.per_year - 1 / 365) / 2
    steps = []
    for step in trend.verdict.likeliest:
        if step.stop and abs(step.size) < _SMALLEST_EPISODE:
            continue
        for day, size in ((step.start, step.size), (step.stop, -step.size))[: 2 if step.stop else 1]:
            years = (day or 0) / YEAR_DAYS - half_period
            if step.declared:
                years = given[max(one for one in given if one <= step.start)]
            steps.append(Step(years, float(np.exp(size)), float(np.exp(size)) * step.u, step.declared))
    correction = Correction(trend, _merged(steps))
    if not ramp:
        return correction
    covariance = trend.waves.covariance(trend.noise)
    cost = float(covariance[TREND, -1] ** 2 / covariance[-1, -1])
    return replace(correction, ramp_size=float(trend.coefficients[-1]), ramp_variance=cost)


def _merged(steps: list[Step]) -> tuple[Step, ...]:
    """In order. One repair may end two faults."""
    by_time: dict[float, Step] = {}
    for step in sorted(steps, key=lambda step: step.years):
        same = by_time.get(step.years)
        by_time[step.years] = (
            replace(step, factor=step.factor * same.factor, u=float(np.hypot(step.u, same.u)))
            if same
            else step
        )
    return tuple(by_time.values())
