"""Moves a tracker safely: inside its limits, with a deadline, and trusting position alone."""

import contextlib
import threading

from config import ConfigError
from config.instruments import TrackerConfig
from daq.instruments.tracker_axes import TrackerAxes
from daq.sweep.control import SweepControl, SweepEnded
from daq.sweep.plan import Step, distance_deg, slew_s
from daq.sweep.positioner import Wait
from drivers import InstrumentError
from drivers.clock import Clock
from drivers.modbus_tracker import TrackerAlarm
from drivers.roles import Pose, Tracker, Travel

_STILL_DEG = 0.05
_STALL_S = 8.0
_STOP_ATTEMPTS = 3
_ASTRAY_DEG = 5.0
_TRIES_AT_A_STEP = 2
# Polls are half a second apart. Beyond this, the process was suspended or waited for another instrument.
_UNWATCHED_S = 5.0


class TrackerStalled(InstrumentError):
    """The tracker answers, but does not get where it was sent."""


class MotorisedPositioner:
    """Poses here are those of the module normal. `obey_stop` may come from any thread."""

    guidance = None

    def __init__(self, tracker: Tracker, config: TrackerConfig, clock: Clock, control: SweepControl) -> None:
        self._tracker = tracker
        self._config = config
        self._clock = clock
        self._control = control
        self._lock = threading.RLock()
        self._axes = TrackerAxes(tracker, config)
        self._resting: Pose | None = None
        self._obeyed: str | None = None
        self.last_pose: Pose | None = None

    @property
    def _still_deg(self) -> float:
        """A reading at rest may flicker between two counts."""
        return max(_STILL_DEG, self._axes.resolution_deg * 1.001)

    @property
    def _rest_s(self) -> float:
        """Long enough for a controller that reports whole degrees to show that it is moving."""
        return max(1.0, max(1.5, 4 * self._still_deg) / self._config.slew_deg_per_s)

    def travel(self) -> Travel:
        with self._lock:
            return self._axes.travel()

    def position(self) -> Pose:
        with self._lock:
            try:
                reported = self._tracker.position()
            except InstrumentError:
                # One lost reply is no fault; the driver reconnects.
                reported = self._tracker.position()
            self.last_pose = self._axes.from_controller(reported)
            return self.last_pose

    def reach(self, step: Step, wait: Wait) -> float:
        at_rest_s = self._move(step.pose, wait, self._control.raise_if_stopped)
        self._resting = self.last_pose
        return at_rest_s

    def has_moved(self) -> bool:
        slack_deg = max(self._config.tolerance_deg / 2, self._still_deg)
        return self._resting is None or distance_deg(self.position(), self._resting) > slack_deg

    def check_disturbances(self, times: int) -> None:
        if times >= _TRIES_AT_A_STEP:
            raise InstrumentError(
                "The tracker keeps moving while it should be at rest. "
                "Turn off its own sun tracking, and any other program that drives it."
            )

    def stow(self, wait: Wait) -> bool:
        self._move(self._axes.stow_pose(), wait, self._control.raise_if_halted, is_stow=True)
        self._control.is_stowed = True
        return True

    def park(self, pose: Pose, wait: Wait) -> bool:
        self._move(pose, wait, self._control.raise_if_halted)
        return True

    def obey_stop(self) -> None:
        """Until the controller acknowledges it, each call tries again."""
        with self._lock, contextlib.suppress(InstrumentError, SweepEnded):
            if self._control.halt_reason:
                if self._obeyed != "halt":
                    self._tracker.stop()
                    self._obeyed = "halt"
            elif self._control.stow_reason and self._obeyed is None and not self._control.screen_is_up:
                self._send(self._axes.reachable(self._axes.stow_pose()))
                self._obeyed = "stow"

    def make_safe(self) -> bool:
        """Stop, and tell whether the position then stood still. A controller's "OK" proves nothing."""
        for _ in range(_STOP_ATTEMPTS):
            # A jammed tracker stands still too, and lurches on when freed unless the stop went through.
            with contextlib.suppress(InstrumentError):
                with self._lock:
                    self._tracker.stop()
                with contextlib.suppress(InstrumentError, ConfigError):
                    self.travel()  # The driver learns its resolution there.
                before = self._position_despite_alarm()
                self._clock.sleep(self._rest_s)
                if distance_deg(before, self._position_despite_alarm()) <= self._still_deg:
                    return True
        return False

    def _position_despite_alarm(self) -> Pose:
        try:
            return self.position()
        except TrackerAlarm as alarm:
            return self._axes.from_controller(alarm.pose)

    def _send(self, target: Pose) -> None:
        """Every move that heliodaq makes goes through here."""
        self._control.begin_move()
        self._tracker.start_move(self._axes.to_controller(target))

    def _has_arrived(self, pose: Pose, target: Pose) -> bool:
        own = self._axes.to_controller(pose)
        # Whatever its driver knows, a controller that reports whole degrees may round or truncate to them.
        is_whole = all(abs(angle - round(angle)) < 1e-6 for angle in (own.azimuth_deg, own.elevation_deg))
        return distance_deg(pose, target) <= max(self._config.tolerance_deg, self._still_deg, float(is_whole))

    def _move(self, target: Pose, wait: Wait, raise_if_unwanted: Wait, *, is_stow: bool = False) -> float:
        if not self.travel().contains(target):
            raise ConfigError(f"{_describe(target)} is outside the tracker's limits. Check [tracker].")
        anchor, target = self.position(), self._axes.reachable(target)
        path = _box_around(anchor, target)
        with self._lock:
            raise_if_unwanted()
            if not (is_stow and self._obeyed == "stow"):
                self._send(target)
                self._obeyed = "stow" if is_stow else self._obeyed
        polled_s = still_since_s = self._clock.monotonic()
        stall_s = max(_STALL_S, 3 * self._rest_s)
        deadline_s = still_since_s + 2 * slew_s(anchor, target, self._config.slew_deg_per_s) + 2 * stall_s
        while True:
            wait()
            pose, now_s = self.position(), self._clock.monotonic()
            deadline_s, polled_s = deadline_s + max(now_s - polled_s - _UNWATCHED_S, 0.0), now_s
            if not path.contains(pose):
                # A stow that was sent from another thread is the one good reason to leave the path.
                raise_if_unwanted()
                raise InstrumentError(
                    f"The tracker went astray to {_describe(pose)} on its way to {_describe(target)}. "
                    "Check its motor wiring and its encoders, and that nothing else drives it."
                )
            if distance_deg(pose, anchor) > self._still_deg:
                anchor, still_since_s = pose, now_s
            if self._has_arrived(pose, target) and now_s - still_since_s >= self._rest_s:
                return still_since_s
            if now_s - still_since_s > stall_s or now_s > deadline_s:
                raise TrackerStalled(
                    f"The tracker stalled at {_describe(pose)} on its way to {_describe(target)}. Lock it out, "
                    "then look for an obstruction or an end switch. Check tracker.slew_deg_per_s and "
                    "tracker.tolerance_deg too."
                )


def _box_around(start: Pose, end: Pose) -> Travel:
    axes = ((start.azimuth_deg, end.azimuth_deg), (start.elevation_deg, end.elevation_deg))
    return Travel(*((min(ends) - _ASTRAY_DEG, max(ends) + _ASTRAY_DEG) for ends in axes))


def _describe(pose: Pose) -> str:
    return f"azimuth {pose.azimuth_deg:.1f}°, elevation {pose.elevation_deg:.1f}°"
