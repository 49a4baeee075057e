"""The roles that instruments fill. The sweep engine and the service know only these."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

__all__ = [
    "Identity",
    "Logger",
    "Meter",
    "MeterReading",
    "OrientationSensor",
    "Pose",
    "Record",
    "Tracker",
    "Travel",
]

Value = float | int | bool | str | datetime
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]


@dataclass(frozen=True)
class Identity:
    """What an instrument says about itself. What it does not say is empty."""

    model: str
    serial: str = ""
    firmware: str = ""


@dataclass(frozen=True)
class Record:
    """One logger scan. `time` is the logger's own clock, taken as UTC; a missing number is NaN."""

    number: int
    time: datetime
    values: Mapping[str, Value]


@dataclass(frozen=True)
class Pose:
    """Where a tracker's axes stand."""

    azimuth_deg: float
    elevation_deg: float


@dataclass(frozen=True)
class Travel:
    """The lowest and highest value that each axis may take."""

    azimuth_deg: tuple[float, float]
    elevation_deg: tuple[float, float]

    def contains(self, pose: Pose) -> bool:
        """False also for NaN."""
        return (
            self.azimuth_deg[0] <= pose.azimuth_deg <= self.azimuth_deg[1]
            and self.elevation_deg[0] <= pose.elevation_deg <= self.elevation_deg[1]
        )


class Instrument(Protocol):
    """A driver connects on first use and again after a failure. Every call has a deadline."""

    def identify(self) -> Identity: ...

    def close(self) -> None:
        """Release the port. Never raises, and is harmless to repeat."""


class Logger(Instrument, Protocol):
    def read_clock(self) -> datetime: ...

    def adjust_clock(self, seconds: float) -> None:
        """Move the clock by this much, once, even if a reply is lost."""

    def latest_record(self) -> Record: ...

    def start_sampling(self) -> None:
        """Make `new_records` begin with the next scan."""

    def new_records(self) -> list[Record]:
        """Each record since the last call, once, oldest first. A failed call loses none."""


class OrientationSensor(Instrument, Protocol):
    def read_matrix(self) -> Matrix:
        """The rotation from magnetic north-east-down to sensor axes: row i is sensor axis i."""


class Tracker(Instrument, Protocol):
    """A controller's bare commands, in its own coordinates. Waiting and confirming are the caller's."""

    def travel(self) -> Travel | None:
        """The controller's own limits, where it tells them."""

    def position(self) -> Pose: ...

    def start_move(self, target: Pose) -> None:
        """Return once the move is accepted, which is not arrival. NaN is refused before sending."""

    def stop(self) -> None:
        """Ask for a halt in place. Harmless to repeat."""


@dataclass(frozen=True)
class MeterReading:
    """A meter's counters as they stand. What it lacks, or marks as unavailable, is None and never 0.

    An inverter's production is export. Power has the meter's own sign. The counters return to 0 at
    `rollover_kwh`.
    """

    import_kwh: float | None
    export_kwh: float | None
    power_w: float | None = None
    serial: str | None = None
    rollover_kwh: float | None = None


class Meter(Instrument, Protocol):
    def read(self) -> MeterReading:
        """One poll. A dead meter costs one timeout."""
