"""heliodaq program"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from config import ConfigError, load_station
from config.crbasic import LoggerProgram, logger_program
from daq.cli.output import Json, StationFile, new_app, print_json, say, warn

app = new_app()


@app.command()
def program(
    station_file: StationFile,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write it to this file, or into this folder, as the logger needs it."
        ),
    ] = None,
    model: Annotated[
        Literal["cr1000", "cr1000x"] | None,
        typer.Option("--model", "--logger", case_sensitive=False, help="Default: logger.model."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print the CR1000 or CR1000X program that measures this station's channels.

    It also tells how long the multiplexer's relays last, and how many days the logger's memory holds.
    """
    station = load_station(station_file)
    if model and station.logger:
        station = station.model_copy(update={"logger": station.logger.model_copy(update={"model": model})})
    made = logger_program(station)
    path = _write(made, out) if out else None
    warnings = [{"code": code, "message": message} for code, message in made.warnings.items()]
    if as_json:
        figures = ("model", "relay_life_years", "memory_days", "scan_memory_hours")
        content = {"program": made.text, "path": path, "warnings": warnings}
        print_json(content | {key: getattr(made, key) for key in figures})
        return
    if path:
        print(f"Wrote {path} for a {made.model}.", *made.summary, sep="\n")
    else:
        print(made.text, end="")
        say("\n".join(made.summary))
    warn(warnings)


def _write(made: LoggerProgram, out: Path) -> Path:
    path = out / f"station{made.suffix}" if out.is_dir() or not (out.suffix or out.exists()) else out
    if path.is_file() and path.stat().st_size and not path.suffix.lower().startswith((".cr", ".txt", ".dld")):
        raise ConfigError(f"{path} is no logger program, and was left as it is. Name a {made.suffix} file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    made.write(path)
    return path
