"""The report of an angle-of-incidence sweep."""

from pathlib import Path

from matplotlib.figure import Figure

from analysis.aoi import COVERAGE_FACTOR, SweepResult, generic_glass
from analysis.aoi.plots import MODEL_TITLES, f2_figure, relative_isc_figure, residuals_figure
from analysis.plotting import to_png, to_svg
from daq.reports import aoi_tables
from daq.reports.aoi_exports import file_stems, write_exports
from daq.reports.aoi_tables import f2_table
from daq.reports.context import ReportContext
from daq.reports.pages import svg_uri, write_page

__all__ = ["ReportContext", "f2_table", "write_aoi_report"]


def write_aoi_report(result: SweepResult, directory: Path, context: ReportContext) -> Path:
    """Write `report.html`, its figures and the files for other programs. Returns the path of the first."""
    (directory / "figures").mkdir(parents=True, exist_ok=True)
    write_exports(result, directory)
    truth, stems = context.truth or {}, file_stems(result)
    measured = [module for module in result.modules if module.points]

    def saved(stem: str, figure: Figure) -> str:
        svg = to_svg(figure)
        (directory / "figures" / f"{stem}.svg").write_bytes(svg)
        (directory / "figures" / f"{stem}.png").write_bytes(to_png(figure))
        return svg_uri(svg)

    path = directory / "report.html"
    write_page(
        path,
        "aoi.html.j2",
        context=context,
        warnings=list(dict.fromkeys([*context.warnings, *result.warnings])),
        result=result,
        measured=measured,
        curves={m.name: saved(f"f2_{stems[m.name]}", f2_figure(m, truth.get(m.name))) for m in measured},
        relative_isc=saved("relative_isc", relative_isc_figure(measured)),
        residuals={
            m.name: saved(f"residuals_{stems[m.name]}", residuals_figure(m)) for m in measured if m.fits
        },
        truth=truth,
        k=COVERAGE_FACTOR,
        tables=aoi_tables,
        model_titles=MODEL_TITLES,
        generic_glass=generic_glass,
    )
    return path
