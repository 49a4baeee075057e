"""Seasonal ARIMA (p,0,q)(0,1,1) with a constant, after Jordan and Kurtz (2010).

The mean of the seasonal differences is the change per year. The likelihood is exact, and is taken from the
differences' covariance matrix: a state-space fit with a period of 52 is a hundred times slower.
A gap or an outlier gets a coefficient of its own, which takes it out of the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, solve_triangular, toeplitz
from scipy.optimize import minimize

from analysis.degradation.arrays import Floats, seasonal_design
from analysis.degradation.regression import HARMONICS, fit_line, on_grid
from analysis.degradation.series import MIN_YEARS, Estimate, NotPossible, Series
from analysis.robust import sd_from_mad

_ORDERS = ((1, 0), (0, 1), (1, 1), (0, 0))
_OUTLIER_SD = 4.0
_MIN_DIFFERENCES = 8
# The correlations are learnt from this many periods; the rate always comes from all of them.
_LEARNING_PERIODS = 240
# Of the autoregressive, the moving-average and the seasonal moving-average coefficient.
_FIRST_GUESS, _BOUNDS = np.array([0.2, 0.1, -0.7]), np.array([(-0.95, 0.95), (-0.95, 0.95), (-0.999, 0.5)])
_GRADIENT_STEP = 1e-7
# The usual constants, in sd, which keep 95 % of the efficiency of least squares on normal noise.
_HUBER_SD, _BIWEIGHT_SD = 1.345, 4.685
_MAD_PER_SD = 0.6744897501960817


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
    fits = fit_models(values, series.per_year).values()
    best = sorted(fits, key=lambda fit: fit.mean_absolute_deviation)[:3]
    changes = [fit.change_per_year for fit in best]
    line, slope = fit_line(series)[0], float(np.median(changes))
    # A model of short memory can understate slow noise, so the model-free figure is the least allowed.
    u_slope = np.hypot(max(float(np.median([fit.u for fit in best])), line.u_slope), np.std(changes, ddof=1))
    initial = line.initial + (line.slope - slope) * line.middle_years
    return replace(line, initial=initial, slope=slope, u_slope=float(u_slope)).estimate()


def _without_outliers(series: Series) -> Series:
    design = seasonal_design(series.years, HARMONICS)
    coefficients = np.linalg.lstsq(design, series.values)[0].astype(np.float64)
    if sd_from_mad(series.values - design @ coefficients) < 1e-9:
        return series
    for weigh in (_huber, _biweight):
        coefficients = _reweighted(design, series.values, coefficients, weigh)
    residuals = series.values - design @ coefficients
    return series.where(np.abs(residuals) <= _OUTLIER_SD * max(sd_from_mad(residuals), 1e-3))


def _huber(scores: Floats) -> Floats:
    return _HUBER_SD / np.maximum(scores, _HUBER_SD)


def _biweight(scores: Floats) -> Floats:
    return np.asarray((1 - np.minimum(scores / _BIWEIGHT_SD, 1) ** 2) ** 2)


def _reweighted(design: Floats, values: Floats, start: Floats, weigh: Callable[[Floats], Floats]) -> Floats:
    """A robust fit's coefficients. `weigh` is given the sizes of the residuals, in their own sd."""
    coefficients = start
    for _ in range(49):
        sizes = np.abs(values - design @ coefficients)
        if not (sd := np.median(sizes) / _MAD_PER_SD):
            break
        root, earlier = np.sqrt(weigh(sizes / sd)), coefficients
        coefficients = np.linalg.lstsq(design * root[:, None], values * root)[0].astype(np.float64)
        if np.abs(coefficients - earlier).max() <= 1e-5:
            break
    return coefficients


def fit_models(values: Floats, period: int) -> dict[tuple[int, int], ArimaFit]:
    """By order (p, q). `values` lie on an even grid, with NaN in gaps."""
    length = min(len(values), _LEARNING_PERIODS)
    start = int(np.argmax(np.convolve(np.isfinite(values), np.ones(length), "valid")))
    learning, whole = (_differences(part, period) for part in (values[start : start + length], values))
    return {
        order: _Gls(whole, _covariances(_likeliest(learning, period, order), period, len(whole))[0]).fit()
        for order in _ORDERS
    }


