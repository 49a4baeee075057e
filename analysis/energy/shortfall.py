"""Whether a system's last days fall well short of its neighbours', or of its own days before."""

from dataclasses import dataclass

import numpy as np

from analysis.energy.days import Floats
from analysis.robust import sd_from_mad

HISTORY_DAYS, _FEWEST_DAYS = 28, 5
# Neighbours share the weather, so that one lost string of three shows. Alone, it must outlast a front.
_AMONG_NEIGHBOURS, _ALONE = (0.75, 2), (0.6, 3)
# A drop must stand out from the scatter of the weeks before, or else last this long.
_SURE_DAYS = 6
_SIGMAS, _LOWEST_SHARE = 3, 0.25
_BELOW_DULL_DAYS = 0.8
# On a day this dull, snow and start-up thresholds part sound systems.
_DULL_SHARE = 0.25
_MANY_SYSTEMS = 20


@dataclass(frozen=True)
class Shortfall:
    """From the day at `since`, output is this `share` of what was to be expected."""

    since: int
    share: float
    has_neighbours: bool


def shortfalls(kwh: Floats, daylight: Floats, standing: dict[int, int]) -> dict[int, Shortfall]:
    """By row of `kwh`, which has a column for each day and NaN for one that is not to be judged.

    `daylight` is in proportion to each day's clear sky. `standing` has the `since` of earlier findings, which are
    held to the days before that, so that a lasting fault never becomes the norm.
    """
    is_known = np.isfinite(kwh).sum(axis=1) > _FEWEST_DAYS
    relative = kwh / np.where(is_known, _medians(kwh.T), np.nan)[:, None]
    has_neighbours = bool(is_known.sum() > 1)
    expected = _medians(relative) if has_neighbours else daylight / max(daylight.max(), 1e-9)
    found = {}
    for row, own in enumerate(relative):
        if has_neighbours and len(kwh) <= _MANY_SYSTEMS:
            expected = _medians(np.delete(relative, row, axis=0))
        ratio = own / np.where(expected > _DULL_SHARE * has_neighbours, expected, np.nan)
        if shortfall := _judge(ratio, standing.get(row), has_neighbours):
            found[row] = shortfall
    return found


def _medians(values: Floats) -> Floats:
    """Of each column's numbers. `np.nanmedian` warns of a column that has none, and is many times slower."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return np.asarray((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2)


def _judge(ratio: Floats, since: int | None, has_neighbours: bool) -> Shortfall | None:
    limit, days = _AMONG_NEIGHBOURS if has_neighbours else _ALONE
    judged = np.flatnonzero(np.isfinite(ratio))
    if len(judged) < days + _FEWEST_DAYS:
        return None
    last = ratio[judged[-days:]]
    if since is None and last.max() >= limit * ratio[judged].max():
        return None
    # A fault may have begun some days before anyone looked.
    starts = judged[-days : -days - HISTORY_DAYS // 4 : -1].tolist() if since is None else [since]
    for start in starts:
        before = ratio[judged[(judged < start) & (judged >= start - HISTORY_DAYS)]]
        if len(before) < _FEWEST_DAYS:
            break
        # Alone, a system's brighter days are the steadier measure.
        usual = float(np.quantile(before, 0.5 if has_neighbours else 0.75))
        recent = ratio[judged[judged >= start]]
        if since is not None:
            is_low = last.max() < (1 + limit) / 2 * usual
        elif recent.max() >= limit * usual:
            break
        else:
            scatter = sd_from_mad(before)
            unusual = max(usual - _SIGMAS * scatter, _LOWEST_SHARE * usual)
            stands_out = recent.max() < min(unusual, _BELOW_DULL_DAYS * np.quantile(before, 0.1))
            is_low = stands_out or len(recent) >= _SURE_DAYS
        if is_low:
            return Shortfall(start, float(last.mean() / usual), has_neighbours)
    return None
