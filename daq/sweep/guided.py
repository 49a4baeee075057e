"""Brings a manual tracker to each step by guiding a technician from the orientation sensor."""

import math

from config import Station
from daq.instruments import geometry
from daq.instruments.tracker_axes import limits_of
from daq.store.sweeps import SweepState
from daq.sweep.control import SweepControl, SweepEnded
from daq.sweep.heading import Pointing
from daq.sweep.plan import Step, aim
from daq.sweep.positioner import Wait
from drivers import InstrumentError
from drivers.clock import Clock
from drivers.manual import Guidance, ManualTracker
from drivers.roles import Pose, Travel

_TRIES_AT_A_STEP = 5
# The sensor trails the modules, so it may still swing for this long after the technician has confirmed.
_SENSOR_LAG_S = 4.0
_HOLD = Guidance("hold")


class GuidedPositioner:
    """It never stops or stows anything, and never says that it did."""

    last_pose = None

    def __init__(
        self,
        tracker: ManualTracker,
        station: Station,
        pointing: Pointing,
        clock: Clock,
        control: SweepControl,
    ) -> None:
        self._tracker = tracker
        self._station = station
        self._config = station.rig().tracker
        self._pointing = pointing
        self._clock = clock
        self._control = control
        self._anchor: Pose | None = None
        self._confirmed_s = -math.inf
        self.guidance: Guidance | None = None

    def travel(self) -> Travel:
        return limits_of(self._config)

    def position(self) -> Pose | None:
        pose = self._pointing.pose()
        middle_deg = sum(self._config.azimuth_limits_deg) / 2
        return pose and Pose(
            middle_deg + geometry.wrapped_deg(pose.azimuth_deg - middle_deg), pose.elevation_deg
        )

    def reach(self, step: Step, wait: Wait) -> float:
        began_s = steady_since_s = self._clock.monotonic()
        self._control.facing_sun, self._confirmed_s, self.guidance = False, -math.inf, None
        self._anchor = self.position()
        while (now_s := self._clock.monotonic()) - began_s < self._config.patience_s:
            pose, moved = self.position(), self.has_moved()
            if pose:
                zeroed = self._pointing.is_zeroed
                self._guide(self._towards(step, pose) if zeroed else self._towards_sun(pose, moved))
            if moved or self.guidance != _HOLD:
                self._anchor, steady_since_s = pose, now_s
            elif now_s - steady_since_s >= self._station.sweep.settle_s:
                self._anchor = pose
                return steady_since_s
            wait()
        raise SweepEnded(
            SweepState.STOPPED,
            f"The tracker was not held at AOI {step.aoi_deg:g}° within {self._config.patience_s:g} s "
            f"(tracker.patience_s). The last guidance was: {(self.guidance or _HOLD).text}.",
        )

    def has_moved(self) -> bool:
        pose = self.position()
        return (
            not (pose and self._anchor)
            or geometry.apart_deg(pose, self._anchor) > self._config.tolerance_deg / 2
        )

    def check_disturbances(self, times: int) -> None:
        if times >= _TRIES_AT_A_STEP:
            raise InstrumentError(
                "The modules keep moving while they are measured. Clamp the tracker, or raise tracker.tolerance_deg."
            )

    def stow(self, wait: Wait) -> bool:
        self.guidance = Guidance("stow")
        wait()
        return False

    def obey_stop(self) -> None:
        pass

    def make_safe(self) -> None:
        return None

    def _guide(self, guidance: Guidance) -> None:
        self.guidance = guidance
        if self._tracker.tell(guidance):
            self._control.confirm_facing_sun()

    def _towards_sun(self, pose: Pose, moved: bool) -> Guidance:
        """The heading is not yet zeroed, so it takes the technician's word. Only the tilt can be checked."""
        now_s = self._clock.monotonic()
        if self._control.facing_sun:
            self._control.facing_sun, self._confirmed_s = False, now_s
        if now_s - self._confirmed_s <= _SENSOR_LAG_S:
            return _HOLD
        up_deg = geometry.sun_pose(self._station.site, self._clock.now()).elevation_deg - pose.elevation_deg
        tilt_agrees = abs(up_deg) <= self._station.rig().orientation.agreement_deg
        if tilt_agrees and not moved and math.isfinite(self._confirmed_s):
            return _HOLD
        self._confirmed_s = -math.inf
        return Guidance("face_sun", up_deg=0.0 if tilt_agrees else up_deg)

    def _towards(self, step: Step, pose: Pose) -> Guidance:
        target = self._target_now(step)
        if geometry.apart_deg(pose, target) <= self._config.tolerance_deg:
            return _HOLD
        west, east = self._config.azimuth_limits_deg
        clockwise_deg = target.azimuth_deg - pose.azimuth_deg
        # The short way round is only open to a tracker that turns a full circle.
        clockwise_deg = geometry.wrapped_deg(clockwise_deg) if east - west >= 360 else clockwise_deg
        return Guidance("turn", clockwise_deg, target.elevation_deg - pose.elevation_deg)

    def _target_now(self, step: Step) -> Pose:
        """A person may take minutes, in which the sun moves on."""
        then, now = (geometry.sun_pose(self._station.site, at) for at in (step.start, self._clock.now()))
        turn = 1 if geometry.wrapped_deg(step.pose.azimuth_deg - then.azimuth_deg) > 0 else -1
        pose = step.pose
        return (
            aim(now, abs(step.aoi_deg), self.travel(), turn=turn, elevation_deg=pose.elevation_deg, near=pose)
            or pose
        )
