"""The report of f2: of one sweep, of several combined, or of finished curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from analysis.aoi import COVERAGE_FACTOR, ModuleResult, Point, SweepResult
from analysis.aoi.models import fresnel_glass
from analysis.aoi.plots import MODEL_TITLES, f2_figure, relative_isc_figure, residuals_figure
from analysis.plotting import to_png, to_svg
from daq.reports import aoi_tables
from daq.reports.aoi_exports import file_stems, write_exports
from daq.reports.aoi_tables import f2_table
from daq.reports.context import ReportContext
from daq.reports.csv_files import write_csv
from daq.reports.pages import image_uri, write_page

__all__ = ["ReportContext", "f2_table", "write_aoi_report"]

# As many as fit in half the width of a page, and most where the curve bends.
_BUDGET_ANGLES_DEG = (20, 40, 50, 60, 70, 80, 85)


def write_aoi_report(result: SweepResult, directory: Path, context: ReportContext) -> Path:
    """Write `report.html`, its figures and the files for other programs. Returns the path of the first."""
    return write_f2_report(result.modules, {"": result}, directory, context)


def write_f2_report(
    modules: Sequence[ModuleResult],
    results: Mapping[str, SweepResult],
    directory: Path,
    context: ReportContext,
) -> Path:
    """`results` are the sweeps behind the curves, by label. The warnings of a single one are added."""
    (directory / "figures").mkdir(parents=True, exist_ok=True)
    write_exports(modules, directory)
    if context.issuance and (rows := context.issuance.specimens):
        write_csv(directory / "specimens.csv", list(rows[0]), (list(row.values()) for row in rows))
    truth, stems = context.truth or {}, file_stems(modules)
    measured = [module for module in modules if module.points]
    sweep = next(iter(results.values())) if len(results) == 1 else None

    def saved(stem: str, figure: Figure) -> str:
        svg = to_svg(figure)
        (directory / "figures" / f"{stem}.svg").write_bytes(svg)
        (directory / "figures" / f"{stem}.png").write_bytes(to_png(figure))
        return image_uri("svg+xml", svg)

    path = directory / "report.html"
    write_page(
        path,
        "aoi.html.j2",
        context=context,
        warnings=list(dict.fromkeys([*context.warnings, *(sweep.warnings if sweep else ())])),
        results=results,
        modules=modules,
        measured=measured,
        curves={m.name: saved(f"f2_{stems[m.name]}", f2_figure(m, truth.get(m.name))) for m in measured},
        relative_isc=sweep and saved("relative_isc", relative_isc_figure(measured)),
        residuals={
            m.name: saved(f"residuals_{stems[m.name]}", residuals_figure(m)) for m in measured if m.fits
        },
        assumptions=aoi_tables.assumptions(results.values()),
        truth=truth,
        k=COVERAGE_FACTOR,
        tables=aoi_tables,
        model_titles=MODEL_TITLES,
        fresnel_glass=fresnel_glass,
        budget_points=_budget_points,
    )
    return path


def _budget_points(module: ModuleResult) -> list[Point]:
    points = [point for point in module.nominal if point.aoi] or [point for point in module.points if point.u]
    if len(points) > len(_BUDGET_ANGLES_DEG):
        points = [point for point in points if point.aoi in _BUDGET_ANGLES_DEG] or points
    return points[-len(_BUDGET_ANGLES_DEG) :]
