"""Runs one sweep from the first check to a safe tracker and a stored ending."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from importlib.metadata import version

from config import ConfigError, Station
from daq.calibration import calibrated
from daq.errors import StoreError
from daq.instruments import Instruments
from daq.logger_clock import clock_offset_s
from daq.store.sweeps import ClockCheck, SweepHeader, SweepState, SweepStore
from daq.sweep.control import Progress, SweepControl, SweepEnded
from daq.sweep.geometry import declination_deg
from daq.sweep.lock import sole_driver
from daq.sweep.plan import Planner, SweepPlan
from daq.sweep.positioner import Positioner
from daq.sweep.recorder import Recorder
from daq.sweep.stepper import Stepper
from drivers import InstrumentError
from drivers.clock import Clock

NOT_STOPPED = "THE TRACKER COULD NOT BE CONFIRMED AT REST. Keep clear of it and cut its power."
_WATCH_S = 0.05


@dataclass(frozen=True)
class SweepOutcome:
    sweep_id: int
    state: SweepState
    reason: str
    tracker_stopped: bool


def run_sweep(
    station: Station,
    instruments: Instruments,
    store: SweepStore,
    clock: Clock,
    *,
    control: SweepControl | None = None,
    on_progress: Callable[[Progress], None] = lambda _: None,
    operator: str = "",
    notes: str = "",
) -> SweepOutcome:
    """Sweep as `station.sweep` says.

    What goes wrong before anything moves is raised. After that, the tracker is stopped first, and the
    ending is stored and returned.
    """
    control = control or SweepControl()
    tracker = station.rig().tracker
    positioner = Positioner(instruments.tracker, tracker, clock, control)
    with sole_driver(tracker.address):
        close_abandoned_sweeps(station, positioner, store, clock)
        identities = {role: asdict(driver.identify()) for role, driver in vars(instruments).items()}
        instruments.orientation.read_matrix()
        calibrated(station, instruments.logger.latest_record().values)
        planner = Planner(station, positioner.travel())
        plan = planner.plan(clock.now(), positioner.position())
        header = _header(station, plan, identities, operator, notes)
        sweep_id = store.begin(header)
        recorder = Recorder(station, instruments, clock, store, sweep_id)

        def measure() -> None:
            recorder.start(_set_logger_clock(station, instruments, store, sweep_id, clock))
            stepper = Stepper(
                *(station, plan, planner, positioner, recorder, store, sweep_id),
                *(header.declination_deg, clock, control, on_progress),
            )
            try:
                stepper.run()
            except SweepEnded as ending:
                if ending.state in (SweepState.REFUSED, SweepState.CLOUDED) and tracker.stow_after_sweep:
                    stepper.stow()
                raise
            if tracker.stow_after_sweep:
                stepper.stow()

        state, reason = SweepState.FAILED, ""
        try:
            with _halting_at_once(positioner, control):
                measure()
            state = SweepState.COMPLETE
        except SweepEnded as ending:
            state, reason = ending.state, str(ending)
        except (InstrumentError, StoreError, ConfigError) as error:
            reason = str(error)
        except KeyboardInterrupt:
            state, reason = SweepState.STOPPED, "Stopped by Ctrl-C."
        except BaseException as error:
            reason = f"Unexpected {type(error).__name__}: {error}"
            raise
        finally:
            stopped = positioner.make_safe()
            outcome = SweepOutcome(
                sweep_id, state, reason if stopped else f"{reason} {NOT_STOPPED}".strip(), stopped
            )
            _store_ending(outcome, instruments, store, clock)
    return outcome


def close_abandoned_sweeps(station: Station, positioner: Positioner, store: SweepStore, clock: Clock) -> None:
    """Whoever holds the tracker's lock knows that a sweep still marked running has lost its process."""
    for sweep_id in store.running(station.name):
        stopped = positioner.make_safe()
        reason = "Its process ended without warning." + ("" if stopped else f" {NOT_STOPPED}")
        store.finish(sweep_id, SweepState.INTERRUPTED, reason, clock.now(), stopped)


@contextlib.contextmanager
def _halting_at_once(positioner: Positioner, control: SweepControl) -> Iterator[None]:
    """A stop must not wait behind a silent logger or a locked database, so its own thread sends it."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_WATCH_S):
            if control.stop_reason:
                positioner.halt()
                return

    watcher = threading.Thread(target=watch, name="sweep stop", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()


def _header(
    station: Station, plan: SweepPlan, identities: dict[str, dict[str, str]], operator: str, notes: str
) -> SweepHeader:
    return SweepHeader(
        station=station.name,
        started=plan.start,
        operator=operator,
        notes=notes,
        software_version=version("heliodaq"),
        station_snapshot=station.model_dump(mode="json"),
        plan=plan.to_dict(),
        instruments=identities,
        declination_deg=declination_deg(station.site, plan.start),
    )


def _set_logger_clock(
    station: Station, instruments: Instruments, store: SweepStore, sweep_id: int, clock: Clock
) -> float:
    """Returns the offset that remains. Only now may the clock be stepped: later it would tear the record."""
    offset_s = clock_offset_s(instruments.logger, clock)
    store.add(sweep_id, clock_checks=[ClockCheck("found", clock.now(), offset_s)])
    if abs(offset_s) > station.rig().logger.clock_tolerance_s:
        instruments.logger.adjust_clock(-offset_s)
        offset_s = clock_offset_s(instruments.logger, clock)
    store.add(sweep_id, clock_checks=[ClockCheck("before", clock.now(), offset_s)])
    return offset_s


def _store_ending(outcome: SweepOutcome, instruments: Instruments, store: SweepStore, clock: Clock) -> None:
    try:
        store.finish(outcome.sweep_id, outcome.state, outcome.reason, clock.now(), outcome.tracker_stopped)
        # After a failure either clock may be the cause, and a silent logger would only delay the exit.
        if outcome.state is not SweepState.FAILED:
            with contextlib.suppress(InstrumentError):
                check = ClockCheck("after", clock.now(), clock_offset_s(instruments.logger, clock))
                store.add(outcome.sweep_id, clock_checks=[check])
    except (StoreError, InstrumentError) as error:
        safety = "The tracker was stopped." if outcome.tracker_stopped else NOT_STOPPED
        raise type(error)(
            f"{error} The ending of sweep {outcome.sweep_id} was not stored. {safety}"
        ) from error
