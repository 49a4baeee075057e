"""Medians of the rates between values of one season in different years.

Two such values y1, y2, at times t1, t2, lie on s (1 + r t) with r = (y2 - y1) / (y1 t2 - y2 t1).
The season's level s drops out, and r is a share of the initial output however steep the loss.
A season is a week, so that a cloudy or missing day still finds partners.
Each interval inverts the sign test, with a variance that allows for correlation.
"""

from dataclasses import dataclass

import numpy as np

from analysis.degradation.arrays import Floats, Ints, Mask, orthonormal, sum_by, without
from analysis.degradation.series import (
    MIN_YEARS,
    Estimate,
    NotPossible,
    Series,
    coverage_factor,
    slow_variance,
)

_MIN_SHARE_OF_SEASONS = 0.2
# A gap this long leaves under that share of the seasons with a partner across it.
_BRIDGED_GAP_YEARS = 1 - _MIN_SHARE_OF_SEASONS


@dataclass(frozen=True)
class _Pairs:
    """`season` has an entry for each value of the series, and the rest for each pair of them."""

    season: Ints
    early: Ints
    late: Ints
    rates: Floats
    is_adjacent: Mask


def year_on_year(series: Series) -> Estimate:
    """From pairs one year apart; from all pairs where gaps leave too few of those."""
    pairs = _pairs(series)
    overall = _from_all_pairs(series, pairs)
    rates, season = pairs.rates[pairs.is_adjacent], pairs.season[pairs.early[pairs.is_adjacent]]
    if not _covers_enough(series, season):
        return overall
    rate = float(np.median(rates))
    try:
        estimate = _invert_sign_test(rates, rate, *_sd_between_seasons(season, np.sign(rates - rate)))
    except NotPossible:
        return overall
    # Seasons cannot show a wander that they all share. The fit to all pairs does, and is the surer one.
    return estimate if estimate.u >= overall.u else overall.moved_to(rate)


def multi_year(series: Series) -> Estimate:
    """From pairs any whole number of years apart: the seasonal slope of Hirsch, Slack and Smith (1982)."""
    return _from_all_pairs(series, _pairs(series))


def _seasons(series: Series) -> int:
    return min(series.per_year, 52)


def _covers_enough(series: Series, season: Ints) -> bool:
    return int(np.count_nonzero(np.bincount(season))) >= _MIN_SHARE_OF_SEASONS * _seasons(series)


def _pairs(series: Series) -> _Pairs:
    series.require(MIN_YEARS)
    t, y = series.years, series.values
    year, season = np.divmod((t * _seasons(series)).astype(np.int64), _seasons(series))
    # In this order, a value's partners are the rest of its season, from the next year in which that was measured.
    visit = np.unique(season * (year.max() + 1) + year, return_inverse=True)[1]
    order = np.argsort(visit, kind="stable")
    first, stop = (np.searchsorted(key[order], key[order], "right") for key in (visit, season))
    early = np.repeat(order, stop - first)
    late = order[np.arange(len(early)) + np.repeat(stop - np.cumsum(stop - first), stop - first)]
    if not _covers_enough(series, season[early]):
        raise NotPossible("too patchy: under a fifth of the year was measured in two different years")
    initial = y[early] * t[late] - y[late] * t[early]
    # A rise that no line from a positive start could give still counts, as the steepest of all.
    rates = 100 * (y[late] - y[early]) / initial.clip(1e-3 * y[early])
    # Across a long gap, a season's next visit is its partner: else nothing would link the two sides.
    stretch = np.cumsum(np.diff(t, prepend=t[0]) > _BRIDGED_GAP_YEARS)
    is_adjacent = visit[late] - visit[early] == 1
    rows = np.flatnonzero(is_adjacent)
    is_adjacent[rows] = (year[late[rows]] - year[early[rows]] == 1) | (
        stretch[late[rows]] > stretch[early[rows]]
    )
    return _Pairs(season, early, late, rates, is_adjacent)


def _invert_sign_test(rates: Floats, rate: float, sd_of_sign_sum: float, freedom: float) -> Estimate:
    k = coverage_factor(freedom)
    reach = min(k * sd_of_sign_sum / len(rates) / 2, 0.49)
    low, high = np.quantile(rates, [0.5 - reach, 0.5 + reach]).tolist()
    return Estimate(rate, (high - low) / 2 / k, (low, high))


def _sd_between_seasons(season: Ints, signs: Floats) -> tuple[float, float]:
    """Pairs that share a value share a season, so only neighbouring seasons' sums are correlated."""
    counts = np.bincount(season).astype(np.float64)
    sums, counts = sum_by(season, signs)[counts > 0], counts[counts > 0]
    variance, freedom = slow_variance(sums, lambda values: values - values.mean(axis=0))
    evenness = counts.mean() ** 2 / (counts**2).mean()
    return float(np.sqrt(variance * len(sums))), max(freedom * evenness, 2)


def _from_all_pairs(series: Series, pairs: _Pairs) -> Estimate:
    """The sum of signs is close to a weighted sum of each value's rank in its season (Hájek's projection)."""
    season, rate = pairs.season, float(np.median(pairs.rates))

    def net(values: Floats | None) -> Floats:
        late, early = (np.bincount(rows, values, len(season)) for rows in (pairs.late, pairs.early))
        return np.asarray(late - early, dtype=np.float64)

    peers = np.bincount(season)[season]
    weights, ranks = net(None), net(np.sign(pairs.rates - rate)) / peers
    members = (season[:, None] == np.unique(season)) / np.sqrt(peers)[:, None]
    trend = orthonormal(without(members, np.column_stack([weights, series.steps])))
    variance, freedom = slow_variance(ranks, lambda values: without(trend, without(members, values)))
    return _invert_sign_test(pairs.rates, rate, float(np.sqrt(variance * (weights @ weights))), freedom)
