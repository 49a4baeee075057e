"""Reads one instrument once, from little more than its address."""

import contextlib
import math
import re
import tomllib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from config import ConfigError, load_station
from config.channel_map import CHANNEL_DRIVERS, ModbusSource
from config.examples import example_station
from config.instruments import LoggerConfig, OrientationConfig
from config.loading import parse_station, validate
from config.meters import METER_DRIVERS, MeterConfig, load_register_map
from config.reading import read_text
from daq.instruments.building import logger_driver, modbus_tracker
from daq.instruments.geometry import sensed_pose
from daq.instruments.modbus_channels import bus_of, channel_on
from drivers import trace
from drivers.clock import SystemClock
from drivers.cr1000 import Cr1000
from drivers.diagnosis import Diagnosis
from drivers.errors import explaining_surprises
from drivers.gx3 import Gx3
from drivers.meters import open_meters
from drivers.roles import Tracker
from drivers.rotctld import Rotctld
from drivers.scanner import Input, Scanner

__all__ = ["DRIVERS", "Target", "read_once"]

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
    parity: str | None
    stop_bits: int | None
    word_order: str | None
    sunspec_model: int | None
    sunspec_meter: int | str | None = None
    router_address: int | None = None
    host_address: int | None = None
    utc_offset_h: float | None = None
    visa_library: str | None = None

    def given(self, *keys: str) -> dict[str, Any]:
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}


def _logger(target: Target, driver: str, keys: tuple[str, ...], inputs: list[Input]) -> Cr1000 | Scanner:
    given = target.given("address", "baud_rate", "timeout_s", *keys)
    config = validate(LoggerConfig, {"driver": driver, **given}, source="These options")
    # A table that another program wrote may have any name.
    config = config.model_copy(update={"table": target.table})
    return logger_driver(config, inputs, trace.current().clock(SystemClock()))


def _diagnosis(diagnosis: Diagnosis) -> dict[str, Any]:
    content = diagnosis.to_dict()
    return {"diagnosis": content["readings"], "warnings": content["warnings"]}


def _cr1000(target: Target) -> dict[str, Any]:
    keys = ("pakbus_address", "router_address", "host_address", "security_code", "utc_offset_h")
    logger = _logger(target, "cr1000", keys, [])
    with contextlib.closing(logger):
        return {
            **asdict(logger.identify()),
            "clock": logger.read_clock(),
            "record": asdict(logger.latest_record()),
            **_diagnosis(logger.diagnose()),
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
    scanner = _logger(target, "34970a", ("visa_library",), inputs)
    assert isinstance(scanner, Scanner)
    with contextlib.closing(scanner):
        found = {**asdict(scanner.identify()), "cards": scanner.cards(), **_diagnosis(scanner.diagnose())}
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
    given = target.given("address", "baud_rate", "timeout_s", "unit_id", "parity", "stop_bits")
    return _tracker(modbus_tracker(config.model_copy(update=given)))


def _manual_tracker(target: Target) -> dict[str, Any]:
    """It has only the sensor that rides on it, whose heading is magnetic."""
    config = load_station(target.station_file).orientation if target.station_file else None
    normal = (config or OrientationConfig(address=target.address)).module_normal
    pose = sensed_pose(_gx3(target)["matrix"], normal, declination_deg=0)
    return {"magnetic_azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg}


_PROBES: dict[str, Callable[[Target], dict[str, Any]]] = {
    "cr1000": _cr1000,
    "cr1000x": _cr1000,
    "34970a": _scanner,
    "gx3": _gx3,
    "rotctld": lambda target: _tracker(Rotctld(target.address, timeout_s=target.timeout_s)),
    "modbus": _modbus_tracker,
    "manual": _manual_tracker,
}
DRIVERS = (*_PROBES, *METER_DRIVERS, *CHANNEL_DRIVERS)


def _meter(driver: str, target: Target) -> dict[str, Any]:
    keys = ("address", "baud_rate", "timeout_s", "parity", "stop_bits", "word_order", "sunspec_model")
    has_export = driver == "sunspec" or load_register_map(driver).export_kwh
    entry = {key: getattr(target, key) for key in keys} | {
        "name": Path(driver).stem[:100],
        "driver": driver,
        "unit": target.unit_id,
        "sunspec_meter": target.sunspec_meter,
        "generation": "export" if has_export else "import",
    }
    given = {key: value for key, value in entry.items() if value is not None}
    (meter,) = open_meters([validate(MeterConfig, given, source="These options").description()]).values()
    with contextlib.closing(meter):
        return {**asdict(meter.identify()), **asdict(meter.read())}


def _channel(driver: str, target: Target) -> dict[str, Any]:
    given = target.given("address", "baud_rate", "timeout_s", "parity", "stop_bits")
    unit = 1 if target.unit_id is None else target.unit_id
    source = validate(ModbusSource, {"driver": driver, "unit": unit, **given}, source="These options")
    register_map = source.register_map()
    with bus_of(source, register_map) as bus:
        channels = {name: channel_on(bus, source, register_map, name, name) for name in register_map.values}
        identity = next(iter(channels.values())).identify()
        readings = {name: channel.read() for name, channel in channels.items()}
    problems = [reading.problem for reading in readings.values() if reading.problem]
    return {
        **asdict(identity),
        "values": {name: reading.value for name, reading in readings.items()},
        "units": {name: value.unit for name, value in register_map.values.items()},
        "status": next(iter(readings.values())).status,
        "warnings": [{"code": "channel_flagged", "message": problem} for problem in problems],
    }


def _is_channel_map(path: Path) -> bool:
    """What is wrong with a file that is neither kind is told when it is read as a meter's."""
    with contextlib.suppress(ValueError, RecursionError):
        return "values" in tomllib.loads(read_text(path))
    return False


def read_once(driver: str, target: Target) -> dict[str, Any]:
    """`driver` is one of DRIVERS, or the path of a meter's or a channel's register map."""
    is_file = driver.lower().endswith(".toml")
    name = driver if is_file else driver.lower()
    if not is_file and name not in DRIVERS:
        raise ConfigError(
            f"There is no driver {driver!r}. Use one of {', '.join(DRIVERS)}, or a register map ending in .toml."
        )
    if not math.isfinite(target.timeout_s):
        raise ConfigError("--timeout takes a number of seconds, such as 3.")
    with explaining_surprises(f"instrument at {target.address}", ConfigError):
        if name in _PROBES:
            return {"driver": name, **_PROBES[name](target)}
        is_channel = _is_channel_map(Path(name)) if is_file else name in CHANNEL_DRIVERS
        return {"driver": name, **(_channel if is_channel else _meter)(name, target)}
