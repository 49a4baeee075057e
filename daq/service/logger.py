"""Collects the logger's tables, and keeps its clock."""

import contextlib
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass

from config import ConfigError, Station
from config.crbasic import MEANS_TABLE
from daq.errors import StoreError
from daq.instruments.calibration import calibrated
from daq.instruments.diagnosis import examine_channel
from daq.instruments.joined_logger import JoinedLogger, status_field
from daq.instruments.logger_clock import clock_offset_s, far_off, may_correct
from daq.service.bench import Bench
from daq.service.condition import Condition
from daq.service.outbox import Outbox
from daq.service.ports import Ports, SharedLogger, if_free
from daq.store import Event, EventKind, LoggerStore, SweepStore
from drivers import AddressError, InstrumentError, NoAnswer
from drivers.cr1000 import Batch, Cr1000, Cursor
from drivers.diagnosis import Symptom
from drivers.roles import Record, Value

_NOT_LOGS = ("status", "public", "datatableinfo", "settings")
# A batch holds the port, so its size follows the link's speed.
_SMALLEST_BATCH, _LARGEST_BATCH = 20, 5120
_BATCH_S = 0.4
_MAKE_WAY_S = 0.05
_MODBUS_TABLE = "Modbus"
_SAME_ERROR_S = 120.0
_DISTRUST_HOST_S = 600.0


class Collector:
    """Records wait in the logger's ring while the database is away. A scanner keeps none, and is only read.

    Any thread may read `symptoms` and `diagnosis`, which hold what the instruments last said of themselves.
    """

    def __init__(
        self, bench: Bench, logger: SharedLogger, ports: Ports, outbox: Outbox, closing: threading.Event
    ) -> None:
        station, self._bench = bench.station, bench
        settings = station.service
        self.condition = Condition("logger", outbox.journal, settings.collect_s, settings.max_backoff_s)
        self._station = station
        self._logger = logger
        self._ports = ports
        self._outbox = outbox
        self._closing = closing
        self._batch_size = _SMALLEST_BATCH
        self._clock_error_s = 0
        self._has_means = False
        self.symptoms: list[Symptom] = []
        self.diagnosis: dict[str, float] = {}

    def collect(self) -> None:
        if self.condition.is_backing_off:
            return
        driver = self._logger.driver
        driver = driver.logger if isinstance(driver, JoinedLogger) else driver
        try:
            # A sweep has asked already, and needs the port.
            if not self._ports.whole_rig.locked() or self.condition.state == "starting":
                self._examine()
            with self._outbox.unless_down():
                try:
                    if isinstance(driver, Cr1000):
                        self._collect_tables(driver, LoggerStore(self._outbox.database()))
                except StoreError:
                    self._read_live()
                    raise
                self._store_modbus_channels(self._read_live())
        except (InstrumentError, AddressError, ConfigError) as error:
            self.condition.failed(str(error))

    def _examine(self) -> None:
        """Each symptom is journalled when it first shows."""
        diagnosis, configs = self._logger.diagnose(), self._bench.station.modbus_channels()
        symptoms = list(diagnosis.symptoms)
        if clock_fault := self._measure_clock_error():
            symptoms.append(clock_fault)
        for key, channel in self._logger.channels.items():
            try:
                symptoms += examine_channel(channel, configs[key])[1] if key in configs else []
            except (InstrumentError, AddressError) as error:
                symptoms.append(Symptom("channel_silent", str(error), is_fault=True))
        known = {(symptom.code, symptom.is_fault) for symptom in self.symptoms}
        self.symptoms = symptoms
        self.diagnosis = {name: value for name, (value, _) in diagnosis.readings.items()}
        for symptom in symptoms:
            if (symptom.code, symptom.is_fault) not in known:
                self._outbox.journal.note("logger", symptom.code, symptom.message)

    def _measure_clock_error(self) -> Symptom | None:
        """An error that is left in the clock is taken off the records. Whole minutes keep their stamps round."""
        assert self._station.logger
        with self._logger.turn:
            offset_s = clock_offset_s(self._logger, self._outbox.journal.clock.source)
        fault = far_off(self._station.logger, offset_s)
        if not fault or abs(offset_s - self._clock_error_s) > _SAME_ERROR_S:
            self._clock_error_s = 60 * round(offset_s / 60) if fault else 0
        return fault

    def _read_live(self) -> Mapping[str, Value]:
        raw = self._logger.latest_record().values if self._station.channels() or self._logger.channels else {}
        self.condition.succeeded(calibrated(self._bench.mounted, raw) if self._station.channels() else {})
        self._bench.remember(self._outbox.journal.clock.now(), raw)
        return raw

    def _store_modbus_channels(self, raw: Mapping[str, Value]) -> None:
        """They keep no records, so each round stores one reading of each."""
        channels = self._station.modbus_channels().values()
        fields = [
            name for channel in channels for name in (channel.field, status_field(channel)) if name in raw
        ]
        if fields:
            store, name = LoggerStore(self._outbox.database()), self._station.name
            last = store.cursor(name, _MODBUS_TABLE)
            number = (last.number or 0) + 1 if last else 0
            record = Record(number, self._outbox.journal.clock.now(), {field: raw[field] for field in fields})
            store.add(name, Batch([record], Cursor(_MODBUS_TABLE, 0, 0, "", number=number), more=False))

    def _collect_tables(self, driver: Cr1000, store: LoggerStore) -> None:
        """A batch of each in turn, so that neither a long backlog nor an unreadable table holds up the rest."""
        with self._logger.turn:
            logs = {table.name.casefold(): table.name for table in driver.tables()}
        self._has_means = MEANS_TABLE.casefold() in logs
        wanted = self._station.service.tables
        waiting = (
            [name for key, name in logs.items() if key not in _NOT_LOGS] if wanted is None else list(wanted)
        )
        refusal = None
        while waiting and not self._closing.is_set():
            table = waiting.pop(0)
            try:
                if self._collect_batch(driver, store, logs.get(table.casefold(), table)):
                    waiting.append(table)
            except NoAnswer:
                raise
            except InstrumentError as error:
                refusal = error
        if refusal:
            raise refusal

    def _collect_batch(self, driver: Cr1000, store: LoggerStore, table: str) -> bool:
        """Whether more wait. The cursor comes from the database, which alone knows what was committed."""
        cursor = store.cursor(self._station.name, table)
        is_sweeping = self._ports.whole_rig.locked()
        size = _SMALLEST_BATCH if is_sweeping else self._batch_size
        with self._logger.turn:
            began_s = time.monotonic()
            batch = driver.collect(table, cursor, size, clock_error_s=(error_s := self._clock_error_s))
            took_s = time.monotonic() - began_s
            self._measure_clock_error()
        if self._clock_error_s != error_s:
            return True  # The clock was set meanwhile, so fetch these again.
        if batch.cursor != cursor:
            store.add(self._station.name, batch, self._events(batch))
        if batch.more:
            size = size * 2 if took_s < _BATCH_S / 2 else size // 2 if took_s > _BATCH_S else size
            self._batch_size = min(max(size, _SMALLEST_BATCH), _LARGEST_BATCH)
        if is_sweeping:
            self._closing.wait(_MAKE_WAY_S)
        return batch.more and batch.cursor != cursor

    def _events(self, batch: Batch) -> list[Event]:
        table, news = batch.cursor.table, {}
        if batch.program_changed:
            news[EventKind.PROGRAM_CHANGED.value] = "The logger runs another program."
        elif batch.restarted:
            news["logger_restarted"] = "The logger's program started again, as after a power cut."
        if batch.reset:
            news[EventKind.TABLE_RESET] = f"Table {table} was erased, with any records not yet collected."
        if batch.overwritten:
            news[EventKind.RING_OVERWRITTEN] = (
                f"The logger overwrote {batch.overwritten} records of {table} before they were collected."
            )
            if self._has_means and self._station.logger and table == self._station.logger.table:
                news[EventKind.RING_OVERWRITTEN] += f" Table {MEANS_TABLE} keeps their means for longer."
        details = {"table": table, "generation": batch.cursor.generation, "overwritten": batch.overwritten}
        journal = self._outbox.journal
        return [journal.event(f"logger:{table}", kind, message, **details) for kind, message in news.items()]


