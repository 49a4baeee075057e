"""Takes out the change of Iscr between visits to AOI 0, which comes mostly from the spectrum as the sun moves."""

from dataclasses import replace

import numpy as np

from analysis.aoi.arrays import group_means, renumber
from analysis.aoi.equation import Equation
from analysis.aoi.samples import Readings

_FEWEST_SAMPLES = 3
_SIGNIFICANT = 3.0
# Between two visits, the drift is taken as a random walk that is tied to both. Its size is the first share of their
# difference. A third visit that shows the drift to be even lowers that, as far as the second share.
_UNEVEN_SHARE, _EVEN_SHARE = 0.6, 0.2


def without_drift(readings: Readings, equation: Equation) -> tuple[Readings, float | None]:
    """The readings, and the relative change from the first visit to the last.

    Without times, or where the visits differ by no more than their noise, Iscr stays the mean of them all.
    """
    visit = renumber(readings.dwell[readings.is_reference])
    currents_a = equation.reference_currents_a(readings)
    means_a, counts = group_means(currents_a, visit), np.bincount(visit)
    if means_a.size < 2 or not (means_a > 0).all():
        return readings, None
    change, level = float(means_a[-1] / means_a[0] - 1), means_a / currents_a.mean()
    visit_s = group_means(readings.time_s[readings.is_reference], visit)
    if counts.min() < _FEWEST_SAMPLES or not (
        np.isfinite(readings.time_s).all() and (np.diff(visit_s) > 0).all()
    ):
        return readings, change
    noise = float(np.std(currents_a / means_a[visit] - 1, ddof=1) / np.sqrt(counts.min()))
    if np.ptp(level) <= max(_SIGNIFICANT * 2**0.5 * noise, 1e-9):
        return readings, change
    walk = _UNEVEN_SHARE * np.abs(np.diff(level))
    if level.size > 2:
        off_line = np.abs(level - np.interp(visit_s, visit_s[[0, -1]], level[[0, -1]])).max()
        walk = np.clip(off_line, walk * _EVEN_SHARE / _UNEVEN_SHARE, walk)
    span = np.clip(np.searchsorted(visit_s, readings.time_s) - 1, 0, walk.size - 1)
    part = (readings.time_s - visit_s[span]) / np.diff(visit_s)[span]
    # Outside the visits nothing holds the walk, and the last level stands.
    outside = np.maximum(np.maximum(-part, part - 1), 0.0) * np.abs(np.diff(level))[span]
    u = np.linalg.norm([walk[span] * np.sqrt(np.maximum(part * (1 - part), 0.0)), outside], axis=0)
    factor = np.interp(readings.time_s, visit_s, level)
    factor[readings.is_reference] = level[visit]
    u_drift = np.hypot(u, noise * (0.5 - 1 / level.size) ** 0.5) * ~readings.is_reference
    return replace(readings, isc_a=readings.isc_a / factor, u_drift=u_drift), change
