"""heliodaq aoi"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
import typer

from analysis import InputError, Notice
from analysis.aoi import Method
from analysis.aoi.files import Headers
from analysis.tables import ReadOptions
from daq.cli.out_folder import require_out_folder, with_report
from daq.cli.output import Json, Out, new_app, option, print_json, show, warn
from daq.cli.specimen_display import show_specimens
from daq.cli.table_options import reads_tables, unused_line
from daq.reports.aoi_exports import TABLES, write_pan_files
from daq.reports.aoi_tables import f2_table
from daq.reports.csv_files import write_csv
from daq.studies import aoi_settings as parse
from daq.studies.aoi import AnalysedFiles, Curves, compare_in_file, study

if TYPE_CHECKING:
    from daq.studies.aoi import Analysed

app = new_app()

COMPARISON_TABLE = "pyranometers.csv"


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Each = list[str] | None
Number = float | None
Text = str | None


@app.command()
@reads_tables
def aoi(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", show_default=False)] = None,
    alpha_isc: Annotated[Each, option("[NAME=]A", "Isc's change per °C, as 0.0005 or 0.05%.")] = None,
    db: Annotated[Text, option("URL", "The database of a stored sweep.")] = None,
    sweep: Annotated[list[int] | None, option("ID", "The stored sweep. Several are combined.")] = None,
    combine: Annotated[
        bool, _flag("--combine", "Take each FILE as a sweep of its own, and combine them.")
    ] = False,
    compare: Annotated[list[Path] | None, option("FILE", "An IAM table or PAN file to compare with.")] = None,
    pan: Annotated[
        Each, option("[NAME=]FILE", "Write a copy of this PAN file with the curve, into --out.")
    ] = None,
    indoor: Annotated[
        bool, _flag("--indoor", "There is no diffuse light, and the lamp needs no edni.")
    ] = False,
    station: Annotated[Path | None, option("FILE", "Take calibrations and module data from here.")] = None,
    method: Annotated[
        Method,
        typer.Option(
            case_sensitive=False, help="How diffuse is removed; auto takes the best that the data allow."
        ),
    ] = Method.AUTO,
    ignore_ediff: Annotated[bool, _flag("--ignore-ediff", "Take diffuse as Epoa less the beam.")] = False,
    fd: Annotated[Each, option("[NAME=]F", "The response to diffuse light, if not measured.")] = None,
    technology: Annotated[
        Each, option("[NAME=]T", "c-Si, a-Si, CdTe or CIGS, to assume a fitting fd.")
    ] = None,
    matched_cell: Annotated[
        Text, option("NAME", "The module whose shaded readings serve the others.")
    ] = None,
    f1: Annotated[Each, option("[NAME=]A0,A1,...", "The spectral polynomial in air mass.")] = None,
    reference: Annotated[Text, option("NAME", "The module that is the reference device.")] = None,
    reference_f2: Annotated[Path | None, option("FILE", "Its known curve: aoi, f2, u.")] = None,
    pyranometer_response: Annotated[Path | None, option("FILE", "By angle: aoi, response, u.")] = None,
    budget: Annotated[Each, option("TERM=X", f"Change a term: {', '.join(parse.TERMS)}.")] = None,
    independent: Annotated[bool, _flag("--independent", "Use the thesis's independent terms for u.")] = False,
    keep_offset: Annotated[bool, _flag("--keep-offset", "Do not remove the AOI zero offset.")] = False,
    latitude: Annotated[Number, option("DEG", "North is positive. For the annual loss.")] = None,
    longitude: Annotated[Number, option("DEG", "East is positive.")] = None,
    altitude: Annotated[Number, option("M", "Above sea level (0).")] = None,
    tilt: Annotated[Number, option("DEG", "Of a fixed plane; gives AOI if no file has it.")] = None,
    azimuth: Annotated[Number, option("DEG", "Of that plane, from north (toward the equator).")] = None,
    clock_offset: Annotated[Number, option("S", "The logger's clock less the AOI log's (estimated).")] = None,
    time: Annotated[Text, option("COLUMN", "The time.")] = None,
    aoi_column: Annotated[
        Text, typer.Option("--aoi", metavar="COLUMN", help="The angle of incidence.")
    ] = None,
    epoa: Annotated[Text, option("COLUMN", "Global irradiance in the plane.")] = None,
    edni: Annotated[Text, option("COLUMN", "Direct normal irradiance.")] = None,
    ediff: Annotated[Text, option("COLUMN", "Diffuse irradiance in the plane.")] = None,
    isc: Annotated[Each, option("[NAME=]COLUMN", "A module's current.")] = None,
    tc: Annotated[Each, option("[NAME=]COLUMN", "A module's temperature.")] = None,
    compare_pyranometers: Annotated[
        tuple[str, str] | None, option("COLUMN COLUMN", "Only compare these two by angle.")
    ] = None,
    *,
    reading: ReadOptions,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Work out f2(AOI) from files or a stored sweep.

    \b
      heliodaq aoi sweep.csv --alpha-isc 0.0005
      heliodaq aoi logger.dat angles.csv --station station.toml
      heliodaq aoi --db heliodaq.db --sweep 7 --out report
      heliodaq aoi module.PAN

    A table needs aoi, epoa, edni, isc and tc (or isc_NAME and tc_NAME for each module), and may have time and
    ediff. An option with [NAME=] can be repeated, once for each module.
    """
    shared = {"time": time, "aoi": aoi_column, "epoa": epoa, "edni": edni, "ediff": ediff}
    headers = Headers(
        {channel: column for channel, column in shared.items() if column},
        parse.currents(isc or []),
        parse.by_module(tc or [], "--tc"),
    )
    if bool(files) == bool(db) or bool(db) != bool(sweep):
        raise InputError("Give either a FILE with --alpha-isc, or --db with --sweep. --help shows examples.")
    if pan and not out:
        raise InputError("--pan writes a copy of the PAN file. Give --out DIR for it.")
    if db and (indoor or any(vars(headers).values()) or clock_offset is not None or compare_pyranometers):
        raise InputError("Columns and the clock offset are for files. Leave them out with --db.")
    written = [COMPARISON_TABLE] if compare_pyranometers else TABLES
    require_out_folder(out, written, [*(files or []), *(compare or []), reference_f2, pyranometer_response])
    if files and compare_pyranometers:
        _show_comparison(
            *compare_in_file(files, compare_pyranometers, headers, reading),
            compare_pyranometers,
            out,
            as_json,
        )
        return
    place = {"latitude_deg": latitude, "longitude_deg": longitude, "altitude_m": altitude}
    settings = parse.Settings(
        method=Method.COMPARISON if reference and method in (Method.AUTO, Method.SANDIA) else method,
        modules=parse.module_changes(alpha_isc or [], fd or [], f1 or [], technology or []),
        terms=parse.terms(budget or []),
        site={k: v for k, v in (place | {"tilt_deg": tilt, "azimuth_deg": azimuth}).items() if v is not None},
        device=parse.reference_device(method, reference, reference_f2, reading),
        response=parse.directional_response(pyranometer_response, reading),
        independent=independent,
        ignore_ediff=ignore_ediff,
        keep_offset=keep_offset,
        matched_cell=matched_cell,
        indoors=indoor,
    )
    analysed = study(
        files or [],
        db,
        sweep or [],
        headers,
        reading,
        station,
        settings,
        clock_offset,
        combine=combine,
        compare=compare or [],
    )
    result = analysed if isinstance(analysed, Curves) else analysed.result
    content = with_report(analysed.to_dict(), out, out and _write_report(analysed, out))
    if out and pan:
        originals = {name: Path(text) for name, text in parse.by_module(pan, "--pan").items()}
        content["pan_files"] = write_pan_files(result.modules, originals, content["report"].parent)
    if as_json:
        print_json(content)
        return
    show(f2_table(result))
    show_specimens(content["modules"])
    for line in unused_line(content.get("unused_columns", ())):
        show(line)
    for module in result.modules:
        for other in module.comparisons:
            worst = other.differences.worst
            verb = "agrees with" if other.differences.agrees else "differs from"
            show(
                f"{module.name} {verb} {other.name}: "
                f"{worst.difference:+.3f}±{2 * worst.u:.3f} at {worst.aoi:g}° is the worst."
            )
    warn(content["warnings"])
    if out:
        show(f"Report: {content['report']}")
    for path in content.get("pan_files", ()):
        show(f"PAN file: {path}")


def _write_report(analysed: "Analysed", out: Path) -> Path:
    # Plotting takes a while to import, and only a report needs it.
    from daq.reports.curves import write_curves_report
    from daq.reports.sweep import write_files_report, write_sweep_report

    if isinstance(analysed, Curves):
        return write_curves_report(analysed, out)
    if isinstance(analysed, AnalysedFiles):
        return write_files_report(analysed, out)
    return write_sweep_report(analysed, out)


def _show_comparison(
    points: pd.DataFrame, notices: list[Notice], names: tuple[str, str], out: Path | None, as_json: bool
) -> None:
    warnings = [asdict(notice) for notice in notices]
    if out:
        out.mkdir(parents=True, exist_ok=True)
        write_csv(out / COMPARISON_TABLE, list(points.columns), points.round(6).to_numpy().tolist())
    if as_json:
        print_json(
            {"first": names[0], "second": names[1], "points": points.to_dict("records"), "warnings": warnings}
        )
        return
    show(
        points.round(
            {"aoi": 1, "first": 1, "second": 1, "difference_percent": 1, "relative_ratio": 4}
        ).to_string(index=False)
    )
    warn(warnings)