@dataclass
class ClockKeeper:
    """`offset_s` is the logger's clock less this computer's, as last measured."""

    station: Station
    logger: SharedLogger
    ports: Ports
    outbox: Outbox
    offset_s: float | None = None
    _checked_s: float | None = None
    _trusted_from_s: float = 0.0

    def distrust_host(self) -> None:
        """A clock that has just stepped may be wrong, and may soon step back."""
        self._trusted_from_s = self.outbox.journal.clock.monotonic() + _DISTRUST_HOST_S
        self._checked_s = None

    def keep(self) -> None:
        """What cannot be done now is left for the next call. The collector reports a silent logger."""
        now_s = self.outbox.journal.clock.monotonic()
        is_recent = (
            self._checked_s is not None and now_s - self._checked_s < self.station.service.clock_check_s
        )
        if is_recent or now_s < self._trusted_from_s:
            return
        with contextlib.suppress(NoAnswer, StoreError):
            # A sweep of another process shows only in the database.
            if SweepStore(self.outbox.database()).running(self.station.name):
                return
            with if_free(self.ports.whole_rig) as is_free:
                if is_free:
                    self._correct()
                    self._checked_s = now_s

    def _correct(self) -> None:
        assert self.station.logger
        journal = self.outbox.journal
        with self.logger.turn:
            self.offset_s = offset_s = clock_offset_s(self.logger, journal.clock.source)
            if not may_correct(self.station.logger, offset_s):
                return
            # Written first, so that not even a crash leaves a step in the records unexplained.
            message = f"The logger's clock was {offset_s:+.2f} s from this computer's."
            event = journal.begin("logger", EventKind.CLOCK_CORRECTED, message, offset_s=offset_s)
            try:
                self.logger.adjust_clock(-offset_s)
                self.offset_s = clock_offset_s(self.logger, journal.clock.source)
            except InstrumentError as error:
                self._checked_s = journal.clock.monotonic()
                journal.end(event, f"Its correction is not confirmed: {error}")
                raise
        journal.end(event, f"It is now {self.offset_s:+.2f} s.")
