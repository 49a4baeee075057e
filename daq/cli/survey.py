"""heliodaq survey"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from analysis import InputError
from daq.cli.out_folder import apart_from_sweeps, require_out_folder
from daq.cli.output import Json, Out, new_app, print_json, say, show, warn
from daq.cli.table_options import reads_tables, unused_line
from daq.studies.typed_numbers import fraction

# The numerical libraries are imported late, so that --help does not wait for them.
if TYPE_CHECKING:
    from analysis.survey import SurveyResult
    from analysis.tables import ReadOptions

app = new_app()

_Coefficient = Annotated[
    str | None, typer.Option(metavar="PER_C", help="Temperature coefficient, for rows off STC without one.")
]


@app.command()
@reads_tables
def survey(
    file: Annotated[
        Path,
        typer.Argument(
            help="Columns module, model, years, isc, voc, pmax, isc_ref, voc_ref, pmax_ref and optionally "
            "defects; or ready rates."
        ),
    ],
    nameplate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="References by model: model, isc, voc, pmax.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADER", help="Which column is which, like years=Age. May be repeated."),
    ] = None,
    years: Annotated[float | None, typer.Option(metavar="N", help="The age of rows without one.")] = None,
    alpha_isc: _Coefficient = None,
    beta_voc: _Coefficient = None,
    gamma_pmax: _Coefficient = None,
    at_stc: Annotated[
        bool, typer.Option("--at-stc", help="The values are already corrected to STC.")
    ] = False,
    loss_sign: Annotated[
        Literal["positive", "negative"] | None, typer.Option(help="How ready rates write a loss.")
    ] = None,
    keep_repeats: Annotated[
        bool, typer.Option("--keep-repeats", help="Count every row, even where a module's id repeats.")
    ] = False,
    *,
    reading: "ReadOptions",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find how fast each model degrades, and which I-V parameter and which defect go with the loss."""
    from analysis.survey import Settings, analyse_survey, read_survey

    settings = Settings(
        _columns(column or []),
        years,
        _coefficient(alpha_isc, "--alpha-isc"),
        _coefficient(beta_voc, "--beta-voc"),
        _coefficient(gamma_pmax, "--gamma-pmax"),
        at_stc,
        loss_sign,
        keep_repeats,
    )
    result = analyse_survey(read_survey(file, settings, reading, nameplate))
    report = _write_report(result, [file, *filter(None, [nameplate])], out) if out else None
    if as_json:
        print_json({**result.to_dict(), "report": report})
    else:
        _show(result, report)


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--column takes NAME=HEADER, like years=Age, not {pair!r}.")
    return {name.strip().lower(): header for name, header in (pair.split("=", 1) for pair in pairs)}


def _coefficient(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    example = "-0.004 or -0.4%"
    if abs(value := fraction(text, option, example)) >= (0.01 if text.endswith("%") else 1):
        raise InputError(f"{option} is {text!r}. Give the change per °C, like {example}.")
    return value


def _write_report(result: "SurveyResult", inputs: list[Path], out: Path) -> Path:
    from daq.reports import ReportContext
    from daq.reports.survey import CSV_FILES, write_survey_report

    out = apart_from_sweeps(out) or out
    require_out_folder(out, CSV_FILES, inputs)
    say("Writing the report")
    return write_survey_report(result, out, ReportContext(inputs[0].name, {}, (), ()))


def _show(result: "SurveyResult", report: Path | None) -> None:
    from daq.reports import survey_text as text

    show(text.headline(result))
    for model in result.models:
        show("\n" + "\n".join(text.model_lines(model)))
    lines = [
        *(f"Left out line {row.line}: {row.reason}." for row in result.survey.excluded),
        *(f"{name} is from {header!r}." for name, header in result.survey.headers.items() if name != header),
        *unused_line(result.survey.unused_columns),
        *([f"Report: {report}"] if report else []),
    ]
    if lines:
        show("\n" + "\n".join(lines))
    warn(asdict(notice) for notice in result.warnings)
