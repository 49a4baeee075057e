"""Tries every instrument, channel and clock of a station, and moves nothing."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

from analysis import Notice
from config import ConfigError, Station
from config.channels import Channel, WindConfig
from config.place import site_doubt
from daq.instruments import geometry
from daq.instruments.building import Drivers
from daq.instruments.calibration import calibrated, convert, overdue_calibrations, unit_of
from daq.instruments.diagnosis import examine_channel
from daq.instruments.logger_clock import clock_offset_s, far_off, may_correct
from daq.instruments.meter_checks import may_be_asleep, meter_warnings
from daq.instruments.tracker_axes import TrackerAxes
from daq.instruments.wind import wind_speed_m_s
from drivers import InstrumentError, NoAnswer, trace
from drivers.clock import Clock
from drivers.diagnosis import Symptom, diagnosis_of
from drivers.errors import explaining_surprises
from drivers.manual import ManualTracker
from drivers.meters import ModbusMeter
from drivers.modbus_channel import ModbusChannel
from drivers.roles import Logger, OrientationSensor, Record, Tracker

_PLAUSIBLE = {"W/m²": (-30.0, 1800.0), "A": (-0.2, 100.0), "°C": (-50.0, 110.0)}
_STALE_SCANS = 10
_PORTS_AT_ONCE = 64
_TILT_MISMATCH_DEG = 5.0


@dataclass
class Finding:
    """One instrument's state. A problem fails the check; a warning does not."""

    name: str
    role: str
    driver: str
    address: str
    identity: dict[str, str] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    asleep: bool = False

    def note(self, name: str, value: float, unit: str) -> None:
        self.readings[name], self.units[name] = value, unit

    def add(self, symptoms: Iterable[Symptom]) -> None:
        """A fault is a warning too, so that a script has its code."""
        for symptom in symptoms:
            self.warnings.append(Notice(symptom.code, symptom.message))
            self.problems += [symptom.message] if symptom.is_fault else []


@dataclass(frozen=True)
class Checkup:
    findings: list[Finding]
    warnings: list[Notice]

    @property
    def ok(self) -> bool:
        return not any(finding.problems for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "instruments": [{"ok": not finding.problems, **asdict(finding)} for finding in self.findings],
            "warnings": [asdict(warning) for warning in self.warnings],
        }


def check_station(
    station: Station,
    drivers: Drivers,
    clock: Clock,
    turn: Callable[[Any], AbstractContextManager[Any]] = nullcontext,
) -> Checkup:
    """Each port is tried in its own thread. `turn(driver)` is held while that driver is used."""
    now = clock.now()
    today = now.astimezone(station.site.zone).date()
    roles: dict[str, Any] = {
        "logger": _inspect_logger,
        "orientation": _inspect_orientation,
        "tracker": _inspect_tracker,
    }
    others: dict[str, Callable[..., None]] = {"meter": _inspect_meter, "channel": _inspect_channel}
    configs = {meter.name: meter for meter in station.meters}

    def try_one(name: str, role: str, config: Any, driver: Any) -> Finding:
        finding = Finding(name, role, config.driver, config.address)
        trace.current().name_task(f"{role} {name}")
        try:
            with turn(driver), explaining_surprises(f"{role} at {config.address}", ConfigError):
                finding.identity = asdict(driver.identify())
                (roles | others)[role](finding, driver, station, clock)
        except (InstrumentError, ConfigError) as error:
            if role == "meter" and isinstance(error, NoAnswer) and may_be_asleep(config, station, now):
                message = (
                    f"Meter {name} was not read, and is taken to be asleep. Check again in full daylight."
                )
                finding.asleep = True
                finding.warnings.append(Notice("meter_asleep", f"{message} {error}"))
            elif str(error) not in finding.problems:
                finding.problems.append(str(error))
        return finding

    def try_role(role: str) -> list[Finding]:
        findings = [try_one(role, role, getattr(station, role), getattr(drivers, role))]
        # The logger reads these too, so they share its thread.
        for key, channel in station.modbus_channels().items() if role == "logger" else ():
            findings.append(try_one(key, "channel", channel.modbus, drivers.channels[key]))
        return findings

    def try_line(meters: list[ModbusMeter]) -> list[Finding]:
        return [try_one(meter.name, "meter", configs[meter.name], meter) for meter in meters]

    with ThreadPoolExecutor(_PORTS_AT_ONCE) as pool:
        started = [pool.submit(try_role, role) for role in roles if getattr(station, role)]
        started += [pool.submit(try_line, meters) for meters in drivers.lines()]
    findings = [finding for future in started for finding in future.result()]
    warnings = [warning for finding in findings for warning in finding.warnings]
    if not findings:
        warnings.append(Notice("no_instruments", "The station file names no instrument."))
    if doubt := site_doubt(station.site):
        warnings.append(Notice("site_implausible", doubt))
    return Checkup(findings, [*warnings, *_compare_tilts(findings), *overdue_calibrations(station, today)])


