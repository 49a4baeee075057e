"""The pyranometer's lag. A module follows a move at once, so the lag shows as their ratio settling in each dwell."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, group_ends, group_means, known_means
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.samples import column, current_a, times_s

_FEWEST_SAMPLES = 4
# ISO 9060's slowest class reaches 95 % in 30 s, a time constant of 10 s. Without times, a dwell is taken as 24 s.
_TIME_CONSTANTS_S, _USUAL_SPAN_S = np.geomspace(0.8, 12, 24), 24.0
# The sun's own motion in a dwell mimics up to this share of a step of 5°.
_LEAST_SHARE = 0.01
_SIGNIFICANT = 4.0
# Moves of different lengths leave shares that differ by about this much.
_OWN_SHARE = 0.3
# Scatter of over a tenth of a step, which is this share of the longest that counts, is a cloud or a move.
_MOST_NOISE = 0.05
# A thermopile has more than one time constant, so the correction is known only to this share of itself.
_U_OF_CORRECTION = 0.15
# Its body follows more slowly, which no dwell shows: up to a per cent of each step is still to come.
# Where the fast lag shows that this is a thermopile, the middle of that range is corrected.
_TAIL = 0.005


def pyranometer_lag(
    samples: pd.DataFrame, modules: Sequence[Module], budget: Budget
) -> tuple[Floats, Floats]:
    """The correction of Epoa and its u, by row [W/m²]. u is signed, as the step that led to the row's dwell is.

    The lag is measured where dwells have enough samples, and otherwise bounded by the budget's limit.
    """
    epoa_w_m2, dwell_id = column(samples, "epoa"), column(samples, "dwell")
    correction, u = np.zeros(len(samples)), np.zeros(len(samples))
    known = np.isfinite(epoa_w_m2 + dwell_id)
    if not known.any() or "aoi_bin" in samples.columns:
        return correction, u
    epoa_w_m2, dwell = epoa_w_m2[known], np.unique(dwell_id[known], return_inverse=True)[1]
    means = group_means(epoa_w_m2, dwell)
    step = np.r_[0.0, -np.diff(means)]
    tail = np.zeros(len(samples))
    # A long move gives the pyranometer time to follow, so it leaves little more than a short one.
    usual = 2 * np.median(np.abs(step))
    if budget.lag_limit_percent:
        tail[known] = _TAIL * np.clip(step, -2 * usual, 2 * usual)[dwell]
    step = np.clip(step, -usual, usual)
    u[known] = budget.lag_limit_percent / 100 / 3**0.5 * step[dwell]
    if np.median(np.bincount(dwell)) < _FEWEST_SAMPLES or not step.any():
        return correction, u
    time_s = times_s(samples)[known]
    clock = time_s if np.isfinite(time_s).all() else np.arange(dwell.size, dtype=np.float64)
    first, last = group_ends(clock, dwell)
    elapsed, span = clock - first[dwell], float(np.median(last - first))
    if not span > 0:
        return correction, u
    currents_a = [current_a(samples, f"isc_{module.name}")[known] for module in modules]
    excess = (_over_modules(epoa_w_m2, currents_a, dwell) - 1) * means[dwell]
    elapsed_s = elapsed if np.isfinite(time_s).all() else elapsed * _USUAL_SPAN_S / span
    fits = [_Decay(excess, np.exp(-elapsed_s / each_s), dwell) for each_s in _TIME_CONSTANTS_S]
    best = min(fits, key=lambda fit: fit.noise)
    share, u_share = best.share_of(step)
    if share > 1 or best.noise > _MOST_NOISE * usual:
        return correction, u
    if share > max(_LEAST_SHARE, _SIGNIFICANT * u_share):
        # Short dwells hardly tell a slow pyranometer from a quick one, so each time constant counts by its likelihood.
        weights = np.array([(best.noise / fit.noise) ** best.spare for fit in fits])
        lags = np.array([fit.lag_w_m2(step, dwell) for fit in fits])
        lag = np.average(lags, axis=0, weights=weights)
        spread = np.sqrt(np.average((lags - lag) ** 2, axis=0, weights=weights))
        correction[known] = -lag
        u[known] = np.sign(lag) * np.hypot(np.hypot(_U_OF_CORRECTION, u_share / share) * lag, spread)
        correction -= tail
    else:
        slowest = fits[-1]
        hidden = np.hypot(*slowest.share_of(step)) * slowest.decay.mean()
        u[known] *= min(1.0, hidden / max(budget.lag_limit_percent / 100 / 3**0.5, 1e-12))
    return correction, u + tail / 3**0.5


class _Decay:
    """Least squares for: excess = each dwell's level + its amplitude × decay."""

    def __init__(self, excess: Floats, decay: Floats, dwell: Indices) -> None:
        x, y = (values - group_means(values, dwell)[dwell] for values in (decay, excess))
        self.decay = decay
        self.leverage = np.maximum(np.bincount(dwell, x * x), 1e-12)
        self.amplitude = np.bincount(dwell, x * y) / self.leverage
        self.spare = max(dwell.size - 2 * self.leverage.size, 1)
        self.noise = max(float(np.sqrt(np.sum((y - self.amplitude[dwell] * x) ** 2) / self.spare)), 1e-9)

    def lag_w_m2(self, step: Floats, dwell: Indices) -> Floats:
        """By row. The share that all dwells have in common fills in where one dwell says little."""
        common = self.share_of(step)[0] * step
        own_spread = _OWN_SHARE * float(np.median(np.abs(common)))
        weight = self.leverage * own_spread**2 / (self.leverage * own_spread**2 + self.noise**2)
        return np.asarray((weight * self.amplitude + (1 - weight) * common)[dwell] * self.decay)

    def share_of(self, step: Floats) -> tuple[float, float]:
        """How much of each step was still to come when sampling began, and its standard error."""
        information = float(self.leverage @ step**2)
        return float(self.leverage @ (self.amplitude * step)) / information, self.noise / information**0.5


def _over_modules(epoa_w_m2: Floats, currents_a: Sequence[Floats], dwell: Indices) -> Floats:
    """Epoa over the modules' current, as a share of the dwell's mean. The median passes over a faulty module."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = epoa_w_m2 / np.array(currents_a)
        relative = np.array([ratio / known_means(ratio, dwell)[dwell] for ratio in ratios])
    relative[~((ratios > 0) & np.isfinite(relative))] = np.nan
    relative[:, np.isnan(relative).all(axis=0)] = 1.0
    return np.asarray(np.nanmedian(relative, axis=0), dtype=np.float64)
