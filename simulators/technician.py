"""A technician who holds a screen, or turns a manual tracker: late, by a misjudged amount, and by sight."""

import json
import math

import numpy as np

from drivers.clock import Clock
from drivers.manual import Guidance
from drivers.roles import Pose
from simulators.server import HangUp, LineSession, Session
from simulators.world import World

__all__ = ["Technician"]

_REACTION_S = 3.0
_MISJUDGED_SHARE = 0.15
_TREMOR_DEG = 0.15
_SIGHT_DEG = 0.15
_SEEN_OFF_DEG = 0.2


class Technician:
    """Knows only the guidance and where the sun is. Set `absent` to have them walk away."""

    def __init__(self, world: World, clock: Clock, seed: int) -> None:
        self.absent = False
        self._world = world
        self._clock = clock
        self._random = np.random.default_rng([seed, 4])
        self._sight_error_deg = self._random.normal(0, _SIGHT_DEG, 2)
        self._busy_s = clock.monotonic()
        self._heard = ""

    def session(self, shared_with: Session) -> Session:
        """Guidance opens with a brace. Any other line is for `shared_with`."""

        def answer(line: bytes) -> bytes:
            if not line.startswith(b"{"):
                return shared_with.receive(line + b"\n")
            try:
                return b"%d" % self.hear(Guidance(**json.loads(line)))
            except (TypeError, ValueError):
                raise HangUp from None

        return LineSession(answer)

    def hear(self, guidance: Guidance) -> bool:
        """Whether they now say that the modules face the sun."""
        now_s = self._clock.monotonic()
        is_new = guidance.action in ("shade", "unshade") and guidance.action != self._heard
        self._heard = guidance.action
        is_idle = guidance.action in ("hold", "stow", "keep_shade")
        if self.absent or self._world.mount.is_moving or is_idle or is_new:
            self._busy_s = now_s
        if now_s - self._busy_s < _REACTION_S:
            return False
        if guidance.action in ("shade", "unshade"):
            self._world.hold_screen(guidance.action == "shade")
            self._busy_s = now_s
            return False
        wanted_deg = np.array([guidance.clockwise_deg, guidance.up_deg])
        if guidance.action == "face_sun":
            wanted_deg = self._sun_off_deg() + self._sight_error_deg
            if abs(wanted_deg).max() < _SEEN_OFF_DEG:
                return True
        made_deg = wanted_deg * self._random.normal(1, _MISJUDGED_SHARE, 2)
        clockwise_deg, up_deg = made_deg + self._random.normal(0, _TREMOR_DEG, 2)
        pose = self._world.mount.encoder_pose()
        self._world.mount.move_to(Pose(pose.azimuth_deg + clockwise_deg, pose.elevation_deg + up_deg))
        self._busy_s = now_s
        return False

    def _sun_off_deg(self) -> np.ndarray:
        north, east, down = self._world.sky.light(self._clock.now()).sun
        pose = self._world.mount.true_pose()
        clockwise_deg = (math.degrees(math.atan2(east, north)) - pose.azimuth_deg + 180) % 360 - 180
        return np.array([clockwise_deg, math.degrees(math.asin(-down)) - pose.elevation_deg])
