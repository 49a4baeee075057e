"""Seasonal ARIMA (p,0,q)(0,1,1) with a constant, after Jordan and Kurtz (2010).

The mean of the seasonal differences is the change per year. The likelihood is exact, and is taken from the
differences' covariance matrix: a state-space fit with a period of 52 is a hundred times slower.
A gap or an outlier gets a coefficient of its own, which takes it out of the fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.optimize import minimize
from statsmodels.robust.norms import TukeyBiweight
from statsmodels.robust.robust_linear_model import RLM
from statsmodels.tsa.arima_process import arma_acovf

from analysis.degradation.arrays import Floats, robust_sd, seasonal_design
from analysis.degradation.regression import HARMONICS, fit_line, on_grid
from analysis.degradation.series import MIN_YEARS, Estimate, NotPossible, Series

ORDERS = ((1, 0), (0, 1), (1, 1), (0, 0))
_OUTLIER_SD = 4.0
_MIN_DIFFERENCES = 8
# The correlations are learnt from this many periods; the rate always comes from all of them.
_LEARNING_PERIODS = 240


@dataclass(frozen=True)
class ArimaFit:
    change_per_year: float
    u: float
    mean_absolute_deviation: float


def arima(series: Series) -> Estimate:
    """The median of the three models with the least mean absolute deviation; their spread joins u."""
    if series.period == "daily":
        raise NotPossible("seasonal ARIMA is for weekly or monthly values")
    series.require(2 if series.period == "monthly" else MIN_YEARS)
    series = _without_outliers(series)
    _, values = on_grid(series)
    if np.isfinite(values[series.per_year :] + values[: -series.per_year]).sum() < _MIN_DIFFERENCES:
        raise NotPossible(f"too patchy: under {_MIN_DIFFERENCES} periods were measured a year apart")
    fits = [fit_arima(values, series.per_year, order) for order in ORDERS]
    best = sorted(fits, key=lambda fit: fit.mean_absolute_deviation)[:3]
    changes = [fit.change_per_year for fit in best]
    line, slope = fit_line(series)[0], float(np.median(changes))
    # A model of short memory can understate slow noise, so the model-free figure is the least allowed.
    u_slope = np.hypot(max(float(np.median([fit.u for fit in best])), line.u_slope), np.std(changes, ddof=1))
    initial = line.initial + (line.slope - slope) * line.middle_years
    return replace(line, initial=initial, slope=slope, u_slope=float(u_slope)).estimate()


def _without_outliers(series: Series) -> Series:
    design = seasonal_design(series.years, HARMONICS)
    if robust_sd(series.values - design @ np.linalg.lstsq(design, series.values)[0]) < 1e-9:
        return series
    start = RLM(series.values, design).fit(conv="coefs", tol=1e-5).params
    residuals = (
        RLM(series.values, design, TukeyBiweight()).fit(start_params=start, conv="coefs", tol=1e-5).resid
    )
    return series.where(np.abs(residuals) <= _OUTLIER_SD * max(robust_sd(residuals), 1e-3))


def fit_arima(values: Floats, period: int, order: tuple[int, int]) -> ArimaFit:
    """`values` lie on an even grid, with NaN in gaps. `order` is (p, q), each 0 or 1."""
    length = min(len(values), _LEARNING_PERIODS)
    start = int(np.argmax(np.convolve(np.isfinite(values), np.ones(length), "valid")))
    learning = _differences(values[start : start + length], period)
    bounds = [(-0.95, 0.95) if used else (0.0, 0.0) for used in order] + [(-0.999, 0.5)]

    def cost(parameters: Floats) -> float:
        return _whitened_fit(learning, period, parameters)[0]

    best = minimize(
        cost,
        np.array([0.2 * order[0], 0.1 * order[1], -0.7]),
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-5, "maxiter": 20, "eps": 1e-5},
    )
    return _whitened_fit(_differences(values, period), period, best.x)[1]


def _differences(values: Floats, period: int) -> Floats:
    """Columns: one for each gap, the constant, and the seasonal differences."""
    is_gap = np.isnan(values)
    season = np.arange(len(values)) % period
    # In a season that was never measured, the first gap is the level that differencing removes.
    is_free = is_gap & (np.isin(season, season[~is_gap]) | (np.arange(len(values)) >= period))
    gaps = np.arange(len(values))[:, None] == np.flatnonzero(is_free)
    columns: Floats = np.column_stack([gaps, np.arange(len(values)) / period, np.nan_to_num(values)])
    return columns[period:] - columns[:-period]


def _whitened_fit(columns: Floats, period: int, parameters: Floats) -> tuple[float, ArimaFit]:
    """Minus the restricted log-likelihood, and the generalised least-squares fit."""
    phi, theta, seasonal_theta = parameters
    count = len(columns)
    short = arma_acovf([1, -phi], [1, theta], count + period)
    lag = np.arange(count)
    covariance = (1 + seasonal_theta**2) * short[lag] + seasonal_theta * (
        short[lag + period] + short[abs(lag - period)]
    )
    root = cholesky(toeplitz(covariance), lower=True, check_finite=False)
    white = solve_triangular(root, columns, lower=True, check_finite=False)
    triangle = np.asarray(np.linalg.qr(white, mode="r"))
    diagonal = np.abs(np.diag(triangle)).clip(1e-12)
    freedom = max(count - columns.shape[1] + 1, 1)
    cost = freedom * np.log(diagonal[-1]) + np.log(np.diag(root)).sum() + np.log(diagonal[:-1]).sum()
    coefficients = solve_triangular(triangle[:-1, :-1], triangle[:-1, -1])
    # Scaled back to errors of one-step forecasts, which models can be compared by.
    errors = (white[:, -1] - white[:, :-1] @ coefficients) * np.diag(root)
    u = diagonal[-1] / np.sqrt(freedom) / diagonal[-2]
    return float(cost), ArimaFit(float(coefficients[-1]), float(u), float(np.abs(errors).mean()))
