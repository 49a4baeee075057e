"""Serves the simulated clock to other processes; `drivers.remote_clock` is the other end."""

from collections.abc import Callable
from datetime import timedelta

from drivers.clock import Clock
from simulators.server import HangUp, LineSession

_MAX_SLEEP_S = 86400


class ClockSession(LineSession):
    """`error` tells by how much the time that it gives is wrong, as a computer's clock can be."""

    def __init__(self, clock: Clock, error: Callable[[], timedelta] = timedelta) -> None:
        super().__init__(self._tell_time)
        self._error = error
        self._clock = clock

    def _tell_time(self, line: bytes) -> bytes:
        try:
            sleep_s = float(line)
        except ValueError:
            raise HangUp from None
        if not 0 <= sleep_s <= _MAX_SLEEP_S:
            raise HangUp
        self._clock.sleep(sleep_s)
        while True:
            # Another thread's sleep between the two readings would pass for a step of the clock.
            monotonic_s, now = self._clock.monotonic(), self._clock.now()
            if self._clock.monotonic() - monotonic_s < 1:
                return f"{(now + self._error()).isoformat()} {monotonic_s!r}\n".encode()
