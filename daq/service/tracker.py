"""Looks after the tracker between sweeps: stops it after a crash, stows it, and reads where it stands."""

import threading
from collections.abc import Callable

from config import ConfigError, Station
from daq.errors import StoreError
from daq.service.condition import Condition
from daq.service.outbox import Outbox
from daq.service.ports import Ports, if_free
from daq.store import Event, EventKind, SweepStore
from daq.sweep import SweepControl, make_tracker_safe, stow_tracker
from daq.sweep.motorised import MotorisedPositioner
from daq.sweep.safety import NOT_STOPPED, NOT_STOWED
from drivers import AddressError, InstrumentError
from drivers.manual import ManualTracker

_BY_HAND = f"{NOT_STOWED} Stow it by hand."


class TrackerKeeper:
    """`halt` and `stow` only ask. `on_request` has `tend` called, which tries until they are confirmed."""

    def __init__(self, station: Station, ports: Ports, outbox: Outbox) -> None:
        settings, driver = station.service, ports.drivers.tracker
        self.condition = Condition("tracker", outbox.journal, settings.watch_s, settings.max_backoff_s)
        self.on_request: Callable[[], None] = lambda: None
        self.alarm: str | None = None
        self._station = station
        self._outbox = outbox
        self._clock = outbox.journal.clock.source
        self._turn = ports.turn(driver)
        self._motor = None if isinstance(driver, ManualTracker) else driver
        self._lock = threading.Lock()
        self._stowing: tuple[Event, SweepControl] | None = None
        self._must_stop = False
        self._may_be_abandoned = True
        self._has_stopped_blind = False

    @property
    def is_busy(self) -> bool:
        return self._must_stop or self._stowing is not None

    @property
    def request(self) -> str | None:
        """What was asked for and is not yet confirmed."""
        return "stop" if self._must_stop else "stow" if self._stowing else None

    def halt(self, reason: str) -> None:
        """It also withdraws a stow: someone may be in the tracker's way."""
        with self._lock:
            self._must_stop = True
            if self._stowing:
                self._stowing[1].stop(reason)
        self.on_request()

    def withdraw_stow(self, reason: str) -> None:
        if self._stowing:
            self.halt(reason)

    def stow(self, reason: str) -> None:
        event = self._outbox.journal.begin("tracker", EventKind.STOW, reason)
        with self._lock:
            earlier, self._stowing = self._stowing, (event, SweepControl())
            if earlier and not earlier[1].halt_reason:
                self._stowing = (event, earlier[1])
        if earlier and earlier[0].started != event.started:
            self._outbox.journal.end(earlier[0], "Another request followed.")
        self.on_request()

    def after_sweep(self, stopped: bool | None) -> None:
        """The sweep's ending may not be stored, and its stop may not be confirmed."""
        self._may_be_abandoned = True
        self._must_stop |= stopped is False
        self.on_request()

    def calm_again(self) -> None:
        if self.alarm and self.alarm.startswith(NOT_STOWED) and not self._stowing:
            self.alarm = None

    def tend(self) -> None:
        self._when_free(self._obey)
        if self._may_be_abandoned:
            self._recover()
        if self._motor and not self.condition.is_resting:
            self._when_free(self._look)

    def _when_free(self, work: Callable[[], None]) -> None:
        with if_free(self._turn) as is_free:
            if is_free:
                work()

    def _obey(self) -> None:
        if self._must_stop:
            self._stop()
        if stowing := self._stowing:
            self._stow(*stowing)

    def _stop(self, store: SweepStore | None = None) -> None:
        self._must_stop = False
        stopped: bool | None = False
        try:
            stopped = make_tracker_safe(self._station, self._clock, store, tracker=self._motor)
        finally:
            self._must_stop |= stopped is False
        if stopped is False:
            self._raise_alarm(NOT_STOPPED)
        elif self.alarm == NOT_STOPPED:
            self.alarm = None

    def _stow(self, event: Event, control: SweepControl) -> None:
        try:
            stowed = not control.halt_reason and stow_tracker(
                self._station, self._clock, control, tracker=self._motor
            )
        except InstrumentError as error:
            self._raise_alarm(str(error))
            return
        ending = f"{NOT_STOWED} {control.halt_reason}" if control.halt_reason else _BY_HAND
        self.alarm = (
            NOT_STOPPED if self.alarm == NOT_STOPPED and self._must_stop else None if stowed else ending
        )
        with self._lock:
            if self._stowing and self._stowing[0] is event:
                self._stowing = None
        self._outbox.journal.end(event, "The tracker is stowed." if stowed else ending)

    def _raise_alarm(self, alarm: str) -> None:
        if not self.alarm:
            self._outbox.journal.note("tracker", "tracker_unsafe", alarm)
        self.alarm = alarm

    def _recover(self) -> None:
        """Stops the tracker if a sweep was left running, or if the database cannot tell."""
        try:
            store = SweepStore(self._outbox.database())
            if store.running(self._station.name):
                self._when_free(lambda: self._stop(store))
            self._may_be_abandoned = bool(store.running(self._station.name))
        except StoreError:
            if not self._has_stopped_blind:
                self._has_stopped_blind = self._must_stop = True
                self._when_free(self._obey)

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
