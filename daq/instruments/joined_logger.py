"""A logger whose records also hold the station's Modbus channels, at the time of each scan."""

import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from config.channels import Channel, Radiometer
from daq.instruments.logger_clock import clock_offset_s
from drivers import InstrumentError
from drivers.clock import Clock
from drivers.diagnosis import Diagnosis, diagnosis_of
from drivers.modbus_channel import ChannelReading, ModbusChannel
from drivers.roles import Identity, Logger, Record, Value

# Thermopiles take seconds to respond, so a line between two readings this close is as good as a reading.
_LONGEST_GAP_S = 4.0
# The logger's clock is known to some hundredths of a second, and drifts.
_SAME_TIME_S = 0.25
_KEPT_READINGS = 600
# Each try of a silent device costs a timeout, during which the wind is not watched.
_REST_S = 10.0
_NO_READING = ChannelReading(math.nan)
_log = logging.getLogger(__name__)


def status_field(channel: Channel) -> str:
    return f"{channel.field}_status"


class JoinedLogger:
    """Fills the Logger role. `channels` and `configs` have the same keys, such as `epoa`."""

    def __init__(
        self,
        logger: Logger,
        channels: Mapping[str, ModbusChannel],
        configs: Mapping[str, Channel],
        clock: Clock,
    ) -> None:
        self.logger = logger
        self.channels = channels
        self._configs = configs
        self._clock = clock
        self._histories: dict[str, deque[tuple[float, ChannelReading]]] = {
            key: deque(maxlen=_KEPT_READINGS) for key in channels
        }
        self._resting_until_s = dict.fromkeys(channels, -math.inf)
        self._offset_s: float | None = None
        self._waiting: list[Record] = []

    def identify(self) -> Identity:
        return self.logger.identify()

    def diagnose(self) -> Diagnosis:
        return diagnosis_of(self.logger)

    def read_clock(self) -> datetime:
        return self.logger.read_clock()

    def adjust_clock(self, seconds: float) -> None:
        self._offset_s = None
        self.logger.adjust_clock(seconds)

    def close(self) -> None:
        self.logger.close()
        for channel in self.channels.values():
            channel.close()

    def latest_record(self) -> Record:
        """A silent device gives NaN here, since the wind must be read whatever a radiometer does."""
        record = self.logger.latest_record()
        return self._with(record, {key: self._present(key) for key in self.channels})

    def start_sampling(self) -> None:
        self._waiting, self._offset_s = [], clock_offset_s(self.logger, self._clock)
        self._read_channels()
        self.logger.start_sampling()

    def new_records(self) -> list[Record]:
        """The channels are read after the logger, so that a reading follows each of its scans."""
        if self._offset_s is None:
            self._offset_s = clock_offset_s(self.logger, self._clock)
        self._waiting += self.logger.new_records()
        self._read_channels()
        records, self._waiting, offset_s = self._waiting, [], self._offset_s
        return [
            self._with(
                record, {key: self._at(key, record.time.timestamp() - offset_s) for key in self.channels}
            )
            for record in records
        ]

    def _present(self, key: str) -> ChannelReading:
        if self._clock.monotonic() < self._resting_until_s[key]:
            return _NO_READING
        try:
            return self.channels[key].read()
        except InstrumentError:
            self._resting_until_s[key] = self._clock.monotonic() + _REST_S
            return _NO_READING

    def _read_channels(self) -> None:
        for key, channel in self.channels.items():
            # A sweep cannot do without a radiometer. Any other channel costs only its own readings.
            reading = channel.read() if isinstance(self._configs[key], Radiometer) else self._present(key)
            history = self._histories[key]
            if reading.problem and not (history and history[-1][1].problem):
                _log.warning("%s", reading.problem)
            history.append((self._clock.now().timestamp(), reading))

    def _at(self, key: str, unix_s: float) -> ChannelReading:
        before = after = None
        for entry in reversed(self._histories[key]):
            if entry[0] <= unix_s:
                before = entry
                break
            after = entry
        if before and after and after[0] - before[0] <= _LONGEST_GAP_S:
            (first_s, first), (last_s, last) = before, after
            value = first.value + (last.value - first.value) * (unix_s - first_s) / (last_s - first_s)
            return ChannelReading(value, first.status or last.status)
        near = (entry[1] for entry in (before, after) if entry and abs(entry[0] - unix_s) <= _SAME_TIME_S)
        return next(near, _NO_READING)

    def _with(self, record: Record, readings: Mapping[str, ChannelReading]) -> Record:
        values: dict[str, Value] = dict(record.values)
        for key, reading in readings.items():
            values[self._configs[key].field] = reading.value
            if self.channels[key].has_status:
                values[status_field(self._configs[key])] = (
                    math.nan if reading.status is None else reading.status
                )
        return replace(record, values=values)
