"""Least squares, and lines through the trends of classical and STL decomposition."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.degradation.arrays import Floats, orthonormal, seasonal_design, without
from analysis.degradation.loess import trend_and_season
from analysis.degradation.series import MIN_YEARS, Estimate, NotPossible, Series, slow_variance

HARMONICS = 2
_MIN_FILLED_SHARE = 0.3


@dataclass(frozen=True)
class Line:
    """A straight trend: its level at the start, its slope per year, and that slope's uncertainty."""

    initial: float
    slope: float
    u_slope: float
    freedom: int
    middle_years: float

    def estimate(self) -> Estimate:
        """The initial level is found from the slope, so it shares the slope's error."""
        if self.initial <= 0:
            raise NotPossible("its trend does not start from a positive output")
        rate = self.slope / self.initial
        u = self.u_slope / self.initial * abs(1 + rate * self.middle_years)
        return Estimate.student(100 * rate, 100 * u, self.freedom)


@dataclass(frozen=True)
class Decomposition:
    """On an even grid. `observed` is NaN in gaps."""

    years: Floats
    observed: Floats
    trend: Floats
    seasonal: Floats

    @property
    def remainder(self) -> Floats:
        return self.observed - self.trend - self.seasonal


def fit_line(series: Series) -> tuple[Line, Floats]:
    """A line with a yearly cycle, without which the starting month would tilt it; and all coefficients."""
    design = seasonal_design(series.years, HARMONICS)
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ (design.T @ series.values)
    basis = orthonormal(np.column_stack([design, series.steps]))
    variance, freedom = slow_variance(without(basis, series.values), lambda x: without(basis, x))
    slope, middle = float(coefficients[1]), float(series.years.mean())
    initial = float(series.values.mean()) - slope * middle
    return Line(initial, slope, float(np.sqrt(variance * inverse[1, 1])), freedom, middle), coefficients


def least_squares(series: Series) -> Estimate:
    series.require(MIN_YEARS)
    return fit_line(series)[0].estimate()


def on_grid(series: Series) -> tuple[Floats, Floats]:
    """The time of every period from the first to the last, and its value or NaN."""
    index = series.index - series.index[0]
    years = (series.index[0] + np.arange(index[-1] + 1) + 0.5) / series.per_year
    if len(index) < _MIN_FILLED_SHARE * len(years):
        raise NotPossible(f"too patchy: {1 - len(index) / len(years):.0%} of its periods are empty")
    values = np.full(len(years), np.nan)
    years[index], values[index] = series.years, series.values
    return years, values


def _filled(series: Series) -> tuple[Line, Floats, Floats, Floats]:
    """Two whole cycles at least, with gaps taken from the least-squares fit."""
    series.require(2)
    line, coefficients = fit_line(series)
    years, observed = on_grid(series)
    lacking = max(2 * series.per_year - len(years), 0)
    years = np.append(years, years[-1] + np.arange(1, lacking + 1) / series.per_year)
    observed = np.append(observed, np.full(lacking, np.nan))
    fitted = seasonal_design(years, HARMONICS) @ coefficients
    return line, years, observed, np.where(np.isnan(observed), fitted, observed)


def classical_decomposition(series: Series) -> Estimate:
    """A line through the centred moving average of a year."""
    line, years, _, filled = _filled(series)
    year = np.ones(series.per_year) / series.per_year
    # An even count of periods has no middle, so two neighbouring years are averaged.
    trend = np.convolve(filled, year if series.per_year % 2 else np.convolve(year, [0.5, 0.5]), "valid")
    inner = slice(series.per_year // 2, -(series.per_year // 2))
    slope, initial = np.polyfit(years[inner], trend, 1)
    # The averages overlap, so the slope's variance comes from the weight that each value has in it.
    centred = years[inner] - years[inner].mean()
    weights = np.convolve(centred / (centred @ centred), year)
    u_slope = line.u_slope * max(float(np.linalg.norm(weights) * np.linalg.norm(years - years.mean())), 1)
    return replace(line, initial=float(initial), slope=float(slope), u_slope=u_slope).estimate()


def decompose(series: Series) -> tuple[Decomposition, Line]:
    """STL with a season that hardly changes, and the least-squares line that filled its gaps."""
    line, years, observed, filled = _filled(series)
    # Two cycles cannot outvote an outlier, so robustness needs three.
    parts = trend_and_season(filled, series.per_year, is_robust=series.span_years > 2.9)
    return Decomposition(years, observed, *parts), line


def stl(series: Series) -> Estimate:
    """A line through the LOESS trend. It weighs the noise much as least squares does, and takes its u."""
    parts, line = decompose(series)
    seen = np.isfinite(parts.observed)
    slope, initial = np.polyfit(parts.years[seen], parts.trend[seen], 1)
    return replace(line, initial=float(initial), slope=float(slope)).estimate()
