"""Where a system stands today against its own start and its neighbours, and what its troubles have cost."""

from collections.abc import Sequence

import numpy as np

from analysis.trend.arrays import YEAR_DAYS, Array, Days, Mask, middle
from analysis.trend.steps import Step

# Three weeks of output outvote the weather. A first quarter may be spoilt by teething troubles, and a first
# year by an early fault, so the start is the higher of the two.
_PRESENT_DAYS, _FIRST_DAYS, _FEWEST_VALUES = 21, 90, 2
_FEW_SYSTEMS = 20
_UNSOUND_PACE = 0.015  # a year, behind the median neighbour


def log_level(
    days: Days, without_trend: Array, slope: float, steps: Sequence[Step], sample_days: float
) -> float:
    """The change from the start to the present. `without_trend` is log yield less its season and `slope`."""
    edges = sorted(int(days.searchsorted(day)) for s in steps for day in (s.start, s.stop) if day is not None)
    edges = [edge for edge in edges if 0 < edge < len(days)]
    first = min([max(round(_FIRST_DAYS / sample_days), _FEWEST_VALUES), *edges[:1]])
    present = max([len(days) - max(round(_PRESENT_DAYS / sample_days), _FEWEST_VALUES), *edges[-1:]])
    year = int(days.searchsorted(days[0] + YEAR_DAYS))
    start = max(middle(without_trend[:first]), middle(without_trend[:year]))
    return middle(without_trend[present:]) - start + slope * float(days[-1] - days[0]) / YEAR_DAYS


def against_neighbours(log_levels: Array, years: Array, in_yard: Mask) -> Array:
    """Less what the median sound neighbour changed in as many years."""
    paces, rows = log_levels / years, np.arange(len(years))
    if len(rows) == 1:
        return log_levels
    if in_yard.sum() > _FEW_SYSTEMS:
        return np.asarray(log_levels - _usual(paces[in_yard]) * years)
    usual = [_usual(paces[in_yard & (rows != row)]) for row in rows]
    return np.asarray(log_levels - np.array(usual) * years)


def _usual(paces: Array) -> float:
    return float(np.median(paces[paces >= np.median(paces) - _UNSOUND_PACE]))


def lost_while_running(days: Days, kwh: Array, offsets: Array | float, excess_slope: float) -> float:
    """To steps and episodes, whose `offsets` count from the better of the start and the first year; and to ageing."""
    if isinstance(offsets, np.ndarray):
        offsets = offsets - max(middle(offsets[: days.searchsorted(days[0] + YEAR_DAYS)]), 0)
    elif offsets >= 0 and excess_slope >= 0:
        return 0.0
    shortfall = np.minimum(offsets + min(excess_slope, 0) / YEAR_DAYS * (days - days[0]), 0)
    return float(kwh @ np.expm1(-shortfall))
