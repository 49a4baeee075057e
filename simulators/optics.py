"""The truth about the simulated modules and pyranometer, which no station file holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from pvlib import iam

_AOI_GRID_DEG = np.linspace(0, 90, 901)


@dataclass(frozen=True, eq=False)
class Technology:
    name: str
    model: Callable[[Any], Any]
    gain_per_air_mass: float
    heating_c_per_w_m2: float

    def f2(self, aoi_deg: float) -> float:
        return float(np.interp(abs(aoi_deg), _AOI_GRID_DEG, _tabulated(self)))

    def diffuse_use(self, tilt_deg: float) -> tuple[float, float]:
        """The shares of isotropic sky light and ground light that get through the same optics."""
        return _integrated(self, round(tilt_deg))


@lru_cache
def _tabulated(technology: Technology) -> Any:
    return technology.model(_AOI_GRID_DEG)


@lru_cache(maxsize=1024)
def _integrated(technology: Technology, tilt_deg: int) -> tuple[float, float]:
    sky, ground = (iam.marion_integrate(technology.model, tilt_deg, part, 36) for part in ("sky", "ground"))
    return float(sky), float(ground)


TECHNOLOGIES = (
    Technology("mono-Si", partial(iam.physical, n_ar=1.29), 0.012, 0.028),
    Technology("poly-Si", iam.physical, 0.010, 0.029),
    Technology("a-Si", partial(iam.martin_ruiz, a_r=0.145), -0.035, 0.030),
    Technology("CdTe", partial(iam.martin_ruiz, a_r=0.175), -0.008, 0.032),
    Technology("CIGS", partial(iam.martin_ruiz, a_r=0.195), 0.015, 0.031),
)


def technology_of(name: str | None, position: int) -> Technology:
    """The named technology, or else each of the five in turn."""
    by_name = {technology.name.lower(): technology for technology in TECHNOLOGIES}
    return by_name.get((name or "").lower(), TECHNOLOGIES[position % len(TECHNOLOGIES)])


def pyranometer_response(aoi_deg: float) -> float:
    """Response to the beam relative to normal incidence: at worst 10 W/m² low per 1000 W/m² of beam."""
    return 1 - 0.05 * (aoi_deg / 80) ** 4
