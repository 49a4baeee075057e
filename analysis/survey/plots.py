"""A survey's figures."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.notices import one_line
from analysis.plotting import BLUE, GREY, ORANGE, SKY, SMALL_FONT_PT, add_axes, new_figure
from analysis.survey.analyse import ModelResult
from analysis.survey.records import TITLES, measured_parameters

_MAX_BARS = 12
_MAX_LABEL_CHARACTERS = 32
_LABELS_WIDTH = 144  # characters along the axis
_MAX_VECTOR_POINTS = 300


def model_figure(model: ModelResult, modules: pd.DataFrame) -> Figure:
    """Histograms above, and each cause against Pmax below, all on one scale so that they compare by eye."""
    measured = measured_parameters(modules)
    has_causes = len(measured) > 1
    figure = new_figure(11, 5 if has_causes else 2.6)
    rates = modules[measured].to_numpy(float)
    low, high = min(rates.min(), 0), max(rates.max(), 0)
    margin = max(0.04 * (high - low), 0.05)
    limits = (low - margin, high + margin)
    edges = np.linspace(*limits, int(np.clip(4 * np.sqrt(model.n), 20, 70))).tolist()
    for place, name in enumerate(measured):
        box = (0.06 + 0.242 * place, 0.65, 0.19, 0.33) if has_causes else (0.06, 0.2, 0.5, 0.76)
        axes = add_axes(figure, box, "" if place else "Modules", f"{TITLES[name]} (%/yr)")
        axes.hist(modules[name], edges, color=SKY, histtype="stepfilled")
        axes.axvline(model.rates[name].mean, color=BLUE, linewidth=1.2)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.set_xlim(limits)
    is_outlier = modules["line"].isin([outlier.line for outlier in model.outliers])
    dots: dict[str, Any] = {
        "markersize": 2 if model.n > 100 else 4,
        "rasterized": model.n > _MAX_VECTOR_POINTS,
    }
    for place, name in enumerate(measured[1:]):
        box = (0.06 + 0.327 * place, 0.1, 0.262, 0.42)
        axes = add_axes(figure, box, f"{TITLES[name]} (%/yr)", "Pmax (%/yr)")
        axes.plot(limits, limits, color=GREY, linewidth=0.8, linestyle="--")
        axes.plot(*modules.loc[~is_outlier, ["pmax", name]].to_numpy().T, "o", color=BLUE, alpha=0.5, **dots)
        axes.plot(*modules.loc[is_outlier, ["pmax", name]].to_numpy().T, "x", color=ORANGE, markersize=5)
        axes.set(xlim=limits, ylim=limits)
    return figure


def pareto_figure(counts: Mapping[str, int]) -> Figure:
    """`counts` has the commonest defect first."""
    bars = list(counts.items())
    if len(bars) > _MAX_BARS:
        rest = bars[_MAX_BARS - 1 :]
        bars = [*bars[: _MAX_BARS - 1], (f"{len(rest)} others", sum(n for _, n in rest))]
    heights = np.array([n for _, n in bars])
    places, total = np.arange(len(bars)), int(heights.sum())
    figure = new_figure(11, 3.2)
    axes = add_axes(figure, (0.06, 0.22, 0.87, 0.75), "Modules with the defect")
    axes.bar_label(axes.bar(places, heights, color=SKY, width=0.7), fontsize=SMALL_FONT_PT, padding=4)
    axes.plot(places, heights.cumsum(), "o-", color=BLUE, markersize=4)
    axes.set_ylim(0, 1.1 * total)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xticks(
        places,
        [
            textwrap.fill(one_line(name, _MAX_LABEL_CHARACTERS), _LABELS_WIDTH // len(bars))
            for name, _ in bars
        ],
        parse_math=False,
    )
    right = axes.secondary_yaxis("right", functions=(lambda n: 100 * n / total, lambda p: p * total / 100))  # type: ignore[operator]
    right.set_ylabel("Cumulative share of findings (%)")
    right.tick_params(labelsize=SMALL_FONT_PT)
    return figure
