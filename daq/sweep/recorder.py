"""Polls the logger and the orientation sensor during a sweep, and commits what they give."""

import math
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeVar

from config import Station
from daq.instruments import Instruments
from daq.instruments.calibration import calibrated
from daq.instruments.logger_clock import clock_offset_s
from daq.store.sweeps import PoseReading
from daq.sweep.writer import SweepWriter
from drivers import InstrumentError, NoAnswer
from drivers.clock import Clock
from drivers.roles import Pose, Record

_FAILURES_IN_A_ROW = 3
_MISSED_SCANS = 10
_MAX_BREAKS = 3
_CLOCK_STEP_S = 1.0
_KEPT = timedelta(minutes=30)
ReplyT = TypeVar("ReplyT")


class Recorder:
    def __init__(self, station: Station, instruments: Instruments, clock: Clock, writer: SweepWriter) -> None:
        self._station = station
        self._instruments = instruments
        self._clock = clock
        self.writer = writer
        self._failures: Counter[str] = Counter()
        self._last_record_s = 0.0
        self._logger_offset = timedelta()
        self._readings: list[tuple[datetime, dict[str, float]]] = []
        self._newest: Record | None = None
        self.poses: list[PoseReading] = []
        self.breaks = 0

    def start(self, logger_offset_s: float) -> None:
        self._logger_offset = timedelta(seconds=logger_offset_s)
        self._instruments.logger.start_sampling()
        self._last_record_s = self._clock.monotonic()

    def poll(self, tracker: Pose | None) -> tuple[list[PoseReading], list[dict[str, float]]]:
        """Returns what is new: the sensor's reading, and the calibrated records."""
        poses = []
        if matrix := self._read_or_skip("orientation", self._instruments.orientation.read_matrix):
            axes = (tracker.azimuth_deg, tracker.elevation_deg) if tracker else (None, None)
            poses.append(PoseReading(self._clock.now(), matrix, *axes))
        records = []
        try:
            records = self._read_or_skip("logger", self._instruments.logger.new_records) or []
        finally:
            self.writer.add(records=records, poses=poses)
        self.poses += poses
        while self.poses and self.poses[-1].time - self.poses[0].time > _KEPT:
            del self.poses[0]
        self._watch_continuity(records)
        fresh = [(r.time - self._logger_offset, calibrated(self._station, r.values)) for r in records]
        self._readings += fresh
        while self._readings and self._readings[-1][0] - self._readings[0][0] > _KEPT:
            del self._readings[0]
        self._watch_scans(bool(records))
        return poses, [readings for _, readings in fresh]

    @property
    def latest(self) -> dict[str, float]:
        return self._readings[-1][1] if self._readings else {}

    def series(self, channel: str, start: datetime, end: datetime) -> list[float]:
        """The numbers alone: NaN is left out."""
        found = (values[channel] for time, values in self._readings if start <= time <= end)
        return [value for value in found if math.isfinite(value)]

    def _read_or_skip(self, role: str, read: Callable[[], ReplyT]) -> ReplyT | None:
        """A dropped link is worth another try, since drivers reconnect and lose nothing."""
        try:
            reply = read()
        except InstrumentError:
            self._failures[role] += 1
            if self._failures[role] >= _FAILURES_IN_A_ROW:
                raise
            return None
        self._failures[role] = 0
        return reply

    def _watch_continuity(self, records: list[Record]) -> None:
        """Counts the breaks that a table's reset or overwriting leaves. Either may come with a new time."""
        logger, suspect = self._station.rig().logger, False
        for record in records:
            previous, self._newest = self._newest, record
            if previous:
                broken = record.number != previous.number + 1
                self.breaks += broken
                apart_s = (record.time - previous.time).total_seconds()
                suspect |= broken or abs(apart_s - logger.scan_s) > _CLOCK_STEP_S
        if self.breaks > _MAX_BREAKS:
            raise InstrumentError(
                f"The logger at {logger.address} keeps losing records. "
                "Make its table larger, and check its power and that no other program resets it."
            )
        if suspect:
            offset_s = self._read_or_skip(
                "clock", lambda: clock_offset_s(self._instruments.logger, self._clock)
            )
            step_s = 0.0 if offset_s is None else offset_s - self._logger_offset.total_seconds()
            if abs(step_s) > _CLOCK_STEP_S:
                raise InstrumentError(
                    f"The clock of the logger at {logger.address} jumped by {step_s:+.0f} s, so readings can no "
                    "longer be joined by time. Check that no other program sets it, and sweep again."
                )

    def _watch_scans(self, got_records: bool) -> None:
        now_s, logger = self._clock.monotonic(), self._station.rig().logger
        if got_records:
            self._last_record_s = now_s
        elif not self._failures["logger"] and now_s - self._last_record_s > _MISSED_SCANS * max(
            logger.scan_s, 1
        ):
            raise NoAnswer(
                f"The logger at {logger.address} stored no record for {now_s - self._last_record_s:.0f} s. "
                "Check that its program runs, and that logger.scan_s matches it."
            )
