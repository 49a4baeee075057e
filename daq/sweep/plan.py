"""Works out a sweep's path before anything moves."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np

from analysis import Notice
from config import Station, SweepSettings
from config.place import site_doubt
from daq.errors import SweepRefused
from daq.instruments.geometry import sun_pose
from daq.instruments.tracker_axes import limits_of
from daq.sweep.limits import blocking_limit
from drivers.roles import Pose, Travel

MIN_SAMPLING_S = 4.0
# Far enough that no beam reaches a module or a pyranometer that is two degrees askew; near enough to see one sky.
BEHIND_AOI_DEG = 95.0
# A technician takes about this long to bring the screen, and as long to take it away and stand clear.
_SCREEN_HANDLING_S = 7.0
LONGEST_GOOD_SWEEP = timedelta(minutes=30)
_TILT_SEARCH_STEP_DEG = 0.1
_SEARCH_INTERVAL = timedelta(minutes=10)
_LOWEST_GOOD_SUN_DEG = 15.0
_NO_LIMITS = Travel((0.0, 360.0), (-90.0, 90.0))


@dataclass(frozen=True)
class Step:
    aoi_deg: float
    pose: Pose
    start: datetime


@dataclass(frozen=True)
class SweepPlan:
    """Positive angles lie clockwise of the sun if `turn` is 1, and anticlockwise if it is -1."""

    steps: tuple[Step, ...]
    end: datetime
    turn: int
    elevation_deg: float
    reach_deg: float
    unreachable_deg: tuple[float, ...]
    behind_unreachable_deg: tuple[float, ...] = ()

    @property
    def start(self) -> datetime:
        return self.steps[0].start

    @property
    def tilt_change_deg(self) -> float:
        away = [step.pose.elevation_deg for step in self.steps if step.aoi_deg]
        return max((abs(elevation - self.elevation_deg) for elevation in away), default=0.0)

    def to_dict(self) -> dict[str, Any]:
        return {
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "turn": self.turn,
            "reachable_aoi": self.reach_deg,
            "unreachable_aoi": list(self.unreachable_deg),
            "behind_unreachable_aoi": list(self.behind_unreachable_deg),
            "tilt_change": self.tilt_change_deg,
            "steps": [
                {
                    "time": step.start.isoformat(),
                    "aoi": step.aoi_deg,
                    "azimuth": step.pose.azimuth_deg,
                    "elevation": step.pose.elevation_deg,
                }
                for step in self.steps
            ],
        }


def target_angles(settings: SweepSettings) -> list[float]:
    """The signed AOI of each step, with 0 first, last and between the two sides."""
    count = math.ceil(settings.max_aoi_deg / settings.step_deg - 1e-9)
    out = [min(round(settings.step_deg * n, 6), settings.max_aoi_deg) for n in range(1, count + 1)]
    behind = [BEHIND_AOI_DEG] if settings.behind else []
    side = [*out, *behind, *(out[-2::-1] if settings.out_and_back else [])]
    other_side = [*(-angle for angle in side), 0.0] if settings.both_sides else []
    return [0.0, *side, 0.0, *other_side]


def aim(
    sun: Pose, aoi_deg: float, travel: Travel, *, turn: int, elevation_deg: float, near: Pose
) -> Pose | None:
    """The pose at this AOI whose elevation is closest to `elevation_deg`, or None if out of reach.

    A constant tilt keeps the modules' view of sky and ground constant, so tilt gives way only to a limit.
    """
    if aoi_deg == 0:
        return _on_nearest_lap(sun, travel, near)
    low, high = travel.elevation_deg
    # The search is needed only where the wanted tilt cannot be kept.
    for elevations in (np.array([elevation_deg]), np.arange(low, high, _TILT_SEARCH_STEP_DEG)):
        module, solar = np.radians(elevations), math.radians(sun.elevation_deg)
        with np.errstate(invalid="ignore", divide="ignore"):
            level_part = math.cos(math.radians(aoi_deg)) - np.sin(module) * math.sin(solar)
            swings_deg = np.degrees(np.arccos(level_part / (np.cos(module) * math.cos(solar))))
        bearings = sun.azimuth_deg + turn * math.copysign(1, aoi_deg) * swings_deg
        west, east = travel.azimuth_deg
        inside = np.flatnonzero((bearings - west) % 360 <= east - west)
        if inside.size:
            best = inside[abs(elevations[inside] - elevation_deg).argmin()]
            if pose := _on_nearest_lap(Pose(float(bearings[best]), float(elevations[best])), travel, near):
                return pose
    return None


def _on_nearest_lap(pose: Pose, travel: Travel, near: Pose) -> Pose | None:
    """A tracker that turns more than a circle has one bearing at several azimuths."""
    laps = (Pose(pose.azimuth_deg + 360 * lap, pose.elevation_deg) for lap in range(-2, 3))
    return min(
        filter(travel.contains, laps), key=lambda each: abs(each.azimuth_deg - near.azimuth_deg), default=None
    )


def slew_s(start: Pose, end: Pose, deg_per_s: float) -> float:
    return distance_deg(start, end) / deg_per_s


def distance_deg(start: Pose, end: Pose) -> float:
    """Along the axis that has further to go."""
    return max(abs(end.azimuth_deg - start.azimuth_deg), abs(end.elevation_deg - start.elevation_deg))


def usable_window_s(at_rest_s: float, settings: SweepSettings, scan_s: float) -> tuple[float, float]:
    """When samples start and stop counting, from the step's start. A long move takes whole extra dwells."""
    first_s = at_rest_s + settings.settle_s
    needed_s = least_sampling_s(settings, scan_s)
    return first_s, math.ceil((first_s + needed_s) / settings.dwell_s - 1e-9) * settings.dwell_s


