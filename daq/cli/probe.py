"""heliodaq probe"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from config import ConfigError
from daq.cli.output import Json, jsonable, new_app, print_json, show
from drivers.cr1000 import Cr1000
from drivers.gx3 import Gx3
from drivers.rotctld import Rotctld

app = new_app()


@dataclass(frozen=True)
class Target:
    address: str
    baud_rate: int | None
    timeout_s: float
    table: str
    pakbus_address: int
    security_code: int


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


def _rotctld(target: Target) -> dict[str, Any]:
    with contextlib.closing(Rotctld(target.address, timeout_s=target.timeout_s)) as tracker:
        pose = tracker.position()
        return {**asdict(tracker.identify()), "azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg}


PROBES: dict[str, Callable[[Target], dict[str, Any]]] = {"cr1000": _cr1000, "gx3": _gx3, "rotctld": _rotctld}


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
    as_json: Json = False,
) -> None:
    """Read one instrument once. Nothing moves, and no setting is stored."""
    if driver.lower() not in PROBES:
        raise ConfigError(f"There is no driver {driver!r}. Use one of {', '.join(PROBES)}.")
    found = PROBES[driver.lower()](Target(address, baud_rate, timeout, table, pakbus_address, security_code))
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
