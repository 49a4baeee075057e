"""Two coplanar pyranometers against each other, by angle."""

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, group_means, renumber
from analysis.aoi.dwells import cut_dwells
from analysis.aoi.samples import MIN_PLANE_W_M2, SAME_ANGLE_WITHIN_DEG, merge_angles
from analysis.notices import InputError

__all__ = ["compare_pyranometers"]


def compare_pyranometers(aoi_deg: Floats, first_w_m2: Floats, second_w_m2: Floats) -> pd.DataFrame:
    """A row per angle: `aoi`, `first` and `second` [W/m²], `difference_percent` and `relative_ratio`.

    The difference is (first - second) / second, as in table E1 of Vasantha Janakeeraman, MS thesis, Arizona
    State University, 2013. The ratio is first / second, over its value nearest AOI 0, so that gains cancel.
    """
    rows = np.flatnonzero(
        np.isfinite(aoi_deg) & (first_w_m2 >= MIN_PLANE_W_M2) & (second_w_m2 >= MIN_PLANE_W_M2)
    )
    if not rows.size:
        raise InputError(
            "No row has an angle and light on both pyranometers. Check the columns and their units."
        )
    dwell, _ = cut_dwells(aoi_deg[rows])
    rows, at_rest = rows[np.isfinite(dwell)], renumber(dwell[np.isfinite(dwell)].astype(np.intp))
    point = merge_angles(group_means(aoi_deg[rows], at_rest), SAME_ANGLE_WITHIN_DEG)[at_rest]
    aoi, first, second = (group_means(values[rows], point) for values in (aoi_deg, first_w_m2, second_w_m2))
    ratio = first / second
    return pd.DataFrame(
        {
            "aoi": aoi,
            "first": first,
            "second": second,
            "difference_percent": 100 * (ratio - 1),
            "relative_ratio": ratio / ratio[np.argmin(np.abs(aoi))],
        }
    )
