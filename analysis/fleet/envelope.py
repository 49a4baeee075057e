"""The trend of the clear days: an upper quantile of log yield, with a trend and a season."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.fleet.jumps import Search, Series, find_jumps, regular_days
from analysis.fleet.regression import (
    TREND,
    YEAR_DAYS,
    Array,
    Days,
    SlowWaves,
    least_squares,
    robust_sd,
    smooth_design,
)
from analysis.fleet.steps import Step, weigh_steps

_QUANTILE = 0.9
_HARMONICS = 3
_ITERATIONS = 30
_ROUNDING = 0.002  # of the quantile's corner, in log yield

# What a record cannot show of itself. Clear days differ from year to year through haze, heat and
# dust, which a few years measure poorly; and the sky can brighten or dim steadily.
_PRIOR_SD_BETWEEN_YEARS = 0.01
_PRIOR_FREEDOM = 2.0
_SKY_DRIFT_PER_YEAR = 0.002

_DAYS_PER_BEST_DAY = 8
_SEARCH = Search(windows=(4, 10), smallest=0.04)
_LONGEST_DULL_SPELL = 20.0  # days times log yield, as 100 days 20 % down
_MAX_ROUNDS = 4


@dataclass(frozen=True)
class Envelope:
    """`curve` is the clear-day log yield on each day of the calendar. `slope` and `u` are per year."""

    curve: Array
    slope: float
    u: float
    freedom: float
    steps: list[Step]


def clear_day_curve(log_yield: Array, *, with_trend: bool = True) -> Array:
    """The envelope alone, quickly. NaN marks a missing day."""
    days = np.flatnonzero(np.isfinite(log_yield))
    design = smooth_design(len(log_yield), _HARMONICS)
    design[:, TREND] *= with_trend
    return design @ _upper_quantile(design[days], log_yield[days], np.ones(len(days)))


def fit_envelope(log_yield: Array, declared: tuple[int, ...] = ()) -> Envelope:
    """Fits around steps that the clear days show, and around `declared` days of change."""
    days = np.flatnonzero(np.isfinite(log_yield))
    values = log_yield[days]
    design = smooth = smooth_design(len(log_yield), _HARMONICS)
    coefficients = _upper_quantile(smooth[days], values, np.ones(len(days)))
    steps: list[Step] = []
    for _ in range(_MAX_ROUNDS):
        residuals = values - design[days] @ coefficients
        density = _density_at_zero(smooth[days], residuals)
        with_steps = values - smooth[days] @ coefficients[: smooth.shape[1]]
        best_days = _best_days(Series(days, with_steps, density, coefficients[TREND]), residuals, smooth)
        waves = SlowWaves(smooth, best_days.days, best_days.weights)
        possible, doubt = weigh_steps(best_days, waves, find_jumps(best_days, _SEARCH, declared))
        possible = [step for step in possible if not _is_weather(step, days)]
        earlier, steps = steps, [step for step in possible if step.is_likeliest]
        design = np.column_stack([smooth, *(step.covers(np.arange(len(smooth))) for step in steps)])
        coefficients = _upper_quantile(design[days], values, density)
        if [(step.start, step.stop) for step in steps] == [(step.start, step.stop) for step in earlier]:
            break
    sizes = coefficients[smooth.shape[1] :].tolist()
    steps = [replace(step, size=size, probability=1.0) for step, size in zip(steps, sizes, strict=True)]
    u, freedom = _slope_uncertainty(days, design, values - design[days] @ coefficients)
    if any(step.probability < 0.95 for step in possible):
        u = (u**2 + doubt) ** 0.5
    return Envelope(design @ coefficients, float(coefficients[TREND]), u, freedom, steps)


def _is_weather(step: Step, days: Days) -> bool:
    """Weeks can pass without one clear day, also at either end of the record."""
    lasting = step.stop - step.start if step.stop else min(step.start - days[0], days[-1] - step.start)
    return not step.declared and bool(abs(step.size) * lasting < _LONGEST_DULL_SPELL)


def _upper_quantile(rows: Array, values: Array, weights: Array) -> Array:
    """Quantile regression by reweighted least squares."""
    coefficients = least_squares(rows, values, weights)
    coefficients[0] += np.quantile(values - rows @ coefficients, _QUANTILE)
    for _ in range(_ITERATIONS):
        residuals = values - rows @ coefficients
        side = np.where(residuals > 0, _QUANTILE, 1 - _QUANTILE)
        coefficients = least_squares(rows, values, weights * side / np.maximum(np.abs(residuals), _ROUNDING))
    return coefficients


def _by_season(rows: Array, values: Array) -> Array:
    """A smooth, positive yearly cycle through `values`."""
    season = rows[:, [0, 2, 3, 4, 5]]
    cycle = season @ least_squares(season, values, np.ones(len(values)))
    return np.asarray(np.maximum(cycle, 0.25 * values.mean()))


def _density_at_zero(rows: Array, residuals: Array) -> Array:
    """How closely days crowd the envelope, by season. Sunny seasons define it best."""
    low, high = np.quantile(residuals, [_QUANTILE - 0.07, _QUANTILE + 0.07])
    width = max((high - low) / 3, _ROUNDING)
    return _by_season(rows, np.exp(-0.5 * (residuals / width) ** 2) / (width * np.sqrt(2 * np.pi)) + 1e-9)


def _best_days(series: Series, residuals: Array, design: Array) -> Series:
    """The best of every few days, weighted by how steady such days are in their season."""
    blocks = len(series.days) // _DAYS_PER_BEST_DAY
    grouped = series.residuals[: blocks * _DAYS_PER_BEST_DAY].reshape(blocks, -1)
    best = grouped.argmax(axis=1) + np.arange(blocks) * _DAYS_PER_BEST_DAY
    changes = np.abs(np.diff(residuals[best], prepend=residuals[best[1]]))
    scatter = _by_season(design[series.days[best]], np.minimum(changes, 4 * robust_sd(changes)) + _ROUNDING)
    chosen = Series(series.days[best], series.residuals[best], scatter**-2, series.trend)
    return chosen.where(regular_days(chosen, _SEARCH))


def _slope_uncertainty(days: Days, design: Array, residuals: Array) -> tuple[float, float]:
    rows = design[days]
    density = _density_at_zero(rows, residuals)
    # To first order, a quantile fit is a least-squares fit to these.
    influence = (_QUANTILE - (residuals < 0)) / density
    waves = SlowWaves(design, days, density**2)
    noise, own_freedom = waves.noise(influence)
    seen = noise * waves.slope_variance_per_noise
    weighted = rows.T / len(days) * (days[-1] - days[0]) / YEAR_DAYS
    expected = _PRIOR_SD_BETWEEN_YEARS**2 * np.linalg.pinv(weighted @ rows, hermitian=True)[TREND, TREND]
    freedom = own_freedom + _PRIOR_FREEDOM
    pooled = (own_freedom * seen + _PRIOR_FREEDOM * expected) / freedom
    return float(np.sqrt(max(seen, pooled) + _SKY_DRIFT_PER_YEAR**2)), freedom
