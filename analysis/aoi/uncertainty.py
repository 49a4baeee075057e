"""First-order propagation of uncertainty (JCGM 100:2008, 5.2) to the covariance of a whole curve."""

from collections.abc import Callable, Sequence

import numpy as np

from analysis.aoi.arrays import Floats, group_means, standard_error
from analysis.aoi.samples import Readings
from analysis.aoi.sources import Source

# From readings to f2 at each sample.
Equation = Callable[[Readings], Floats]

_STEP = 1e-3


def covariance_terms(
    equation: Equation, readings: Readings, sources: Sequence[Source], slope_per_deg: Floats
) -> dict[str, Floats]:
    """The covariance between the curve's points that each source causes.

    An error in AOI also moves a point along the curve, whose slope at each point is given. Only the
    distance from the curve counts, so the result is the uncertainty at the reported angle.
    """

    def off_curve(changed: Readings) -> Floats:
        return equation(changed) - slope_per_deg[readings.point] * changed.aoi_deg

    def effect(source: Source, z: Floats) -> Floats:
        difference = off_curve(source.apply(readings, _STEP * z)) - off_curve(
            source.apply(readings, -_STEP * z)
        )
        return group_means(difference, readings.point) / (2 * _STEP)

    effects = {s.name: np.column_stack([effect(s, z) for z in np.eye(s.size)]) for s in sources}
    scatter = off_curve(readings)
    members = (readings.point == index for index in range(slope_per_deg.size))
    effects["repeatability"] = np.diag([standard_error(scatter[m], readings.dwell[m]) for m in members])
    for matrix in effects.values():
        matrix[readings.reference_point] = 0  # f2 is 1 there by definition
    return {name: matrix @ matrix.T for name, matrix in effects.items()}
