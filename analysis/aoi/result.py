"""What the analysis of a sweep returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from analysis.notices import Notice

COVERAGE_FACTOR = 2


@dataclass(frozen=True)
class Point:
    """One angle [°] of a curve. `u` is the standard uncertainty of the curve at that angle.

    `budget` holds the standard uncertainty from each source; they add in quadrature to `u`.
    """

    aoi: float
    f2: float
    u: float
    samples: int
    aoi_tracker: float | None
    budget: Mapping[str, float]


@dataclass(frozen=True)
class MartinRuizFit:
    """`reduced_chi2` far above 1 means that the model does not describe the curve."""

    a_r: float
    u_a_r: float
    reduced_chi2: float


@dataclass(frozen=True)
class ModuleResult:
    """A module's curve by rising signed angle. A module that could not be analysed has no points."""

    name: str
    points: tuple[Point, ...] = ()
    iscr_a: float | None = None
    martin_ruiz: MartinRuizFit | None = None

    def to_dict(self) -> dict[str, Any]:
        no_fit = {"a_r": None, "u_a_r": None, "reduced_chi2": None}
        return {
            "name": self.name,
            "iscr_a": self.iscr_a,
            "points": [asdict(point) for point in self.points],
            "fits": {"martin_ruiz": asdict(self.martin_ruiz) if self.martin_ruiz else no_fit},
        }


@dataclass(frozen=True)
class SweepResult:
    """Modules are in the order given. `diffuse_measured` is false where diffuse is Epoa less the beam."""

    modules: tuple[ModuleResult, ...]
    warnings: list[Notice]
    diffuse_measured: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a missing number."""
        return {
            "method": "sandia",
            "diffuse_measured": self.diffuse_measured,
            "modules": [module.to_dict() for module in self.modules],
            "warnings": [asdict(warning) for warning in self.warnings],
        }
