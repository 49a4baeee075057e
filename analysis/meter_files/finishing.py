"""The last step of reading: holds values that were logged on change, sums a system's parts, and looks for spikes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from analysis.energy import DAY_US
from analysis.meter_files import physics
from analysis.meter_files.channel import Channel, Readings
from analysis.meter_files.on_change import held_means, with_midnights
from analysis.meter_files.summing import Series, sum_intervals, sum_registers
from analysis.meter_files.zones import local_time
from analysis.notices import InputError, Notice, listed

# Holding and summing need whole series. So many readings stay within 500 MB.
MAX_HELD_READINGS = 5_000_000
_SPANS = ("interval", "power", "day", "today")

Pieces = Iterator[tuple[Channel, Readings]]


def finished(path: Path, pieces: Pieces, channels: list[Channel], notices: list[Notice]) -> Pieces:
    """`pieces` are those of the channels' sources. Warnings are added to `notices`."""
    count, first = 0, ""
    for channel, readings in _whole(path, pieces, channels, notices):
        if channel.kind in _SPANS and (is_spike := physics.spikes(readings.values)).any():
            readings = replace(readings, spikes=int(is_spike.sum()))
            count += readings.spikes
            time = _local(channel, readings.time_us[is_spike].min())
            first = first or f"{channel.system!r} at {time:%Y-%m-%d %H:%M}"
        yield channel, readings
    if count:
        message = (
            f"{path}: {count:,} readings are far above the usual peak, such as that of {first}. They are counted. "
            "If they are false, blank them, and take back an import that has them."
        )
        notices.append(Notice("spike", message))


def _local(channel: Channel, time_us: int) -> datetime:
    return local_time(time_us, None if channel.is_daily else channel.zone)


def _whole(path: Path, pieces: Pieces, channels: list[Channel], notices: list[Notice]) -> Pieces:
    wanted = {source for c in channels if c.parts or c.is_on_change for source in c.sources}
    held: dict[Channel, list[Readings]] = defaultdict(list)
    count = 0
    for source, readings in pieces:
        if source not in wanted:
            yield source, readings
            continue
        held[source].append(readings)
        if (count := count + len(readings.values)) > MAX_HELD_READINGS:
            # Without its midnights a register is still right, and only has more days flagged.
            for plain in [c for c in channels if c.kind == "register" and c in wanted]:
                wanted.remove(plain)
                for own in held.pop(plain, ()):
                    count -= len(own.values)
                    yield plain, own
            if count > MAX_HELD_READINGS:
                raise InputError(
                    f"{path} has more than the limit of {MAX_HELD_READINGS:,} readings to be summed or held. "
                    "Split it by years."
                )
    with_nights = []
    for channel in (channel for channel in channels if channel.sources[0] in wanted):
        left_out = sum(own.left_out for source in channel.sources for own in held[source])
        joined = {source: _joined(path, source, held.pop(source), notices) for source in channel.sources}
        series = {source: own for source, own in joined.items() if len(own[0])}
        time_us, values = next(iter(series.values()), (np.empty(0, np.int64), np.empty(0)))
        if channel.parts and series:
            (time_us, values), unknown = _summed(path, channel, series, notices)
            left_out += unknown
        if channel.kind == "register" and channel.is_on_change:
            before = len(time_us)
            time_us, values = with_midnights(time_us, values, channel.zone or "UTC")
            with_nights += [repr(channel.system)] * (len(time_us) > before)
        yield channel, Readings(time_us, values, left_out=left_out)
    if with_nights:
        message = (
            f"{path}: the register of {listed(with_nights)} is logged only when it moves. Each evening's value was "
            "taken to stand until midnight."
        )
        notices.append(Notice("logged_on_change", message))


def _joined(path: Path, source: Channel, pieces: Iterable[Readings], notices: list[Notice]) -> Series:
    time_us, values = map(np.concatenate, zip(*((own.time_us, own.values) for own in pieces), strict=True))
    time_us, firsts, places = np.unique(time_us, return_index=True, return_inverse=True)
    if source.is_on_change and source.kind != "register":
        return held_means(time_us, values[firsts])
    if len(rows := np.flatnonzero(values != values[firsts][places])):
        first = _local(source, time_us[places[rows[0]]])
        message = (
            f"{path}: {len(rows):,} readings of {source.row_name or source.column.header!r} differ from an earlier "
            f"one for the same time, the first on {first:%Y-%m-%d}. The earlier stand."
        )
        notices.append(Notice("conflict", message))
    return time_us, values[firsts]


def _summed(
    path: Path, channel: Channel, series: dict[Channel, Series], notices: list[Notice]
) -> tuple[Series, int]:
    """The sum, and how many times were left out of it."""
    if channel.kind == "register":
        (time_us, values), is_unknown = sum_registers(list(series.values()))
    else:
        (time_us, values), is_unknown = sum_intervals(
            list(series.values()),
            [DAY_US if source.kind == "today" else source.interval_s * 1_000_000 for source in series],
            is_power=channel.kind == "power",
            blank_is_zero=channel.blank_is_zero,
        )
    texts = []
    if is_unknown.any():
        first = _local(channel, time_us[is_unknown][0])
        texts.append(
            f"{is_unknown.sum():,} times, the first on {first:%Y-%m-%d}, lack a part and were left out."
        )
    short = [
        repr(source.row_name or source.column.header)
        for source, (own_us, _) in series.items()
        if max(own_us[0] - time_us[0], time_us[-1] - own_us[-1]) >= DAY_US and not source.blank_is_zero
    ]
    if short:
        texts.append(
            f"{listed(short)} starts later or ends earlier than the rest, and adds nothing outside its days."
        )
    if texts:
        cure = "To keep all readings, import each part as a system of its own."
        notices.append(
            Notice("part_missing", f"{path}: in the sum for {channel.system!r}, {' '.join(texts)} {cure}")
        )
    return (time_us[~is_unknown], values[~is_unknown]), int(is_unknown.sum())
