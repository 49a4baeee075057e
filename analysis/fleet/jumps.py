"""Abrupt changes between neighbouring days of a log yield. Slow loss makes none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from analysis.fleet.regression import YEAR_DAYS, Array, Days, Mask, robust_sd

_JUMP_SIGMAS = 4.0
_FAINT_SIGMAS, _MOST_FAINT_JUMPS = 2.5, 2
_OUTLIER_SIGMAS = 4.0
_MAX_JUMPS = 40
_LARGE_JUMP, _SIZE_DOUBT = 0.5, 0.02
_GAP_DAYS_THAT_DOUBLE_VARIANCE = 20


@dataclass(frozen=True)
class Search:
    """`windows` are counts of samples on each side of a jump, shortest first.

    From `smallest_faint` up, a few jumps that noise could well have made are put forward too.
    """

    windows: tuple[int, ...]
    smallest: float
    smallest_faint: float = math.inf


@dataclass(frozen=True)
class Series:
    """Residuals from a smooth fit of slope `trend`, with any steps left in."""

    days: Days
    residuals: Array
    weights: Array
    trend: float

    def where(self, keep: Mask) -> "Series":
        return Series(self.days[keep], self.residuals[keep], self.weights[keep], self.trend)


@dataclass(frozen=True)
class Jump:
    """`day` is the first at the new level. `in_rain` means that many other systems jumped too.

    For a faint jump, `by_chance` is how often noise alone makes one like it, per year and unit of size.
    """

    day: int
    size: float
    variance: float
    declared: bool = False
    in_rain: bool = False
    by_chance: float = 0.0


def regular_days(series: Series, search: Search) -> Mask:
    """False for spikes, and for dips too short to be fitted as steps."""
    running = median_filter(series.residuals, size=2 * (search.windows[0] * 3 // 4) + 1, mode="mirror")
    scaled = (series.residuals - running) * np.sqrt(series.weights)
    typical = max(robust_sd(scaled), 0.002 * float(np.sqrt(series.weights.mean())))
    return np.asarray(np.abs(scaled) <= _OUTLIER_SIGMAS * typical)


def find_jumps(series: Series, search: Search, declared: Sequence[int] = ()) -> list[Jump]:
    """Every jump that stands out from the series' own unrest, and every declared one, in order of time."""
    count, shortest = len(series.days), search.windows[0]
    weight = np.concatenate([[0], np.cumsum(series.weights)])
    total = np.concatenate([[0], np.cumsum(series.weights * series.residuals)])
    forced = {int(at) for at in np.searchsorted(series.days, declared) if 0 < at < count}
    found, scales = sorted(forced), []
    by_chance: dict[int, float] = {}
    samples_per_year = count * YEAR_DAYS / (series.days[-1] - series.days[0])
    for window in (window for window in search.windows if count > 2 * window):
        edge = window // 2
        size, variance = (part[edge : count - edge] for part in _sliding_difference(weight, total, window))
        scores = np.abs(size) / np.sqrt(variance)
        scales.append(max(robust_sd(scores), 1e-6))
        scores /= scales[-1]
        is_notable = (np.abs(size) >= search.smallest) & (scores > _JUMP_SIGMAS)
        if window == search.windows[-1]:
            is_notable |= (np.abs(size) >= search.smallest_faint) & (scores > _FAINT_SIGMAS)
        scores *= is_notable
        if not scores.any():
            continue
        peaks = np.flatnonzero((scores > 0) & (scores == maximum_filter1d(scores, window)))
        apart = edge if window == shortest else window
        for at in (peaks[np.argsort(-scores[peaks])][:_MAX_JUMPS] + edge).tolist():
            if len(found) >= _MAX_JUMPS or len(by_chance) >= _MOST_FAINT_JUMPS:
                break
            if all(abs(at - other) > apart for other in found):
                found.append(at)
                if (sigmas := scores[at - edge]) <= _JUMP_SIGMAS:
                    by_chance[at] = samples_per_year / window * _peak_density(sigmas, size[at - edge])
    bounds = [0, *sorted(found), count]
    jumps = []
    for earlier, at, later in zip(bounds, bounds[1:], bounds[2:], strict=False):
        first, stop = max(earlier, at - 2 * shortest), min(later, at + 2 * shortest)
        before, after = weight[at] - weight[first], weight[stop] - weight[at]
        change = (total[stop] - total[at]) / after - (total[at] - total[first]) / before
        if abs(change) > _LARGE_JUMP:  # one day on the wrong side would spoil a mean
            change = median(series.residuals[at:stop].tolist()) - median(series.residuals[first:at].tolist())
        gap = min((series.days[at] - series.days[at - 1]) / _GAP_DAYS_THAT_DOUBLE_VARIANCE, 8)
        spread = (sum(scales) / len(scales)) ** 2 * (1 / before + 1 / after) * (1 + gap)
        jumps.append(
            Jump(
                int(series.days[at]),
                float(change),
                float(spread + (_SIZE_DOUBT * change) ** 2),
                declared=at in forced,
                by_chance=by_chance.get(at, 0.0),
            )
        )
    return jumps


def _peak_density(sigmas: float, size: float) -> float:
    """Roughly, the peaks of that height in a sliding difference of noise, per window and unit of size."""
    return sigmas**2 * math.exp(-(sigmas**2) / 2) / math.sqrt(math.tau) * sigmas / abs(size)


def _sliding_difference(weight: Array, total: Array, window: int) -> tuple[Array, Array]:
    """From running sums: the mean after each sample less the mean before, and its variance at unit noise."""

    def spans(running: Array) -> Array:
        padded = np.empty(len(running) + 2 * window)
        padded[:window], padded[window:-window], padded[-window:] = 0, running, running[-1]
        return np.asarray(padded[window:] - padded[:-window])

    variance = 1 / np.maximum(spans(weight), 1e-12)
    mean = spans(total) * variance
    return mean[window:] - mean[:-window], variance[window:] + variance[:-window]
