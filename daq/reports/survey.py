"""The report of a module survey."""

from collections.abc import Callable, Iterator
from pathlib import Path

from analysis.survey import SurveyResult, plots
from analysis.survey.records import PARAMETERS, TITLES
from analysis.survey.statistics import TTest
from daq.reports import survey_text
from daq.reports.context import ReportContext
from daq.reports.csv_files import Cell, write_csv
from daq.reports.pages import figure_uri, write_page

__all__ = ["CSV_FILES", "write_survey_report"]

_MAX_FIGURES = 24
_TEST_HEADER = ("difference", "low", "high", "t", "df", "p", "p_adjusted")
_Rows = Iterator[list[Cell]]


def write_survey_report(result: SurveyResult, directory: Path, context: ReportContext) -> Path:
    """Write `report.html` and the `CSV_FILES`, and return the path of the first."""
    directory.mkdir(parents=True, exist_ok=True)
    for name, table in CSV_FILES.items():
        header, *rows = table(result)
        write_csv(directory / name, list(map(str, header)), rows)
    modules = result.survey.modules
    largest = sorted((model for model in result.models if model.n > 1), key=lambda model: -model.n)
    figures = {
        model.name: figure_uri(plots.model_figure(model, modules[modules["model"] == model.name]))
        for model in largest[:_MAX_FIGURES]
    }
    path = directory / "report.html"
    write_page(
        path,
        "survey.html.j2",
        context=context,
        warnings=[*context.warnings, *result.warnings],
        result=result,
        text=survey_text,
        titles=TITLES,
        model_figures=figures,
        max_figures=_MAX_FIGURES,
        pareto=figure_uri(plots.pareto_figure(result.defects)) if result.defects else None,
    )
    return path


def _summary(result: SurveyResult) -> _Rows:
    yield ["model", "n", "parameter", "mean", "median", "sd", "low", "high", "share", "order"]
    for model in result.models:
        for name, rate in model.rates.items():
            figures = [rate.mean, rate.median, rate.sd, *rate.interval, model.shares.get(name)]
            yield [model.name, model.n, name, *figures, model.order_text]


def _modules(result: SurveyResult) -> _Rows:
    yield ["line", "module", "model", "years", *(f"{name}_rate" for name in PARAMETERS), "outlier", "defects"]
    outlying = {outlier.line: outlier.parameter for model in result.models for outlier in model.outliers}
    for row in result.survey.modules.to_dict("records"):
        cells = [row[key] for key in ("line", "module", "model", "years", *PARAMETERS)]
        yield [*cells, outlying.get(row["line"]), ";".join(row["defects"])]


def _tests(result: SurveyResult) -> _Rows:
    yield ["model", "a", "b", "test", *_TEST_HEADER]
    for model in result.models:
        for pair in model.tests:
            yield [model.name, pair.a, pair.b, "welch", *_test_cells(pair.welch)]
            yield [model.name, pair.a, pair.b, "paired", *_test_cells(pair.paired)]


def _defects(result: SurveyResult) -> _Rows:
    yield ["model", "defect", "n_with", "n_without", "parameter", "mean_with", "mean_without", *_TEST_HEADER]
    for model in result.models:
        for effect in model.defects:
            start: list[Cell] = [model.name, effect.name, effect.n_with, effect.n_without]
            for name, rate in effect.rates.items():
                yield [*start, name, rate.mean_with, rate.mean_without, *_test_cells(rate.test)]
            yield [*start, "pmax_adjusted", None, None, *_test_cells(effect.adjusted)]


def _excluded(result: SurveyResult) -> _Rows:
    yield ["line", "module", "model", "reason"]
    for row in result.survey.excluded:
        yield [row.line, row.module, row.model, row.reason]


def _test_cells(test: TTest) -> list[Cell]:
    return [test.difference, *test.interval, test.t, test.df, test.p, test.p_adjusted]


CSV_FILES: dict[str, Callable[[SurveyResult], _Rows]] = {
    "summary.csv": _summary,
    "module_rates.csv": _modules,
    "tests.csv": _tests,
    "defects.csv": _defects,
    "excluded.csv": _excluded,
}
