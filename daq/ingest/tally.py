"""Counts one channel's readings as they go in."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from analysis.energy import register_steps
from analysis.meter_files import Channel, Readings
from daq.ingest.report import SeriesReport, to_date
from daq.store import Import, Kind, Series, System

_KINDS = {
    "register": Kind.REGISTER,
    "day": Kind.DAY,
    "today": Kind.DAY,
    "interval": Kind.INTERVAL,
    "power": Kind.POWER,
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NIGHT_DRAW_SHARE = 0.05


class Tally:
    def __init__(self, channel: Channel, system: System | None) -> None:
        kind = _KINDS.get(channel.kind) or Kind(channel.kind)
        interval_s = channel.interval_s if kind in (Kind.INTERVAL, Kind.POWER) else 0
        self.series = Series(channel.system, kind, interval_s, channel.sensor, channel.site)
        self._zone = ZoneInfo(
            "UTC" if kind == Kind.DAY else (system.zone if system else channel.zone) or "UTC"
        )
        self._nameplate_kw = system.nameplate_kw if system else None
        self._ends_us: list[int] = []
        self._report = SeriesReport(
            system=channel.system or None,
            site=channel.site or None,
            named_by=channel.named_by,
            column=channel.column.header,
            kind=channel.kind,
            unit=channel.unit,
            interval_s=channel.interval_s,
            stamp=channel.stamp,
            zone=channel.zone,
            zone_from=channel.zone_from,
        )

    def add(self, readings: Readings) -> None:
        self._report.readings += len(readings.values)
        self._report.flagged_readings += readings.left_out
        if len(readings.values):
            self._ends_us += [int(readings.time_us.min()), int(readings.time_us.max())]
            self._report.flagged_readings += self._suspects(readings)

    def _suspects(self, readings: Readings) -> int:
        """Register readings that the energy rules ignore, or energy further below zero than an inverter draws."""
        values = readings.values
        if self.series.kind == Kind.REGISTER:
            time_us, firsts = np.unique(readings.time_us, return_index=True)
            return len(time_us) - len(
                register_steps(time_us, values[firsts], nameplate_kw=self._nameplate_kw).time_us
            )
        if self._report.kind in _KINDS:
            return int(np.count_nonzero(values < -_NIGHT_DRAW_SHARE * max(values.max(), 1)))
        return 0

    def report(self, running: Import) -> SeriesReport:
        report = self._report
        if self._ends_us:
            ends_us = min(self._ends_us), max(self._ends_us)
            first, last = (
                (_EPOCH + timedelta(microseconds=us)).astimezone(self._zone).date() for us in ends_us
            )
            report.first, report.last = first, last
            if report.kind in _KINDS:
                reach = timedelta(seconds=1.1 * self.series.interval_s).days
                days = running.days(self.series).between(
                    (first - to_date(0)).days, (last - to_date(0)).days + reach
                )
                report.describe_days(days)
        return report
