"""A sweep's result for other programs: spreadsheets, pvlib and PVsyst."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from analysis.aoi import COVERAGE_FACTOR, ModuleResult, Point, SweepResult, generic_glass
from daq.reports.csv_files import Cell, write_csv
from daq.reports.pages import file_stem

TABLES = ("f2.csv", "f2_folded.csv", "budget.csv")
_POINT_HEADER = (
    *("module", "aoi", "f2", "u", "generic_glass", "aoi_tracker", "samples"),
    *("U_k2", "interval_low", "interval_high", "u_monte_carlo", "relative_isc", "largest_term"),
)
# A PAN file's profile holds nine points. They go where the curve bends.
_PAN_ANGLES_DEG = (0, 30, 50, 60, 70, 75, 80, 85, 90)


def write_exports(result: SweepResult, directory: Path) -> None:
    modules = result.modules
    points_path, folded_path, budget_path = (directory / name for name in TABLES)
    write_csv(points_path, _POINT_HEADER, (r for m in modules for r in _rows(m.name, m.points)))
    if folded := [row for module in modules for row in _rows(module.name, module.folded)]:
        write_csv(folded_path, _POINT_HEADER, folded)
    else:  # an earlier sweep's must not pass for this one's
        folded_path.unlink(missing_ok=True)
    write_csv(budget_path, ("module", "aoi", "term", "u"), _budget_rows(modules))
    parameters = {module.name: pvlib_parameters(module) for module in modules if module.points}
    (directory / "pvlib.json").write_text(json.dumps(parameters, indent=2) + "\n", encoding="utf-8")
    stems = file_stems(result)
    for module in modules:
        path = directory / f"pvsyst_iam_{stems[module.name]}.txt"
        if module.profile:
            path.write_text(pan_block(module), encoding="ascii", newline="\r\n")
        else:
            path.unlink(missing_ok=True)


def file_stems(result: SweepResult) -> dict[str, str]:
    """For each module, a part of a file name that is safe and distinct on any system."""
    return {module.name: file_stem(number, module.name) for number, module in enumerate(result.modules, 1)}


def pvlib_parameters(module: ModuleResult) -> dict[str, object]:
    """Keyword arguments, by the name of the function in `pvlib.iam` that takes them."""
    arguments: dict[str, object] = {
        model: {"module": fit.parameters} if model == "sapm" else fit.parameters
        for model, fit in module.fits.items()
    }
    if module.profile:
        f2 = [round(value, 5) for value in module.profile.values()]
        arguments["interp"] = {"theta_ref": list(module.profile), "iam_ref": f2}
    return arguments


def pan_block(module: ModuleResult) -> str:
    """The IAM object of a text PAN file."""
    count = len(_PAN_ANGLES_DEG)
    points = [
        f"Point_{n}={angle:.1f},{module.profile[angle]:.5f}" for n, angle in enumerate(_PAN_ANGLES_DEG, 1)
    ]
    profile = [f"NPtsMax={count}", f"NPtsEff={count}", "LastCompile=$B18D", "Mode=3", *points]
    lines = [
        "  PVObject_IAM=pvIAM",
        "    Flags=$00",
        "    IAMMode=UserProfile",
        "    IAMProfile=TCubicProfile",
        *(f"      {line}" for line in profile),
        "    End of TCubicProfile",
        "  End of PVObject pvIAM",
    ]
    return "\n".join(lines) + "\n"


def _rows(name: str, points: Sequence[Point]) -> Iterator[list[Cell]]:
    for p in points:
        measured = (p.aoi, p.f2, p.u, float(generic_glass(p.aoi)), p.aoi_tracker, p.samples)
        further = (COVERAGE_FACTOR * p.u, *(p.interval or (None, None)), p.u_monte_carlo, p.relative_isc)
        yield [name, *(None if x is None else round(x, 6) for x in (*measured, *further)), p.largest_term]


def _budget_rows(modules: Sequence[ModuleResult]) -> Iterator[list[Cell]]:
    for module in modules:
        for point in module.points:
            for term, u in point.budget.items():
                yield [module.name, round(point.aoi, 6), term, round(u, 6)]
