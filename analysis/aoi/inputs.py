"""What the lab knows before a sweep: its modules, and how well its instruments read."""

import math
from dataclasses import dataclass
from itertools import pairwise

from analysis.notices import InputError


def _require_non_negative(owner: str, **values: float) -> None:
    for key, value in values.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{owner}: {key} is {value}; give a number that is zero or more.")


@dataclass(frozen=True)
class Module:
    """A device under test. Each `u_` is a standard uncertainty; a limit is rectangular.

    alpha_isc_per_c: relative change of Isc per °C (0.0005 for 0.05 %/°C).
    fd: the fraction of diffuse light that the module uses.
    """

    name: str
    alpha_isc_per_c: float
    fd: float = 1.0
    u_fd: float = 0.0
    u_alpha_per_c: float = 0.0
    u_isc_gain: float = 0.01
    u_isc_offset_a: float = 0.0
    tc_limit_c: float = 1.0

    def __post_init__(self) -> None:
        owner = f"Module {self.name!r}"
        if not abs(self.alpha_isc_per_c) <= 0.01:
            raise InputError(
                f"{owner}: alpha_isc_per_c is {self.alpha_isc_per_c}; "
                "give a fraction per °C, such as 0.0005 for 0.05 %/°C."
            )
        _require_non_negative(
            owner,
            fd=self.fd,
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
        owner = "Directional response"
        if not 0 < len(self.aoi_deg) == len(self.response) == len(self.u):
            raise InputError(f"{owner}: give one response and one u for each angle, and at least one angle.")
        rising = all(low < high for low, high in pairwise(self.aoi_deg))
        if not (rising and all(abs(angle) <= 90 for angle in self.aoi_deg)):
            raise InputError(f"{owner}: list each angle once, in rising order, between -90 and 90°.")
        if not all(0 < response < 2 for response in self.response):
            raise InputError(f"{owner}: give responses as fractions, such as 0.98 for 2 % low.")
        for u in self.u:
            _require_non_negative(owner, u=u)


@dataclass(frozen=True)
class Budget:
    """Errors of the instruments that all modules share.

    Gains are relative standard uncertainties; limits are rectangular. `directional_limit_w_m2` is per
    1000 W/m² of direct normal irradiance, and applies where `directional_response` does not.
    """

    u_epoa_gain: float = 0.014
    u_edni_gain: float = 0.011
    u_ediff_gain: float = 0.014
    aoi_limit_deg: float = 1.0
    directional_limit_w_m2: float = 10.0
    directional_response: DirectionalResponse | None = None

    def __post_init__(self) -> None:
        _require_non_negative(
            "Uncertainty budget",
            u_epoa_gain=self.u_epoa_gain,
            u_edni_gain=self.u_edni_gain,
            u_ediff_gain=self.u_ediff_gain,
            aoi_limit_deg=self.aoi_limit_deg,
            directional_limit_w_m2=self.directional_limit_w_m2,
        )
