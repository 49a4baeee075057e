"""Whole series from any number of files, for the analyses. An import streams the same readings to the store."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.energy import Days, interval_days, power_days, register_days, register_steps
from analysis.energy.days import DAY_US, Floats, Ints
from analysis.meter_files.channel import Channel, Readings
from analysis.meter_files.options import WEATHER_UNITS, MeterOptions
from analysis.meter_files.reading import open_meter_file
from analysis.meter_files.shape import DAY_S
from analysis.notices import InputError, Notice, listed
from analysis.system_columns import add_site
from analysis.system_facts import SystemFacts

# Exports that overlap differ in their unfinished last rows. More than that is another system.
_MOST_CONFLICTS = 0.01
_CHUNK_BYTES = 40_000_000
_SAME_SHARE = 1e-6
_SHORTEST_BILL_S = 7 * DAY_S


@dataclass(frozen=True)
class Series:
    """One quantity of one system, in the order of time. Units and times are those of `Readings`.

    Only a clock that repeats an hour, or a file that repeats a row, gives a time twice.
    """

    channel: Channel
    time_us: Ints
    values: Floats
    meter: Ints
    """Changes where a register's meter was exchanged."""
    left_out_us: Ints
    paths: frozenset[Path]

    @property
    def is_daily(self) -> bool:
        return self.channel.is_daily

    @property
    def is_bills(self) -> bool:
        """Whether each reading stands for a week or more."""
        return not self.is_daily and self.channel.interval_s >= _SHORTEST_BILL_S

    def once(self) -> "Series":
        """With the first value of each time."""
        if (firsts := np.diff(self.time_us, prepend=-1) != 0).all():
            return self
        return replace(
            self, time_us=self.time_us[firsts], values=self.values[firsts], meter=self.meter[firsts]
        )

    def index(self, time_us: Ints) -> pd.DatetimeIndex:
        """Dates, or times in the series' zone; naive if the file's clock has none."""
        times = pd.DatetimeIndex(time_us.view("M8[us]"))
        if self.is_daily or self.channel.is_clock_time:
            return times
        times = times.tz_localize("UTC").tz_convert(self.channel.zone or "UTC")
        return times.tz_localize(None) if self.channel.interval_s >= DAY_S else times

    def days(self, nameplate_kw: float | None = None) -> Days:
        """Energy by the rules of the store. A bill's whole energy stands on its first day."""
        own, zone = self.once(), self.channel.zone or "UTC"
        kind, interval_us = self.channel.kind, self.channel.interval_s * 1_000_000
        time_us, values, quality = own.time_us, own.values, np.zeros(len(own.values), np.int64)
        if kind == "register":
            steps = register_steps(time_us, values, meter=own.meter, nameplate_kw=nameplate_kw)
            if not self.is_bills:
                return register_days(steps, zone)
            time_us, values, quality = steps.time_us[:-1], steps.kwh, steps.quality
        elif not (self.is_daily or (self.is_bills and kind == "interval")):
            return (power_days if kind == "power" else interval_days)(time_us, values, interval_us, zone)
        wall_us = time_us if self.is_daily else self.index(time_us).to_numpy("M8[us]").view(np.int64)
        return Days(wall_us // DAY_US, values, quality)


@dataclass
class FileSeries:
    """What files hold. Each system's weather has the kind and sensor as its key, such as ("poa", "")."""

    energy: dict[str, list[Series]] = field(default_factory=dict)
    """Each system's forms of energy, such as a register and power; none if it has no readings."""
    weather: dict[str, dict[tuple[str, str], Series]] = field(default_factory=lambda: defaultdict(dict))
    sites: dict[str, str] = field(default_factory=dict)
    unused: dict[Path, list[str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def read_series(
    files: Mapping[Path, str],
    options: MeterOptions,
    *,
    known: Mapping[str, SystemFacts] | None = None,
    quiet: Collection[str] = (),
) -> FileSeries:
    """`files` come from `list_files`. `quiet` has the codes of warnings whose cause the caller looks into itself."""
    found = FileSeries()
    pieces: dict[tuple[str, str, object], list[tuple[Path, Channel, Readings]]] = defaultdict(list)
    sensors: dict[tuple[str, str, str], str] = {}
    for path, name in files.items():
        with open_meter_file(path, options, known=known, path_name=name, chunk_bytes=_CHUNK_BYTES) as file:
            found.energy |= {system: [] for system in file.systems}
            for channel, readings in file.readings():
                form: object = channel.interval_s if channel.kind in ("interval", "power") else 0
                if channel.kind in WEATHER_UNITS:
                    # A sensor keeps its place in a later file that lacks the one before it.
                    form = sensors.setdefault(
                        (channel.system, channel.kind, channel.column.name), channel.sensor
                    )
                pieces[channel.system, channel.kind, form].append((path, channel, readings))
            for system, site in file.sites.items():
                add_site(found.sites, system, site, str(path))
            found.unused[path] = file.unread
            found.notices += [notice for notice in file.notices if notice.code not in quiet]
    for (system, kind, form), own in pieces.items():
        series = _joined(own, found.notices)
        if kind in WEATHER_UNITS:
            found.weather[system][kind, str(form)] = series
        elif len(series.values):
            found.energy.setdefault(system, []).append(series)
    return found


def _joined(pieces: list[tuple[Path, Channel, Readings]], notices: list[Notice]) -> Series:
    """Where files overlap, the first one's readings stand."""
    paths, channels, readings = zip(*pieces, strict=True)
    _check_alike(paths, channels, notices)
    counts = [len(own.values) for own in readings]
    file, meter = (np.repeat(_numbered(keys), counts) for keys in (paths, [own.serial for own in readings]))
    time_us = np.concatenate([own.time_us for own in readings])
    values = np.concatenate([own.values for own in readings])
    left_out_us = np.concatenate([own.left_out_us for own in readings])
    series = Series(channels[0], time_us, values, meter, left_out_us, frozenset(paths))
    if (np.diff(time_us) > 0).all():
        return series
    order = np.argsort(time_us, kind="stable")
    time_us, values, file, meter = time_us[order], values[order], file[order], meter[order]
    first = np.searchsorted(time_us, time_us)
    is_repeat = (file != file[first]) | (series.is_daily & (first != np.arange(len(first))))
    is_alike = np.isclose(values, values[first], _SAME_SHARE, 0)
    # An hour that the clock repeats has two readings in each file.
    second = np.minimum(first + 1, len(first) - 1)
    if not series.is_daily:
        is_alike |= np.isclose(values, values[second], _SAME_SHARE, 0) & (file[second] == file[first])
    if len(rows := np.flatnonzero(is_repeat & ~is_alike)):
        row, distinct = rows[0], list(dict.fromkeys(paths))
        earlier = "row" if file[row] == file[first[row]] else f"file, {distinct[file[first[row]]]}"
        text = (
            f"{distinct[file[row]]}: {series.index(time_us[row : row + 1])[0]:%Y-%m-%d %H:%M} occurs again for "
            f"{channels[0].system!r} ({channels[0].column.header}), with {values[row]:g} against "
            f"{values[first[row]]:g} in an earlier {earlier}."
        ).replace(" 00:00 occurs", " occurs")
        if len(rows) > _MOST_CONFLICTS * len(values) or (series.is_daily and earlier == "row"):
            raise InputError(f"{text} Correct one, or give the systems different names.")
        notices.append(Notice("conflict", f"{text} Of {len(rows):,} such readings, the earlier stand."))
    return replace(series, time_us=time_us[~is_repeat], values=values[~is_repeat], meter=meter[~is_repeat])


def _numbered(keys: Collection[object]) -> list[int]:
    places: dict[object, int] = {}
    return [places.setdefault(key, len(places)) for key in keys]


def _check_alike(paths: tuple[Path, ...], channels: tuple[Channel, ...], notices: list[Notice]) -> None:
    for path, channel in zip(paths, channels, strict=True):
        if channel.is_clock_time != channels[0].is_clock_time and channel.interval_s < DAY_S:
            raise InputError(f"Of {paths[0]} and {path}, only one has times with a zone. Give --timezone.")
    if len(headers := dict.fromkeys(channel.column.label for channel in channels)) > 1:
        message = (
            f"{channels[0].system!r} was read from {listed(map(repr, headers))} in different files. If those are "
            "different meters or sensors, the change looks like a step."
        )
        notices.append(Notice("columns_differ", message))
