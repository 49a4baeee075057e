"""What the lab knows before a sweep: its modules, and how well its instruments read."""

import math
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

from analysis.notices import InputError

MAX_FD = 1.8


class _NotStated(float):
    """A default that reads as a number, and still shows that nobody gave it."""


def is_stated(value: float) -> bool:
    return not isinstance(value, _NotStated)


FD_NOT_STATED, U_FD_NOT_STATED = _NotStated(1.0), _NotStated(0.0)


def _require_non_negative(owner: str, **values: float) -> None:
    for key, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{owner}: {key} is {value}; give a number that is zero or more.")


def _require_table(
    owner: str, aoi_deg: tuple[float, ...], values: tuple[float, ...], u: tuple[float, ...]
) -> None:
    if not 0 < len(aoi_deg) == len(values) == len(u):
        raise InputError(f"{owner}: give one value and one u for each angle, and at least one angle.")
    rising = all(low < high for low, high in pairwise(aoi_deg))
    if not (rising and all(abs(angle) <= 90 for angle in aoi_deg)):
        raise InputError(f"{owner}: list each angle once, in rising order, between -90 and 90°.")
    for value in u:
        _require_non_negative(owner, u=value)


class Method(StrEnum):
    """How diffuse light is taken out. SANDIA uses `ediff` where there is one; DIFFUSE insists on it.

    AUTO is REFERENCE_CELL for each module that was read with the beam blocked, and SANDIA for the rest.
    """

    AUTO = "auto"
    SANDIA = "sandia"
    DIFFUSE = "diffuse"
    IEC = "iec"
    REFERENCE_CELL = "reference-cell"
    COMPARISON = "comparison"


@dataclass(frozen=True)
class Module:
    """A device under test. Each `u_` is a standard uncertainty; a limit is rectangular.

    alpha_isc_per_c: relative change of Isc per °C (0.0005 for 0.05 %/°C).
    fd: its current per watt of diffuse light over that per watt of beam at AOI 0. A dwell behind the sun
        overrides it. Left out, it and `u_fd` follow `technology`, such as "c-Si", "a-Si", "CdTe" or "CIGS".
    f1: Sandia's spectral polynomial in absolute air mass, from A0 up. Empty for a constant spectrum.
    """

    name: str
    alpha_isc_per_c: float
    fd: float = FD_NOT_STATED
    u_fd: float = U_FD_NOT_STATED
    u_alpha_per_c: float = 0.0
    u_isc_gain: float = 0.01
    u_isc_offset_a: float = 0.0
    tc_limit_c: float = 1.0
    f1: tuple[float, ...] = ()
    technology: str | None = None

    def __post_init__(self) -> None:
        owner = f"Module {self.name!r}"
        if not abs(self.alpha_isc_per_c) <= 0.01:
            raise InputError(
                f"{owner}: alpha_isc_per_c is {self.alpha_isc_per_c}; "
                "give a fraction per °C, such as 0.0005 for 0.05 %/°C."
            )
        if not 0 <= self.fd <= MAX_FD:
            raise InputError(f"{owner}: fd is {self.fd}; give a fraction from 0 to {MAX_FD}, such as 0.95.")
        _require_non_negative(
            owner,
            u_fd=self.u_fd,
            u_alpha_per_c=self.u_alpha_per_c,
            u_isc_gain=self.u_isc_gain,
            u_isc_offset_a=self.u_isc_offset_a,
            tc_limit_c=self.tc_limit_c,
        )


@dataclass(frozen=True)
class DirectionalResponse:
    """A pyranometer's response to the beam relative to normal incidence, and its standard uncertainty.

    Both are fractions. A table without negative angles serves both sides of the sun.
    """

    aoi_deg: tuple[float, ...]
    response: tuple[float, ...]
    u: tuple[float, ...]

    def __post_init__(self) -> None:
        _require_table("Directional response", self.aoi_deg, self.response, self.u)
        if not all(0 < response < 2 for response in self.response):
            raise InputError("Directional response: give responses as fractions, such as 0.98 for 2 % low.")


