"""What a sweep needs of whatever brings the modules to each step: a motor, or a technician."""

from collections.abc import Callable
from typing import Protocol

from daq.sweep.plan import Step
from drivers.manual import Guidance
from drivers.roles import Pose, Travel

POLL_S = 0.5
Wait = Callable[[], None]


class Positioner(Protocol):
    """Poses are those of the module normal. A `wait` passes a moment, and raises to end the sweep."""

    @property
    def last_pose(self) -> Pose | None:
        """The tracker's own latest report, if it makes any."""

    @property
    def guidance(self) -> Guidance | None:
        """What a technician is to do, if one has anything to do."""

    def travel(self) -> Travel: ...

    def position(self) -> Pose | None:
        """None until it is known."""

    def reach(self, step: Step, wait: Wait) -> float:
        """Return the monotonic time from which the modules stood at the step."""

    def has_moved(self) -> bool:
        """Since the step was reached."""

    def check_disturbances(self, times: int) -> None:
        """Raise if a step that was disturbed this often is not worth another try."""

    def stow(self, wait: Wait) -> bool:
        """Whether the tracker is now known to be stowed."""

    def obey_stop(self) -> None:
        """Send the halt or stow that the sweep's control asks for, and wait for nothing. From any thread."""

    def make_safe(self) -> bool | None:
        """Whether the tracker was stopped and then stood still. None if it is not ours to stop."""
