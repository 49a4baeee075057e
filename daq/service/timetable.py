"""Starts sweeps at set times, when the sky allows."""

from datetime import datetime, timedelta

from config import Station
from daq.errors import StoreError, SweepRefused
from daq.service.condition import Condition
from daq.service.outbox import Outbox
from daq.service.schedule import Daily
from daq.service.sweeps import SweepRun, SweepRunner
from daq.store import SweepState, SweepStore

OPERATOR = "schedule"
_TRY_AGAIN = timedelta(minutes=10)
_SKY_ENDINGS = (SweepState.REFUSED, SweepState.CLOUDED)
_RECENT_SWEEPS = 50


class SweepTimetable:
    """Only the sky earns another try. After a stop, a fault or a crash, the tracker stays where it is."""

    def __init__(self, station: Station, runner: SweepRunner, logger: Condition, outbox: Outbox) -> None:
        self.times = [Daily(at, station.site.zone) for at in station.service.sweep_at]
        self._station = station
        self._runner = runner
        self._logger = logger
        self._outbox = outbox
        self._window = timedelta(seconds=station.service.sweep_window_s)
        self._waiting: tuple[datetime, str] | None = None
        self._tried: tuple[datetime, SweepRun] | None = None

    def consider(self) -> None:
        now = self._outbox.journal.clock.now()
        slot = max(daily.slot(now) for daily in self.times)
        is_open = now - slot < self._window
        if self._waiting and not (is_open and self._waiting[0] == slot) and not self._runner.active:
            missed, why = self._waiting
            self._waiting = None
            if not self._is_settled(missed):
                when = f"{missed.astimezone(self._station.site.zone):%Y-%m-%d %H:%M}"
                self._outbox.journal.note(
                    "schedule", "sweep_skipped", f"The sweep of {when} was not made. {why}"
                )
        if is_open and not self._runner.active:
            try:
                self._waiting = None if self._is_settled(slot) else (slot, self._try(slot, now))
            except (SweepRefused, StoreError) as obstacle:
                self._waiting = (slot, str(obstacle))

    def _try(self, slot: datetime, now: datetime) -> str:
        """Why the sweep will have been missed, if it is."""
        if self._tried and slot <= self._tried[0] <= now < self._tried[0] + _TRY_AGAIN:
            run = self._tried[1]
            return run.error["message"] if run.error else run.outcome.reason if run.outcome else ""
        dni_w_m2, least_w_m2 = self._logger.readings.get("edni"), self._station.service.sweep_min_dni_w_m2
        if dni_w_m2 is None or not dni_w_m2 >= least_w_m2:
            return self._logger.problem or f"The beam was below {least_w_m2:g} W/m²."
        self._tried = (now, self._runner.start(operator=OPERATOR))
        return "The last try did not come through."

    def _is_settled(self, slot: datetime) -> bool:
        """Asks the database, so that a restart repeats no sweep."""
        headers = SweepStore(self._outbox.database()).headers(limit=_RECENT_SWEEPS).values()
        return any(
            (header.station, header.operator) == (self._station.name, OPERATOR)
            and header.started >= slot
            and header.state not in _SKY_ENDINGS
            for header in headers
        )
