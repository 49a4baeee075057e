"""From the station file to drivers. A new instrument is registered here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from config import Station
from config.instruments import LoggerConfig, OrientationConfig, TrackerConfig
from drivers.clock import Clock, SystemClock
from drivers.cr1000 import Cr1000
from drivers.gx3 import Gx3
from drivers.remote_clock import RemoteClock
from drivers.roles import Logger, OrientationSensor, Tracker
from drivers.rotctld import Rotctld


def _cr1000(config: LoggerConfig, clock: Clock) -> Logger:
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


def _gx3(config: OrientationConfig, clock: Clock) -> OrientationSensor:
    return Gx3(
        config.address, protocol=config.protocol, baud_rate=config.baud_rate, timeout_s=config.timeout_s
    )


def _rotctld(config: TrackerConfig, clock: Clock) -> Tracker:
    return Rotctld(config.address, timeout_s=config.timeout_s)


LOGGERS: dict[str, Callable[[LoggerConfig, Clock], Logger]] = {"cr1000": _cr1000}
ORIENTATION_SENSORS: dict[str, Callable[[OrientationConfig, Clock], OrientationSensor]] = {"gx3": _gx3}
TRACKERS: dict[str, Callable[[TrackerConfig, Clock], Tracker]] = {"rotctld": _rotctld}


@dataclass(frozen=True)
class Instruments:
    """The drivers that a sweep uses. As a context manager it closes them."""

    logger: Logger
    orientation: OrientationSensor
    tracker: Tracker

    @classmethod
    def of(cls, station: Station, clock: Clock) -> Self:
        rig = station.rig()
        return cls(
            LOGGERS[rig.logger.driver](rig.logger, clock),
            ORIENTATION_SENSORS[rig.orientation.driver](rig.orientation, clock),
            TRACKERS[rig.tracker.driver](rig.tracker, clock),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for instrument in (self.tracker, self.orientation, self.logger):
            instrument.close()


def station_clock(station: Station) -> Clock:
    return RemoteClock(station.simulation.clock_address) if station.simulation else SystemClock()
