"""Figures of a degradation result."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis import plotting
from analysis.degradation.arrays import Floats
from analysis.degradation.comparison import METHOD_TITLES
from analysis.degradation.regression import Decomposition
from analysis.degradation.result import Choice, DegradationResult, Headline
from analysis.degradation.series import Series
from analysis.trend.arrays import YEAR_DAYS

__all__ = ["decomposition_figure", "filter_figure", "length_figure", "trend_figure"]

_GREEN = "#009e73"


def trend_figure(result: DegradationResult) -> Figure:
    """The headline's series, with the rate, its interval and the corrected shifts."""
    headline, series = result.headline, result.series
    figure = plotting.new_figure(10, 3.3)
    axes = plotting.add_axes(figure, (0.07, 0.1, 0.92, 0.8), "Performance")
    _dots(axes, headline, series.years, series.values, plotting.SKY)
    ends = series.years[[0, -1]]

    def line(rate: float) -> Floats:
        return float(np.median(series.values / (1 + rate / 100 * series.years))) * (1 + rate / 100 * ends)

    x = _calendar(headline, ends)
    axes.plot(x, line(headline.rate), color=plotting.BLUE, label=f"{headline.rate:.2f} %/yr")
    low, high = map(line, headline.interval)
    axes.fill_between(x, low, high, color=plotting.BLUE, alpha=0.25, lw=0, zorder=3, label="95 % interval")
    for number, at in enumerate(_calendar(headline, np.array(series.breaks))):
        axes.axvline(at, color=plotting.ORANGE, ls="--", lw=1, label=None if number else "Corrected shift")
    if len(headline.segments) > 1:
        edges = _years(headline, [headline.segments[0].start, *(part.end for part in headline.segments)])
        shape = 1 + np.append(0, np.cumsum(np.diff(edges) * [part.rate / 100 for part in headline.segments]))
        shape *= np.median(series.values / np.interp(series.years, edges, shape))
        axes.plot(_calendar(headline, edges), shape, color="black", lw=1.2, label="Segments")
    axes.set_ylim(_limits(series.values, 0.5))
    _legend(axes)
    return figure


def rolling_figure(result: DegradationResult) -> Figure:
    headline = result.headline
    figure = plotting.new_figure(10, 2.6)
    axes = plotting.add_axes(figure, (0.07, 0.12, 0.92, 0.75), "Rate (%/yr)")
    x = _calendar(headline, _years(headline, [rolling.date for rolling in result.rolling]))
    rate, low, high = np.array([(rolling.rate, *rolling.interval) for rolling in result.rolling]).T
    axes.plot(x, rate, color=plotting.BLUE, label="Rolling rate")
    axes.fill_between(x, low, high, color=plotting.BLUE, alpha=0.2, lw=0, label="95 % interval")
    axes.axhline(headline.rate, color=plotting.GREY, ls="--", lw=1, label="Recommended rate")
    axes.set_xlim(*_calendar(headline, _years(headline, [headline.start, headline.end])))
    _whole_years(axes)
    _legend(axes)
    return figure


def filter_figure(headline: Headline, name: str, before: Series, after: Series, scale: Series) -> Figure:
    """One filter's effect, on axes that suit `scale`."""
    figure = plotting.new_figure(4.4, 2.5)
    axes = plotting.add_axes(figure, (0.15, 0.12, 0.82, 0.74), "Performance")
    plotting.set_title(axes, name)
    _dots(axes, headline, before.years, before.values, plotting.ORANGE)
    _dots(axes, headline, after.years, after.values, plotting.BLUE)
    axes.set_ylim(_limits(scale.values, 1.0))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def decomposition_figure(headline: Headline, parts: Decomposition) -> Figure:
    figure = plotting.new_figure(10, 4.6)
    x = _calendar(headline, parts.years)
    top = plotting.add_axes(figure, (0.08, 0.56, 0.91, 0.37), "Performance")
    top.plot(x, parts.observed, ".-", color=plotting.SKY, lw=0.8, ms=4, label="Monthly")
    top.plot(x, parts.trend, color=plotting.BLUE, label="Trend")
    _legend(top)
    middle = plotting.add_axes(figure, (0.08, 0.32, 0.91, 0.2), "Season")
    middle.plot(x, parts.seasonal, color=plotting.BLUE, lw=1)
    bottom = plotting.add_axes(figure, (0.08, 0.08, 0.91, 0.2), "Remainder")
    bottom.vlines(x, 0, parts.remainder, color=plotting.GREY)
    for axes in (top, middle, bottom):
        axes.set_xlim(x[0] - 0.1, x[-1] + 0.1)
        _whole_years(axes)
        axes.tick_params(labelbottom=axes is bottom)
    return figure


def length_figure(choices: Sequence[Choice]) -> Figure:
    """The rate that each estimator would have given after so many years."""
    figure = plotting.new_figure(10, 3.3)
    axes = plotting.add_axes(figure, (0.07, 0.15, 0.92, 0.75), "Rate (%/yr)", "Length of record (years)")
    methods = dict.fromkeys(str(choice.labels["method"]) for choice in choices)
    styles = zip((plotting.BLUE, plotting.ORANGE, _GREEN, plotting.GREY), "os^d", strict=True)
    for method, (colour, marker) in zip(methods, styles, strict=False):
        years, rate, low, high = np.array(
            [
                (choice.labels["years"], choice.estimate.rate, *choice.estimate.interval)
                for choice in choices
                if choice.estimate and choice.labels["method"] == method
            ]
        ).T
        axes.plot(years, rate, marker=marker, color=colour, lw=1.2, ms=4, label=METHOD_TITLES[method])
        if method == "year_on_year":
            axes.fill_between(years, low, high, color=colour, alpha=0.15, lw=0, label="Its 95 % interval")
    _legend(axes)
    return figure


def _years(headline: Headline, dates: Sequence[date]) -> Floats:
    return np.array([(day - headline.start).days / YEAR_DAYS for day in dates])


def _calendar(headline: Headline, years: Floats) -> Floats:
    return headline.start.year + (headline.start.timetuple().tm_yday - 1) / YEAR_DAYS + years


def _dots(axes: Axes, headline: Headline, years: Floats, values: Floats, colour: str) -> None:
    size = 2 if len(years) > 400 else 5
    # As pixels: thousands of vector dots in each of a dozen figures make a page of megabytes.
    axes.plot(_calendar(headline, years), values, ".", color=colour, ms=size, rasterized=True)
    _whole_years(axes)


def _whole_years(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(14, integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False)


def _limits(values: Floats, margin: float) -> tuple[float, float]:
    low, high = np.quantile(values, [0.02, 0.98])
    room = max(margin * (high - low), 0.01)
    return float(max(low - room, 0)), float(high + room)


def _legend(axes: Axes) -> None:
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, frameon=False, fontsize=plotting.SMALL_FONT_PT
    )
