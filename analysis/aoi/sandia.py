"""The Sandia measurement equation: Isc = Iscr K (B f2 + fd D) / E0.

B = Edni cos(AOI) is the beam and D the diffuse in the plane [W/m²]; K = 1 + alpha (Tc - 25).
Reference: D. L. King's procedure, appendix A (equation A4) of Vasantha Janakeeraman, MS thesis,
Arizona State University, 2013.
"""

import numpy as np

from analysis.aoi.arrays import Floats
from analysis.aoi.samples import Readings

E0_W_M2 = 1000.0
T0_C = 25.0


def reference_currents_a(readings: Readings) -> Floats:
    """Iscr [A] from each sample at AOI 0, where f2 is 1."""
    beam_w_m2, used_diffuse_w_m2 = _light(readings)
    at_zero = readings.is_reference
    return _isc_at_t0_a(readings)[at_zero] * E0_W_M2 / (beam_w_m2 + used_diffuse_w_m2)[at_zero]


def f2(readings: Readings) -> Floats:
    """f2 [unitless] from each sample."""
    beam_w_m2, used_diffuse_w_m2 = _light(readings)
    effective_w_m2 = E0_W_M2 * _isc_at_t0_a(readings) / float(reference_currents_a(readings).mean())
    return (effective_w_m2 - used_diffuse_w_m2) / beam_w_m2


def _isc_at_t0_a(readings: Readings) -> Floats:
    return readings.isc_a / (1 + readings.alpha_per_c * (readings.tc_c - T0_C))


def _light(readings: Readings) -> tuple[Floats, Floats]:
    """B and fd D."""
    beam_w_m2 = readings.edni_w_m2 * np.cos(np.radians(readings.aoi_deg))
    diffuse_w_m2 = readings.plane_w_m2
    if not readings.diffuse_measured:
        diffuse_w_m2 = diffuse_w_m2 - beam_w_m2 * readings.pyranometer_response
    return beam_w_m2, readings.fd * diffuse_w_m2
