"""Runs one sweep from the first check to a safe tracker and a stored ending."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import NamedTuple

from config import ConfigError, Station
from daq.errors import StoreError, SweepRefused
from daq.instruments import Instruments
from daq.instruments.calibration import calibrated
from daq.instruments.diagnosis import describe_instruments
from daq.instruments.geometry import declination_deg
from daq.instruments.interlock import Interlock, Request
from daq.instruments.logger_clock import clock_offset_s, may_correct
from daq.store.sweeps import ClockCheck, SweepHeader, SweepState, SweepStore
from daq.sweep.control import Progress, SweepControl, SweepEnded
from daq.sweep.guided import GuidedPositioner
from daq.sweep.heading import Pointing
from daq.sweep.motorised import MotorisedPositioner
from daq.sweep.plan import Planner, SweepPlan
from daq.sweep.positioner import Positioner
from daq.sweep.recorder import Recorder
from daq.sweep.resume import Resumption
from daq.sweep.safety import NOT_STOWED, come_to_rest, drive, in_charge, recover, with_safety
from daq.sweep.samples import phase_name
from daq.sweep.stepper import Stepper
from daq.sweep.writer import Ending, SweepWriter
from drivers import InstrumentError
from drivers.clock import Clock, now_or
from drivers.manual import ManualTracker

_WATCH_S = 0.05
_ORDERLY = (SweepState.COMPLETE, SweepState.REFUSED, SweepState.CLOUDED)


@dataclass(frozen=True)
class SweepOutcome:
    """`tracker_stopped` is None for a manual tracker, which heliodaq can neither stop nor stow.

    `notices` holds, by warning code, what was wrong but did not end the sweep.
    """

    sweep_id: int
    state: SweepState
    reason: str
    tracker_stopped: bool | None
    tracker_stowed: bool = False
    notices: Mapping[str, str] = field(default_factory=dict)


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
    resume: int | None = None,
    unattended: bool = False,
) -> SweepOutcome:
    """Sweep what is mounted, as `station.sweep` says; or measure what the sweep `resume` lacks, as that one did.

    It counts as a person's request and ends a hold, unless it is `unattended`: then a hold refuses it.
    What goes wrong before anything moves is raised. After that, the tracker is stopped first, and the
    ending is stored and returned.
    """
    control, interlock = control or SweepControl(), Interlock(station, clock)
    pointing = Pointing(station, declination_deg(station.site, clock.now()))
    with in_charge(station, clock, control, Request.AUTOMATIC if unattended else Request.MOVE):
        with _stowing_on_failure(station, instruments, clock, control):
            recover(station, _positioner(station, instruments, pointing, clock, control), clock, store)
            crash = interlock.read().crash
            resumption = None if resume is None else Resumption(store.load(resume), station)
            station = store.mounts.for_sweep(resumption.station if resumption else station)
            if unattended and station.sweep.shade:
                raise SweepRefused("A sweep with a shade step needs someone to hold the screen.")
            positioner = _positioner(station, instruments, pointing, clock, control)
            identities = describe_instruments(station, instruments)
            instruments.orientation.read_matrix()
            calibrated(station, instruments.logger.latest_record().values)
            if resumption:
                resumption.require_same_bench(station, identities)
                resumption.require_later_times(clock.now(), clock_offset_s(instruments.logger, clock))
                resumption.require_similar_sun(clock.now())
                planner = Planner(
                    station, positioner.travel(), angles=resumption.angles, turn=resumption.turn
                )
                plan = planner.plan(clock.now(), positioner.position())
                sweep_id, started = resumption.sweep.id, resumption.sweep.header.started
                store.reopen(sweep_id)
            else:
                planner = Planner(station, positioner.travel())
                plan = planner.plan(clock.now(), positioner.position())
                header = _header(station, plan, identities, operator, notes)
                sweep_id, started = store.begin(header), header.started
        control.activity, control.is_attended = f"sweep {sweep_id}", station.sweep.shade
        writer = SweepWriter(station, store, sweep_id, started)
        recorder = Recorder(station, instruments, clock, writer)
        stepper = Stepper(
            station=station,
            plan=plan,
            planner=planner,
            positioner=positioner,
            recorder=recorder,
            pointing=pointing,
            clock=clock,
            control=control,
            on_progress=on_progress,
            resumption=resumption,
            notices={"tracker_crash": crash} if crash else {},
        )

        def check_clock(phase: str, offset_s: float | None = None) -> float:
            offset_s = clock_offset_s(instruments.logger, clock) if offset_s is None else offset_s
            name = phase_name(phase, resumption.sitting if resumption else 1)
            writer.add(clock_checks=[ClockCheck(name, clock.now(), offset_s)])
            return offset_s

        def measure() -> None:
            recorder.start(_set_logger_clock(station, instruments, check_clock))
            stepper.run()

        ending, stowed = _Ending(SweepState.FAILED, ""), False
        try:
            with _obeying_at_once(positioner, control):
                ending = _attempt(measure, control)
                is_usual = ending.state in _ORDERLY and station.rig().tracker.stow_after_sweep
                if (is_usual or control.stow_reason) and not (control.halt_reason or control.screen_is_up):
                    ending, stowed = _stow(stepper, ending, interlock)
        except BaseException as error:
            ending = _Ending(SweepState.FAILED, f"Unexpected {type(error).__name__}: {error}")
            raise
        finally:
            stopped = positioner.make_safe()
            come_to_rest(control)
            unmet = NOT_STOWED if control.stow_reason and not stowed else ""
            remark = resumption.remark(plan.start, operator, notes) if resumption else ""
            reason = with_safety(" ".join(filter(None, (ending.reason, remark, unmet))), stopped)
            # After a failure either clock may be the cause, and a silent logger would only delay the exit.
            if ending.state is not SweepState.FAILED:
                with contextlib.suppress(InstrumentError, StoreError):
                    check_clock("after")
            stored = writer.finish(
                Ending(ending.state, reason, now_or(clock, plan.start), stopped), clock, control
            )
    notices = stepper.notices | ({"database_away": writer.problem} if writer.problem else {})
    return SweepOutcome(sweep_id, stored.state, stored.reason, stopped, stowed, notices)


def _positioner(
    station: Station, instruments: Instruments, pointing: Pointing, clock: Clock, control: SweepControl
) -> Positioner:
    if isinstance(instruments.tracker, ManualTracker):
        return GuidedPositioner(instruments.tracker, station, pointing, clock, control)
    return MotorisedPositioner(instruments.tracker, station.rig().tracker, clock, control)


@contextlib.contextmanager
def _stowing_on_failure(
    station: Station, instruments: Instruments, clock: Clock, control: SweepControl
) -> Iterator[None]:
    """A stow that was asked for must not be lost because the sweep never began."""
    try:
        yield
    except Exception as error:
        tracker = instruments.tracker
        control.heed_interlock()
        if control.stow_reason and not control.halt_reason and not isinstance(tracker, ManualTracker):
            try:
                drive(station, clock, control, tracker)
            except InstrumentError as failure:
                raise InstrumentError(f"{error} {failure}") from error
        raise


class _Ending(NamedTuple):
    state: SweepState
    reason: str


def _attempt(work: Callable[[], object], control: SweepControl) -> _Ending:
    try:
        work()
    except SweepEnded as ending:
        return _Ending(ending.state, str(ending))
    except (InstrumentError, StoreError, ConfigError) as error:
        return _Ending(SweepState.FAILED, str(error))
    except KeyboardInterrupt:
        control.stop("Stopped by Ctrl-C.")
        return _Ending(SweepState.STOPPED, "Stopped by Ctrl-C.")
    return _Ending(SweepState.COMPLETE, "")


def _stow(stepper: Stepper, ending: _Ending, interlock: Interlock) -> tuple[_Ending, bool]:
    """A stow that goes wrong decides the state, but does not hide why the sweep ended."""
    confirmations: list[bool] = []
    stowing = _attempt(lambda: confirmations.append(stepper.stow()), stepper.control)
    if stowing.state is SweepState.FAILED:
        interlock.note_failed_stow(f"{NOT_STOWED} {stowing.reason}")
    if stowing.state is not SweepState.COMPLETE:
        ending = _Ending(stowing.state, f"{ending.reason} {stowing.reason}".strip())
    return ending, any(confirmations)


@contextlib.contextmanager
def _obeying_at_once(positioner: Positioner, control: SweepControl) -> Iterator[None]:
    """A halt or stow must not wait behind a silent logger or a locked database, so its own thread sends it."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_WATCH_S):
            control.heed_interlock()
            if control.stop_reason:
                positioner.obey_stop()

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
        station_snapshot=station.snapshot(),
        plan=plan.to_dict(),
        instruments=identities,
        declination_deg=declination_deg(station.site, plan.start),
    )


def _set_logger_clock(
    station: Station, instruments: Instruments, check_clock: Callable[[str, float | None], float]
) -> float:
    """Returns the offset that remains. Only now may the clock be stepped: later it would tear the record."""
    offset_s = check_clock("found", None)
    if not may_correct(station.rig().logger, offset_s):
        return check_clock("before", offset_s)
    instruments.logger.adjust_clock(-offset_s)
    return check_clock("before", None)
