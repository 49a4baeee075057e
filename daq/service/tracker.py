"""Looks after the tracker between sweeps: stops it after a crash, stows or parks it, and reads where it stands."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

from config import ConfigError, Station
from daq.errors import StoreError, SweepRefused
from daq.instruments.interlock import MOST_STOW_TRIES, Interlock, Permit, Request, State
from daq.instruments.tracker_axes import park_pose
from daq.service.condition import Condition
from daq.service.outbox import Outbox
from daq.service.ports import Ports, if_free
from daq.store import Event, EventKind, SweepStore
from daq.sweep import SweepControl, make_tracker_safe, stow_tracker
from daq.sweep.motorised import MotorisedPositioner
from daq.sweep.safety import NOT_PARKED, NOT_STOPPED, NOT_STOWED, park_tracker
from daq.sweep.writer import side_files
from drivers import AddressError, InstrumentError
from drivers.manual import ManualTracker

_GLANCE_S = 0.05
_BY_HAND = f"{NOT_STOWED} Stow it by hand."
_AGAIN = f"A stow is tried up to {MOST_STOW_TRIES} times: keep clear, or press Stop."


class TrackerKeeper:
    """`halt`, `stow` and `park` only ask. `on_request` has `tend` called, which carries them out.

    A stop is tried until it is confirmed, a stow until the interlock holds the tracker, and parking once.
    """

    def __init__(self, station: Station, ports: Ports, outbox: Outbox) -> None:
        settings, driver = station.service, ports.drivers.tracker
        self.condition = Condition("tracker", outbox.journal, settings.watch_s, settings.max_backoff_s)
        self.on_request: Callable[[], None] = lambda: None
        self.alarm: str | None = None
        self.interlock = Interlock(station, outbox.journal.clock.source)
        self._last_move: Literal["arrived", "failed", "halted"] | None = None
        self._parking: SweepControl | None = None
        self._noted: dict[str, str] = {}
        self._station = station
        self._outbox = outbox
        self._clock = outbox.journal.clock.source
        self._turn = ports.turn(driver)
        self._motor = None if isinstance(driver, ManualTracker) else driver
        self._lock = threading.Lock()
        self._stowing: tuple[Event, SweepControl] | None = None
        # Counts, so that a request which comes during a try is not taken for answered by it.
        self._stops_asked = self._stops_confirmed = 0
        self._requests, self._requests_tried = 1, 0
        self._may_be_abandoned = True
        self._knows_last_sweep = False
        self._has_stopped_blind = False
        self._is_ending = False
        self._is_jammed = False

    @property
    def request(self) -> str | None:
        """What was asked for and is not yet confirmed."""
        if self._stops_confirmed < self._stops_asked:
            return "stop"
        return "stow" if self._stowing else "park" if self._parking else None

    def to_dict(self) -> dict[str, Any]:
        about = {"request": self.request, "last_move": self._last_move, "alarm": self.alarm}
        return self.interlock.to_dict() | about | {"position": dict(self.condition.readings) or None}

    def lock(self, who: str, why: str) -> None:
        """A sweep sees the lock-out by itself, and ends."""
        self.interlock.lock(who, why)
        self.halt(self.interlock.read().halt_reason)

    def unlock(self, who: str | None = None) -> None:
        self.interlock.unlock(who)
        self.on_request()

    def release(self) -> None:
        self.interlock.release()
        self.on_request()

    @property
    def is_done(self) -> bool:
        """After `stop_retrying`: whether each request is confirmed, or has had its last try."""
        return self._requests_tried == self._requests or (self._requests_tried > 0 and not self.request)

    def halt(self, reason: str) -> None:
        """It also withdraws a move: someone may be in the tracker's way. The hold is the caller's to set."""
        with self._asking():
            self._stops_asked += 1
            for control in (self._stowing and self._stowing[1], self._parking):
                if control:
                    control.stop(reason, hold=False)

    def withdraw_stow(self, reason: str) -> None:
        if self._stowing:
            self.halt(reason)

    def stow(self, reason: str, halt_reason: str | None, permit: Permit) -> list[Event]:
        """Returns the events to store, so that it waits for no disk. With a `halt_reason`, nothing moves."""
        journal = self._outbox.journal
        event = Event(journal.station, "tracker", EventKind.STOW, journal.clock.now(), None, reason)
        with self._asking():
            if earlier := self._stowing:
                earlier[1].heed_interlock()
            control = earlier[1] if earlier and not earlier[1].halt_reason else _permitted(permit)
            if halt_reason:
                control.stop(halt_reason, hold=False)
            if self._parking:
                self._parking.stop(reason, hold=False)
            self._stowing, self._last_move = (event, control), None
        if earlier is None or (old := earlier[0]).started == event.started:
            return [event]
        message = f"{old.message} Another request followed."
        return [replace(old, ended=max(event.started, old.started), message=message), event]

    def park(self) -> None:
        park_pose(self._station)
        if not self._motor:
            raise ConfigError("This tracker has no motor. Park it by hand.")
        with self._asking():
            self._parking, self._last_move = _permitted(self.interlock.ask(Request.PARK)), None

    def after_sweep(self, *, must_stop: bool, is_stowed: bool) -> None:
        """The sweep's ending may not be stored, and its stop may not be confirmed."""
        with self._asking():
            self._may_be_abandoned = True
            self._stops_asked += must_stop
        if is_stowed:
            self.forget_missed_stow()

    def stop_retrying(self) -> None:
        """Each request gets one more try, so that none is under way when the process ends."""
        with self._asking():
            self._is_ending = True

    def forget_missed_stow(self) -> None:
        if (
            self.alarm
            and self.alarm.startswith((NOT_STOWED, NOT_PARKED))
            and not (self._stowing or self._is_jammed)
        ):
            self.alarm = None

    def tend(self) -> None:
        requests = self._requests
        if self._is_ending and requests == self._requests_tried:
            return
        try:
            if self.interlock.read().driving:
                self._when_free(lambda: self._close_abandoned(None))
            self._obey()
            while not self._outbox.await_opening(_GLANCE_S):
                # A Stop, or a stow for wind, must not wait for the database.
                if self._requests != requests:
                    requests = self._requests
                    self._obey()
            if self._may_be_abandoned:
                self._recover()
        finally:
            self._note_changes()
            self._requests_tried = requests
        if self._motor and not self.condition.is_backing_off and not self._is_ending:
            self._when_free(self._look)

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        with self._lock:
            yield
            self._requests += 1
        self.on_request()

    def _when_free(self, work: Callable[[], None]) -> None:
        with if_free(self._turn) as is_free:
            if is_free:
                work()

    def _obey(self) -> None:
        """It waits its turn: a check is short, and a sweep is told to end by whoever asks."""
        if self.request:
            with self._turn:
                if self.request == "stop":
                    self._stop()
                if stowing := self._stowing:
                    self._stow(*stowing)
                if parking := self._parking:
                    self._park(parking)

    def _stop(self) -> None:
        asked = self._stops_asked
        try:
            stopped = make_tracker_safe(self._station, self._clock, tracker=self._motor)
        except SweepRefused as refusal:
            # Whoever holds the tracker may move it again, but the present move can still be ended.
            if self._motor:
                with contextlib.suppress(InstrumentError):
                    self._motor.stop()
            self._raise_alarm(f"{NOT_STOPPED} {refusal}")
            return
        except BaseException:
            self._raise_alarm(NOT_STOPPED)
            raise
        if stopped is False:
            self._raise_alarm(NOT_STOPPED)
            return
        if self.alarm and self.alarm.startswith(NOT_STOPPED):
            self.alarm = None
        self._stops_confirmed = asked

    def _stow(self, event: Event, control: SweepControl) -> None:
        stowed, problem = False, ""
        try:
            control.heed_interlock()
            stowed = not control.halt_reason and stow_tracker(
                self._station, self._clock, control, tracker=self._motor
            )
        except (InstrumentError, AddressError, SweepRefused) as error:
            problem = str(error) if isinstance(error, InstrumentError) else f"{NOT_STOWED} {error}"
            control.heed_interlock()
            if not control.halt_reason:
                self._raise_alarm(f"{problem} {_AGAIN}")
                self._last_move = "failed"
                return
        missed = f"{NOT_STOWED} {control.halt_reason}" if control.halt_reason else _BY_HAND
        ending = f"{problem} It is held, and no further try is made." if problem else missed
        if not (self.alarm and self.alarm.startswith(NOT_STOPPED) and self.request == "stop"):
            self.alarm = None if stowed else ending
        self._is_jammed = bool(problem)
        self._end_move("arrived" if stowed else "failed" if problem else "halted")
        with self._lock:
            if self._stowing and self._stowing[0] is event:
                self._stowing = None
        self._outbox.journal.end(event, "The tracker is stowed." if stowed else ending)

    def _park(self, control: SweepControl) -> None:
        try:
            parked = not control.halt_reason and park_tracker(
                self._station, self._clock, control, tracker=self._motor
            )
        except (InstrumentError, AddressError, SweepRefused) as error:
            self._is_jammed = True
            self._raise_alarm(str(error) if isinstance(error, InstrumentError) else f"{NOT_PARKED} {error}")
            self._stop_if(NOT_STOPPED in str(error))
            self._end_move("failed")
        else:
            if parked:
                self._is_jammed = False
                self.forget_missed_stow()
            self._end_move("arrived" if parked else "halted")
        with self._lock:
            self._parking = None if self._parking is control else self._parking

    def _end_move(self, result: Literal["arrived", "failed", "halted"]) -> None:
        """Whoever waits for the move then reads the position."""
        self._last_move = result
        if self._motor and result == "arrived":
            self._look()

    def _note_changes(self) -> None:
        """Puts each hold, lock-out and crash into the events, whichever process set it."""
        status = self.interlock.read()
        now = {notice.code: notice.message for notice in self.interlock.notices(status)}
        for code, message in now.items():
            if self._noted.get(code) != message:
                self._outbox.journal.note("tracker", code, message)
        if status.state is State.FREE and self._noted.keys() - {"tracker_crash"}:
            self._outbox.journal.note("tracker", "tracker_free", "The tracker is free to move again.")
            self._is_jammed = False
            self.forget_missed_stow()
        self._noted = now

    def _raise_alarm(self, alarm: str) -> None:
        earlier, self.alarm = self.alarm, alarm
        if not earlier:
            self._outbox.journal.note("tracker", "tracker_unsafe", alarm)

    def _recover(self) -> None:
        """Stops the tracker if a sweep was left running or unconfirmed, or if the database cannot tell."""
        name, stops_asked = self._station.name, self._stops_asked
        try:
            store = SweepStore(self._outbox.database())
            if store.running(name) or side_files(self._station):
                self._when_free(lambda: self._close_abandoned(store))
            elif not self._knows_last_sweep:
                last = store.headers(station=name, limit=1).values()
                self._stop_if(any(header.tracker_stopped is False for header in last))
            self._knows_last_sweep = True
            self._may_be_abandoned = bool(store.running(name))
        except StoreError:
            if not self._has_stopped_blind:
                self._when_free(lambda: self._close_abandoned(None))
            self._has_stopped_blind = True
        if self._stops_asked > stops_asked:
            self._obey()

    def _close_abandoned(self, store: SweepStore | None) -> None:
        # A refusal shows that the process which drives the tracker lives.
        with contextlib.suppress(SweepRefused):
            self._may_be_abandoned = True
            self._stop_if(make_tracker_safe(self._station, self._clock, store, tracker=self._motor) is False)

    def _stop_if(self, is_needed: bool) -> None:
        with self._lock:
            self._stops_asked += is_needed

    def _look(self) -> None:
        assert self._motor
        assert self._station.tracker
        try:
            pose = MotorisedPositioner(
                self._motor, self._station.tracker, self._clock, SweepControl()
            ).position()
        except (InstrumentError, AddressError, ConfigError) as error:
            self.condition.failed(str(error))
        else:
            self.condition.succeeded({"azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg})


def _permitted(permit: Permit) -> SweepControl:
    control = SweepControl()
    control.permit = permit
    return control
