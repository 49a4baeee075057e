"""Between a tracker controller's own axes and the pose of the module normal."""

import math

from config import ConfigError, Station
from config.instruments import TrackerConfig
from drivers.roles import Pose, Tracker, Travel


def limits_of(config: TrackerConfig) -> Travel:
    return Travel(config.azimuth_limits_deg, config.elevation_limits_deg)


class TrackerAxes:
    def __init__(self, tracker: Tracker, config: TrackerConfig) -> None:
        self._tracker = tracker
        self._config = config
        self._travel: Travel | None = None

    @property
    def resolution_deg(self) -> float:
        """The size of the controller's count, if its driver knows one; after `travel` at the latest."""
        return float(getattr(self._tracker, "resolution_deg", 0.0))

    def travel(self) -> Travel:
        """What both the station file and the controller allow."""
        if self._travel is None:
            travel = limits_of(self._config)
            if own := self._tracker.travel():
                if getattr(self._tracker, "has_end_stop_at_zero", False) and own.azimuth_deg[0] == 0:
                    self._require_clear_of_end_stop()
                first, last = map(self.from_controller, map(Pose, own.azimuth_deg, own.elevation_deg))
                travel = Travel(
                    _overlap(travel.azimuth_deg, [first.azimuth_deg, last.azimuth_deg], "azimuth"),
                    _overlap(travel.elevation_deg, [first.elevation_deg, last.elevation_deg], "elevation"),
                )
            if not travel.contains(self.stow_pose()):
                raise ConfigError(
                    "tracker.stow lies outside the controller's own limits. Choose a pose inside."
                )
            self._travel = travel
        return self._travel

    def stow_pose(self) -> Pose:
        assert self._config.stow
        return Pose(self._config.stow.azimuth_deg, self._config.stow.elevation_deg)

    def reachable(self, pose: Pose) -> Pose:
        """The nearest whole count inside the limits. A controller that rounds by itself could round past them."""
        if not (count_deg := self.resolution_deg):
            return pose
        own = self.to_controller(pose)
        azimuths, elevations = (
            [rounded(angle_deg / count_deg) * count_deg for rounded in (math.floor, math.ceil)]
            for angle_deg in (own.azimuth_deg, own.elevation_deg)
        )
        counts = (
            self.from_controller(Pose(azimuth, elevation)) for azimuth in azimuths for elevation in elevations
        )
        return min(
            filter(self.travel().contains, counts),
            key=lambda each: math.hypot(
                each.azimuth_deg - pose.azimuth_deg, each.elevation_deg - pose.elevation_deg
            ),
            default=pose,
        )

    def _require_clear_of_end_stop(self) -> None:
        (west, east), stop_deg = self._config.azimuth_limits_deg, self._config.azimuth_zero_deg
        # With a whole turn left clockwise of the stop, every bearing can still be reached.
        if west >= stop_deg or east - stop_deg >= 360:
            return
        where = "north" if stop_deg % 360 == 0 else f"azimuth {stop_deg:g}°"
        if east <= stop_deg and west >= stop_deg - 360:
            cure = f"Write the same bearing as tracker.azimuth_zero_deg = {stop_deg - 360:g}."
        else:
            behind_deg = (west + east) / 2 - 180
            cure = (
                f"Mount the rotator turned, so that its end stop points to azimuth {behind_deg % 360:g}°, behind the "
                f"modules, and set tracker.azimuth_zero_deg = {behind_deg:g}. "
                f"Or keep both limits at or above {stop_deg:g}°."
            )
        raise ConfigError(
            f"This GS-232 controller has its end stop at {where}, where it reads 0°, and cannot pass it: sent "
            f"further anticlockwise, it turns the long way round. tracker.azimuth_limits_deg, {west:g} to {east:g}°, "
            f"reach beyond that. {cure}"
        )

    def to_controller(self, pose: Pose) -> Pose:
        return self._shifted(pose, -self._config.azimuth_zero_deg)

    def from_controller(self, pose: Pose) -> Pose:
        return self._shifted(pose, self._config.azimuth_zero_deg)

    def _shifted(self, pose: Pose, by_deg: float) -> Pose:
        reads_tilt = self._config.elevation_axis == "tilt"
        return Pose(pose.azimuth_deg + by_deg, 90 - pose.elevation_deg if reads_tilt else pose.elevation_deg)


def park_pose(station: Station) -> Pose:
    if not (station.tracker and (park := station.tracker.park)):
        raise ConfigError(
            "The station file has no parking pose. Add the one in which modules are mounted under [tracker], "
            "such as park = { azimuth_deg = 180, elevation_deg = 20 }."
        )
    # Judged only here, so that a pose which nobody asks for keeps no station from starting.
    pose = Pose(park.azimuth_deg, park.elevation_deg)
    if not limits_of(station.tracker).contains(pose):
        raise ConfigError("tracker.park lies outside the tracker's limits. Choose a pose inside.")
    return pose


def _overlap(allowed: tuple[float, float], controller: list[float], axis: str) -> tuple[float, float]:
    low, high = max(allowed[0], min(controller)), min(allowed[1], max(controller))
    if low >= high:
        raise ConfigError(
            f"tracker.{axis}_limits_deg lie outside the controller's own, {min(controller):g} to "
            f"{max(controller):g}°. Check them, tracker.azimuth_zero_deg and tracker.elevation_axis."
        )
    return low, high
