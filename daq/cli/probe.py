"""heliodaq probe"""

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from config import ConfigError, load_station
from config.examples import example_station
from config.instruments import OrientationConfig
from config.loading import parse_station
from daq.cli.output import Json, jsonable, new_app, print_json, show
from daq.instruments import modbus_tracker
from drivers.cr1000 import Cr1000
from drivers.gx3 import Gx3
from drivers.roles import Tracker
from drivers.rotctld import Rotctld
from drivers.scanner import Input, Scanner

app = new_app()
_PROBE_RANGE_V = 10.0


@dataclass(frozen=True, kw_only=True)
class Target:
    address: str
    baud_rate: int | None
    timeout_s: float
    table: str
    pakbus_address: int
    security_code: int
    channels: str
    unit_id: int | None
    station_file: Path | None


def _cr1000(target: Target) -> dict[str, Any]:
    logger = Cr1000(
        target.address,
        table=target.table,
        pakbus_address=target.pakbus_address,
        security_code=target.security_code,
        baud_rate=target.baud_rate or 115200,
        timeout_s=target.timeout_s,
    )
    with contextlib.closing(logger):
        return {
            **asdict(logger.identify()),
            "clock": logger.read_clock(),
            "record": asdict(logger.latest_record()),
        }


def _gx3(target: Target) -> dict[str, Any]:
    sensor = Gx3(target.address, baud_rate=target.baud_rate or 115200, timeout_s=target.timeout_s)
    with contextlib.closing(sensor):
        identity, (x_axis, y_axis, z_axis) = sensor.identify(), sensor.read_matrix()
        return {
            **asdict(identity),
            "protocol": sensor.protocol,
            "roll": math.degrees(math.atan2(y_axis[2], z_axis[2])),
            "pitch": math.degrees(math.atan2(-x_axis[2], math.hypot(x_axis[0], x_axis[1]))),
            "magnetic_yaw": math.degrees(math.atan2(x_axis[1], x_axis[0])),
            "matrix": (x_axis, y_axis, z_axis),
        }


def _scanner(target: Target) -> dict[str, Any]:
    if not re.fullmatch(r"([1-3]\d\d(, ?[1-3]\d\d)*)?", target.channels):
        raise ConfigError("--channels takes scanner channels with commas between them, such as 101,102.")
    channels = dict.fromkeys(re.findall(r"\d+", target.channels))
    inputs = [Input(channel, int(channel), _PROBE_RANGE_V) for channel in channels]
    scanner = Scanner(target.address, inputs, baud_rate=target.baud_rate or 57600, timeout_s=target.timeout_s)
    with contextlib.closing(scanner):
        found = {**asdict(scanner.identify()), "cards": scanner.cards()}
        return found | ({"millivolts": scanner.latest_record().values} if inputs else {})


def _tracker(tracker: Tracker) -> dict[str, Any]:
    with contextlib.closing(tracker):
        pose = tracker.position()
        return {**asdict(tracker.identify()), "azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg}


def _modbus_tracker(target: Target) -> dict[str, Any]:
    file = target.station_file
    config = (load_station(file) if file else parse_station(example_station(tracker="modbus"))).tracker
    if config is None or config.registers is None:
        raise ConfigError(
            f"{file} has no [tracker.registers]. `heliodaq init DIR --tracker modbus` shows one."
        )
    given = {key: getattr(target, key) for key in ("address", "baud_rate", "timeout_s", "unit_id")}
    return _tracker(
        modbus_tracker(config.model_copy(update={key: value for key, value in given.items() if value}))
    )


def _manual_tracker(target: Target) -> dict[str, Any]:
    """It has only the sensor that rides on it, whose heading is magnetic."""
    config = load_station(target.station_file).orientation if target.station_file else None
    normal = (config or OrientationConfig(address=target.address)).module_normal
    columns = zip(*_gx3(target)["matrix"], strict=True)
    north, east, down = (sum(a * b for a, b in zip(normal, column, strict=True)) for column in columns)
    return {
        "magnetic_azimuth": math.degrees(math.atan2(east, north)) % 360,
        "elevation": math.degrees(math.atan2(-down, math.hypot(north, east))),
    }


PROBES: dict[str, Callable[[Target], dict[str, Any]]] = {
    "cr1000": _cr1000,
    "34970a": _scanner,
    "gx3": _gx3,
    "rotctld": lambda target: _tracker(Rotctld(target.address, timeout_s=target.timeout_s)),
    "modbus": _modbus_tracker,
    "manual": _manual_tracker,
}


@app.command()
def probe(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help=f"One of {', '.join(PROBES)}.")],
    address: Annotated[str, typer.Argument(metavar="ADDRESS", help="tcp://HOST:PORT, COM3 or /dev/ttyUSB0.")],
    baud_rate: Annotated[int | None, typer.Option(min=150, help="Default: the maker's.")] = None,
    timeout: Annotated[float, typer.Option(min=0.05, max=60, help="Seconds to wait for a reply.")] = 3.0,
    table: Annotated[str, typer.Option(help="cr1000: the table whose newest record is shown.")] = "Public",
    pakbus_address: Annotated[int, typer.Option(min=1, max=4094, help="cr1000.")] = 1,
    security_code: Annotated[
        int, typer.Option(min=0, max=65535, envvar="HELIODAQ_SECURITY_CODE", help="cr1000.")
    ] = 0,
    channels: Annotated[
        str, typer.Option(help="34970a: scan these as DC volts, e.g. 101,102. This replaces its setup.")
    ] = "",
    unit_id: Annotated[int | None, typer.Option(min=1, max=255, help="modbus. Default: 1.")] = None,
    station: Annotated[
        Path | None,
        typer.Option(
            help="modbus: the file with the register map, if not SunSpec 601. manual: with the mounting."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Read one instrument once. Nothing moves. For a manual tracker, give its orientation sensor's address."""
    if driver.lower() not in PROBES:
        raise ConfigError(f"There is no driver {driver!r}. Use one of {', '.join(PROBES)}.")
    target = Target(
        address=address,
        baud_rate=baud_rate,
        timeout_s=timeout,
        table=table,
        pakbus_address=pakbus_address,
        security_code=security_code,
        channels=channels,
        unit_id=unit_id,
        station_file=station,
    )
    found = PROBES[driver.lower()](target)
    if as_json:
        print_json({"driver": driver.lower(), **found})
    else:
        _show_tree(jsonable(found))


def _show_tree(found: dict[str, Any], indent: str = "") -> None:
    for key, value in found.items():
        if isinstance(value, dict):
            show(f"{indent}{key}:")
            _show_tree(value, indent + "  ")
        elif value != "":
            show(f"{indent}{key}: {value:.9g}" if isinstance(value, float) else f"{indent}{key}: {value}")
