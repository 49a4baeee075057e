"""Figures of f2(AOI)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis import plotting
from analysis.aoi.arrays import Floats
from analysis.aoi.models import generic_glass, martin_ruiz
from analysis.aoi.result import COVERAGE_FACTOR, ModuleResult
from analysis.aoi.samples import REFERENCE_WITHIN_DEG

__all__ = ["f2_figure"]


def f2_figure(module: ModuleResult, true_f2: Sequence[float] | None = None) -> Figure:
    """A module's points and error bars beside generic glass; below, their difference from it."""
    figure = plotting.new_figure(4.4, 4.0)
    curve = plotting.add_axes(figure, (0.15, 0.41, 0.82, 0.51), "f2")
    difference = plotting.add_axes(figure, (0.15, 0.12, 0.82, 0.25), "f2 − glass", "Angle of incidence (°)")
    plotting.set_title(curve, module.name)
    _draw(curve, module, true_f2, less_glass=False)
    _draw(difference, module, true_f2, less_glass=True)
    curve.tick_params(labelbottom=False)
    curve.legend(loc="lower center", frameon=False, fontsize=plotting.SMALL_FONT_PT)
    return figure


def _draw(axes: Axes, module: ModuleResult, true_f2: Sequence[float] | None, *, less_glass: bool) -> None:
    aoi_deg, f2, u = np.array([(point.aoi, point.f2, point.u) for point in module.points]).T
    low_deg = -90 if aoi_deg.min() < -REFERENCE_WITHIN_DEG else 0
    high_deg = 0 if low_deg and aoi_deg.max() <= REFERENCE_WITHIN_DEG else 90
    line_deg = np.linspace(aoi_deg.min(), aoi_deg.max(), 120, dtype=np.float64)
    glass_deg = np.linspace(low_deg, high_deg, 181).clip(-88, 88)

    def base(angle_deg: Floats) -> Floats | float:
        return generic_glass(angle_deg) if less_glass else 0.0

    glass = generic_glass(glass_deg) - base(glass_deg)
    axes.plot(glass_deg, glass, "--", color=plotting.GREY, linewidth=1.2, label="Generic glass")
    if fit := module.martin_ruiz:
        fitted = martin_ruiz(line_deg, fit.a_r) - base(line_deg)
        axes.plot(line_deg, fitted, color=plotting.SKY, linewidth=1.2, label="Martin-Ruiz fit")
    if true_f2 is not None:
        truth = np.asarray(true_f2, dtype=np.float64) - base(aoi_deg)
        axes.plot(aoi_deg, truth, "x", color=plotting.ORANGE, markersize=5, label="Simulated truth")
    axes.errorbar(
        aoi_deg,
        f2 - base(aoi_deg),
        yerr=COVERAGE_FACTOR * u,
        fmt="o",
        color=plotting.BLUE,
        markersize=3,
        elinewidth=0.9,
        capsize=2,
        zorder=3,
        label=f"Measured ± U (k = {COVERAGE_FACTOR})",
    )
    axes.set_xticks(np.arange(low_deg, high_deg + 1, (high_deg - low_deg) // 6))
    axes.set_xlim(low_deg - 3, high_deg + 3)
