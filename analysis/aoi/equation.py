"""The measurement equation. Every method has the form I = Iscr (B f2 + D) / E0, with its own I and D.

B = Edni cos(AOI) is the beam in the plane [W/m²]. Samples run along the last axis of each array, so one call
evaluates many trial errors. Reference: D. L. King's procedure, appendix A (equation A4) of Vasantha
Janakeeraman, MS thesis, Arizona State University, 2013, which also describes the other methods.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from analysis.aoi import directional
from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import DirectionalResponse, Method, Module, ReferenceDevice
from analysis.aoi.samples import Readings, Sky, cosine, current_a, spectral_factor, temperature_c

E0_W_M2 = 1000.0
_T0_C = 25.0
IEC_DIFFUSE_SHARE = 0.1
# What plain glass passes of light that comes evenly from all sides and has the beam's colour (Marion, 2017).
NEUTRAL_FD = 0.94


def temperature_factor(tc_c: Floats, alpha_per_c: float) -> Floats:
    """K: the current at this temperature over that at 25 °C."""
    return 1 + alpha_per_c * (tc_c - _T0_C)


def at_25_c(isc_a: Floats, tc_c: Floats, alpha_per_c: float) -> Floats:
    return isc_a / temperature_factor(tc_c, alpha_per_c)


def corrected_current_a(samples: pd.DataFrame, module: Module) -> Floats:
    """A module's current in every row, at 25 °C and divided by any f1."""
    isc_a = current_a(samples, f"isc_{module.name}") / spectral_factor(samples, module)
    return at_25_c(isc_a, temperature_c(samples, module), module.alpha_isc_per_c)


def beam_w_m2(sky: Sky) -> Floats:
    return sky.edni_w_m2 * sky.cos_aoi


@dataclass(frozen=True)
class Equation:
    """`iec_corrects` is false where the sky is so clear that the IEC draft ignores diffuse light."""

    method: Method = Method.SANDIA
    response: DirectionalResponse | None = None
    device: ReferenceDevice | None = None
    device_fd: float = 1.0
    iec_corrects: bool = True

    def f2(self, readings: Readings, iscr_a: float | None = None) -> Floats:
        """f2 [unitless] of each entry. Iscr comes from the reference entries unless it is given."""
        isc_a, beam, diffuse = self._terms(readings)
        implied_a = (E0_W_M2 * isc_a / (beam + diffuse))[..., readings.is_reference]
        reference_a = iscr_a or implied_a.mean(axis=-1, keepdims=True)
        return np.asarray((E0_W_M2 * isc_a / reference_a - diffuse) / beam)

    def reference_currents_a(self, readings: Readings) -> Floats:
        """Iscr [A] from each entry at AOI 0, where f2 is 1."""
        isc_a, beam, diffuse = self._terms(readings)
        return (E0_W_M2 * isc_a / (beam + diffuse))[readings.is_reference]

    def gain_sensitivity(self, readings: Readings) -> Floats:
        """The change of f2 for a relative change of one entry's current."""
        _, beam, diffuse = self._terms(readings)
        return self.f2(readings) + diffuse / beam

    def diffuse_w_m2(self, readings: Readings) -> Floats:
        plane_w_m2 = _as_sensed(readings, readings.plane_w_m2)
        if readings.diffuse_measured:
            return plane_w_m2
        response = directional.response(self.response, readings.aoi_deg) if self.response else 1.0
        seen_w_m2 = readings.edni_w_m2 * cosine(readings.aoi_deg + readings.pyranometer_tilt_deg)
        return plane_w_m2 - seen_w_m2 * (response + readings.response_error)

    def _terms(self, readings: Readings) -> tuple[Floats, Floats, Floats | float]:
        """I, B and D."""
        isc_a, beam = at_25_c(readings.isc_a, readings.tc_c, readings.alpha_per_c), beam_w_m2(readings)
        if readings.beam_blocked:
            return isc_a, beam, 0.0
        diffuse = self.diffuse_w_m2(readings)
        if self.method is Method.IEC:
            return isc_a * beam / (beam + diffuse) if self.iec_corrects else isc_a, beam, 0.0
        if self.device:
            # The light that the radiometers predict for the device, over what it felt, rescales the current.
            known_f2 = device_f2(self.device, readings.aoi_deg) + readings.device_f2_error
            scale = (beam * known_f2 + self.device_fd * diffuse) / readings.device_a
            isc_a = isc_a * scale / scale[..., readings.is_reference].mean(axis=-1, keepdims=True)
        return isc_a, beam, _used_w_m2(readings, diffuse) + readings.used_diffuse_error_w_m2


def _as_sensed(readings: Readings, plane_w_m2: Floats) -> Floats:
    return plane_w_m2 * (1 + readings.plane_gain_error) + readings.plane_offset_w_m2


def _used_w_m2(readings: Readings, diffuse_w_m2: Floats) -> Floats:
    """The diffuse light that the module uses; with a dwell behind the sun, only what it uses beyond that.

    Nearer the sun the aureole adds light. It has the sky's colour, but at steep angles the glass passes less
    of it, and so little is left that the pyranometer's errors swamp it; there the colour counts half.
    Tilting swaps light of the module's own fd for the ground's, which is neutral.
    """
    if readings.behind_w_m2 is None:
        return readings.fd * diffuse_w_m2
    through_glass = NEUTRAL_FD + (1 - NEUTRAL_FD) * readings.cos_aoi**2
    colour_counts = np.interp(np.abs(readings.aoi_deg), (60, 80), (1.0, 0.5))
    colour = 1 + colour_counts * (readings.fd / NEUTRAL_FD - 1)
    response = colour * through_glass + readings.excess_response_error
    excess_w_m2 = diffuse_w_m2 - _as_sensed(readings, readings.behind_w_m2)
    return np.asarray(response * excess_w_m2 - (readings.fd - NEUTRAL_FD) * readings.ground_w_m2)


def device_f2(device: ReferenceDevice, aoi_deg: Floats) -> Floats:
    """A monotone cubic through the device's table, from 1 at 0° to 0 at 90°."""
    knots = {0.0: 1.0, 90.0: 0.0} | dict(zip(device.aoi_deg, device.f2, strict=True))
    angles_deg = sorted(knots)
    curve = PchipInterpolator(angles_deg, [knots[angle] for angle in angles_deg])
    return np.asarray(curve(np.abs(aoi_deg)), dtype=np.float64)
