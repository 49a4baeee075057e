"""Cuts a series of angles into dwells: the stretches in which the modules were at rest."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, Mask, group_ends, group_means
from analysis.notices import Notice, listed

SETTLE_S = 6.0
_BEFORE_MOVE_S = 1.0
_TOLERANCE_DEG = (0.3, 1.0)
_MIN_DWELL_ROWS = 4
_MIN_STREAM_DWELLS = 3
_FEW_DWELL_ROWS = 10
_OVERSHOOT_DEG = 3.0
_SLOWEST_STREAM_S = 10.0


def cut_dwells(aoi_deg: Floats, time_s: Floats | None = None) -> tuple[Floats, list[Notice]]:
    """A dwell number for each row, or NaN where the modules were moving or the sensors settling; and any doubts.

    Rows must be in the order of time, and angles finite. A table with a row or a few per angle loses none.
    """
    if aoi_deg.size < 2:
        return np.zeros(aoi_deg.size), []
    run = _runs(aoi_deg)
    interval_s = 0.0 if time_s is None else float(np.median(np.diff(time_s)))
    is_dwell = _long_runs(aoi_deg, run, timed=interval_s > 0)
    if is_dwell is None or interval_s > _SLOWEST_STREAM_S:
        return run.astype(np.float64), []
    if interval_s > 0 and time_s is not None:
        settled = _settled(time_s, run, SETTLE_S, _BEFORE_MOVE_S)
    elif is_dwell.all():
        settled = np.ones(run.size, dtype=bool)
    else:
        typical_rows = float(np.median(np.bincount(run)[is_dwell]))
        settled = _settled(np.arange(run.size, dtype=np.float64), run, typical_rows / 3, typical_rows / 20)
    at_rest = is_dwell[run] & settled
    doubts = [] if at_rest.all() else list(_doubts(aoi_deg, time_s, run, at_rest))
    return np.where(at_rest, run, np.nan), doubts


def _runs(aoi_deg: Floats) -> Indices:
    """A run lasts while the angle stays near the run's mean, by a margin that follows the sensor's noise."""
    bends_deg = np.abs(np.diff(aoi_deg, 2))  # a steady move has none
    small_deg = bends_deg[bends_deg < 2 * _TOLERANCE_DEG[1]]
    tolerance_deg = np.clip(3 * np.median(small_deg) if small_deg.size else 0.0, *_TOLERANCE_DEG)
    run, number, mean_deg, count = np.empty(aoi_deg.size, dtype=np.intp), 0, float(aoi_deg[0]), 0
    for row, angle_deg in enumerate(aoi_deg.tolist()):
        if abs(angle_deg - mean_deg) > tolerance_deg:
            number, count = number + 1, 0
        count += 1
        mean_deg += (angle_deg - mean_deg) / count
        run[row] = number
    return run


def _long_runs(aoi_deg: Floats, run: Indices, *, timed: bool) -> Mask | None:
    """Which runs are dwells and not parts of a move. None if this is no stream."""
    rows, run_deg = np.bincount(run), group_means(aoi_deg, run)
    longest = pd.Series(rows).groupby(np.round(run_deg / 4)).max().nlargest(_MIN_STREAM_DWELLS)
    if longest.size < _MIN_STREAM_DWELLS or longest.min() < _MIN_DWELL_ROWS:
        return None
    is_dwell = rows >= max(_MIN_DWELL_ROWS - 1, longest.min() / 4)
    rests = _short_rests(aoi_deg, run, is_dwell)
    # In a table that repeats only a few angles, the rest are readings too.
    on_its_way = _between_neighbours(run_deg, is_dwell)
    if not timed:
        on_its_way &= np.abs(run_deg) <= np.abs(run_deg[is_dwell]).max() + _OVERSHOOT_DEG
        # Rows that come this slowly do not catch a move twice at one angle.
        if np.median(rows[is_dwell]) < _FEW_DWELL_ROWS and (rows[~is_dwell] > 1).any():
            return None
    else:
        # A stream is known by its times, and what lies on no way between two dwells is no move.
        return np.asarray(is_dwell | rests | ~on_its_way)
    return np.asarray(is_dwell | rests) if on_its_way[~is_dwell].sum() >= 0.8 * np.sum(~is_dwell) else None


def _short_rests(aoi_deg: Floats, run: Indices, is_long: Mask) -> Mask:
    """Runs of few rows in which the angle stands still, unlike just before and after, away from any overshoot."""
    rows, run_deg = np.bincount(run), group_means(aoi_deg, run)
    least_deg, greatest_deg = group_ends(aoi_deg, run)
    jumps_deg = np.abs(np.diff(aoi_deg))[np.diff(run) > 0]
    least_jump_deg = np.minimum(np.r_[np.inf, jumps_deg], np.r_[jumps_deg, np.inf])
    is_still = (rows > 1) & (greatest_deg - least_deg < least_jump_deg / 3)
    long_deg = pd.Series(np.where(is_long, run_deg, np.nan))
    apart_deg = np.fmin(np.abs(run_deg - long_deg.ffill()), np.abs(run_deg - long_deg.bfill()))
    step_deg = np.median(np.abs(np.diff(run_deg[is_long])))
    return np.asarray(is_still & (apart_deg > min(_OVERSHOOT_DEG, 0.6 * step_deg)))


def _doubts(aoi_deg: Floats, time_s: Floats | None, run: Indices, at_rest: Mask) -> Iterator[Notice]:
    """Names the angles of a stream that were held too briefly to settle, or perhaps too briefly to be seen."""
    dwell_runs, dwell = np.unique(run[at_rest], return_inverse=True)
    rest_deg = group_means(aoi_deg[at_rest], dwell)
    steps_deg = np.diff(rest_deg)
    step_deg = float(np.median(np.abs(steps_deg))) if steps_deg.size else np.inf
    last_dwell = np.r_[-1, dwell][np.cumsum(at_rest)]
    skipped = []
    for index in np.flatnonzero(np.abs(np.abs(steps_deg) / step_deg - 2.5) < 0.75):
        count = round(abs(steps_deg[index]) / step_deg)
        passed_deg = aoi_deg[~at_rest & (last_dwell == index)]
        for angle_deg in rest_deg[index] + steps_deg[index] * np.arange(1, count) / count:
            is_seen = (np.abs(passed_deg - angle_deg) < _TOLERANCE_DEG[1]).any()
            if is_seen and np.abs(rest_deg - angle_deg).min() > _TOLERANCE_DEG[1] and abs(angle_deg) < 88:
                skipped.append(angle_deg)
    if skipped:
        yield Notice(
            "angles_passed",
            f"The rows at {listed_angles(skipped)} were taken for a move, and give no point. If the modules "
            "rested there, add a column dwell that numbers each stay.",
        )
    if time_s is not None:
        longest_s = group_ends(time_s[at_rest], dwell)[1] - group_ends(time_s, run)[0][dwell_runs]
        if (brief := (longest_s < SETTLE_S) & (np.median(longest_s) >= SETTLE_S)).any():
            yield Notice(
                "short_dwell",
                f"At {listed_angles(rest_deg[brief])} the modules rested for under {SETTLE_S:g} s, so the "
                "pyranometer may not have settled, and f2 there may be off by more than u.",
            )


def listed_angles(angles_deg: Iterable[float]) -> str:
    return listed(dict.fromkeys(f"{angle:z.0f}°" for angle in angles_deg), 40)


def _between_neighbours(run_deg: Floats, is_dwell: Mask) -> Mask:
    """Whether each run lies on the way from the dwell before it to the one after, give or take an overshoot."""
    dwell_deg = pd.Series(np.where(is_dwell, run_deg, np.nan))
    before, after = dwell_deg.ffill().to_numpy(), dwell_deg.bfill().to_numpy()
    low_deg, high_deg = np.minimum(before, after) - _OVERSHOOT_DEG, np.maximum(before, after) + _OVERSHOOT_DEG
    return np.asarray(~((run_deg < low_deg) | (run_deg > high_deg)))


def _settled(position: Floats, run: Indices, head: float, tail: float) -> Mask:
    """Trims each run's start and end, but never by more than half and a tenth of it."""
    first, last = (end[run] for end in group_ends(position, run))
    span = last - first
    trimmed_tail = np.where(span >= 10 * tail, tail, 0.0)
    return np.asarray((position >= first + np.minimum(head, span / 2)) & (position <= last - trimmed_tail))
