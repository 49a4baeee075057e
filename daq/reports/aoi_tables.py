"""f2 in tables: for the terminal, and the choice of what the report's tables show."""

from collections.abc import Callable, Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from analysis.aoi import COVERAGE_FACTOR, Budget, Method, ModuleResult, Point, SweepResult
from analysis.aoi.result import HasModules
from analysis.aoi.samples import SAME_ANGLE_WITHIN_DEG
from analysis.notices import one_line

_SUMMARY_ANGLES_DEG = (50, 60, 70, 80)
_MISSING = "-"
_TERM_TITLES = {
    "alpha": "α",
    "aoi": "AOI",
    "aoi_mirrored": "AOI, alike on both sides",
    "coplanarity": "Epoa tilt, sideways",
    "coplanarity_across": "Epoa tilt, up or down",
    "directional": "Directional response",
    "between_sweeps": "Between sweeps",
    "drift": "Drift",
    "fd_by_pose": "fd by pose",
    "lag": "Epoa lag",
    "nominal_angle": "Interpolation",
    "screen": "Screen",
    "shade_drift": "Drift under the screen",
    "thermal_offset": "Thermal offset",
    "ediff_gain": "Ediff gain",
    "edni_gain": "Edni gain",
    "epoa_gain": "Epoa gain",
    "isc_gain": "Isc gain",
    "isc_offset": "Isc offset",
    "reference": "Scatter of Iscr",
    "reference_device": "Reference device",
    "repeatability": "Scatter",
    "table": "As the table states",
    "tc": "Tc",
}
VERDICTS = {
    "less_loss": "loses less",
    "more_loss": "loses more",
    "not_distinguishable": "not distinct",
    "other_shape": "other shape",
}
_FOOTER: dict[str, Callable[[ModuleResult], str | None]] = {
    "fd": lambda m: _fd_text(m),
    "fd is": lambda m: m.diffuse_response.source if m.diffuse_response else None,
    "method": lambda m: "shade" if m.method is Method.REFERENCE_CELL else m.method,
    "glass": lambda m: VERDICTS[m.plain_glass.verdict] if m.plain_glass else None,
    "loss %": lambda m: _expanded(m.annual_loss.percent, m.annual_loss.u, ".2f") if m.annual_loss else None,
    "zero °": lambda m: _expanded(m.aoi_offset.value, m.aoi_offset.u, "+z.2f") if m.aoi_offset else None,
    "sides": lambda m: ("agree" if m.symmetry.agrees else "differ") if m.symmetry else None,
    "sweeps": lambda m: ("agree" if m.between_sweeps.agrees else "differ") if m.between_sweeps else None,
    "return": lambda m: ("agrees" if m.hysteresis.agrees else "differs") if m.hysteresis else None,
}


def f2_table(result: HasModules) -> Table:
    """A row per angle and a column per module. Five modules fit in 80 columns."""
    table = Table(
        title=f"f2 ± U, the expanded uncertainty (k = {COVERAGE_FACTOR})",
        box=box.SIMPLE_HEAD,
        padding=0,
        show_edge=False,
        pad_edge=False,
    )
    table.add_column("AOI °", justify="right", no_wrap=True)
    for module in result.modules:
        table.add_column(Text(one_line(module.name)), justify="right", overflow="fold", width=13)
    for row in _rows(result.modules):
        aoi_deg = sum(point.aoi for point in row.values()) / len(row)
        points = (row.get(module.name) for module in result.modules)
        table.add_row(f"{aoi_deg:z.1f}", *(_expanded(p.f2, p.u) if p else _MISSING for p in points))
    if any(module.folded or any(round(p.aoi, 1) % 5 for p in module.points) for module in result.modules):
        table.add_section()
        for angle_deg in _SUMMARY_ANGLES_DEG:
            at = [next((p for p in module.nominal if p.aoi == angle_deg), None) for module in result.modules]
            if any(at):
                table.add_row(f"at {angle_deg}", *(_expanded(p.f2, p.u) if p else _MISSING for p in at))
    table.add_section()
    table.add_row("a_r", *(_expanded(*m.a_r) if m.a_r else _MISSING for m in result.modules))
    for title, cell in _FOOTER.items():
        if any(cells := [cell(module) for module in result.modules]):
            table.add_row(title, *(text or _MISSING for text in cells))
    return table


def _expanded(value: float, u: float, form: str = ".3f") -> str:
    return f"{value:{form}}±{COVERAGE_FACTOR * u:{form.lstrip('+')}}"


def _fd_text(module: ModuleResult) -> str | None:
    found = module.diffuse_response
    return _expanded(found.value, found.u or 0.0, ".2f") if found and found.value is not None else None


def budget_terms(points: Sequence[Point]) -> dict[str, str]:
    """The title of each term that is the largest somewhere, or shows in four decimals."""
    return {
        name: _TERM_TITLES.get(name, name)
        for name in points[0].budget
        if any(point.budget[name] >= 5e-5 or point.largest_term == name for point in points)
    }


def assumptions(results: Iterable[SweepResult]) -> dict[str, list[str]]:
    """What the sweeps' budgets take the shared instruments' errors to be, for the terms that their curves have."""
    found: dict[str, list[str]] = {}
    for result in results:
        terms = {term for module in result.modules for point in module.points[:1] for term in point.budget}
        for term, text in _stated_terms(result.budget).items():
            if term in terms and text not in found.setdefault(_TERM_TITLES[term], []):
                found[_TERM_TITLES[term]].append(text)
    return found


def _stated_terms(budget: Budget) -> dict[str, str]:
    gains = {
        "epoa_gain": f"u {100 * budget.u_epoa_gain:g} %",
        "ediff_gain": f"u {100 * budget.u_ediff_gain:g} %",
        "edni_gain": f"u {100 * budget.u_edni_gain:g} %",
    }
    if budget.independent:
        return gains | {
            "aoi": "u 1 % of the reading",
            "tc": "u 0.75 % of the reading",
            "alpha": "u 0.01 % of its value",
        }
    limit = f"limit {budget.directional_limit_w_m2:g} W/m² per 1000 W/m²"
    return gains | {
        "directional": "calibrated by angle" if budget.directional_response else limit,
        "coplanarity": f"limit {budget.coplanarity_limit_deg:g}°",
        "coplanarity_across": f"limit {budget.coplanarity_across_limit_deg:g}°",
        "thermal_offset": f"limit {budget.thermal_offset_limit_w_m2:g} W/m²",
        "lag": f"measured, or else a limit of {budget.lag_limit_percent:g} % of each step",
        "screen": f"limit {budget.screen_limit_percent:g} % of the diffuse light hidden",
        "aoi": f"limit {budget.aoi_limit_deg:g}°",
        "aoi_mirrored": f"limit {budget.aoi_mirrored_limit_deg:g}°",
    }


def _rows(modules: Sequence[ModuleResult]) -> list[dict[str, Point]]:
    """Points side by side. Modules that lost samples differ slightly in angle, or lack an angle."""
    rows: list[dict[str, Point]] = []
    start_deg = -180.0
    for name, point in sorted(((m.name, p) for m in modules for p in m.points), key=lambda x: x[1].aoi):
        if point.aoi - start_deg > SAME_ANGLE_WITHIN_DEG or name in rows[-1]:
            rows.append({})
            start_deg = point.aoi
        rows[-1][name] = point
    return rows
