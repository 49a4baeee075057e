"""Counts one channel's readings as they go in."""

from datetime import date, timedelta

import numpy as np

from analysis.energy import Days, Quality, register_steps
from analysis.meter_files import Channel, Readings
from analysis.meter_files.zones import local_time
from daq.ingest.report import SeriesReport
from daq.store import Import, Kind, Series, System

_KINDS = {
    "register": Kind.REGISTER,
    "day": Kind.DAY,
    "today": Kind.DAY,
    "interval": Kind.INTERVAL,
    "power": Kind.POWER,
}
_EPOCH = date(1970, 1, 1)
_NIGHT_DRAW_SHARE = 0.05
# An inverter and a meter differ by a few percent, and registers are rounded.
_AGREEING_SHARE, _AGREEING_KWH = 0.05, 1.0


class Tally:
    def __init__(self, channel: Channel, system: System | None) -> None:
        kind = _KINDS.get(channel.kind) or Kind(channel.kind)
        interval_s = channel.interval_s if kind in (Kind.INTERVAL, Kind.POWER) else 0
        self.series = Series(channel.system, kind, interval_s, channel.sensor, channel.site)
        self._zone = None if channel.is_daily else system.zone if system else channel.zone
        self._nameplate_kw = system.nameplate_kw if system else None
        self._ends_us: list[int] = []
        self.disagreements: list[tuple[date, float, float]] = []
        """Days on which another form of the system's energy differs: this one's kWh, and the other's."""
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
        """Register readings that the energy rules ignore, spikes, and more draw than an inverter has."""
        values = readings.values
        if self.series.kind == Kind.REGISTER:
            time_us, firsts = np.unique(readings.time_us, return_index=True)
            return len(time_us) - len(
                register_steps(time_us, values[firsts], nameplate_kw=self._nameplate_kw).time_us
            )
        if self._report.kind not in _KINDS or values.min() >= 0:
            return readings.spikes
        peak = np.partition(values, -1 - readings.spikes)[-1 - readings.spikes]
        return readings.spikes + int(np.count_nonzero(values < -_NIGHT_DRAW_SHARE * max(peak, 1)))

    def _compare(self, days: Days, other: Days) -> None:
        days, other = (each.where(each.quality == Quality.OK) for each in (days, other))
        shared, here, there = np.intersect1d(days.day, other.day, return_indices=True)
        kwh, other_kwh = days.kwh[here], other.kwh[there]
        apart = np.abs(kwh - other_kwh) > np.maximum(_AGREEING_SHARE * other_kwh, _AGREEING_KWH)
        self.disagreements += zip(
            shared[apart].astype("M8[D]").tolist(), kwh[apart], other_kwh[apart], strict=True
        )

    def report(self, running: Import, days: Days, *, is_new_system: bool) -> SeriesReport:
        """`days` are all that the series now has."""
        report = self._report
        if self._ends_us:
            first, last = (local_time(end(self._ends_us), self._zone).date() for end in (min, max))
            report.first, report.last = first, last
            if report.kind in _KINDS:
                reach = timedelta(seconds=1.1 * self.series.interval_s).days
                days = days.between((first - _EPOCH).days, (last - _EPOCH).days + reach)
                report.describe_days(days)
                for other in [] if is_new_system else running.other_forms(self.series):
                    self._compare(days, other)
        return report
