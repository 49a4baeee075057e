"""Smooth curves through measured points, which do not hold a module to any one model."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.aoi.arrays import Floats, linear_weights
from analysis.aoi.models import PLAIN_GLASS_A_R
from analysis.aoi.samples import cosine, merge_angles
from analysis.robust import SD_PER_MAD

A_R_RANGE = (0.02, 2.0)
MIN_STEEPEST_DEG = 45.0
SAME_SIZE_WITHIN_DEG = 2.5
_LAST_POWER = 3
_ANGLES_PER_BEND = 2


@dataclass(frozen=True)
class Shape:
    """Martin-Ruiz, bent by (1 - x) times a series in x = cos AOI that starts at `first_power`.

    From -1 it follows the errors of a measured curve, which grow as 1 / x, and so gives that curve's slope.
    From 1 it ends in 0 at 90°, as a real module does, and so can be extrapolated.
    """

    a_r: float = PLAIN_GLASS_A_R
    bend: tuple[float, ...] = (0.0,)
    first_power: int = 1

    def __call__(self, aoi_deg: Floats) -> Floats:
        return self.at_cosine(cosine(aoi_deg))

    def at_cosine(self, x: Floats) -> Floats:
        bend = (1 - x) * x**self.first_power * np.polynomial.polynomial.polyval(x, self.bend)
        return _martin_ruiz(x, self.a_r) + bend

    @classmethod
    def through(cls, aoi_deg: Floats, f2: Floats, first_power: int = -1) -> "Shape":
        """Plain glass if the points are too shallow to say otherwise."""
        if np.abs(aoi_deg).max() < MIN_STEEPEST_DEG:
            return cls()
        x = cosine(aoi_deg)  # also the weight

        def misfit(a_r: float) -> float:
            return float(np.sum((x * (f2 - _martin_ruiz(x, a_r))) ** 2))

        plain = cls(float(minimize_scalar(misfit, bounds=A_R_RANGE, options={"xatol": 1e-7}).x))
        angles = int(merge_angles(np.abs(aoi_deg), SAME_SIZE_WITHIN_DEG).max())
        bends = min(_LAST_POWER + 1 - first_power, angles // _ANGLES_PER_BEND)
        if bends < 2:
            return plain
        basis = ((1 - x) * x ** (first_power + 1))[:, None] * np.vander(x, bends, increasing=True)
        return cls(plain.a_r, tuple(np.linalg.lstsq(basis, x * (f2 - plain(aoi_deg)))[0]), first_power)


def _martin_ruiz(x: Floats, a_r: float) -> Floats:
    """Of x = cos AOI, which pvlib's function would work out anew for every trial."""
    return np.asarray(np.expm1(-x / a_r) / np.expm1(-1 / a_r))


def interpolation(aoi_deg: Floats, at_deg: Floats) -> Floats:
    """The matrix that takes deviations at the points to unsigned angles: sides averaged, 0 at 0 and 90°."""
    group = merge_angles(np.abs(aoi_deg), SAME_SIZE_WITHIN_DEG)
    members = group == np.arange(group.max() + 1)[:, None]
    means = members / members.sum(axis=1, keepdims=True)
    knots_deg = np.r_[-1e-9, means @ np.abs(aoi_deg), 90.0]
    return np.asarray(linear_weights(at_deg, knots_deg)[:, 1:-1] @ means)


def scatter_from_neighbours(aoi_deg: Floats, deviations: Floats) -> float:
    """The noise of one point, from how far each lies off the line through its neighbours. 0 if too few.

    Reference: Gasser, Sroka and Jennen-Steinmetz, Biometrika 73, 1986; here with a median.
    """
    if aoi_deg.size < 7:
        return 0.0
    left = (aoi_deg[2:] - aoi_deg[1:-1]) / (aoi_deg[2:] - aoi_deg[:-2])
    off_line = left * deviations[:-2] + (1 - left) * deviations[2:] - deviations[1:-1]
    return float(SD_PER_MAD * np.median(np.abs(off_line) / np.sqrt(1 + left**2 + (1 - left) ** 2)))
