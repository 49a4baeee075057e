"""The report of an angle-of-incidence sweep."""

from collections.abc import Iterator
from pathlib import Path

from analysis.aoi import COVERAGE_FACTOR, SweepResult, generic_glass
from analysis.aoi.plots import f2_figure
from daq.reports.aoi_tables import SUMMARY_ANGLES_DEG, f2_table, largest_term, nearest_point
from daq.reports.context import ReportContext
from daq.reports.csv_files import Cell, write_csv
from daq.reports.pages import figure_uri, write_page

__all__ = ["ReportContext", "f2_table", "write_aoi_report"]

_CSV_HEADER = ("module", "aoi", "f2", "u", "generic_glass", "aoi_tracker", "samples")


def write_aoi_report(result: SweepResult, directory: Path, context: ReportContext) -> Path:
    """Write `report.html` and `f2.csv`, and return the path of the first."""
    directory.mkdir(parents=True, exist_ok=True)
    write_csv(directory / "f2.csv", _CSV_HEADER, _csv_rows(result))
    truth = context.truth or {}
    measured = [module for module in result.modules if module.points]
    path = directory / "report.html"
    write_page(
        path,
        "aoi.html.j2",
        context=context,
        warnings=list(dict.fromkeys([*context.warnings, *result.warnings])),
        result=result,
        measured=measured,
        figures={module.name: figure_uri(f2_figure(module, truth.get(module.name))) for module in measured},
        truth=truth,
        k=COVERAGE_FACTOR,
        summary_angles=SUMMARY_ANGLES_DEG,
        nearest_point=nearest_point,
        largest_term=largest_term,
        generic_glass=generic_glass,
    )
    return path


def _csv_rows(result: SweepResult) -> Iterator[list[Cell]]:
    for module in result.modules:
        for point in module.points:
            numbers = (point.aoi, point.f2, point.u, float(generic_glass(point.aoi)), point.aoi_tracker)
            yield [module.name, *(None if x is None else round(x, 6) for x in numbers), point.samples]
