"""Moves a tracker safely: inside its limits, with a deadline, and trusting position alone."""

import contextlib
import threading
from collections.abc import Callable

from config import ConfigError
from config.instruments import TrackerConfig
from daq.sweep.control import SweepControl
from daq.sweep.plan import distance_deg, slew_s
from drivers import InstrumentError
from drivers.clock import Clock
from drivers.roles import Pose, Tracker, Travel

POLL_S = 0.5
_STILL_DEG = 0.05
_STALL_S = 8.0
_STOP_ATTEMPTS = 3


class TrackerStalled(InstrumentError):
    """The tracker answers, but does not get where it was sent."""


class Positioner:
    """Poses here are those of the module normal. `halt` may come from any thread."""

    def __init__(self, tracker: Tracker, config: TrackerConfig, clock: Clock, control: SweepControl) -> None:
        self._tracker = tracker
        self._config = config
        self._clock = clock
        self._control = control
        self._lock = threading.RLock()
        self._travel: Travel | None = None
        # Long enough for a controller that reports whole degrees to show that it is moving.
        self._rest_s = max(1.0, 1.5 / config.slew_deg_per_s)
        self.last_pose: Pose | None = None

    def travel(self) -> Travel:
        """What both the station file and the controller allow."""
        if self._travel is None:
            with self._lock:
                own = self._tracker.travel()
            limits = [self._config.azimuth_limits_deg, self._config.elevation_limits_deg]
            if own:
                ends = [
                    self._from_controller(Pose(*end))
                    for end in zip(own.azimuth_deg, own.elevation_deg, strict=True)
                ]
                limits[0] = _overlap(limits[0], [end.azimuth_deg for end in ends], "azimuth")
                limits[1] = _overlap(limits[1], [end.elevation_deg for end in ends], "elevation")
            self._travel = Travel(*limits)
        return self._travel

    def position(self) -> Pose:
        with self._lock:
            try:
                reported = self._tracker.position()
            except InstrumentError:
                # One lost reply is no fault; the driver reconnects.
                reported = self._tracker.position()
            self.last_pose = self._from_controller(reported)
            return self.last_pose

    def move(self, target: Pose, wait: Callable[[], None]) -> float:
        """Return the monotonic time from which it stood at the target. `wait` passes a moment."""
        if not self.travel().contains(target):
            raise ConfigError(f"{_describe(target)} is outside the tracker's limits. Check [tracker].")
        anchor = self.position()
        with self._lock:
            self._control.raise_if_stopped()
            self._tracker.start_move(self._to_controller(target))
        still_since_s = self._clock.monotonic()
        stall_s = max(_STALL_S, 3 * self._rest_s)
        deadline_s = still_since_s + 2 * slew_s(anchor, target, self._config.slew_deg_per_s) + 2 * stall_s
        while True:
            wait()
            pose, now_s = self.position(), self._clock.monotonic()
            if distance_deg(pose, anchor) > _STILL_DEG:
                anchor, still_since_s = pose, now_s
            arrived = distance_deg(pose, target) <= self._config.tolerance_deg
            if arrived and now_s - still_since_s >= self._rest_s:
                return still_since_s
            if now_s - still_since_s > stall_s or now_s > deadline_s:
                raise TrackerStalled(
                    f"The tracker stalled at {_describe(pose)} on its way to {_describe(target)}. Look for an "
                    "obstruction or an end switch, and check tracker.slew_deg_per_s and tracker.tolerance_deg."
                )

    def stow(self, wait: Callable[[], None]) -> None:
        self.move(Pose(self._config.stow.azimuth_deg, self._config.stow.elevation_deg), wait)

    def halt(self) -> None:
        """Send a stop, and wait for nothing."""
        with self._lock, contextlib.suppress(InstrumentError):
            self._tracker.stop()

    def make_safe(self) -> bool:
        """Stop, and tell whether the position then stood still. A controller's "OK" proves nothing."""
        for _ in range(_STOP_ATTEMPTS):
            self.halt()
            with contextlib.suppress(InstrumentError):
                before = self.position()
                self._clock.sleep(self._rest_s)
                if distance_deg(before, self.position()) <= _STILL_DEG:
                    return True
        return False

    def _to_controller(self, pose: Pose) -> Pose:
        return self._shifted(pose, -self._config.azimuth_zero_deg)

    def _from_controller(self, pose: Pose) -> Pose:
        return self._shifted(pose, self._config.azimuth_zero_deg)

    def _shifted(self, pose: Pose, by_deg: float) -> Pose:
        reads_tilt = self._config.elevation_axis == "tilt"
        return Pose(pose.azimuth_deg + by_deg, 90 - pose.elevation_deg if reads_tilt else pose.elevation_deg)


def _overlap(allowed: tuple[float, float], controller: list[float], axis: str) -> tuple[float, float]:
    low, high = max(allowed[0], min(controller)), min(allowed[1], max(controller))
    if low >= high:
        raise ConfigError(
            f"tracker.{axis}_limits_deg lie outside the controller's own, {min(controller):g} to "
            f"{max(controller):g}°. Check them, tracker.azimuth_zero_deg and tracker.elevation_axis."
        )
    return low, high


def _describe(pose: Pose) -> str:
    return f"azimuth {pose.azimuth_deg:.1f}°, elevation {pose.elevation_deg:.1f}°"