def _likeliest(columns: Floats, period: int, order: tuple[int, int]) -> Floats:
    """The three coefficients, as a row. Those that `order` lacks are 0."""
    is_free = np.array([*order, 1], dtype=bool)
    axes = np.eye(3)[is_free]
    steps = np.vstack([np.zeros(3), _GRADIENT_STEP * axes])

    def cost_and_gradient(free: Floats) -> tuple[float, Floats]:
        covariances = _covariances(free @ axes + steps, period, len(columns))
        model = _Gls(columns, covariances[0])
        return model.cost(), (covariances[1:] - covariances[0]) @ model.gradient() / _GRADIENT_STEP

    best = minimize(
        cost_and_gradient,
        _FIRST_GUESS[is_free],
        method="L-BFGS-B",
        jac=True,
        bounds=_BOUNDS[is_free].tolist(),
        options={"ftol": 1e-5, "maxiter": 20},
    )
    return np.atleast_2d(best.x @ axes)


def _differences(values: Floats, period: int) -> Floats:
    """Columns: one for each gap, the constant, and the seasonal differences."""
    is_gap = np.isnan(values)
    season = np.arange(len(values)) % period
    # In a season that was never measured, the first gap is the level that differencing removes.
    is_free = is_gap & (np.isin(season, season[~is_gap]) | (np.arange(len(values)) >= period))
    gaps = np.arange(len(values))[:, None] == np.flatnonzero(is_free)
    columns: Floats = np.column_stack([gaps, np.arange(len(values)) / period, np.nan_to_num(values)])
    return columns[period:] - columns[:-period]


def _covariances(coefficients: Floats, period: int, lags: int) -> Floats:
    """Of the seasonal differences by lag, with unit shocks. A row for each row of `coefficients`."""
    phi, theta, seasonal = coefficients.T
    arma = np.repeat(phi[:, None], lags + period, axis=1)
    arma[:, 0], arma[:, 1] = 1, (1 + phi * theta) * (phi + theta) / (1 - phi**2)
    arma = arma.cumprod(axis=1)
    arma[:, 0] = (1 + 2 * phi * theta + theta**2) / (1 - phi**2)
    # Products of far smaller numbers underflow, which processors do very slowly.
    arma[np.abs(arma) < 1e-30] = 0
    a_year_off = arma[:, period:] + arma[:, np.abs(np.arange(lags) - period)]
    return np.asarray((1 + seasonal[:, None] ** 2) * arma[:, :lags] + seasonal[:, None] * a_year_off)


class _Gls:
    """Generalised least squares of the last column on the others.

    It runs hundreds of times for a record, so LAPACK is called directly.
    """

    def __init__(self, columns: Floats, covariance: Floats) -> None:
        self._root, failure = lapack.dpotrf(toeplitz(covariance).T, lower=True, clean=False, overwrite_a=True)
        if failure:
            raise NotPossible("its correlations cannot be fitted")
        self._white = lapack.dtrtrs(self._root, columns, lower=True)[0]
        self._qr, self._reflectors, *_ = lapack.dgeqrf(self._white)
        self._diagonal = np.maximum(np.abs(self._qr.diagonal()), 1e-12)
        self._freedom = max(len(columns) - columns.shape[1] + 1, 1)
        self._weights = np.append(np.ones(len(self._diagonal) - 1), self._freedom)

    def cost(self) -> float:
        """Minus the restricted log-likelihood."""
        return float(self._weights @ np.log(self._diagonal) + np.log(self._root.diagonal()).sum())

    def gradient(self) -> Floats:
        """Of the cost, by the covariance at each lag.

        The sums along the diagonals of a Toeplitz matrix's inverse follow from its first column, by the
        formula of Gohberg and Semencul.
        """
        count = len(self._root)
        lag = np.arange(count)
        basis = lapack.dorgqr(self._qr[:, :count], self._reflectors)[0]
        solved = lapack.dtrtrs(self._root, np.column_stack([basis, lag == count - 1]), lower=True, trans=1)[0]
        first = solved[::-1, -1]
        of_inverse = (count - lag) * np.correlate(first, first, "full")[count - 1 :]
        of_inverse -= 2 * np.correlate(first, lag * first, "full")[count - 1 :]
        length = 1 << (2 * count).bit_length()
        power = np.abs(np.fft.rfft(solved[:, :-1].T, length)) ** 2
        of_fit = np.fft.irfft(self._weights @ power, length)[:count]
        return np.asarray((of_inverse - of_fit) * np.where(lag, 1, 0.5))

    def fit(self) -> ArimaFit:
        triangle = self._qr[: len(self._diagonal) - 1]
        coefficients = solve_triangular(triangle[:, :-1], triangle[:, -1])
        # Scaled back to errors of one-step forecasts, which models can be compared by.
        errors = (self._white[:, -1] - self._white[:, :-1] @ coefficients) * self._root.diagonal()
        u = self._diagonal[-1] / np.sqrt(self._freedom) / self._diagonal[-2]
        return ArimaFit(float(coefficients[-1]), float(u), float(np.abs(errors).mean()))
