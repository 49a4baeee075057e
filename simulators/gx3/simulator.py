"""One simulated sensor, and the sessions that speak for it."""

from collections.abc import Callable

from drivers.clock import Clock
from drivers.roles import Matrix
from simulators.gx3 import mip, single_byte
from simulators.gx3.unit import Unit
from simulators.server import Session

_PROTOCOLS: dict[str, tuple[Callable[[Unit], Session], bytes]] = {
    "single-byte": (single_byte.SingleByteSession, single_byte.POWER_UP_STREAM),
    "mip": (mip.MipSession, mip.POWER_UP_STREAM),
}


class Gx3Simulator:
    """With `streaming` it sends matrices from power-up: one before each reply and whenever the line is idle.

    `unit.streaming` and `unit.idle` may be read or set at any time.
    """

    def __init__(
        self,
        clock: Clock,
        read_matrix: Callable[[], Matrix],
        *,
        protocol: str = "single-byte",
        streaming: bool = False,
        serial: str = "SIM-0001",
    ) -> None:
        if protocol not in _PROTOCOLS:
            raise ValueError(f"Unknown protocol {protocol!r}. Choose 'single-byte' or 'mip'.")
        self._new_session, stream_format = _PROTOCOLS[protocol]
        self.unit = Unit(clock, read_matrix, serial, streaming, stream_format, powered_up_s=clock.monotonic())

    def session(self) -> Session:
        return self._new_session(self.unit)
