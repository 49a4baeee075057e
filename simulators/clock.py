"""Serves the simulated clock to other processes; `drivers.remote_clock` is the other end."""

from drivers.clock import Clock
from simulators.server import HangUp, Session

_MAX_LINE_BYTES = 100
_MAX_SLEEP_S = 86400


class ClockSession(Session):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._pending = b""

    def receive(self, chunk: bytes) -> bytes:
        *lines, self._pending = (self._pending + chunk).split(b"\n")
        if len(self._pending) > _MAX_LINE_BYTES:
            raise HangUp
        return b"".join(self._answer(line) for line in lines)

    def _answer(self, line: bytes) -> bytes:
        try:
            sleep_s = float(line)
        except ValueError:
            raise HangUp from None
        if not 0 <= sleep_s <= _MAX_SLEEP_S:
            raise HangUp
        self._clock.sleep(sleep_s)
        return f"{self._clock.now().isoformat()} {self._clock.monotonic()!r}\n".encode()
