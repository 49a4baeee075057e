"""One module's points, and what is needed to say how well they are known."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from analysis.aoi.arrays import Floats, group_means, standard_error
from analysis.aoi.equation import Equation
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.samples import Readings
from analysis.aoi.shape import Shape, scatter_from_neighbours
from analysis.aoi.sources import Source, independent_sources, shared_sources
from analysis.aoi.uncertainty import Errors, propagate
from analysis.notices import InputError

# An open circuit reads noise about zero; a live module's Iscr scatters by far less than this fraction.
_MAX_REFERENCE_SCATTER = 0.2
_FEW_SAMPLES = 3


class Curve:
    """`readings` has an entry per sample. `points` and the other arrays have one per angle."""

    def __init__(self, readings: Readings, equation: Equation, module: Module, budget: Budget) -> None:
        self.readings, self.equation, self.module, self.budget = readings, equation, module, budget
        self.points = readings.by_point()
        self.aoi_deg, self.free = self.points.aoi_deg, ~self.points.is_reference
        self.counts = np.bincount(readings.point)
        self.reference_currents_a = equation.reference_currents_a(readings)
        self.iscr_a = _steady_mean_a(self.reference_currents_a, module)
        sample_f2 = equation.f2(readings)
        self.f2 = np.where(self.free, group_means(sample_f2, readings.point), 1.0)
        self.shape = Shape.through(self.aoi_deg, self.f2)
        self.deviations = self.f2 - self.shape(self.aoi_deg)
        self.sample_deviations = sample_f2 - self.shape(readings.aoi_deg)
        self.gain_sensitivity = np.abs(equation.gain_sensitivity(self.points))

    @property
    def repeatability(self) -> Floats:
        return self._scatter[0]

    @property
    def u_reference(self) -> float:
        return self._scatter[1]

    def shifted(self, offset_deg: float) -> "Curve":
        """The curve if every angle was read too high by this much."""
        readings = replace(self.readings, aoi_deg=self.readings.aoi_deg - offset_deg)
        return Curve(readings, self.equation, self.module, self.budget)

    def sources(self) -> list[Source]:
        return shared_sources(self.points, self.module, self.budget, self.equation.device, self.u_reference)

    def errors(self, sources: Sequence[Source], *, monte_carlo: bool = False) -> Errors:
        """An error in AOI also moves a point along the curve, so only its distance from the curve counts.

        That distance is carried back to the reported angle as errors of f2 scale, by 1 / cos AOI.
        """
        measured = self.equation.f2(self.points) - self.shape(self.aoi_deg)
        per_cosine = self.free / self.points.cos_aoi

        def off_curve(points: Readings) -> Floats:
            x = points.cos_aoi
            return (self.equation.f2(points) - self.shape.at_cosine(x) - measured) * x * per_cosine

        errors = propagate(off_curve, self.points, sources, self.repeatability, monte_carlo=monte_carlo)
        # The measured curve is the true one shifted by the AOI error, so the truth lies the other way along
        # it. That matters near 85°, where the two ways differ in size.
        return errors if errors.trials is None else replace(errors, trials=-errors.trials)

    def independent_errors(self, *, monte_carlo: bool) -> Errors:
        """As in the thesis: Iscr is exact, and nothing cancels against it."""
        return propagate(
            lambda points: self.equation.f2(points, self.iscr_a),
            self.points,
            independent_sources(self.points, self.module, self.budget),
            np.zeros(self.f2.size),
            monte_carlo=monte_carlo,
        )

    @cached_property
    def _scatter(self) -> tuple[Floats, float]:
        """The standard error of each point, and the relative one of Iscr."""
        readings = self.readings
        members = (readings.point == index for index in range(self.f2.size))
        of_points = np.array([standard_error(self.sample_deviations[m], readings.dwell[m]) for m in members])
        of_iscr = (
            standard_error(self.reference_currents_a, readings.dwell[readings.is_reference]) / self.iscr_a
        )
        # One or two samples say little of their own scatter, but the roughness of the curve does.
        sensitivity = np.maximum(self.gain_sensitivity, 1e-6)
        roughness = scatter_from_neighbours(self.aoi_deg, self.deviations / sensitivity)
        floor = roughness * np.sqrt(np.median(self.counts) / self.counts) * (self.counts < _FEW_SAMPLES)
        return np.maximum(of_points, floor * sensitivity) * self.free, max(of_iscr, floor[~self.free][0])


def _steady_mean_a(currents_a: Floats, module: Module) -> float:
    iscr_a = float(currents_a.mean())
    if not currents_a.std() < _MAX_REFERENCE_SCATTER * iscr_a:
        raise InputError(
            f"{module.name} gives no steady positive current at AOI 0 (mean {iscr_a:.3g} A, standard "
            f"deviation {currents_a.std():.3g} A). Check that channel's wiring and polarity, and that "
            "it is a flat module."
        )
    return iscr_a
