"""A sweep's result for other programs: spreadsheets, pvlib and PVsyst."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from analysis.aoi import COVERAGE_FACTOR, ModuleResult, Point, generic_glass, pan
from analysis.aoi.result import DiffuseIam
from analysis.notices import InputError, listed
from daq.reports.csv_files import Cell, write_csv
from daq.reports.pages import file_stem

TABLES = ("f2.csv", "f2_folded.csv", "budget.csv", "f2_nominal.csv", "diffuse_iam.csv")
_POINT_HEADER = (
    *("module", "aoi", "f2", "u", "generic_glass", "aoi_tracker", "samples"),
    *("U_k2", "interval_low", "interval_high", "u_monte_carlo", "relative_isc", "largest_term"),
)


def write_exports(modules: Sequence[ModuleResult], directory: Path) -> None:
    points_path, folded_path, budget_path, nominal_path, diffuse_path = (directory / name for name in TABLES)
    write_csv(points_path, _POINT_HEADER, (r for m in modules for r in _rows(m.name, m.points)))
    if folded := [row for module in modules for row in _rows(module.name, module.folded)]:
        write_csv(folded_path, _POINT_HEADER, folded)
    else:  # an earlier sweep's must not pass for this one's
        folded_path.unlink(missing_ok=True)
    write_csv(budget_path, ("module", "aoi", "term", "u"), _budget_rows(modules))
    write_csv(nominal_path, _POINT_HEADER, (r for m in modules for r in _rows(m.name, m.nominal)))
    diffuse_rows = ([m.name, *(round(x, 6) for x in astuple(row))] for m in modules for row in m.diffuse_iam)
    write_csv(diffuse_path, ("module", *(field.name for field in fields(DiffuseIam))), diffuse_rows)
    parameters = {module.name: _pvlib_parameters(module) for module in modules if module.points}
    (directory / "pvlib.json").write_text(json.dumps(parameters, indent=2) + "\n", encoding="utf-8")
    stems = file_stems(modules)
    for module in modules:
        path = directory / f"pvsyst_iam_{stems[module.name]}.txt"
        if module.profile:
            path.write_text(pan.profile_block(module.profile), encoding="ascii", newline="\r\n")
        else:
            path.unlink(missing_ok=True)


def file_stems(modules: Sequence[ModuleResult]) -> dict[str, str]:
    """For each module, a part of a file name that is safe and distinct on any system."""
    return {module.name: file_stem(number, module.name) for number, module in enumerate(modules, 1)}


def _pvlib_parameters(module: ModuleResult) -> dict[str, object]:
    """Keyword arguments, by the name of the function in `pvlib.iam` that takes them."""
    arguments: dict[str, object] = {
        model: {"module": fit.parameters} if model == "sapm" else fit.parameters
        for model, fit in module.fits.items()
    }
    if module.profile:
        f2 = [round(value, 5) for value in module.profile.values()]
        arguments["interp"] = {"theta_ref": list(module.profile), "iam_ref": f2}
    return arguments


def write_pan_files(
    modules: Sequence[ModuleResult], originals: Mapping[str, Path], directory: Path
) -> list[Path]:
    """Copies of the user's PAN files, by module name, with the measured profile. "" stands for the only module."""
    by_name = {module.name.casefold(): (number, module) for number, module in enumerate(modules, 1)}
    copies = {}
    for name, original in originals.items():
        number, module = by_name.get(name.casefold()) or (1, modules[0])
        if name.casefold() not in by_name and (name or len(modules) > 1):
            raise InputError(
                f"Give --pan NAME=FILE, with one of these modules: {listed(m.name for m in modules)}."
            )
        if not module.profile:
            raise InputError(
                f"{module.name} was not measured to about 70°, so it has no profile for {original}."
            )
        copies[directory / f"{original.stem}_{file_stem(number, module.name)}.PAN"] = pan.with_profile(
            original, module.profile
        )
    for path, content in copies.items():
        path.write_bytes(content)
    return list(copies)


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
