"""From the station file to drivers. A new instrument is registered here."""

from dataclasses import dataclass
from typing import Self

from config import Station
from config.channels import Channel, CurrentTransducer, Radiometer
from config.instruments import TrackerConfig
from drivers.clock import Clock, SystemClock
from drivers.cr1000 import Cr1000
from drivers.gx3 import Gx3
from drivers.manual import ManualTracker
from drivers.modbus import ModbusBus
from drivers.modbus_tracker import ModbusTracker, RegisterMap
from drivers.remote_clock import RemoteClock
from drivers.roles import Logger, OrientationSensor, Tracker
from drivers.rotctld import Rotctld
from drivers.scanner import Input, Scanner

_BRIGHTEST_W_M2 = 1600


def logger_of(station: Station, clock: Clock) -> Logger:
    config = station.logger
    assert config
    if config.driver == "34970a":
        return Scanner(
            config.address,
            [
                Input(each.field, int(each.input or 0), _largest_v(each))
                for each in station.channels().values()
            ],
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
        security_code=config.security_code,
        baud_rate=config.baud_rate,
        timeout_s=config.timeout_s,
        clock=clock,
    )


def _largest_v(channel: Channel) -> float | None:
    if isinstance(channel, Radiometer):
        return channel.sensitivity_uv_per_w_m2 * _BRIGHTEST_W_M2 / 1e6
    return channel.full_scale_v if isinstance(channel, CurrentTransducer) else None


def orientation_of(station: Station) -> OrientationSensor:
    config = station.orientation
    assert config
    return Gx3(
        config.address, protocol=config.protocol, baud_rate=config.baud_rate, timeout_s=config.timeout_s
    )


def tracker_of(station: Station) -> Tracker | ManualTracker:
    config = station.tracker
    assert config
    if config.driver == "manual":
        return ManualTracker(station.simulation.clock_address if station.simulation else None)
    if config.driver == "modbus":
        return modbus_tracker(config)
    return Rotctld(config.address, timeout_s=config.timeout_s)


def modbus_tracker(config: TrackerConfig, bus: ModbusBus | None = None) -> ModbusTracker:
    """Give the `bus` where meters share the tracker's serial line, which only one object can hold."""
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
        return cls(logger_of(station, clock), orientation_of(station), tracker_of(station))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for instrument in (self.tracker, self.orientation, self.logger):
            instrument.close()


def station_clock(station: Station) -> Clock:
    return RemoteClock(station.simulation.clock_address) if station.simulation else SystemClock()