def least_sampling_s(settings: SweepSettings, scan_s: float) -> float:
    """After a long move; and behind the screen, since an arm tires and the sky drifts."""
    return max(MIN_SAMPLING_S, 3 * scan_s, (settings.dwell_s - settings.settle_s) / 3)


class Planner:
    """Plans inside `travel`, or else inside the station file's limits.

    The rest of an earlier sweep has its own `angles`, and keeps to that sweep's `turn`.
    """

    def __init__(
        self,
        station: Station,
        travel: Travel | None = None,
        *,
        angles: Sequence[float] = (),
        turn: int | None = None,
    ) -> None:
        self._angles = angles or target_angles(station.sweep)
        self._turns = (turn,) if turn else (1, -1)
        self._rig = station.rig()
        self._site = station.site
        self._settings = station.sweep
        self.travel = travel or limits_of(self._rig.tracker)

    def plan(self, start: datetime, position: Pose | None = None) -> SweepPlan:
        stow = self._rig.tracker.stow
        if position is None:
            position = Pose(stow.azimuth_deg, stow.elevation_deg) if stow else sun_pose(self._site, start)
        plans = [plan for turn in self._turns if (plan := self._plan_turning(turn, start, position))]
        if not plans:
            raise SweepRefused(
                f"The tracker cannot face the sun throughout a sweep that starts now. {self._obstacle(start)} "
                "`heliodaq sweep --dry-run` gives the best time today."
            )
        return min(plans, key=lambda plan: (*_shortfall(plan), plan.end))

    def _obstacle(self, start: datetime) -> str:
        # Long moves and the screen can make a sweep last a few times its dwells.
        dwell = timedelta(seconds=self._settings.dwell_s)
        for number in range(3 * len(self._angles)):
            sun, verb = sun_pose(self._site, start + number * dwell), "will be" if number else "is"
            if sun.elevation_deg <= 0:
                return f"The sun {verb} below the horizon, at elevation {sun.elevation_deg:.0f}°."
            if limit := blocking_limit(sun, self.travel, self._rig.tracker):
                return f"The sun {verb} {limit}."
        return f"It can take no step away from it.{self._limit_at([self._settings.step_deg], start, 1)}"

    def _limit_at(self, angles_deg: Sequence[float], start: datetime, turn: int) -> str:
        """A sentence on what bars the steepest of these angles, as a tracker without limits would take it."""
        sun, aoi_deg = sun_pose(self._site, start), max(angles_deg, key=abs)
        free = aim(sun, aoi_deg, _NO_LIMITS, turn=turn, elevation_deg=sun.elevation_deg, near=sun)
        limit = free and blocking_limit(free, self.travel, self._rig.tracker)
        return f" For {aoi_deg:g}° it would have to be {limit}." if limit else ""

    def preview(self, start: datetime, position: Pose | None = None) -> tuple[SweepPlan | None, list[Notice]]:
        """The plan and its warnings. Where `plan` refuses, there is only the warning."""
        doubts = [Notice("site_implausible", doubt)] if (doubt := site_doubt(self._site)) else []
        try:
            plan = self.plan(start, position)
        except SweepRefused as refusal:
            return None, [Notice("sun_out_of_reach", str(refusal)), *doubts]
        notices = _notices(plan, lambda angles_deg: self._limit_at(angles_deg, start, plan.turn))
        return plan, [*notices, *recommend_dwell_behind(self._settings), *doubts]

    def best_plan(self, day: date, not_before: datetime | None = None) -> SweepPlan | None:
        """The day's start with the most angles, then the steadiest tilt, then the highest sun."""
        return min(self._plans_of(day, not_before), key=_rank, default=None)

    def best_window(self, day: date) -> tuple[SweepPlan, SweepPlan, SweepPlan] | None:
        """The first, the best and the last of the unbroken run of starts that are as good but for the sun's height."""
        plans = {plan.start: plan for plan in self._plans_of(day)}
        if not plans:
            return None
        best = min(plans.values(), key=_rank)

        def furthest(step: timedelta) -> SweepPlan:
            end = best
            while (beyond := plans.get(end.start + step)) and _shortfall(beyond) == _shortfall(best):
                end = beyond
            return end

        return furthest(-_SEARCH_INTERVAL), best, furthest(_SEARCH_INTERVAL)

    def _plans_of(self, day: date, not_before: datetime | None = None) -> list[SweepPlan]:
        midnight = datetime.combine(day, time(), self._site.zone).astimezone(UTC)
        plans = []
        for slot in range(timedelta(days=1) // _SEARCH_INTERVAL):
            start = midnight + slot * _SEARCH_INTERVAL
            is_past = not_before is not None and start < not_before
            if not is_past and sun_pose(self._site, start).elevation_deg >= _LOWEST_GOOD_SUN_DEG:
                with contextlib.suppress(SweepRefused):
                    plans.append(self.plan(start))
        return plans

    def aim_step(
        self, aoi_deg: float, start: datetime, position: Pose, turn: int, tilt: float
    ) -> Step | None:
        """Aim for where the sun will be in the middle of the step's usable window."""
        pose, middle_s = position, self._settings.dwell_s / 2
        for _ in range(2):
            sun = sun_pose(self._site, start + timedelta(seconds=middle_s))
            aimed = aim(sun, aoi_deg, self.travel, turn=turn, elevation_deg=tilt, near=position)
            if aimed is None or sun.elevation_deg <= 0:
                return None
            pose, middle_s = aimed, sum(self._window_s(position, aimed)) / 2
        return Step(aoi_deg, pose, start)

    def _window_s(self, position: Pose, target: Pose) -> tuple[float, float]:
        moving_s = slew_s(position, target, self._rig.tracker.slew_deg_per_s)
        return usable_window_s(moving_s, self._settings, self._rig.logger.scan_s)

    def _plan_turning(self, turn: int, start: datetime, position: Pose) -> SweepPlan | None:
        elevation_deg = sun_pose(self._site, start).elevation_deg
        steps, unreachable = [], []
        for aoi_deg in self._angles:
            step = self.aim_step(aoi_deg, start, position, turn, elevation_deg)
            if step is None:
                unreachable.append(aoi_deg)
                continue
            steps.append(step)
            start += timedelta(seconds=self._window_s(position, step.pose)[1])
            if self._settings.shade and abs(aoi_deg) < 90:
                sampling_s = least_sampling_s(self._settings, self._rig.logger.scan_s)
                start += timedelta(seconds=sampling_s + 2 * _SCREEN_HANDLING_S)
            position = step.pose
        reach_deg = max((abs(step.aoi_deg) for step in steps if abs(step.aoi_deg) < 90), default=0.0)
        if 0 in unreachable or (not reach_deg and any(0 < abs(angle) < 90 for angle in self._angles)):
            return None
        lit, behind = (tuple(a for a in unreachable if (abs(a) > 90) == wanted) for wanted in (False, True))
        return SweepPlan(tuple(steps), start, turn, elevation_deg, reach_deg, lit, behind)


def recommend_dwell_behind(settings: SweepSettings) -> Iterator[Notice]:
    if not (settings.behind or settings.shade):
        yield Notice(
            "behind_recommended",
            "This sweep does not measure the modules' response to diffuse light, which can move f2 at 80° by over "
            "0.1. Add one dwell behind the sun: --behind, or behind = true under [sweep] in the station file.",
        )


def _notices(plan: SweepPlan, limit_at: Callable[[Sequence[float]], str]) -> Iterator[Notice]:
    if plan.unreachable_deg:
        angles = ", ".join(f"{angle:g}°" for angle in sorted(set(plan.unreachable_deg)))
        yield Notice(
            "angles_unreachable",
            f"The tracker's limits keep it from AOI {angles} now.{limit_at(plan.unreachable_deg)}",
        )
    if plan.behind_unreachable_deg:
        angles = " and ".join(f"{angle:g}°" for angle in plan.behind_unreachable_deg)
        yield Notice(
            "behind_unreachable",
            f"The tracker's limits keep it from the dwell behind the sun, at AOI {angles}, now. Without one, the "
            "response to diffuse light is assumed. The pose is easier to reach when the sun is lower."
            + limit_at(plan.behind_unreachable_deg),
        )
    if plan.end - plan.start > LONGEST_GOOD_SWEEP:
        yield Notice("sweep_long", "This sweep takes over 30 minutes, in which the spectrum drifts.")


def _rank(plan: SweepPlan) -> tuple[int, int, int, float]:
    return *_shortfall(plan), -plan.elevation_deg


def _shortfall(plan: SweepPlan) -> tuple[int, int, int]:
    return len(plan.unreachable_deg), len(plan.behind_unreachable_deg), math.ceil(plan.tilt_change_deg - 1e-6)
