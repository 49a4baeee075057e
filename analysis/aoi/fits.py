"""Models fitted to a measured curve by generalised least squares."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from analysis.aoi.arrays import Floats
from analysis.aoi.models import PLAIN_GLASS_A_R, martin_ruiz
from analysis.aoi.result import MartinRuizFit

MIN_POINTS = 3
MIN_STEEPEST_DEG = 45.0
A_R_RANGE = (0.02, 2.0)
# No one-parameter model follows a real module more closely. Without this floor, the fit would hang on
# whichever combination of points the shared errors leave almost exact.
U_MODEL = 0.001


def fit_martin_ruiz(aoi_deg: Floats, f2: Floats, covariance: Floats) -> MartinRuizFit | None:
    """None if the angles are too few or too shallow, or if no a_r in A_R_RANGE fits.

    u(a_r) is widened by the Birge ratio when the residuals are larger than the covariance allows.
    """
    if aoi_deg.size < MIN_POINTS or np.abs(aoi_deg).max() < MIN_STEEPEST_DEG:
        return None
    factor = np.linalg.cholesky(covariance + U_MODEL**2 * np.eye(aoi_deg.size))

    def whitened(parameters: Floats) -> Floats:
        residuals = f2 - martin_ruiz(aoi_deg, parameters[0])
        return np.asarray(solve_triangular(factor, residuals, lower=True), dtype=np.float64)

    solution = least_squares(whitened, [PLAIN_GLASS_A_R], bounds=A_R_RANGE)
    a_r, information = float(solution.x[0]), float(np.sum(np.asarray(solution.jac) ** 2))
    reduced_chi2 = float(np.sum(solution.fun**2)) / (aoi_deg.size - 1)
    at_bound = np.isclose(a_r, A_R_RANGE, rtol=1e-3).any()
    if not solution.success or at_bound or information == 0:
        return None
    u_a_r = (max(reduced_chi2, 1.0) / information) ** 0.5
    return MartinRuizFit(a_r, u_a_r, reduced_chi2) if u_a_r < a_r else None
