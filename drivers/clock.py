"""Injected time. Deadlines on a wire stay in real time; everything else asks a Clock."""

import contextlib
import math
import threading
import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

from drivers.errors import InstrumentError

__all__ = ["Clock", "SimulatedClock", "SystemClock"]


class Clock(Protocol):
    def now(self) -> datetime:
        """UTC, for stamping. It can step."""

    def monotonic(self) -> float:
        """Seconds from any origin, for pacing. It never steps back."""

    def sleep(self, seconds: float) -> None: ...


def now_or(clock: Clock | None, otherwise: datetime) -> datetime:
    """For a stop or an ending, which must not fail because a simulated station's clock has."""
    with contextlib.suppress(InstrumentError):
        return clock.now() if clock else otherwise
    return otherwise


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))


class SimulatedClock:
    """A clock that sleeps `speed` times faster than real time.

    Unless it is `free_running`, it moves only in `sleep`, so a busy machine changes no result.
    """

    def __init__(self, start: datetime, *, speed: float = math.inf, free_running: bool = False) -> None:
        self._start = start.astimezone(UTC)
        self._speed = speed
        self._real_origin_s = time.monotonic() if free_running else None
        self._skipped_s = 0.0
        self._lock = threading.Lock()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=self.monotonic())

    def monotonic(self) -> float:
        ran_s = 0.0 if self._real_origin_s is None else time.monotonic() - self._real_origin_s
        return ran_s + self._skipped_s

    def sleep(self, seconds: float) -> None:
        if seconds <= 0:
            return
        wake_s = self.monotonic() + seconds
        if math.isfinite(self._speed):
            time.sleep(seconds / self._speed)
        with self._lock:
            self._skipped_s += max(wake_s - self.monotonic(), 0.0)
