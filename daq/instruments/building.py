"""From the station file to drivers. A new instrument is registered here."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from config import ConfigError, Station
from config.channels import Channel, Thermocouple
from config.instruments import LoggerConfig, TrackerConfig
from daq.instruments.joined_logger import JoinedLogger
from daq.instruments.modbus_channels import channels_of
from daq.instruments.tracker_orientation import TrackerOrientation
from drivers import AddressError, InstrumentError, trace
from drivers.clock import Clock, SystemClock
from drivers.cr1000 import Cr1000
from drivers.gx3 import Gx3
from drivers.manual import ManualTracker
from drivers.meters import ModbusMeter, open_meters
from drivers.modbus import ModbusBus, framing_of, line_of
from drivers.modbus_channel import ModbusChannel
from drivers.modbus_tracker import ModbusTracker, RegisterMap
from drivers.remote_clock import RemoteClock
from drivers.roles import Logger, OrientationSensor, Tracker
from drivers.rotctld import Rotctld
from drivers.scanner import Input, Scanner


def logger_of(station: Station, clock: Clock, channels: Mapping[str, ModbusChannel] | None = None) -> Logger:
    """With `channels`, its records hold those too."""
    assert station.logger
    inputs = (
        [_scanner_input(each) for each in station.logged_channels().values()]
        if station.logger.driver == "34970a"
        else []
    )
    logger = logger_driver(station.logger, inputs, clock)
    return JoinedLogger(logger, channels, station.modbus_channels(), clock) if channels else logger


def logger_driver(config: LoggerConfig, inputs: Sequence[Input], clock: Clock) -> Cr1000 | Scanner:
    if config.driver == "34970a":
        return Scanner(
            config.address,
            inputs,
            scan_s=config.scan_s,
            baud_rate=config.baud_rate,
            timeout_s=config.timeout_s,
            visa_library=config.visa_library,
            clock=clock,
        )
    return Cr1000(
        config.address,
        table=config.table,
        pakbus_address=config.pakbus_address,
        router_address=config.router_address,
        host_address=config.host_address,
        security_code=config.security_code,
        baud_rate=config.baud_rate,
        timeout_s=config.timeout_s,
        clock=clock,
        utc_offset_h=config.utc_offset_h,
    )


def _scanner_input(channel: Channel) -> Input:
    if isinstance(channel, Thermocouple):
        return Input(channel.field, int(channel.input or 0), sensor=channel.type, wires=channel.wires or 4)
    return Input(channel.field, int(channel.input or 0), channel.largest_v)


def orientation_of(
    station: Station, tracker: Tracker | ManualTracker | None, clock: Clock
) -> OrientationSensor | None:
    """Without a sensor, a tracker that can sweep stands in for one."""
    if config := station.orientation:
        return Gx3(
            config.address, protocol=config.protocol, baud_rate=config.baud_rate, timeout_s=config.timeout_s
        )
    if tracker is None or isinstance(tracker, ManualTracker) or not station.can_sweep:
        return None
    return TrackerOrientation(tracker, station, clock)


def meters_of(station: Station) -> dict[str, ModbusMeter]:
    """By name. Reads their register maps."""
    return open_meters(meter.description() for meter in station.meters)


def tracker_of(
    station: Station, neighbours: Sequence[ModbusMeter | ModbusChannel] = ()
) -> Tracker | ManualTracker:
    """An RTU line has one master, so a tracker on the line of one of these `neighbours` takes turns with it."""
    config = station.tracker
    assert config
    if config.driver == "manual":
        return ManualTracker(station.simulation.clock_address if station.simulation else None)
    if config.driver == "modbus":
        line = line_of(config.address) if framing_of(config.address) == "rtu" else None
        buses = (neighbour.bus for neighbour in neighbours)
        return modbus_tracker(config, next((bus for bus in buses if line_of(bus.address) == line), None))
    return Rotctld(config.address, timeout_s=config.timeout_s)


def send_stop(station: Station) -> None:
    """It waits for no lock or service, and confirms nothing. It is for a move whose own process has died or hangs."""
    with (
        contextlib.suppress(InstrumentError, AddressError, ConfigError),
        contextlib.closing(tracker_of(station)) as tracker,
    ):
        if not isinstance(tracker, ManualTracker):
            tracker.stop()


def modbus_tracker(config: TrackerConfig, bus: ModbusBus | None = None) -> ModbusTracker:
    assert config.registers
    bus = bus or ModbusBus(
        config.address,
        baud_rate=config.baud_rate,
        parity=config.parity,
        stop_bits=config.stop_bits,
        timeout_s=config.timeout_s,
    )
    keys = config.registers.model_dump()
    keys |= {
        key: (keys[key]["address"], keys[key]["value"]) for key in ("expect", "start", "stop") if keys[key]
    }
    return ModbusTracker(bus, RegisterMap(**keys), unit_id=config.unit_id)


@dataclass(frozen=True)
class Instruments:
    """The drivers that a sweep uses. As a context manager it closes them."""

    logger: Logger
    orientation: OrientationSensor
    tracker: Tracker | ManualTracker

    @classmethod
    def of(cls, station: Station, clock: Clock) -> Self:
        station.rig()
        channels = channels_of(station, {})
        tracker = tracker_of(station, list(channels.values()))
        orientation = orientation_of(station, tracker, clock)
        assert orientation
        return cls(logger_of(station, clock, channels), orientation, tracker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for instrument in (self.tracker, self.orientation, self.logger):
            instrument.close()


@dataclass(frozen=True)
class Drivers:
    """A driver for whatever a station has, none yet connected. As a context manager it closes them."""

    logger: Logger | None
    orientation: OrientationSensor | None
    tracker: Tracker | ManualTracker | None
    meters: Mapping[str, ModbusMeter]
    channels: Mapping[str, ModbusChannel] = field(default_factory=dict)

    @classmethod
    def of(cls, station: Station, clock: Clock) -> Self:
        meters = meters_of(station)
        channels = channels_of(station, meters)
        tracker = tracker_of(station, [*meters.values(), *channels.values()]) if station.tracker else None
        logger = logger_of(station, clock, channels) if station.logger else None
        return cls(logger, orientation_of(station, tracker, clock), tracker, meters, channels)

    def lines(self) -> list[list[ModbusMeter]]:
        """The meters, grouped by the bus that they share."""
        lines: dict[ModbusBus, list[ModbusMeter]] = {}
        for meter in self.meters.values():
            lines.setdefault(meter.bus, []).append(meter)
        return list(lines.values())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for driver in (self.tracker, self.orientation, self.logger, *self.meters.values()):
            if driver:
                driver.close()


def station_clock(station: Station) -> Clock:
    clock = RemoteClock(station.simulation.clock_address) if station.simulation else SystemClock()
    return trace.current().clock(clock)
