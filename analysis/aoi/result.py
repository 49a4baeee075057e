"""What the analysis of a sweep returns. `u` is a standard uncertainty, and an interval covers 95 %."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import Budget, Method, Module
from analysis.notices import Notice

COVERAGE_FACTOR = 2
# pvlib's name for each model, its key in JSON, and the parameters that JSON always lists.
MODELS = {
    "martin_ruiz": ("martin_ruiz", ("a_r",)),
    "ashrae": ("ashrae", ("b",)),
    "physical": ("physical", ("n", "K", "L")),
    "sapm": ("sandia", ("B0", "B1", "B2", "B3", "B4", "B5")),
}
_MAX_REDUCED_CHI2 = 4.0
# Higher than k, because a sweep makes dozens of these comparisons.
_MAX_DIFFERENCE_IN_U = 3.5

Interval = tuple[float, float]


@dataclass(frozen=True)
class Point:
    """One angle [°] of a curve. `u` and `interval` are those of the curve at that angle.

    `budget` holds the standard uncertainty from each source; they add in quadrature to `u`.
    `relative_isc` is the current over that at AOI 0, before any correction.
    """

    aoi: float
    f2: float
    u: float
    samples: int
    aoi_tracker: float | None
    budget: Mapping[str, float]
    relative_isc: float
    interval: Interval | None = None
    u_monte_carlo: float | None = None

    @property
    def largest_term(self) -> str | None:
        return max(self.budget, key=self.budget.__getitem__) if self.u else None

    def to_dict(self) -> dict[str, Any]:
        # Not asdict, whose deep copies of a sweep's points take a tenth as long as its analysis.
        derived = {"U": COVERAGE_FACTOR * self.u, "largest_term": self.largest_term}
        return vars(self) | {"budget": dict(self.budget)} | derived


@dataclass(frozen=True)
class Fit:
    """pvlib takes `parameters` unchanged. `u`, `intervals` and `covariance` cover those that were fitted.

    `residuals` are measured less model, at the angles `aoi` that the fit used.
    """

    parameters: Mapping[str, float]
    u: Mapping[str, float]
    intervals: Mapping[str, Interval]
    covariance: Sequence[Sequence[float]]
    aoi: Sequence[float]
    residuals: Sequence[float]
    reduced_chi2: float

    @property
    def poor(self) -> bool:
        return self.reduced_chi2 > _MAX_REDUCED_CHI2

    @property
    def valid_to_deg(self) -> float:
        return max(map(abs, self.aoi))

    @property
    def rms_residual(self) -> float:
        return float((sum(residual**2 for residual in self.residuals) / len(self.residuals)) ** 0.5)

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.parameters,
            **{f"u_{name}": u for name, u in self.u.items()},
            "interval": next(iter(self.intervals.values())) if len(self.intervals) == 1 else None,
            "parameters": dict(self.parameters),
            "covariance": self.covariance,
            "valid_aoi": [0.0, self.valid_to_deg],
            "residuals": [{"aoi": a, "residual": r} for a, r in zip(self.aoi, self.residuals, strict=True)],
            "rms_residual": self.rms_residual,
            "reduced_chi2": self.reduced_chi2,
        }


@dataclass(frozen=True)
class GlassVerdict:
    """`verdict` is less_loss, more_loss, not_distinguishable or other_shape."""

    verdict: str
    glass_a_r: Interval


@dataclass(frozen=True)
class DiffuseResponse:
    """fd, and whether it was "measured", "stated" or "assumed". A shade step without a pyranometer gives no value.

    `assumed_for` is the technology whose usual value was taken; None if that is not known.
    """

    value: float | None
    u: float | None
    source: str
    assumed_for: str | None = None

    @property
    def is_guess(self) -> bool:
        return self.source == "assumed" and not self.assumed_for


@dataclass(frozen=True)
class DiffuseIam:
    """The share of even light from each region that the curve lets through, on a plane of this tilt [°]."""

    tilt: float
    sky: float
    horizon: float
    ground: float
    u_sky: float
    u_horizon: float
    u_ground: float


@dataclass(frozen=True)
class AnnualLoss:
    """The share [%] of a clear year's light on a fixed plane that is lost to the angle of incidence."""

    percent: float
    u: float
    interval: Interval | None
    glass_percent: float
    tilt: float
    azimuth: float


@dataclass(frozen=True)
class Offset:
    """AOI as read less the module's true AOI [°]. `found_from` is the symmetry of "f2" or of the "current"."""

    value: float
    u: float
    removed: bool
    found_from: str


@dataclass(frozen=True)
class Difference:
    aoi: float
    difference: float
    u: float


@dataclass(frozen=True)
class Agreement:
    """Differences of f2 between two visits to the same angles."""

    points: tuple[Difference, ...]

    @property
    def worst(self) -> Difference:
        return max(self.points, key=lambda point: abs(point.difference) / max(point.u, 1e-9))

    @property
    def agrees(self) -> bool:
        return abs(self.worst.difference) <= _MAX_DIFFERENCE_IN_U * self.worst.u

    def to_dict(self) -> dict[str, Any]:
        return {"agrees": self.agrees, "worst": asdict(self.worst), "points": [*map(asdict, self.points)]}


