"""Large plain tables of daily kWh, read all at once: `date` and a column for each system, or `date, system, kwh`.

Inference costs a millisecond or two for each system. This gives the same days, and leaves to it any table that has
something to infer or to warn of: other columns, flags, registers, negative systems, a change of unit, repeated dates
or rows a week apart.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.energy.days import DAY_US, Floats, Ints
from analysis.meter_files import physics
from analysis.meter_files.codes import find_codes, high_of, may_hold_codes
from analysis.meter_files.day_rows import times_of_day
from analysis.meter_files.layout import Layout, find_layout
from analysis.meter_files.options import MeterOptions
from analysis.meter_files.rows import SENTINELS, Names, is_clock_unset
from analysis.meter_files.shape import JITTER
from analysis.meter_files.zones import zone_name
from analysis.notices import InputError
from analysis.system_columns import add_sites, names_in
from analysis.tables import Table, stream_table
from analysis.vocabulary import Role, role_of, words_of

LEAST_BYTES = 500_000
MAX_CELLS = 200_000_000
_CELLS_AT_ONCE = 50_000
# These are all wider than inference's own bounds, so that it sees every system of which it would say something.
_FEWEST_RISES, _MOST_NEGATIVE_SHARE, _SHORTEST_BILL_DAYS = 5, 0.1, 7


class PlainDays(NamedTuple):
    kwh: pd.DataFrame
    """By date and system."""
    sites: dict[str, str]
    codes_left_out: int


def read_plain_days(path: Path, options: MeterOptions, zones: Mapping[str, str | None]) -> PlainDays | None:
    """`zones` has those that are stated for systems."""
    is_unaided = options == MeterOptions(
        weather=options.weather, table=options.table, any_unit=True, expects_fleet=True
    )
    if not (is_unaided and path.is_file() and path.stat().st_size >= LEAST_BYTES):
        return None
    try:
        return _read(path, options, zones)
    except InputError:
        return None  # inference reads the file, or says what is wrong with it


def _read(path: Path, options: MeterOptions, zones: Mapping[str, str | None]) -> PlainDays | None:
    sites: dict[str, str] = {}
    with closing(stream_table(path, options.table)) as tables:
        first = next(tables)
        if not _is_plain(first, layout := find_layout(first, options)):
            return None
        names, columns, parts = Names(layout.names), [header.column for header in layout.headers], []
        rest = chain([first], tables)
        del first
        for table in rest:
            stamps = table.stamps(layout.time)
            if not stamps.date_only or table.notices:
                return None
            parts.append(
                (stamps.wall.to_numpy("M8[us]"), names.codes(table), table.numbers(columns, "kWh").T)
            )
            if layout.names and layout.site:
                add_sites(sites, table, names_in(table, layout.names), layout.site)
        del table, rest
    walls, codes, values = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    day, dates = pd.factorize(walls, sort=True)
    systems = names.texts if layout.names else [column.label for column in columns]
    is_daily = len(dates) > 1 and np.median(np.diff(dates)) == np.timedelta64(1, "D")
    fits = len(set(systems)) == len(systems) <= MAX_CELLS / len(dates)
    if not (is_daily and fits) or is_clock_unset(dates.view(np.int64)).any():
        return None
    if layout.names:
        kwh = np.full((len(systems), len(dates)), np.nan)
        kwh[codes, day] = values[0]
        has_repeats = np.count_nonzero(np.isfinite(kwh)) != np.count_nonzero(np.isfinite(values))
        is_odd = has_repeats or any(
            not name or role_of(words_of(name)) == Role.CONSUMPTION for name in systems
        )
    else:
        kwh = values if (np.diff(day) > 0).all() else values[:, np.argsort(day)]
        is_odd = len(dates) < len(day)
    if is_odd:
        return None
    codes_left_out = _blank_sentinels(kwh)
    days, given = dates.view(np.int64) // DAY_US, options.table.timezone and zone_name(options.table.timezone)
    if not all(_is_daily_energy(days, kwh[row]) for row in _doubtful_rows(days, kwh)):
        return None
    for name, own in zip(systems, kwh, strict=True):
        if physics.peaks_in_winter(days, own, zones.get(name) or given):
            return None
    return PlainDays(pd.DataFrame(kwh.T, pd.DatetimeIndex(dates), systems, copy=False), sites, codes_left_out)


def _is_plain(table: Table, layout: Layout) -> bool:
    others = [column for column in (layout.time, layout.names, layout.site) if column]
    if len(others) + len(layout.headers) < len(table.columns):
        return False
    if layout.names:
        return [header.column.header.casefold() for header in layout.headers] == ["kwh"]
    if times_of_day(table):
        return False
    roles = (Role.PRODUCTION, Role.UNSTATED)
    return layout.is_fleet and all(
        h.role in roles and not (h.is_generic or h.column.unit) for h in layout.headers
    )


def _blank_sentinels(kwh: Floats) -> int:
    """Returns how many there were."""
    count = 0
    for row in np.flatnonzero((np.fmin.reduce(kwh, axis=1) < 0) | (np.fmax.reduce(kwh, axis=1) > 1e9)):
        is_code = np.isin(kwh[row], SENTINELS)
        kwh[row, is_code] = np.nan
        count += int(is_code.sum())
    return count


def _doubtful_rows(days: Ints, kwh: Floats) -> Iterator[int]:
    """Clears most systems at a glance, many at a time: output that often falls overnight is no register or bill."""
    step, is_next_day = max(_CELLS_AT_ONCE // len(days), 1), np.diff(days) == 1
    for start in range(0, len(kwh), step):
        part = kwh[start : start + step]
        is_lit = part > 0
        falls = (part[:, 1:] * (1 + JITTER) < part[:, :-1]) & is_lit[:, 1:] & is_next_day
        is_doubtful = 3 * falls.sum(axis=1, dtype=np.int32) <= is_lit.sum(axis=1, dtype=np.int32)
        is_doubtful |= may_hold_codes(part) | physics.may_change_unit(part)
        yield from (start + np.flatnonzero(is_doubtful)).tolist()


def _is_daily_energy(days: Ints, kwh: Floats) -> bool:
    if not (is_known := np.isfinite(kwh)).all():
        days, kwh = days[is_known], kwh[is_known]
        if len(days) < 2:
            return bool((kwh >= 0).all())
        if np.diff(days).min() >= _SHORTEST_BILL_DAYS:
            return False
    sizes = kwh
    if kwh.min() <= 0:
        sizes = np.abs(kwh[kwh != 0])
        if len(sizes) and -kwh[kwh < 0].sum() > _MOST_NEGATIVE_SHARE * kwh.clip(0, high_of(sizes)).sum():
            return False
    rises = np.count_nonzero(sizes[1:] > sizes[:-1])
    if rises > _FEWEST_RISES and rises > 2 * np.count_nonzero(sizes[1:] * (1 + JITTER) < sizes[:-1]):
        return False
    return not (len(find_codes(kwh)) or physics.changes_unit(kwh))
