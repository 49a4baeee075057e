"""Where a clear sky's diffuse light comes from, and what colour it has. No station file holds these values.

The sky's radiance has the form of the CIE general sky (ISO 15469), whose clear types 11 to 15 span the
ranges drawn here. Spectra come from SPECTRL2 (Bird and Riordan, 1986), as pvlib has it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from pvlib import atmosphere, spectrum

Floats = NDArray[np.float64]

AOI_BINS_DEG = np.arange(0.25, 90, 0.5)
# A pyrheliometer sees this far from the sun's centre, so that light counts as beam.
_FIELD_OF_VIEW_DEG = 2.5
_ZENITH_GRID_DEG = np.array([0.0, 30, 45, 55, 62, 68, 73, 78, 82, 86])


@dataclass(frozen=True)
class Surroundings:
    """The air and the ground of one day.

    horizon, aureole: the CIE sky's b and c. The first brightens the horizon as it nears 0, the second the sun's
    surroundings.
    aureole_whiteness: the share of the aureole that has the beam's colour, as dust scatters all colours alike.
    ground_redness: the relative rise of the ground's reflectance from 400 to 1000 nm; 0 for grey concrete.
    """

    albedo: float
    horizon: float
    aureole: float
    aureole_whiteness: float
    ground_redness: float
    aerosol_depth: float
    water_cm: float

    @classmethod
    def drawn(cls, random: np.random.Generator) -> "Surroundings":
        ranges = [(0.2, 0.6), (-0.55, -0.15), (10, 24), (0.0, 0.6), (0.0, 0.4), (0.04, 0.25), (0.5, 3.0)]
        return cls(*(float(random.uniform(low, high)) for low, high in ranges))

    def diffuse_by_angle(self, sun: Floats, normal: Floats, dhi_w_m2: float, ghi_w_m2: float) -> Floats:
        """Irradiance on a plane [W/m²]: a row for aureole, sky and ground, and a column for each of AOI_BINS_DEG.

        `sun` and `normal` are unit vectors: north, east, down.
        """
        directions, solid_angle_sr, near_sun, all_round = _patches()
        frame = _frame(sun)
        up = -frame[:, 2] @ directions
        # The patches are not laid along the horizon, so those that it cuts count in part.
        above = np.clip(up / 0.04 + 0.5, 0.0, 1.0)
        gradation = (1 - np.exp(self.horizon / np.maximum(up, 1e-3))) * above * solid_angle_sr
        aureole = gradation * self.aureole * near_sun
        sky = gradation * all_round
        scale = dhi_w_m2 / ((aureole + sky) @ np.maximum(up, 0.0))
        ground = ghi_w_m2 * self.albedo / np.pi * (1 - above) * solid_angle_sr
        cosine = np.clip(frame @ normal @ directions, 0.0, 1.0)
        bins = np.minimum((360 / np.pi * np.arccos(cosine)).astype(np.intp), AOI_BINS_DEG.size - 1)
        parts = (aureole * scale, sky * scale, ground)
        return np.array([np.bincount(bins, part * cosine, AOI_BINS_DEG.size) for part in parts])

    def colour_gains(self, response: "SpectralResponse", zenith_deg: Floats | float) -> Floats:
        """A cell's current per watt of beam, aureole, sky and ground, relative to that of the beam at air mass 1.5."""
        table = _colour_table(self, response)
        return np.array([np.interp(zenith_deg, _ZENITH_GRID_DEG, row) for row in table])

    @cached_property
    def spectra(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Wavelengths [nm], and by wavelength and zenith the light of beam, sky and ground."""
        zenith_deg = _ZENITH_GRID_DEG
        air_mass = atmosphere.get_relative_airmass(zenith_deg)
        air = (101325.0, air_mass, self.water_cm, 0.31, self.aerosol_depth)
        light = spectrum.spectrl2(zenith_deg, zenith_deg, 0.0, self.albedo, *air, dayofyear=81)
        wavelength_nm = light["wavelength"]
        reflectance = 1 + self.ground_redness * np.clip((wavelength_nm - 400) / 600, 0, 1)
        return wavelength_nm, light["dni"], light["dhi"], light["poa_global"] * reflectance[:, None]


@dataclass(frozen=True)
class SpectralResponse:
    """An ideal cell: one electron for each photon between two soft edges."""

    short_edge_nm: float
    long_edge_nm: float

    def __call__(self, wavelength_nm: Floats) -> Floats:
        rise = np.tanh((wavelength_nm - self.short_edge_nm) / 30)
        fall = np.tanh((self.long_edge_nm - wavelength_nm) / 60)
        return np.asarray(wavelength_nm * (1 + rise) * (1 + fall))


@lru_cache(maxsize=64)
def _colour_table(surroundings: Surroundings, response: SpectralResponse) -> Floats:
    wavelength_nm, *lights = surroundings.spectra
    width_nm = np.gradient(wavelength_nm)
    beam, sky, ground = (
        (width_nm * response(wavelength_nm)) @ light / (width_nm @ light) for light in lights
    )
    # The aureole holds about a third of the sky's light, and what it lacks in blue the rest has.
    whiter = surroundings.aureole_whiteness * (beam - sky)
    parts = np.array([beam, sky + whiter, sky - whiter / 2, ground])
    return np.asarray(parts / np.interp(48.2, _ZENITH_GRID_DEG, beam))


@lru_cache
def _patches() -> tuple[Floats, Floats, Floats, Floats]:
    """A spiral of directions about the sun on the z axis, one to a column, closest where the aureole is steep.

    With each go its solid angle, and the CIE sky's two terms in the angle from the sun.
    """
    count = 3000
    first_rad = np.radians(_FIELD_OF_VIEW_DEG)
    edges_rad = first_rad + (np.pi - first_rad) * np.linspace(0, 1, count + 1)
    polar_rad = (edges_rad[1:] + edges_rad[:-1]) / 2
    around_rad = np.arange(count) * np.pi * (3 - 5**0.5)
    across = np.sin(polar_rad)
    directions = np.array([across * np.cos(around_rad), across * np.sin(around_rad), np.cos(polar_rad)])
    near_sun = np.maximum(np.exp(-3 * polar_rad) - np.exp(-1.5 * np.pi), 0)
    return directions, -2 * np.pi * np.diff(np.cos(edges_rad)), near_sun, 1 + 0.35 * np.cos(polar_rad) ** 2


def _frame(sun: Floats) -> Floats:
    """Three axes, one to a row, of which the last points at the sun."""
    north, east, down = sun
    bearing_rad = math.atan2(east, north)
    sine, cosine = math.sin(bearing_rad), math.cos(bearing_rad)
    return np.array([(-sine, cosine, 0.0), (-down * cosine, -down * sine, north * cosine + east * sine), sun])
