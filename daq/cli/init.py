"""heliodaq init"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from config import ConfigError
from config.crbasic import logger_program
from config.examples import MOST_MODULES, example_station
from config.loading import parse_station, validate
from config.place import site_doubt
from config.station import Site
from daq.cli.output import Json, new_app, option, print_json, say, show, warn

app = new_app()

Answer = TypeVar("Answer")
_TROPIC_DEG = 23.44
_ADDRESS_QUESTIONS = {
    "logger": "Logger's address, such as COM3 or tcp://HOST:6785",
    "orientation": "Orientation sensor's address, such as COM4",
    "tracker": "Tracker's address, such as tcp://127.0.0.1:4533 or COM5",
}


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    simulated: Annotated[bool, typer.Option("--simulated", help="For `heliodaq simulate`.")] = False,
    logger: Annotated[
        Literal["cr1000", "cr1000x", "34970a"], typer.Option(help="The logger's driver.")
    ] = "cr1000",
    tracker: Annotated[
        Literal["rotctld", "modbus", "manual"], typer.Option(help="The tracker's driver.")
    ] = "rotctld",
    name: Annotated[str | None, option("TEXT", "The station's name.")] = None,
    laboratory: Annotated[str | None, option("TEXT", "The name that heads its reports.")] = None,
    latitude: Annotated[float | None, option("DEG", "North is positive.")] = None,
    longitude: Annotated[float | None, option("DEG", "East is positive.")] = None,
    altitude: Annotated[float | None, option("M", "Above sea level (0).")] = None,
    timezone: Annotated[str | None, option("ZONE", "Such as Africa/Johannesburg.")] = None,
    modules: Annotated[int | None, option("N", f"Channels for modules, up to {MOST_MODULES} (5).")] = None,
    logger_address: Annotated[str | None, option("ADDRESS", "A port, or tcp://HOST:PORT.")] = None,
    orientation_address: Annotated[str | None, option("ADDRESS", "The orientation sensor's address.")] = None,
    tracker_address: Annotated[
        str | None, option("ADDRESS", "The address of rotctld, or the Modbus controller.")
    ] = None,
    mains_hz: Annotated[int | None, option("HZ", "50 or 60 (60 in the Americas, and else 50).")] = None,
    ask: Annotated[
        bool | None,
        typer.Option(
            "--ask/--no-ask", help="Ask for what is left out. It does in a terminal, given no site."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write DIR/station.toml, with comments, and for a CR1000 the program that matches its channels."""
    station_path = directory / "station.toml"
    program_path = station_path.with_suffix(".cr1x" if logger == "cr1000x" else ".cr1")
    for path in (station_path, program_path):
        if path.exists():
            raise ConfigError(f"{path} already exists, and was left as it is. Choose another folder.")
    place = {
        "latitude_deg": latitude,
        "longitude_deg": longitude,
        "timezone": timezone,
        "altitude_m": altitude,
    }
    place = {key: value for key, value in place.items() if value is not None}
    given = {"logger": logger_address, "orientation": orientation_address, "tracker": tracker_address}
    addresses = {role: address for role, address in given.items() if address}
    if simulated and addresses:
        raise ConfigError("A simulated station takes free ports of this computer. Leave the addresses out.")
    if tracker == "manual" and tracker_address:
        raise ConfigError("A manual tracker has no address. Leave out --tracker-address.")
    if ask is None:
        ask = not (place or simulated or as_json) and all(s and s.isatty() for s in (sys.stdin, sys.stdout))
    if ask:
        name = name or _ask("Name of the station", str, "my-station")
        laboratory = laboratory or _ask("Name of the laboratory, for its reports", str, "")
        place = _ask_site(place)
        modules = modules or _ask("Number of modules", _module_count, "5")
        for role, question in {} if simulated else _ADDRESS_QUESTIONS.items():
            is_wanted = role not in addresses and (role, tracker) != ("tracker", "manual")
            if is_wanted and (address := _ask(question, str, "")):
                addresses[role] = address
    site = _site(place) if place else None
    text = example_station(
        simulated=simulated,
        logger=logger,
        tracker=tracker,
        name=name,
        site=site,
        modules=modules,
        addresses=addresses,
        laboratory=laboratory,
        mains_hz=mains_hz,
    )
    station = parse_station(text, source="A station with these options")
    program = logger_program(station) if logger != "34970a" else None
    directory.mkdir(parents=True, exist_ok=True)
    station_path.write_text(text, encoding="utf-8")
    if program:
        program.write(program_path)
    warnings = _doubts(station.site, has_limits=tracker != "manual")
    if as_json:
        print_json({"station": station_path, "program": program and program_path, "warnings": warnings})
        return
    show(f"Wrote {station_path} and {program_path}." if program else f"Wrote {station_path}.")
    warn(warnings)
    if simulated:
        show(
            f"Next: heliodaq simulate {station_path}\nThen, in another terminal: heliodaq sweep {station_path}"
        )
    else:
        left = "" if site else "site, "
        left += "" if len(addresses) == len(station.addresses()) else "addresses, "
        show(f"Put in your {left}calibrations and tracker's limits. Then: heliodaq check {station_path}")


def _site(place: dict[str, Any]) -> Site:
    if not {"latitude_deg", "longitude_deg", "timezone"} <= set(place):
        raise ConfigError("A site needs --latitude, --longitude and --timezone. Give all three, or --ask.")
    return validate(Site, place, source="The site")


def _doubts(site: Site, *, has_limits: bool) -> list[dict[str, str]]:
    doubts = {"site_implausible": site_doubt(site)}
    if has_limits and abs(site.latitude_deg) < _TROPIC_DEG:
        doubts["sun_on_both_sides"] = (
            "In the tropics the noon sun is on the pole's side for part of the year. The tracker's limits face the "
            "equator; widen them if the tracker allows."
        )
    return [{"code": code, "message": message} for code, message in doubts.items() if message]


def _ask_site(given: dict[str, Any]) -> dict[str, Any]:
    questions = {
        "latitude_deg": ("Latitude in degrees, negative south of the equator", None),
        "longitude_deg": ("Longitude in degrees, negative west of Greenwich", None),
        "altitude_m": ("Altitude in metres", "0"),
        "timezone": ("Time zone, such as Africa/Johannesburg", None),
    }
    place = {"latitude_deg": 0.0, "longitude_deg": 0.0, "timezone": "UTC"} | given
    for key, (question, default) in questions.items():

        def with_answer(text: str, key: str = key) -> dict[str, Any]:
            return _site(place | {key: text if key == "timezone" else _number(text)}).model_dump()  # noqa: B023

        if key not in given:
            place = _ask(question, with_answer, default)
    return place


def _number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise ConfigError(f"{text!r} is not a number. Write it with a decimal point, like -33.93.") from None


def _module_count(text: str) -> int:
    if text not in map(str, range(1, MOST_MODULES + 1)):
        raise ConfigError(f"Give a number from 1 to {MOST_MODULES}.")
    return int(text)


def _ask(question: str, read: Callable[[str], Answer], default: str | None) -> Answer:
    """On standard error, which leaves standard output to --json. A wrong answer is asked for again."""
    while True:
        hint = f" [{default}]" if default else "" if default is None else " (Enter for later)"
        print(f"{question}{hint}: ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise ConfigError("The answers ended early, and nothing was written. Give options: see --help.")
        try:
            return read(line.strip() or default or "")
        except ConfigError as error:
            say(str(error))
