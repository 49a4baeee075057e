"""The mechanics of a two-axis tracker: slew, backlash, a pointing error and end switches."""

import operator
import threading
from collections import deque
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from drivers.clock import Clock
from drivers.roles import Pose, Travel

__all__ = ["Mount"]

_REMEMBERED_LEGS = 4096
_NO_ERROR = Pose(0, 0)


@dataclass(frozen=True)
class _Leg:
    """Motion from one command to the next. `load` is the far side of the gears at the start."""

    began: datetime
    encoder: Pose
    load: Pose
    target: Pose
    play_deg: float

    def encoder_and_load(self, reach_deg: float) -> tuple[Pose, Pose]:
        """Once the axes have had time to turn this far."""
        length_deg, arrived = self._end
        if reach_deg >= length_deg:
            return arrived
        return self._with_load(_within(reach_deg, of=self.encoder, nearest=self.target))

    @cached_property
    def _end(self) -> tuple[float, tuple[Pose, Pose]]:
        turns_deg = map(operator.sub, vars(self.target).values(), vars(self.encoder).values())
        return max(map(abs, turns_deg)), self._with_load(self.target)

    def _with_load(self, encoder: Pose) -> tuple[Pose, Pose]:
        return encoder, _within(self.play_deg, of=encoder, nearest=self.load)


class Mount:
    """Both axes move at once at `slew_deg_s`. The load trails the encoder by up to half the backlash.

    Poses are known back over the last 4096 commands. Earlier times get the oldest pose still known.
    """

    def __init__(
        self,
        clock: Clock,
        start: Pose,
        travel: Travel,
        *,
        slew_deg_s: float = 3.0,
        backlash_deg: float = 0.0,
        pointing_error: Pose = _NO_ERROR,
    ) -> None:
        self.travel = travel
        self.moves = 0
        self.ignores_stop = False
        self._clock = clock
        self._slew_deg_s = slew_deg_s
        self._play_deg = backlash_deg / 2
        self._pointing_error = pointing_error
        self._target = start
        self._jammed = False
        self._legs = deque([_Leg(clock.now(), start, start, start, self._play_deg)], maxlen=_REMEMBERED_LEGS)
        self._lock = threading.RLock()

    def move_to(self, pose: Pose) -> None:
        """A target beyond the travel ends at the end switch; NaN runs to the lower one."""
        with self._lock:
            self.moves += 1
            self._target = Pose(
                _clamp(pose.azimuth_deg, *self.travel.azimuth_deg),
                _clamp(pose.elevation_deg, *self.travel.elevation_deg),
            )
            self._begin_leg()

    def stop(self) -> None:
        with self._lock:
            if not self.ignores_stop:
                self._begin_leg(halt=True)

    def jam(self) -> None:
        """Block both axes. Commands are still accepted."""
        with self._lock:
            self._jammed = True
            self._begin_leg()

    def release(self) -> None:
        """Free the axes. They go on to the last target, unless a stop has cancelled it."""
        with self._lock:
            self._jammed = False
            self._begin_leg()

    @property
    def is_moving(self) -> bool:
        with self._lock:
            return self.encoder_pose() != self._legs[-1].target

    def has_rested_since(self, at: datetime) -> bool:
        with self._lock:
            return at >= self._legs[-1].began and self.encoder_pose(at) == self._legs[-1].target

    def encoder_pose(self, at: datetime | None = None) -> Pose:
        """What a controller reports."""
        return self._encoder_and_load(at)[0]

    def true_pose(self, at: datetime | None = None) -> Pose:
        """Where the module normal points."""
        load, error = self._encoder_and_load(at)[1], self._pointing_error
        return Pose(load.azimuth_deg + error.azimuth_deg, load.elevation_deg + error.elevation_deg)

    def _begin_leg(self, *, halt: bool = False) -> None:
        # The legs must stay in order even if the wall clock steps back.
        now = max(self._clock.now(), self._legs[-1].began)
        encoder, load = self._encoder_and_load(now)
        if halt:
            self._target = encoder
        self._legs.append(_Leg(now, encoder, load, encoder if self._jammed else self._target, self._play_deg))

    def _encoder_and_load(self, at: datetime | None) -> tuple[Pose, Pose]:
        with self._lock:
            at = at or self._clock.now()
            leg = next((leg for leg in reversed(self._legs) if leg.began <= at), self._legs[0])
        return leg.encoder_and_load(self._slew_deg_s * max((at - leg.began).total_seconds(), 0.0))


def _within(span_deg: float, *, of: Pose, nearest: Pose) -> Pose:
    return Pose(
        _clamp(nearest.azimuth_deg, of.azimuth_deg - span_deg, of.azimuth_deg + span_deg),
        _clamp(nearest.elevation_deg, of.elevation_deg - span_deg, of.elevation_deg + span_deg),
    )


def _clamp(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
