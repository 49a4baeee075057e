"""f2 from files or from stored sweeps, and curves from finished tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from analysis import InputError, Notice
from analysis.aoi import (
    Budget,
    Module,
    ModuleResult,
    Options,
    Site,
    SweepResult,
    check_tracker,
    combine_sweeps,
)
from analysis.aoi.checks import check_curves
from analysis.aoi.combining import compared
from analysis.aoi.files import FileSweep, Headers, read_sweep
from analysis.aoi.headers import read_angles
from analysis.aoi.iam_tables import curves_in, holds_readings, read_file
from analysis.aoi.pyranometers import compare_pyranometers
from analysis.aoi.samples import REFERENCE_WITHIN_DEG
from analysis.notices import listed
from analysis.tables import ReadOptions, Table, quantity_of, read_table
from analysis.tables.archives import with_archives_opened
from daq.studies.aoi_settings import Settings

# The station file's schema and the store take longer to load than a file takes to analyse.
if TYPE_CHECKING:
    from analysis.aoi.pan import Profile
    from config import Station
    from daq.sweep.results import AnalysedSweep

    Analysed: TypeAlias = "AnalysedFiles | AnalysedSweep | Curves"


@dataclass(frozen=True)
class AnalysedFiles:
    """`warnings` add to those of `result`."""

    paths: Sequence[Path]
    sweep: FileSweep
    site: Site | None
    station: Station | None
    result: SweepResult
    warnings: list[Notice]

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = self.result.to_dict() | {"clock_offset_s": self.sweep.clock_offset_s}
        known = {module.name.casefold(): module for module in self.station.modules} if self.station else {}
        for module in content["modules"]:
            if specimen := known.get(module["name"].casefold()):
                module |= specimen.model_dump(
                    include={"maker", "type", "serial", "technology", "job", "customer"}
                )
        content["unused_columns"] = self.sweep.unused_columns
        return content | {"warnings": [*map(asdict, self.warnings), *content["warnings"]]}


@dataclass(frozen=True)
class Curves:
    """Finished tables, or several sweeps combined. `sweeps` holds the result of each of those as plain data."""

    title: str
    modules: tuple[ModuleResult, ...]
    warnings: list[Notice]
    sweeps: Sequence[Mapping[str, Any]] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "method": "combined" if self.sweeps else "table",
            "modules": [module.to_dict() for module in self.modules],
            "sweeps": list(self.sweeps),
            "warnings": [asdict(warning) for warning in self.warnings],
        }


def _finished(files: Sequence[Table | Profile], headers: Headers, site: Site | None) -> Curves:
    read = [curves_in(file, headers, site) for file in files]
    curves = [curve for each in read for curve in each.curves]
    if len({curve.name for curve in curves}) < len(curves):
        curves = [replace(curve, name=f"{curve.name} ({number})") for number, curve in enumerate(curves, 1)]
    warnings = [*(warning for each in read for warning in each.warnings), *check_curves(curves, Budget())]
    return Curves(f"Curves in {', '.join(file.path.name for file in files)}", tuple(curves), warnings)


def _combined(sweeps: Mapping[str, AnalysedFiles | AnalysedSweep], site: Site | None) -> Curves:
    """Modules of one name are one module. `sweeps` are by a label for messages."""
    by_name: dict[str, list[ModuleResult]] = {}
    serials: dict[str, set[str]] = {}
    warnings: dict[Notice, list[str]] = {}
    for label, sweep in sweeps.items():
        for module in (module for module in sweep.result.modules if len(module.nominal) > 1):
            by_name.setdefault(module.name, []).append(module)
        for config in sweep.station.modules if sweep.station else ():
            serials.setdefault(config.name, set()).update(filter(None, [config.serial]))
        for warning in (*sweep.warnings, *sweep.result.warnings):
            warnings.setdefault(warning, []).append(label)
    if mixed := [name for name in by_name if len(serials.get(name, ())) > 1]:
        raise InputError(
            f"{mixed[0]} has several serial numbers in these sweeps: {listed(sorted(serials[mixed[0]]))}. "
            "Combine only sweeps of the same modules."
        )
    modules = tuple(combine_sweeps(results, site) for results in by_name.values() if len(results) > 1)
    if not modules:
        raise InputError(
            f"No module has a curve in two of these sweeps. Their modules are {listed(by_name)}."
        )
    notices = [Notice(each.code, f"{', '.join(labels)}: {each.message}") for each, labels in warnings.items()]
    if alone := [name for name, results in by_name.items() if len(results) == 1]:
        notices.append(Notice("not_combined", f"{listed(alone)}: in one sweep only, and left out."))
    notices += check_curves(modules, Budget())
    return Curves(
        f"{', '.join(sweeps)}, combined", modules, notices, [sweep.to_dict() for sweep in sweeps.values()]
    )


def study(
    paths: Sequence[Path],
    url: str | None,
    sweep_ids: Sequence[int],
    headers: Headers,
    reading: ReadOptions,
    station_file: Path | None,
    settings: Settings,
    clock_offset_s: float | None = None,
    *,
    combine: bool = False,
    compare: Sequence[Path] = (),
) -> Analysed:
    """Of stored sweeps, or else of files. A finished curve among files of readings is one to compare with."""
    station = None
    if station_file:
        from config import load_station

        station = load_station(station_file)
    files = [read_file(path, reading) for path in dict.fromkeys(with_archives_opened(paths))]
    tables = [file for file in files if holds_readings(file, headers)]
    finished = [file for file in files if file not in tables]
    sweeps: dict[str, AnalysedFiles | AnalysedSweep]
    if url:
        sweeps = {f"Sweep {n}": _from_database(url, n, station, settings) for n in dict.fromkeys(sweep_ids)}
    else:
        groups = [[table] for table in tables] if combine else [tables] * bool(tables)
        sweeps = {str(g[0].path): _from_files(g, headers, station, settings, clock_offset_s) for g in groups}
    analysed: Analysed
    if len(sweeps) > 1:
        analysed = _combined(sweeps, _site(next(iter(sweeps.values())).station, settings))
    elif combine:
        raise InputError(
            "--combine needs the readings of two sweeps or more. Give a FILE or --sweep for each."
        )
    elif sweeps:
        (analysed,) = sweeps.values()
    else:
        analysed, finished = _finished(finished, headers, settings.changed_site(None)), []
    if not (finished or compare):
        return analysed
    others = _finished([*finished, *(read_file(path, reading) for path in compare)], Headers(), None)
    doubts = [each for each in others.warnings if each.code in ("uncertainty_assumed", "not_normalised")]
    analysed = replace(analysed, warnings=[*analysed.warnings, *doubts])
    if isinstance(analysed, Curves):
        return replace(analysed, modules=_beside(analysed.modules, others))
    return replace(
        analysed, result=replace(analysed.result, modules=_beside(analysed.result.modules, others))
    )


def _beside(modules: Sequence[ModuleResult], others: Curves) -> tuple[ModuleResult, ...]:
    return tuple(reduce(compared, others.modules, module) for module in modules)


def _site(station: Station | None, settings: Settings) -> Site | None:
    if station is None:
        return settings.changed_site(None)
    from daq.sweep.results import site_of

    return settings.changed_site(site_of(station))


def _from_database(url: str, sweep_id: int, calibration: Station | None, settings: Settings) -> AnalysedSweep:
    from daq.store import Database, SweepStore
    from daq.sweep.results import analyse_stored

    with Database(url, create=False) as database:
        stored = SweepStore(database).load(sweep_id)
    analysed = analyse_stored(stored, calibration=calibration, analyse=settings.analyse)
    return replace(analysed, adjusted=settings.changes_anything)


def _from_files(
    tables: Sequence[Table],
    headers: Headers,
    station: Station | None,
    settings: Settings,
    clock_offset_s: float | None,
) -> AnalysedFiles:
    site, budget, known = _site(station, settings), Budget(), []
    if station:
        from daq.sweep.results import budget_of, modules_of

        budget, known = budget_of(station), modules_of(station)
    paths = [table.path for table in tables]
    sweep = read_sweep(
        tables,
        headers,
        site=site,
        clock_offset_s=clock_offset_s,
        needs_dates=bool(site and settings.modules["f1"]),
        calibrate=partial(_from_raw_signals, station),
        indoors=settings.indoors,
    )
    modules = _modules(sweep, known, settings)
    is_turned = (sweep.samples["aoi"].abs() > REFERENCE_WITHIN_DEG).any() or sweep.samples["aoi"].isna().all()
    result = settings.analyse(sweep.samples, modules, budget, Options(site=site)) if is_turned else None
    if result is None or all(len(module.points) < 2 for module in result.modules):
        raise InputError(
            f"{paths[0]} has no usable reading away from AOI 0. Check that AOI is in degrees, or write the "
            "unit in its header, like aoi (rad)."
        )
    warnings = [*sweep.warnings, *_instrument_warnings(sweep, station)]
    return AnalysedFiles(paths, sweep, site, station, result, warnings)


def compare_in_file(
    paths: Sequence[Path],
    names: tuple[str, str],
    headers: Headers,
    reading: ReadOptions,
) -> tuple[pd.DataFrame, list[Notice]]:
    if len(paths) > 1:
        raise InputError("--compare-pyranometers takes one file, with the angle and both pyranometers.")
    table = read_table(paths[0], reading)
    aoi_deg = read_angles(table, headers)["aoi"]
    first, second = (
        table.numbers(table.find(chosen=n, option="--compare-pyranometers"), "W/m2") for n in names
    )
    return compare_pyranometers(aoi_deg, first, second), list(table.notices)


def _from_raw_signals(station: Station | None, table: Table) -> pd.DataFrame | None:
    """The station's channels, if the table has all its logger's fields and they are not converted already."""
    if station is None:
        return None
    from daq.instruments.calibration import calibrated

    channels = station.channels().values()
    found = {channel.field: table.matching(channel.field) for channel in channels}
    if not all(len(columns) == 1 for columns in found.values()) or any(
        c.raw_unit == "mV" and quantity_of(found[c.field][0].unit) == "irradiance" for c in channels
    ):
        return None
    raw = {c.field: table.numbers(found[c.field][0], c.raw_unit.replace("degC", "°C")) for c in channels}
    rows = zip(*(values.tolist() for values in raw.values()), strict=True)
    return pd.DataFrame([calibrated(station, dict(zip(raw, row, strict=True))) for row in rows])


def _modules(sweep: FileSweep, of_station: Sequence[Module], settings: Settings) -> list[Module]:
    """Also gives a module that needs no temperature, and has none, a column at 25 °C."""
    known = {module.name.casefold(): module for module in of_station}
    settings.require_known(sweep.module_names)
    modules = []
    for name in sweep.module_names:
        alpha_per_c, module = settings.given("alpha_isc_per_c", name), known.get(name.casefold())
        if module is None and alpha_per_c is None:
            others = (
                f" The station file has only {', '.join(m.name for m in known.values())}." if known else ""
            )
            raise InputError(
                f"Give the temperature coefficient of Isc for {name!r}, like --alpha-isc 0.0005 for 0.05 %/°C.{others}"
            )
        if f"tc_{name}" not in sweep.samples.columns:
            if alpha_per_c != 0:
                raise InputError(
                    f"No column holds the temperature of {name!r}. Name one with --tc, or give --alpha-isc 0 "
                    "to do without."
                )
            sweep.samples[f"tc_{name}"] = 25.0
        modules.append(replace(module, name=name) if module else Module(name, alpha_per_c))
    return modules


def _instrument_warnings(sweep: FileSweep, station: Station | None) -> list[Notice]:
    if station is None:
        return check_tracker(sweep.samples)
    from daq.instruments.calibration import overdue_calibrations

    orientation, samples = station.orientation, sweep.samples
    warnings = check_tracker(samples, orientation.agreement_deg) if orientation else check_tracker(samples)
    return warnings + (
        overdue_calibrations(station, samples["time"].min().date()) if "time" in samples else []
    )
