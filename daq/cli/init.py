"""heliodaq init"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from config import ConfigError
from config.crbasic import crbasic_program
from config.examples import example_station
from config.loading import parse_station
from daq.cli.output import Json, new_app, print_json, show

app = new_app()


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    simulated: Annotated[bool, typer.Option("--simulated", help="For `heliodaq simulate`.")] = False,
    logger: Annotated[Literal["cr1000", "34970a"], typer.Option(help="The logger's driver.")] = "cr1000",
    tracker: Annotated[
        Literal["rotctld", "modbus", "manual"], typer.Option(help="The tracker's driver.")
    ] = "rotctld",
    as_json: Json = False,
) -> None:
    """Write DIR/station.toml, with comments, and for a CR1000 the program that matches its channels."""
    station_path, program_path = directory / "station.toml", directory / "station.cr1"
    for path in (station_path, program_path):
        if path.exists():
            raise ConfigError(f"{path} already exists, and was left as it is. Choose another folder.")
    text = example_station(simulated=simulated, logger=logger, tracker=tracker)
    directory.mkdir(parents=True, exist_ok=True)
    station_path.write_text(text, encoding="utf-8")
    has_program = logger == "cr1000"
    if has_program:
        program_path.write_text(crbasic_program(parse_station(text)), encoding="ascii", newline="\r\n")
    if as_json:
        print_json({"station": station_path, "program": program_path if has_program else None})
        return
    show(f"Wrote {station_path} and {program_path}." if has_program else f"Wrote {station_path}.")
    if simulated:
        show(
            f"Next: heliodaq simulate {station_path}\nThen, in another terminal: heliodaq sweep {station_path}"
        )
    else:
        show(f"Put in your site, addresses and calibrations. Then: heliodaq check {station_path}")
