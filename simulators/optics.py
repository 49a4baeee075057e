"""The truth about the simulated modules and pyranometer, which no station file holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from pvlib import iam

from simulators.radiance import AOI_BINS_DEG, Floats, SpectralResponse

_ROWS_PER_DEG = 10


@dataclass(frozen=True, eq=False)
class Technology:
    name: str
    model: Callable[[Any], Any]
    colour: SpectralResponse
    heating_c_per_w_m2: float

    def f2(self, aoi_deg: float) -> float:
        # A station asks for every module at every record, and numpy is slow with one number.
        row, part = divmod(min(abs(aoi_deg), 90.0) * _ROWS_PER_DEG, 1)
        below, above = self._tabulated[int(row) : int(row) + 2]
        return float(below + part * (above - below))

    @cached_property
    def f2_of_bins(self) -> Floats:
        return np.asarray(self.model(AOI_BINS_DEG))

    @cached_property
    def _tabulated(self) -> list[float]:
        return [*self.model(np.linspace(0, 90, 90 * _ROWS_PER_DEG + 1)).tolist(), 0.0]


TECHNOLOGIES = (
    Technology("mono-Si", partial(iam.physical, n_ar=1.29), SpectralResponse(340, 1100), 0.028),
    # Its encapsulant blocks the ultraviolet.
    Technology("poly-Si", iam.physical, SpectralResponse(400, 1100), 0.029),
    Technology("a-Si", partial(iam.martin_ruiz, a_r=0.145), SpectralResponse(360, 700), 0.030),
    Technology("CdTe", partial(iam.martin_ruiz, a_r=0.175), SpectralResponse(390, 850), 0.032),
    Technology("CIGS", partial(iam.martin_ruiz, a_r=0.195), SpectralResponse(400, 1150), 0.031),
)


def technology_of(name: str | None, position: int) -> Technology:
    """The named technology, or else each of the five in turn."""
    by_name = {technology.name.lower(): technology for technology in TECHNOLOGIES}
    return by_name.get((name or "").lower(), TECHNOLOGIES[position % len(TECHNOLOGIES)])


def pyranometer_response(aoi_deg: Any) -> Any:
    """Response to light from one direction, relative to normal incidence: at worst 10 W/m² low per 1000 W/m²."""
    return 1 - 0.05 * (aoi_deg / 80) ** 4