@dataclass(frozen=True)
class Budget:
    """Errors of the instruments that all modules share.

    Gains are relative standard uncertainties; limits are rectangular. `directional_limit_w_m2` is per
    1000 W/m² of direct normal irradiance, and applies where `directional_response` does not.

    aoi_limit_deg: an offset of the signed angle.
    aoi_mirrored_limit_deg: in a two-sided sweep, an error of |AOI| alike on both sides, which symmetry hides.
    coplanarity_limit_deg: the pyranometer's tilt from the module, along the sweep. The thesis's rig held 0.7°.
    coplanarity_across_limit_deg: its tilt up or down, which two sides do not cancel. A digital level holds 0.1°.
    thermal_offset_limit_w_m2: what the pyranometer reads in the dark under a clear sky.
    lag_limit_percent: how much of each step it has still to follow, where the samples cannot show that.
    screen_limit_percent: how much of the diffuse light a shade step's screen and its holder hide.
    independent: use the thesis's terms, each independent of Iscr, in place of errors shared across the sweep.
    """

    u_epoa_gain: float = 0.014
    u_edni_gain: float = 0.011
    u_ediff_gain: float = 0.014
    aoi_limit_deg: float = 1.0
    directional_limit_w_m2: float = 10.0
    directional_response: DirectionalResponse | None = None
    aoi_mirrored_limit_deg: float = 0.3
    coplanarity_limit_deg: float = 0.7
    independent: bool = False
    thermal_offset_limit_w_m2: float = 5.0
    lag_limit_percent: float = 3.0
    screen_limit_percent: float = 0.5
    coplanarity_across_limit_deg: float = 0.1

    def __post_init__(self) -> None:
        terms = {key: value for key, value in vars(self).items() if key != "directional_response"}
        _require_non_negative("Uncertainty budget", **terms)


@dataclass(frozen=True)
class ReferenceDevice:
    """One of the sweep's modules, whose f2 and its standard uncertainty are known at unsigned angles."""

    name: str
    aoi_deg: tuple[float, ...]
    f2: tuple[float, ...]
    u: tuple[float, ...]

    def __post_init__(self) -> None:
        _require_table("Reference device", self.aoi_deg, self.f2, self.u)
        if self.aoi_deg[0] < 0 or not all(0 <= value <= 1.2 for value in self.f2):
            raise InputError("Reference device: give f2 as fractions, at angles from 0 to 90°.")


@dataclass(frozen=True)
class Site:
    """A place, and a fixed plane there. Left out, the plane is tilted by the latitude toward the equator."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0
    tilt_deg: float | None = None
    azimuth_deg: float | None = None

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("latitude", self.latitude_deg, -90, 90),
            ("longitude", self.longitude_deg, -180, 180),
            ("altitude", self.altitude_m, -500, 9000),
            ("tilt", self.tilt_deg, 0, 90),
            ("azimuth", self.azimuth_deg, 0, 360),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"The site's {name} is {value:g}; give a number from {low} to {high}.")

    @property
    def plane_deg(self) -> tuple[float, float]:
        """Tilt, and azimuth clockwise from north."""
        to_equator_deg = 180.0 if self.latitude_deg >= 0 else 0.0
        return (
            abs(self.latitude_deg) if self.tilt_deg is None else self.tilt_deg,
            to_equator_deg if self.azimuth_deg is None else self.azimuth_deg,
        )


@dataclass(frozen=True)
class Options:
    """`site` allows the annual loss and the air mass. `quick` gives points with u, and nothing else.

    matched_cell: the module whose shaded readings also serve those that the screen did not cover.
    """

    method: Method = Method.AUTO
    reference_device: ReferenceDevice | None = None
    site: Site | None = None
    remove_offset: bool = True
    quick: bool = False
    matched_cell: str | None = None

    def __post_init__(self) -> None:
        if (self.method is Method.COMPARISON) != (self.reference_device is not None):
            raise InputError(
                "The comparison method and a reference device go together. Give both or neither."
            )
