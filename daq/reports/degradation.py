"""The report of one system's degradation rate, and the list of several."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from analysis.degradation import DegradationResult, plots
from analysis.degradation.comparison import METHOD_TITLES
from analysis.trend.arrays import YEAR_DAYS
from daq.reports import degradation_tables as tables
from daq.reports.context import ReportContext
from daq.reports.csv_files import Cell, write_csv
from daq.reports.pages import figure_uri, write_page

__all__ = ["write_degradation_report", "write_degradation_summary"]

_RATES_HEADER = ("metric", "period", "method", "rate", "u", "low", "high", "reason")


def write_degradation_report(result: DegradationResult, directory: Path, context: ReportContext) -> Path:
    """Write `report.html`, `rates.csv` and `performance.csv`, and return the path of the first."""
    directory.mkdir(parents=True, exist_ok=True)
    write_csv(directory / "rates.csv", _RATES_HEADER, _rate_rows(result))
    write_csv(directory / "performance.csv", ("date", result.headline.metric), _performance_rows(result))
    headline, parts = result.headline, result.decomposition
    scale = [effect.series for effect in result.filters if effect.in_headline][-1]
    filter_figures = {
        after.name: figure_uri(plots.filter_figure(headline, after.name, before.series, after.series, scale))
        for before, after in pairwise(result.filters)
        if not np.array_equal(before.series.values, after.series.values)
    }
    path = directory / "report.html"
    write_page(
        path,
        "degradation.html.j2",
        context=context,
        warnings=list(dict.fromkeys([*context.warnings, *result.warnings])),
        result=result,
        headline=headline,
        tables=tables,
        methods=METHOD_TITLES,
        trend=figure_uri(plots.trend_figure(result)),
        rolling=figure_uri(plots.rolling_figure(result)) if len(result.rolling) > 1 else None,
        filter_figures=filter_figures,
        decomposition=figure_uri(plots.decomposition_figure(headline, parts)) if parts else None,
        lengths=figure_uri(plots.length_figure(result.by_length)),
    )
    return path


def write_degradation_summary(
    systems: Sequence[Mapping[str, Any]], excluded: Sequence[Mapping[str, Any]], directory: Path
) -> Path:
    """`systems` are results as JSON, each with its `name`, and its `report` in a folder of `directory`."""
    rows: list[list[Cell]] = [
        [s["name"], *_rounded(s["rate"], s["u"], *s["interval"]), str(s["start"]), str(s["end"]), None]
        for s in systems
    ]
    rows += [[each["name"], *[None] * 6, each["reason"]] for each in excluded]
    write_csv(directory / "rates.csv", ("system", "rate", "u", "low", "high", "start", "end", "reason"), rows)
    path = directory / "report.html"
    write_page(
        path,
        "degradation_summary.html.j2",
        context=ReportContext(f"{len(systems)} of {len(rows)} systems rated", {}, (), ()),
        warnings=[*map(tables.exclusion_notice, excluded), *tables.named_warnings(systems)],
        systems=systems,
        tables=tables,
    )
    return path


def _rounded(*rates: float) -> list[float]:
    return [round(rate, 4) for rate in rates]


def _rate_rows(result: DegradationResult) -> Iterator[list[Cell]]:
    for choice in result.results:
        found = choice.estimate
        numbers = _rounded(found.rate, found.u, *found.interval) if found else [None] * 4
        yield [*choice.labels.values(), *numbers, choice.reason]


def _performance_rows(result: DegradationResult) -> Iterator[list[Cell]]:
    for years, value in zip(result.series.years.tolist(), result.series.values.tolist(), strict=True):
        yield [str(result.headline.start + timedelta(days=int(years * YEAR_DAYS))), round(value, 6)]