def _inspect_meter(finding: Finding, meter: ModbusMeter, station: Station, _: Clock) -> None:
    config = next(config for config in station.meters if config.name == meter.name)
    reading = meter.read()
    for key, unit in (("import_kwh", "kWh"), ("export_kwh", "kWh"), ("power_w", "W")):
        if (value := getattr(reading, key)) is not None:
            finding.note(key, value, unit)
    finding.warnings += meter_warnings(config, meter, reading)


def _inspect_logger(finding: Finding, logger: Logger, station: Station, clock: Clock) -> None:
    assert station.logger
    offset_s, diagnosis = clock_offset_s(logger, clock), diagnosis_of(logger)
    finding.note("clock_offset_s", offset_s, "s")
    if may_correct(station.logger, offset_s):
        message = f"The logger's clock is {offset_s:+.1f} s from UTC. A sweep corrects it before it starts."
        finding.warnings.append(Notice("logger_clock_off", message))
    finding.add(filter(None, [far_off(station.logger, offset_s), *diagnosis.symptoms]))
    for name, (value, unit) in diagnosis.readings.items():
        finding.note(name, value, unit)
    record = logger.latest_record()
    age_s = (logger.read_clock() - record.time).total_seconds()
    if age_s > _STALE_SCANS * max(station.logger.scan_s, 1):
        finding.problems.append(
            f"The newest record is {age_s:.0f} s old. Check that the logger's program runs."
        )
    channels = station.channels()
    for key, value in calibrated(station, record.values).items():
        if not channels[key].modbus:
            _judge_reading(finding, key, channels[key], value)
    if station.wind and not station.wind.modbus:
        finding.note("wind", wind_speed_m_s(station.wind, record), "m/s")


def _inspect_channel(finding: Finding, driver: ModbusChannel, station: Station, clock: Clock) -> None:
    channel = station.modbus_channels()[finding.name]
    finding.add(examine_channel(driver, channel)[1])
    reading = driver.read()
    if reading.problem:
        raise InstrumentError(reading.problem)
    if isinstance(channel, WindConfig):
        record = Record(0, clock.now(), {channel.field: reading.value})
        finding.note("wind", wind_speed_m_s(channel, record), "m/s")
    else:
        _judge_reading(finding, finding.name, channel, convert(channel, reading.value))


def _judge_reading(finding: Finding, key: str, channel: Channel, value: float) -> None:
    unit = unit_of(channel)
    finding.note(key, value, unit)
    low, high = _PLAUSIBLE[unit]
    if math.isnan(value):
        finding.problems.append(f"{key} (field {channel.field}) has no reading. Look for an open wire.")
    elif not low <= value <= high:
        finding.problems.append(
            f"{key} (field {channel.field}) reads {value:.4g} {unit}. Check its polarity and calibration."
        )


def _inspect_orientation(finding: Finding, sensor: OrientationSensor, station: Station, clock: Clock) -> None:
    for name, angle_deg in sensed_angles(station, sensor, clock.now()).items():
        finding.note(name, angle_deg, "°")


def sensed_angles(station: Station, sensor: OrientationSensor, now: datetime) -> dict[str, float]:
    """The module normal's azimuth and elevation, and the AOI, with a heading not yet zeroed on the sun."""
    assert station.orientation
    declination_deg = geometry.declination_deg(station.site, now)
    pose = geometry.sensed_pose(sensor.read_matrix(), station.orientation.module_normal, declination_deg)
    aoi_deg = geometry.apart_deg(pose, geometry.sun_pose(station.site, now))
    return {"azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg, "aoi": aoi_deg}


def _inspect_tracker(
    finding: Finding, tracker: Tracker | ManualTracker, station: Station, clock: Clock
) -> None:
    if isinstance(tracker, ManualTracker):
        return
    assert station.tracker
    axes = TrackerAxes(tracker, station.tracker)
    travel, pose = axes.travel(), axes.from_controller(tracker.position())
    finding.note("azimuth", pose.azimuth_deg, "°")
    finding.note("elevation", pose.elevation_deg, "°")
    if station.can_sweep and not station.orientation:
        # With the tracker aimed by its sight, these are what it should read.
        sun = geometry.sun_pose(station.site, clock.now())
        finding.note("sun_azimuth", sun.azimuth_deg, "°")
        finding.note("sun_elevation", sun.elevation_deg, "°")
    if not travel.contains(pose):
        finding.warnings.append(Notice("tracker_outside_limits", "The tracker stands outside its limits."))


def _compare_tilts(findings: list[Finding]) -> list[Notice]:
    elevations = [finding.readings["elevation"] for finding in findings if "elevation" in finding.readings]
    if len(elevations) < 2 or abs(elevations[0] - elevations[1]) <= _TILT_MISMATCH_DEG:
        return []
    message = (
        f"The sensor gives elevation {elevations[0]:.1f}° and the tracker {elevations[1]:.1f}°. "
        "Check orientation.module_normal and tracker.elevation_axis."
    )
    return [Notice("sensor_tracker_disagree", message)]