@dataclass(frozen=True)
class Comparison:
    """A module's curve less the finished one of that name."""

    name: str
    differences: Agreement


@dataclass(frozen=True)
class ModuleResult:
    """A module's curve by rising signed angle. A module that could not be analysed has no points.

    folded: the mean of the two sides, where both were measured.
    fits: by pvlib's name for the model.
    profile: f2 at every 5° from 0 to 90, through the points and extrapolated past them.
    drift: the relative change of Iscr from the first visit to AOI 0 to the last.
    iec_excess: with the IEC method, its f2 less Sandia's at each point.
    method: the one that this module's data allowed.
    nominal: f2 at whole multiples of 5°, with both sides averaged. `nominal_effects` are its errors, by term.
    diffuse_iam: by tilt, the site's first.
    between_sweeps: of a curve combined from several sweeps, how well they agree.
    """

    name: str
    points: tuple[Point, ...] = ()
    iscr_a: float | None = None
    folded: tuple[Point, ...] = ()
    fits: Mapping[str, Fit] = field(default_factory=dict)
    profile: Mapping[int, float] = field(default_factory=dict)
    plain_glass: GlassVerdict | None = None
    annual_loss: AnnualLoss | None = None
    aoi_offset: Offset | None = None
    symmetry: Agreement | None = None
    hysteresis: Agreement | None = None
    drift: float | None = None
    iec_excess: tuple[float, ...] = ()
    diffuse_response: DiffuseResponse | None = None
    method: Method | None = None
    nominal: tuple[Point, ...] = ()
    nominal_effects: Mapping[str, Floats] = field(default_factory=dict, compare=False, repr=False)
    diffuse_iam: tuple[DiffuseIam, ...] = ()
    between_sweeps: Agreement | None = None
    comparisons: tuple[Comparison, ...] = ()

    @property
    def a_r(self) -> tuple[float, float] | None:
        """Martin-Ruiz a_r and its u."""
        fit = self.fits.get("martin_ruiz")
        return (fit.parameters["a_r"], fit.u["a_r"]) if fit else None

    def to_dict(self) -> dict[str, Any]:
        names = ("plain_glass", "annual_loss", "aoi_offset", "diffuse_response")
        records = {name: getattr(self, name) for name in names}
        return {
            "name": self.name,
            "method": self.method and self.method.value,
            "iscr_a": self.iscr_a,
            "points": [point.to_dict() for point in self.points],
            "folded": [point.to_dict() for point in self.folded],
            "nominal": [point.to_dict() for point in self.nominal],
            "diffuse_iam": [*map(asdict, self.diffuse_iam)],
            "between_sweeps": self.between_sweeps and self.between_sweeps.to_dict(),
            "comparisons": [{"name": each.name, **each.differences.to_dict()} for each in self.comparisons],
            "fits": {key: self._fit_dict(model, names) for model, (key, names) in MODELS.items()},
            **{name: record and asdict(record) for name, record in records.items()},
            "symmetry": self.symmetry and self.symmetry.to_dict(),
            "hysteresis": self.hysteresis and self.hysteresis.to_dict(),
            "drift": self.drift,
            "iec_excess": list(self.iec_excess),
        }

    def _fit_dict(self, model: str, names: Sequence[str]) -> dict[str, Any]:
        empty = dict.fromkeys([*names, *(f"u_{name}" for name in names), "parameters", "reduced_chi2"])
        return empty | (self.fits[model].to_dict() if model in self.fits else {})


class HasModules(Protocol):
    @property
    def modules(self) -> tuple[ModuleResult, ...]: ...


@dataclass(frozen=True)
class Conditions:
    """Of the samples used. `direct_ratio` is direct over global normal irradiance, at AOI 0."""

    samples: int
    dwells: int
    angles: int
    duration_s: float | None
    edni_w_m2: Interval
    direct_ratio: float | None
    tc_c: Interval


@dataclass(frozen=True)
class SweepResult:
    """Modules are in the order given. `diffuse_measured` is false where diffuse is Epoa less the beam.

    `budget` and `module_data` are the inputs, kept so that a report can state them.
    """

    modules: tuple[ModuleResult, ...]
    warnings: list[Notice]
    conditions: Conditions
    method: Method
    diffuse_measured: bool
    budget: Budget
    module_data: tuple[Module, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a missing number."""
        return {
            "method": self.method.value,
            "diffuse_measured": self.diffuse_measured,
            "uncertainty": "independent" if self.budget.independent else "shared",
            "conditions": asdict(self.conditions),
            "modules": [module.to_dict() for module in self.modules],
            "warnings": [asdict(warning) for warning in self.warnings],
        }
