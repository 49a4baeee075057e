"""Cuts a series of angles into dwells: the stretches in which the modules were at rest."""

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, Mask, group_means

SETTLE_S = 6.0
_BEFORE_MOVE_S = 1.0
_TOLERANCE_DEG = (0.3, 1.0)
_MIN_DWELL_ROWS = 4
_MIN_STREAM_DWELLS = 3
_FEW_DWELL_ROWS = 10
_OVERSHOOT_DEG = 3.0
_SLOWEST_STREAM_S = 10.0


def seconds(times: "pd.Series[pd.Timestamp]") -> Floats:
    """Since 1970. A clock without a zone is counted as if it kept UTC."""
    index = pd.DatetimeIndex(times)
    return np.asarray((index - pd.Timestamp(0, tz=index.tz)).total_seconds(), dtype=np.float64)


def cut_dwells(aoi_deg: Floats, time_s: Floats | None = None) -> Floats:
    """A dwell number for each row, or NaN where the modules were moving or the sensors settling.

    Rows must be in the order of time, and angles finite. A table with a row or a few per angle loses none.
    """
    if aoi_deg.size < 2:
        return np.zeros(aoi_deg.size)
    run = _runs(aoi_deg)
    interval_s = 0.0 if time_s is None else float(np.median(np.diff(time_s)))
    is_dwell = _long_runs(aoi_deg, run, timed=interval_s > 0)
    if is_dwell is None or interval_s > _SLOWEST_STREAM_S:
        return run.astype(np.float64)
    if interval_s > 0 and time_s is not None:
        settled = _settled(time_s, run, SETTLE_S, _BEFORE_MOVE_S)
    elif is_dwell.all():
        settled = np.ones(run.size, dtype=bool)
    else:
        typical_rows = float(np.median(np.bincount(run)[is_dwell]))
        settled = _settled(np.arange(run.size, dtype=np.float64), run, typical_rows / 3, typical_rows / 20)
    return np.where(is_dwell[run] & settled, run, np.nan)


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
    # In a table that repeats only a few angles, the rest are readings too.
    on_its_way = _between_neighbours(run_deg, is_dwell)
    if not timed:
        on_its_way &= np.abs(run_deg) <= np.abs(run_deg[is_dwell]).max() + _OVERSHOOT_DEG
        # Rows that come this slowly do not catch a move twice at one angle.
        if np.median(rows[is_dwell]) < _FEW_DWELL_ROWS and (rows[~is_dwell] > 1).any():
            return None
    return np.asarray(is_dwell) if on_its_way[~is_dwell].sum() >= 0.8 * np.sum(~is_dwell) else None


def _between_neighbours(run_deg: Floats, is_dwell: Mask) -> Mask:
    """Whether each run lies on the way from the dwell before it to the one after, give or take an overshoot."""
    dwell_deg = pd.Series(np.where(is_dwell, run_deg, np.nan))
    before, after = dwell_deg.ffill().to_numpy(), dwell_deg.bfill().to_numpy()
    low_deg, high_deg = np.minimum(before, after) - _OVERSHOOT_DEG, np.maximum(before, after) + _OVERSHOOT_DEG
    return np.asarray(~((run_deg < low_deg) | (run_deg > high_deg)))


def _settled(position: Floats, run: Indices, head: float, tail: float) -> Mask:
    """Trims each run's start and end, but never by more than half and a tenth of it."""
    by_run = pd.Series(position).groupby(run)
    first, last = by_run.transform("min").to_numpy(), by_run.transform("max").to_numpy()
    span = last - first
    trimmed_tail = np.where(span >= 10 * tail, tail, 0.0)
    return np.asarray((position >= first + np.minimum(head, span / 2)) & (position <= last - trimmed_tail))
