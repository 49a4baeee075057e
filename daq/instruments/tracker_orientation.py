"""A motorised tracker's own position, in the role of the orientation sensor that its station lacks."""

from config import Station
from daq.instruments import geometry
from daq.instruments.tracker_axes import TrackerAxes
from drivers.clock import Clock
from drivers.roles import Identity, Matrix, Tracker


class TrackerOrientation:
    """Reports as a sensor would whose -z axis is the module normal, so a sweep's record reads the same."""

    def __init__(self, tracker: Tracker, station: Station, clock: Clock) -> None:
        assert station.tracker
        self._tracker = tracker
        self._axes = TrackerAxes(tracker, station.tracker)
        self._site = station.site
        self._clock = clock

    def identify(self) -> Identity:
        return Identity("none: the tracker's own position")

    def read_matrix(self) -> Matrix:
        pose = self._axes.from_controller(self._tracker.position())
        magnetic_deg = pose.azimuth_deg - geometry.declination_deg(self._site, self._clock.now())
        return (
            geometry.direction(magnetic_deg, pose.elevation_deg - 90),
            geometry.direction(magnetic_deg + 90, 0),
            geometry.direction(magnetic_deg + 180, -pose.elevation_deg),
        )

    def close(self) -> None:
        """The tracker's owner closes it."""
