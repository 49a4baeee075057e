"""Figures of a fleet's rates and of the shift behind them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from analysis.fleet.result import SOURCE_NAMES, Shift, SystemRate
from analysis.notices import one_line
from analysis.plotting import BLUE, GREY, ORANGE, SKY, SMALL_FONT_PT, add_axes, new_figure, set_title

__all__ = ["ranking_figure", "shift_figure"]

_MOST_NAMED, _MOST_DRAWN = 40, 500
_NAME_CHARACTERS = 24


def ranking_figure(ranked: Sequence[SystemRate], truth: Mapping[str, float] | None = None) -> Figure:
    """Rates with their intervals, fastest loss on top. A large fleet is thinned evenly by rank."""
    ranks = np.unique(np.linspace(1, len(ranked), _MOST_DRAWN).round().astype(int))
    systems = [ranked[rank - 1] for rank in ranks]
    is_named = len(systems) <= _MOST_NAMED
    height_in = 1.0 + 0.22 * max(len(systems), 4) if is_named else 4.5
    figure = new_figure(10, height_in)
    left = 0.2 if is_named else 0.08
    box = (left, 0.5 / height_in, 0.98 - left, 1 - 0.85 / height_in)
    axes = add_axes(figure, box, "" if is_named else "Rank", "Rate (% of initial output per year)")
    axes.axvline(0, color=GREY, linewidth=0.8)
    for is_flagged, colour, label in ((True, ORANGE, "Needs attention"), (False, BLUE, "Others")):
        rows = [
            (r, s.rate, *s.interval)
            for r, s in zip(ranks, systems, strict=True)
            if bool(s.attention) == is_flagged
        ]
        if rows:
            rank, rate, low, high = np.array(rows).T
            axes.hlines(rank, low, high, color=colour, linewidth=1.5 if is_named else 0.4)
            axes.plot(rate, rank, "o", color=colour, markersize=5 if is_named else 1.5, label=label)
    if truth:
        axes.plot(
            [truth.get(s.name, np.nan) for s in systems], ranks, "x", color="black", label="Simulated truth"
        )
    if is_named:
        axes.set_yticks(
            ranks, [one_line(system.name, _NAME_CHARACTERS) for system in systems], parse_math=False
        )
    axes.set_ylim(len(ranked) + 0.6, 0.4)
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize=SMALL_FONT_PT,
        borderaxespad=0,
    )
    return figure


def shift_figure(shift: Shift, site: str) -> Figure:
    figure = new_figure(5, 3.2)
    axes = add_axes(figure, (0.12, 0.15, 0.85, 0.75), "Probability density", "Shift (%/yr)")
    set_title(axes, site or "Posterior of the shift")
    used, tallest = shift.posterior, 0.0
    limits = list(used.quantiles([0.001, 0.999]))
    colours = (ORANGE, SKY, GREY, "#009e73", "#cc79a7", "#e69f00", "black")
    for (name, curve), colour in zip(shift.curves.items(), colours, strict=False):
        label = SOURCE_NAMES.get(name, name.replace("_", " "))
        axes.plot(curve.grid, curve.density, color=colour, linewidth=1.2, label=label)
        limits += list(curve.quantiles([0.01, 0.95]))
        tallest = max(tallest, curve.density.max())
    axes.fill_between(used.grid, used.density, color=BLUE, alpha=0.3, linewidth=0, label="Used")
    axes.set_xlim(min(limits), max(limits) + 0.25 * (max(limits) - min(limits)))
    axes.set_ylim(0, 1.08 * max(tallest, used.density.max()))
    axes.legend(loc="upper right", frameon=False, fontsize=SMALL_FONT_PT)
    return figure
