"""f2(AOI), a module's response to the beam, with its uncertainty. The method is in docs/f2.md."""

from analysis.aoi.inputs import Budget, DirectionalResponse, Module
from analysis.aoi.models import generic_glass
from analysis.aoi.result import COVERAGE_FACTOR, MartinRuizFit, ModuleResult, Point, SweepResult
from analysis.aoi.sweep import analyse_sweep

__all__ = [
    "COVERAGE_FACTOR",
    "Budget",
    "DirectionalResponse",
    "MartinRuizFit",
    "Module",
    "ModuleResult",
    "Point",
    "SweepResult",
    "analyse_sweep",
    "generic_glass",
]
