"""Watches the orientation sensor between sweeps, and the wind at all times."""

import contextlib
from collections.abc import Callable
from typing import Any

from config import Station
from daq.errors import SweepRefused
from daq.instruments.checking import sensed_angles
from daq.instruments.interlock import Interlock, Request
from daq.instruments.wind import WindGauge
from daq.service.condition import Condition, Journal
from daq.service.ports import Ports, if_free
from drivers import AddressError, InstrumentError


class OrientationWatch:
    def __init__(self, station: Station, ports: Ports, journal: Journal) -> None:
        settings = station.service
        self.condition = Condition("orientation", journal, settings.watch_s, settings.max_backoff_s)
        self._station = station
        self._ports = ports
        self._clock = journal.clock

    def look(self) -> None:
        sensor = self._ports.drivers.orientation
        assert sensor
        with if_free(self._ports.turn(sensor)) as is_free:
            if is_free and not self.condition.is_backing_off:
                try:
                    self.condition.succeeded(sensed_angles(self._station, sensor, self._clock.now()))
                except (InstrumentError, AddressError) as error:
                    self.condition.failed(str(error))


class WindWatch:
    """Asks for one stow each time the wind turns high or its sensor dies. It never backs off.

    While the tracker is held or locked out it raises `alarm` instead, and asks once that has ended.
    """

    def __init__(
        self,
        station: Station,
        ports: Ports,
        journal: Journal,
        interlock: Interlock,
        stow: Callable[[str], None],
        on_calm: Callable[[], None],
    ) -> None:
        assert station.wind
        assert ports.logger
        self.gauge = WindGauge(station.wind, ports.logger, journal.clock.monotonic)
        self.condition = Condition("wind", journal, station.wind.poll_s, station.wind.poll_s)
        self._stow = stow
        self._on_calm = on_calm
        self._interlock = interlock
        self._journal = journal
        # The interlock's `halts` at the last request, which the next halt withdraws.
        self._asked_at: int | None = None
        self.alarm: str | None = None

    def look(self) -> None:
        gauge = self.gauge
        gauge.measure()
        if gauge.state == "calm":
            self._asked_at = self.alarm = None
            self._on_calm()
        elif gauge.danger and gauge.state != "unknown":
            self._protect(gauge.danger)
        if gauge.problem is None:
            self.condition.succeeded({"wind_m_s": gauge.speed_m_s})
        elif gauge.state == "dead":
            self.condition.failed(gauge.problem)

    def _protect(self, danger: str) -> None:
        status = self._interlock.read()
        if self._interlock.refusal(Request.AUTOMATIC, status):
            state = "locked out" if status.locks else "held"
            earlier = self.alarm
            self.alarm = (
                f"WIND PROTECTION IS OFF, as the tracker is {state}. {danger} Stow it once everyone is clear."
            )
            if not earlier:
                self._journal.note("wind", "tracker_unsafe", self.alarm)
            return
        self.alarm = None
        if self._asked_at != status.halts:
            with contextlib.suppress(SweepRefused):
                self._stow(danger)
                self._asked_at = status.halts

    def to_dict(self) -> dict[str, Any]:
        return {"state": self.gauge.state, "speed_m_s": self.gauge.speed_m_s, "danger": self.gauge.danger}
