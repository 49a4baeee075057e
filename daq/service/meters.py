"""Polls the meters of one line, on clock-aligned times."""

import logging
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from config import Station
from config.meters import MeterConfig
from daq.instruments.meter_checks import generation_kwh, may_be_asleep
from daq.service.condition import Condition
from daq.service.outbox import Outbox
from daq.service.output import OutputWatch
from daq.service.ports import Ports
from daq.service.schedule import Grid, unexpected
from daq.store import MeterReading
from daq.store.series import WITH_EACH_POLL
from drivers import AddressError, InstrumentError
from drivers.meters import ModbusMeter

_RETRY_S = 60.0
_OTHER_FILES = 256
_LATEST = timedelta(seconds=60)
_LIVE, _SECOND_TRY, _DOWN = range(3)
_log = logging.getLogger(__name__)


@dataclass
class _Polled:
    config: MeterConfig
    driver: ModbusMeter
    grid: Grid
    condition: Condition
    slot: datetime | None = None
    has_just_failed: bool = False

    @property
    def rank(self) -> int:
        if self.condition.state in ("down", "asleep"):
            return _DOWN
        return _SECOND_TRY if self.has_just_failed else _LIVE

    def is_due(self, now: datetime) -> bool:
        return self.grid.slot(now) != self.slot and not self.condition.is_backing_off


def allow_connections(count: int) -> None:
    """A process often starts with room for 1,024 open files, which a station of networked inverters outgrows."""
    if sys.platform != "win32":
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= allowed < (needed := count + _OTHER_FILES):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if most < 0 else min(needed, most), most))


class LinePoller:
    """Live meters go first, then those that just failed, and last those that are down and due a try."""

    def __init__(
        self,
        station: Station,
        configs: Sequence[MeterConfig],
        ports: Ports,
        outbox: Outbox,
        output: OutputWatch,
        closing: threading.Event,
    ) -> None:
        self._station = station
        self._ports = ports
        self._outbox = outbox
        self._output = output
        self._closing = closing
        self._clock = outbox.journal.clock
        periods_s = {period_s for each in configs for period_s in (each.poll_s, min(each.poll_s, _RETRY_S))}
        grids = {period_s: Grid(period_s, station.site.zone, self._clock.now()) for period_s in periods_s}
        self._meters = [
            _Polled(
                each,
                ports.drivers.meters[each.name],
                grids[each.poll_s],
                Condition(
                    each.key, outbox.journal, min(each.poll_s, _RETRY_S), station.service.max_backoff_s
                ),
            )
            for each in configs
        ]
        self.grids = list(grids.values())
        self.conditions = [meter.condition for meter in self._meters]

    def poll(self) -> None:
        readings: list[MeterReading] = []
        # A line that is too slow never runs out of live meters, so after a round of them comes a break.
        live_in_a_row = 0
        try:
            while not self._closing.is_set():
                is_round_over = live_in_a_row >= len(self._meters)
                if (meter := self._next(live_first=not is_round_over)) is None:
                    break
                live_in_a_row += 1
                if is_round_over or meter.rank != _LIVE:
                    self._outbox.put(readings)
                    readings, live_in_a_row = [], 0
                readings += self._read(meter)
        finally:
            self._outbox.put(readings)
            if not all(meter.config.keep_open for meter in self._meters):
                self._meters[0].driver.close()

    def _next(self, *, live_first: bool) -> _Polled | None:
        now = self._clock.now()
        due = [meter for meter in self._meters if meter.is_due(now)]
        if not live_first:
            due = [meter for meter in due if meter.rank != _LIVE] or due
        # The one that has waited longest, so that on a line that is too slow none starves.
        return min(
            due, key=lambda meter: (meter.rank, meter.slot.timestamp() if meter.slot else 0), default=None
        )

    def _read(self, meter: _Polled) -> list[MeterReading]:
        config, condition, grid = meter.config, meter.condition, meter.grid
        try:
            with self._ports.turn(meter.driver):
                reading = meter.driver.read()
            kwh = generation_kwh(config, reading)
        except Exception as error:
            is_expected = isinstance(error, InstrumentError | AddressError)
            if not is_expected and meter.rank == _LIVE:
                _log.exception("Reading meter %s failed", config.name)
            meter.has_just_failed = meter.rank == _LIVE
            if not meter.has_just_failed:
                problem = str(error) if is_expected else unexpected(error)
                condition.failed(
                    problem, may_sleep=isinstance(error, InstrumentError) and self._may_sleep(meter)
                )
            return []
        now = self._clock.now()
        slot = grid.slot(now)
        is_in_time = now - slot <= max(_LATEST, grid.period / 10)
        if meter.slot and condition.state == "ok":
            condition.missed_polls += max((slot - meter.slot) // grid.period - is_in_time, 0)
        meter.slot, meter.has_just_failed = slot, False
        counters = {key: getattr(reading, key) for key in WITH_EACH_POLL}
        condition.succeeded({"generation_kwh": kwh, **counters})
        if not is_in_time:
            return []
        station, name, serial = self._station.name, config.name, reading.serial or ""
        return [MeterReading(station, name, name, slot, kwh, serial, reading.rollover_kwh, **counters)]

    def _may_sleep(self, meter: _Polled) -> bool:
        is_unheard = meter.condition.last_reading is None and meter.config.name in self._output.unheard
        return not is_unheard and may_be_asleep(meter.config, self._station, self._clock.now())
