"""Figures of f2(AOI)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis import plotting
from analysis.aoi.arrays import Floats
from analysis.aoi.models import fresnel_glass, generic_glass, martin_ruiz
from analysis.aoi.result import COVERAGE_FACTOR, ModuleResult
from analysis.aoi.samples import REFERENCE_WITHIN_DEG
from analysis.notices import one_line

__all__ = ["MODEL_TITLES", "f2_figure", "relative_isc_figure", "residuals_figure"]

MODEL_TITLES = {
    "martin_ruiz": "Martin-Ruiz",
    "ashrae": "ASHRAE",
    "physical": "Physical",
    "sapm": "Sandia polynomial",
}
# Okabe and Ito's palette. Markers differ too, for a grey print.
_COLOURS = (plotting.BLUE, plotting.ORANGE, "#009e73", "#cc79a7", "#e69f00", plotting.SKY, "black")
_MARKERS = "os^Dvx+P"
_AOI_LABEL = "Angle of incidence (°)"
_MAX_LEGEND_ENTRIES, _MAX_LABEL_CHARACTERS = 12, 22


def f2_figure(module: ModuleResult, true_f2: Sequence[float] | None = None) -> Figure:
    """A module's points and error bars beside generic glass; below, their difference from it."""
    figure = plotting.new_figure(4.4, 4.0)
    curve = plotting.add_axes(figure, (0.19, 0.41, 0.78, 0.51), "f2")
    difference = plotting.add_axes(figure, (0.19, 0.12, 0.78, 0.25), "f2 − glass", _AOI_LABEL)
    plotting.set_title(curve, module.name)
    _draw(curve, module, true_f2, less_glass=False)
    _draw(difference, module, true_f2, less_glass=True)
    curve.tick_params(labelbottom=False)
    curve.legend(loc=_under_the_curve(curve), frameon=False, fontsize=plotting.SMALL_FONT_PT)
    return figure


def _draw(axes: Axes, module: ModuleResult, true_f2: Sequence[float] | None, *, less_glass: bool) -> None:
    aoi_deg, f2, u = np.array([(point.aoi, point.f2, point.u) for point in module.points]).T
    low_deg, high_deg = _scale_angles(axes, aoi_deg)
    line_deg = np.linspace(aoi_deg.min(), aoi_deg.max(), 120, dtype=np.float64)
    glass_deg = np.linspace(low_deg, high_deg, 181).clip(-88, 88)

    def base(angle_deg: Floats) -> Floats | float:
        return generic_glass(angle_deg) if less_glass else 0.0

    glass = generic_glass(glass_deg) - base(glass_deg)
    axes.plot(glass_deg, glass, "--", color=plotting.GREY, linewidth=1.2, label="Generic glass")
    for coated, colour, label in ((False, "black", "Fresnel, plain"), (True, _COLOURS[2], "Fresnel, coated")):
        default = fresnel_glass(glass_deg, coated=coated) - base(glass_deg)
        axes.plot(glass_deg, default, ":", color=colour, linewidth=1.1, label=label)
    if module.a_r:
        fitted = martin_ruiz(line_deg, module.a_r[0]) - base(line_deg)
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


def relative_isc_figure(modules: Sequence[ModuleResult]) -> Figure:
    """Each module's current as it was read, beside the cosine."""
    figure = plotting.new_figure(4.4, 4.0)
    axes = plotting.add_axes(figure, (0.15, 0.12, 0.82, 0.8), "Isc / Isc at AOI 0", _AOI_LABEL)
    plotting.set_title(axes, "Relative Isc before correction")
    line_deg = np.linspace(*_scale_angles(axes, np.array([p.aoi for m in modules for p in m.points])), 91)
    cosine = axes.plot(line_deg, np.cos(np.radians(line_deg)), "--", color=plotting.GREY, linewidth=1.2)
    lines = [
        _series(axes, index, [p.aoi for p in module.points], [p.relative_isc for p in module.points])
        for index, module in enumerate(modules)
    ]
    labels = ["cos AOI", *(one_line(module.name, _MAX_LABEL_CHARACTERS) for module in modules)][
        :_MAX_LEGEND_ENTRIES
    ]
    legend = axes.legend(
        [*cosine, *lines][: len(labels)],
        labels,
        loc=_under_the_curve(axes),
        frameon=False,
        fontsize=plotting.SMALL_FONT_PT,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def residuals_figure(module: ModuleResult) -> Figure:
    """The points less each fitted model, over the band of their expanded uncertainty."""
    figure = plotting.new_figure(4.4, 3.0)
    axes = plotting.add_axes(figure, (0.19, 0.16, 0.78, 0.73), "Measured − model", _AOI_LABEL)
    plotting.set_title(axes, module.name)
    aoi_deg, expanded = np.array([(p.aoi, COVERAGE_FACTOR * p.u) for p in module.points]).T
    _scale_angles(axes, aoi_deg)
    axes.fill_between(aoi_deg, -expanded, expanded, color="#dbe6ee", linewidth=0, label="± U")
    for index, (model, title) in enumerate(MODEL_TITLES.items()):
        if fit := module.fits.get(model):
            _series(axes, index, fit.aoi, fit.residuals).set_label(title)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.3 * (high - low))
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=7.5, columnspacing=1, handlelength=1.5)
    return figure


def _under_the_curve(axes: Axes) -> Literal["lower left", "lower center", "lower right"]:
    low_deg, high_deg = axes.get_xlim()
    return "lower left" if low_deg > -45 else "lower center" if high_deg > 45 else "lower right"


def _series(axes: Axes, index: int, aoi_deg: Sequence[float], values: Sequence[float]) -> Line2D:
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    return axes.plot(aoi_deg, values, color=colour, marker=marker, markersize=2.5, linewidth=0.8)[0]


def _scale_angles(axes: Axes, aoi_deg: Floats) -> tuple[int, int]:
    """Shows the sides of the sun that were measured, and returns their ends."""
    low_deg = -90 if aoi_deg.min() < -REFERENCE_WITHIN_DEG else 0
    high_deg = 0 if low_deg and aoi_deg.max() <= REFERENCE_WITHIN_DEG else 90
    axes.set_xticks(np.arange(low_deg, high_deg + 1, (high_deg - low_deg) // 6))
    axes.set_xlim(low_deg - 3, high_deg + 3)
    return low_deg, high_deg
