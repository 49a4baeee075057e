"""How another thread, or a signal handler, stops or pauses a sweep; and what it is told of progress."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from daq.store.sweeps import SweepState

Phase = Literal["moving", "settling", "sampling", "holding", "paused", "stowing"]


class SweepEnded(Exception):
    """Ends a sweep early, in the given state."""

    def __init__(self, state: SweepState, reason: str) -> None:
        super().__init__(reason)
        self.state = state


class SweepControl:
    def __init__(self) -> None:
        # Plain attributes, because a signal handler must not wait for a lock.
        self.stop_reason: str | None = None
        self.paused = False

    def stop(self, reason: str = "Stopped on request.") -> None:
        self.stop_reason = self.stop_reason or reason

    def pause(self) -> None:
        """Hold once the present step is measured."""
        self.paused = True

    def resume(self) -> None:
        self.paused = False

    def raise_if_stopped(self) -> None:
        if self.stop_reason:
            raise SweepEnded(SweepState.STOPPED, self.stop_reason)


@dataclass(frozen=True)
class Progress:
    """`readings` holds the newest value of each channel, in W/m², A or °C."""

    sweep_id: int
    phase: Phase
    steps_done: int
    steps_planned: int
    target_aoi_deg: float
    aoi_deg: float | None
    readings: Mapping[str, float]
