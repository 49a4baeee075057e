"""Curves that a measured f2 is compared with."""

import numpy as np
import pvlib
from numpy.typing import ArrayLike

from analysis.aoi.arrays import Floats

PLAIN_GLASS_A_R = 0.16
_GENERIC_GLASS = (1.0, -2.4377e-3, 3.1032e-4, -1.2458e-5, 2.1122e-7, -1.3593e-9)


def generic_glass(aoi_deg: ArrayLike) -> Floats:
    """Sandia's fifth-order f2 for a flat glass front [unitless], at a signed AOI [°].

    Reference: Vasantha Janakeeraman, MS thesis, Arizona State University, 2013.
    """
    angle_deg = np.abs(np.asarray(aoi_deg, dtype=np.float64))
    f2 = np.polynomial.polynomial.polyval(angle_deg, _GENERIC_GLASS)
    return np.where(angle_deg >= 90, 0.0, np.maximum(f2, 0.0))


def martin_ruiz(aoi_deg: Floats, a_r: float) -> Floats:
    """(1 - exp(-cos AOI / a_r)) / (1 - exp(-1 / a_r)), at a signed AOI [°].

    Reference: Martin and Ruiz, Solar Energy Materials and Solar Cells 70, 2001.
    """
    return np.asarray(pvlib.iam.martin_ruiz(aoi_deg, a_r), dtype=np.float64)


def martin_ruiz_slope_per_deg(aoi_deg: Floats, a_r: float) -> Floats:
    step_deg = 0.01
    return (martin_ruiz(aoi_deg + step_deg, a_r) - martin_ruiz(aoi_deg - step_deg, a_r)) / (2 * step_deg)
