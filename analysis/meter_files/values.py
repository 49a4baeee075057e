"""The second pass through a file: each channel's readings, in the store's units."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from analysis.energy import DAY_US, HOUR_US
from analysis.energy.days import Floats, Ints
from analysis.meter_files.channel import Channel, Readings
from analysis.meter_files.flows import other_flows
from analysis.meter_files.layout import Layout
from analysis.meter_files.options import WEATHER_UNITS
from analysis.meter_files.rows import SENTINELS, Arrays, Names, by_code, is_clock_unset
from analysis.meter_files.shape import DAY_S
from analysis.notices import InputError
from analysis.system_columns import unmeasured_rows
from analysis.tables import BadCell, Table, convert, quantity_of

_NO_TIME = np.iinfo(np.int64).min
_DAY_IS_OVER_US = 15 * HOUR_US


def read_values(
    tables: Iterable[Table], layout: Layout, channels: list[Channel]
) -> Iterator[tuple[Channel, Readings]]:
    columns = list({channel.column.index: channel.column for channel in channels}.values())
    places = {column.index: place for place, column in enumerate(columns)}
    zones = list(dict.fromkeys(channel.zone for channel in channels))
    by_name = defaultdict(list)
    for channel in channels:
        by_name[channel.row_name].append(channel)
    names, serials = Names(layout.names), Names(layout.serial)
    complaints: dict[int, str] = {}
    day_totals: dict[Channel, dict[int, tuple[int, float]]] = defaultdict(dict)

    def chunks() -> Iterator[tuple[Ints, Arrays]]:
        for table in tables:
            clocks = [_clocks(table, layout, zone, channels, complaints) for zone in zones]
            numbers = table.numbers(columns)
            numbers[other_flows(table, layout.flow)] = np.nan
            flagged = unmeasured_rows(table, layout.quality) if layout.quality else np.zeros(len(table), bool)
            is_left_out = np.isin(numbers, SENTINELS) | flagged[:, None]
            rows = [numbers, is_left_out, serials.codes(table), table.lines]
            yield names.codes(table), [*rows, *(array for pair in clocks for array in pair)]

    for code, (numbers, is_left_out, serial, lines, *clocks) in by_code(chunks()):
        for channel in by_name.get(names.texts[code], ()):
            values = numbers[:, place := places[channel.column.index]]
            is_given = np.isfinite(values)
            kept = is_given & ~is_left_out[:, place]
            if channel.codes:
                kept &= ~np.isin(values, channel.codes)
            time_us = clocks[2 * zones.index(channel.zone) + (not channel.is_daily)]
            kept &= ~is_clock_unset(time_us)
            if channel.kind in ("interval", "power"):
                # Portals pad the hour that the clocks skip with zeros.
                kept &= (time_us != _NO_TIME) | (values != 0)
            for line in lines[kept & (time_us == _NO_TIME)][:1]:
                raise InputError(complaints[int(line)])
            left_out = int(np.count_nonzero(is_given) - np.count_nonzero(kept))
            is_dated = (time_us != _NO_TIME) & ~is_clock_unset(time_us) if left_out else kept
            left_out_us = _starts(channel, time_us[is_given & ~kept & is_dated])
            time_us, values = _starts(channel, time_us[kept]), _converted(channel, values[kept])
            if channel.kind == "today":
                _note_day_totals(day_totals[channel], time_us, values)
                yield channel, Readings(time_us[:0], values[:0], left_out=left_out)
            elif channel.kind == "register" and layout.serial and len(values):
                for meter, (times, own) in by_code([(serial[kept], [time_us, values])]):
                    yield channel, Readings(times, own, serials.texts[meter], left_out)
                    left_out = 0
            else:
                yield channel, Readings(time_us, values, left_out=left_out, left_out_us=left_out_us)
    for channel, totals in day_totals.items():
        over = {day * DAY_US: kwh for day, (us, kwh) in totals.items() if us % DAY_US >= _DAY_IS_OVER_US}
        days, kwh = np.array(list(over), np.int64), np.array(list(over.values()), float)
        yield channel, Readings(days, kwh, left_out=len(totals) - len(over))


def _clocks(
    table: Table, layout: Layout, zone: str | None, channels: list[Channel], complaints: dict[int, str]
) -> tuple[Ints, Ints]:
    """Each row's local time and UTC time. A row in the missing hour is an error only if its value matters."""
    own = [channel for channel in channels if channel.zone == zone]
    needs_dates = any(channel.is_daily for channel in own)
    needs_instants = any(not channel.is_daily for channel in own)
    if needs_dates:
        stamps = table.stamps(layout.time)
        wall_us = stamps.wall.to_numpy("M8[us]").view(np.int64)
        # A day stamped in UTC at another hour than midnight is a local midnight, or some local moment.
        is_utc = (stamps.offset_s == 0) & ((wall_us % DAY_US != 0).any())
        if zone and is_utc.any():
            local = stamps.wall.tz_localize("UTC").tz_convert(zone).tz_localize(None)
            wall_us = np.where(is_utc, local.to_numpy("M8[us]").view(np.int64), wall_us)
        if not needs_instants:
            return wall_us, wall_us
    bad: list[BadCell] = []
    series = [column for column in (layout.names, layout.flow.column if layout.flow else None) if column]
    times = table.times(layout.time, zone, by=series, bad=bad)
    complaints.update((cell.line, cell.message) for cell in bad)
    time_us = (times.tz_convert(None) if times.tz else times).to_numpy("M8[us]").view(np.int64)
    return (wall_us if needs_dates else time_us), time_us


def _starts(channel: Channel, time_us: Ints) -> Ints:
    if channel.kind == "today":
        return time_us
    if channel.kind == "day":
        return (time_us - (channel.stamp == "end") * 2 * HOUR_US) // DAY_US * DAY_US
    if channel.stamp == "start":
        return time_us
    if channel.kind == "register":
        return time_us + (channel.interval_s >= DAY_S) * DAY_US
    return time_us - channel.interval_s * 1_000_000


def _converted(channel: Channel, values: Floats) -> Floats:
    if quantity_of(channel.unit) == "insolation":
        return convert(values, channel.unit, "Wh/m2") * 3600 / channel.interval_s
    wanted = WEATHER_UNITS.get(channel.kind) or ("kW" if channel.kind == "power" else "kWh")
    if channel.unit != wanted:
        values = convert(values, channel.unit, wanted)
    return 0 - values if channel.is_negated else values


def _note_day_totals(totals: dict[int, tuple[int, float]], wall_us: Ints, kwh: Floats) -> None:
    """Each day's last time, and its highest total from noon on: mornings may still show yesterday's."""
    days, places = np.unique(wall_us // DAY_US, return_inverse=True)
    last_us, highest = np.full(len(days), _NO_TIME), np.zeros(len(days))
    np.maximum.at(last_us, places, wall_us)
    np.maximum.at(highest, places, np.where(wall_us % DAY_US >= 12 * HOUR_US, kwh, 0))
    for day, time_us, total in zip(days.tolist(), last_us.tolist(), highest.tolist(), strict=True):
        before = totals.get(day, (time_us, total))
        totals[day] = max(before[0], time_us), max(before[1], total)
