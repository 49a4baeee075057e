"""Stops, stows or parks a station's tracker outside a sweep, and clears up after a crash.

Each takes the tracker's lock, or raises SweepRefused.
"""

import contextlib
from collections.abc import Iterator

from config import ConfigError, Station
from daq.instruments.building import tracker_of
from daq.instruments.interlock import Interlock, Request
from daq.instruments.tracker_axes import park_pose
from daq.store.sweeps import SweepState, SweepStore
from daq.sweep.control import SweepControl, SweepEnded
from daq.sweep.lock import sole_driver
from daq.sweep.motorised import MotorisedPositioner
from daq.sweep.positioner import POLL_S, Positioner
from daq.sweep.writer import store_side_files
from drivers import InstrumentError
from drivers.clock import Clock
from drivers.manual import ManualTracker
from drivers.roles import Pose, Tracker

NOT_STOPPED = "THE TRACKER COULD NOT BE CONFIRMED AT REST. Keep clear of it and cut its power."
NOT_STOWED = "THE TRACKER IS NOT STOWED."
NOT_PARKED = "The tracker is not parked."


def make_tracker_safe(
    station: Station,
    clock: Clock,
    store: SweepStore | None = None,
    *,
    tracker: Tracker | None = None,
    patience_s: float = 0.0,
) -> bool | None:
    """Stop it, and tell whether it then stood still; None for a manual tracker. It sets no hold.

    With a `store`, sweeps that a dead process left running are then marked interrupted.
    `tracker` is a driver to use in place of a new one, as on a shared serial line. It is left open.
    `patience_s` is how long another process may take to let go of the tracker.
    """
    interlock = Interlock(station, clock)
    with sole_driver(station, patience_s), _motor(station, clock, SweepControl(), tracker) as positioner:
        stopped = positioner.make_safe() if positioner else None
        _note_crash(interlock, stopped)
        if store:
            store_side_files(station, store)
            _mark_interrupted(station, store, clock, stopped)
        return stopped


def stow_tracker(
    station: Station, clock: Clock, control: SweepControl | None = None, *, tracker: Tracker | None = None
) -> bool:
    """True once it stands at the stow pose. False for a manual tracker, or after a Stop.

    It counts as a person's request, so it ends a hold. A tracker that fails to get there is stopped, and
    InstrumentError says why.
    """
    control = control or SweepControl()
    with in_charge(station, clock, control, Request.MOVE):
        return drive(station, clock, control, tracker)


def park_tracker(
    station: Station, clock: Clock, control: SweepControl | None = None, *, tracker: Tracker | None = None
) -> bool:
    """As `stow_tracker`, to the pose `tracker.park`. The tracker is held from the start, and stays held."""
    control, pose = control or SweepControl(), park_pose(station)
    with in_charge(station, clock, control, Request.PARK):
        return drive(station, clock, control, tracker, pose)


@contextlib.contextmanager
def in_charge(station: Station, clock: Clock, control: SweepControl, request: Request) -> Iterator[None]:
    """Holds the tracker's lock, with leave to move. A hold that the ending calls for is set before it lets go."""
    with sole_driver(station):
        is_own = control.permit is None
        control.permit = permit = control.permit or Interlock(station, clock).ask(request)
        try:
            yield
        finally:
            come_to_rest(control)
            control.permit = None if is_own else permit


def come_to_rest(control: SweepControl) -> None:
    """Once the last stop is sent: sets the hold that the ending calls for, and notes that no move is under way."""
    if permit := control.permit:
        if reason := control.take_hold_reason():
            permit.interlock.stop(reason)
        permit.end(is_stowed=control.is_stowed)


def recover(station: Station, positioner: Positioner, clock: Clock, store: SweepStore | None) -> None:
    """Before a move: if the last driver's process died, the tracker must first be seen at rest."""
    interlock, stopped = Interlock(station, clock), None
    if was_driven := interlock.read().driving:
        stopped = positioner.make_safe()
        _note_crash(interlock, stopped)
    if store:
        store_side_files(station, store)
        if store.running(station.name):
            stopped = stopped if was_driven else positioner.make_safe()
            _mark_interrupted(station, store, clock, stopped)
    if stopped is False:
        raise InstrumentError(interlock.read().crash)


def with_safety(reason: str, stopped: bool | None) -> str:
    return f"{reason} {NOT_STOPPED}".strip() if stopped is False else reason


def drive(
    station: Station, clock: Clock, control: SweepControl, tracker: Tracker | None, park: Pose | None = None
) -> bool:
    """To the stow pose, or to `park`. Only while `in_charge`."""

    def wait() -> None:
        clock.sleep(POLL_S)
        control.raise_if_halted()

    with _motor(station, clock, control, tracker) as positioner:
        if positioner is None:
            return False
        recover(station, positioner, clock, None)
        control.activity = "a move to the parking pose" if park else "a stow"
        has_arrived, problem = False, ""
        try:
            has_arrived = positioner.park(park, wait) if park else positioner.stow(wait)
        except SweepEnded:
            pass
        except KeyboardInterrupt:
            control.stop("Stopped by Ctrl-C.")
            raise
        except (InstrumentError, ConfigError) as error:
            problem = f"{NOT_PARKED if park else NOT_STOWED} {error}"
        finally:
            stopped = positioner.make_safe()
        if problem and not park and control.permit:
            control.permit.interlock.note_failed_stow(problem)
        if problem or not stopped:
            raise InstrumentError(with_safety(problem, stopped))
        return has_arrived


def _note_crash(interlock: Interlock, stopped: bool | None) -> None:
    """Whoever holds the tracker's lock knows that a move still noted as under way has lost its process."""
    status = interlock.read()
    if driving := status.driving:
        crash = _crash_text(f"{driving.why}, begun {interlock.local_time(driving.since)}", stopped)
        if status.is_attended:
            interlock.stop("A sweep with a shade step crashed, and someone may be beside the tracker.")
        with interlock.changing(None) as status:
            status.crash, status.driving = crash, driving if stopped is False else None


def _mark_interrupted(station: Station, store: SweepStore, clock: Clock, stopped: bool | None) -> None:
    reason = with_safety("Its process ended without warning.", stopped)
    for sweep_id in store.running(station.name):
        store.finish(sweep_id, SweepState.INTERRUPTED, reason, clock.now(), stopped)
        with Interlock(station).changing(None) as status:
            status.crash = (
                f"{_crash_text(f'sweep {sweep_id}', stopped)} The sweep is marked interrupted, and "
                f"`heliodaq sweep STATION --resume {sweep_id}` measures what it lacks."
            )


def _crash_text(activity: str, stopped: bool | None) -> str:
    tracker = {True: " The tracker has since been stopped.", False: f" {NOT_STOPPED}", None: ""}[stopped]
    return f"A heliodaq process crashed: it ended without warning during {activity}.{tracker}"


@contextlib.contextmanager
def _motor(
    station: Station, clock: Clock, control: SweepControl, tracker: Tracker | None
) -> Iterator[MotorisedPositioner | None]:
    assert station.tracker
    with contextlib.ExitStack() as stack:
        driver = tracker or stack.enter_context(contextlib.closing(tracker_of(station)))
        yield (
            None
            if isinstance(driver, ManualTracker)
            else MotorisedPositioner(driver, station.tracker, clock, control)
        )
