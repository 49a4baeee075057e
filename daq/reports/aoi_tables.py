"""f2 in tables: for the terminal, and the choice of what the report's tables show."""

from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from analysis.aoi import ModuleResult, Point, SweepResult

SUMMARY_ANGLES_DEG = (50, 60, 70, 80)
_NEAR_SUMMARY_DEG = 2.5
_SAME_ROW_DEG = 0.8
_MISSING = "-"
_TERM_TITLES = {
    "aoi": "AOI",
    "directional": "Directional",
    "ediff_gain": "Ediff gain",
    "edni_gain": "Edni gain",
    "epoa_gain": "Epoa gain",
    "isc_gain": "Isc gain",
    "isc_offset": "Isc offset",
    "reference": "Reference",
    "repeatability": "Repeatability",
    "tc": "Temperature",
}


def f2_table(result: SweepResult) -> Table:
    """A row per angle and a column per module. Five modules fit in 80 columns."""
    table = Table(
        title="f2 ± standard uncertainty", box=box.SIMPLE_HEAD, padding=0, show_edge=False, pad_edge=False
    )
    table.add_column("AOI °", justify="right", no_wrap=True)
    for module in result.modules:
        name = "".join(character if character.isprintable() else " " for character in module.name)
        table.add_column(Text(name), justify="right", overflow="fold", width=13)
    for row in _rows(result.modules):
        aoi_deg = sum(point.aoi for point in row.values()) / len(row)
        points = (row.get(module.name) for module in result.modules)
        table.add_row(f"{aoi_deg:z.1f}", *(f"{p.f2:.3f}±{p.u:.3f}" if p else _MISSING for p in points))
    table.add_section()
    fits = (module.martin_ruiz for module in result.modules)
    table.add_row("a_r", *(f"{fit.a_r:.3f}±{fit.u_a_r:.3f}" if fit else _MISSING for fit in fits))
    return table


def nearest_point(module: ModuleResult, aoi_deg: float) -> Point | None:
    """The measured point that stands for an angle, on either side of the sun."""
    near = [point for point in module.points if abs(abs(point.aoi) - aoi_deg) < _NEAR_SUMMARY_DEG]
    return min(near, key=lambda point: abs(abs(point.aoi) - aoi_deg), default=None)


def largest_term(point: Point) -> str:
    name = max(point.budget, key=point.budget.__getitem__)
    return _TERM_TITLES.get(name, name) if point.u else ""


def _rows(modules: Sequence[ModuleResult]) -> list[dict[str, Point]]:
    """Points side by side. Modules that lost samples differ slightly in angle, or lack an angle."""
    rows: list[dict[str, Point]] = []
    start_deg = -180.0
    for name, point in sorted(((m.name, p) for m in modules for p in m.points), key=lambda x: x[1].aoi):
        if point.aoi - start_deg > _SAME_ROW_DEG or name in rows[-1]:
            rows.append({})
            start_deg = point.aoi
        rows[-1][name] = point
    return rows
