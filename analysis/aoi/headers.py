"""Finds a sweep's channels among a file's columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analysis import vocabulary
from analysis.notices import InputError
from analysis.tables import Column, Table, normalise, quantity_of

ONLY_MODULE = "module"
# The unit of each shared channel, and its meaning if that has another name. A horizontal diffuse (DHI) is not Ediff.
_UNITS = dict.fromkeys(("aoi", "aoi_tracker", "tilt"), "deg") | dict.fromkeys(
    ("epoa", "edni", "ediff"), "W/m2"
)
_MEANINGS = {"epoa": "poa", "edni": "dni", "ediff": "poa_diffuse"}
_BLOCKED = re.compile(r"i_?sc[\W_]*blocked", re.IGNORECASE)
_CURRENT, _TEMPERATURE = vocabulary.name_prefix("isc"), vocabulary.name_prefix("module_temp")
_UNIT_ENDING = re.compile(r"(?:^|[\s_])(m?a|amps?|(?:deg_?|°)?[cfk])$", re.IGNORECASE)
_AVERAGE_ENDING = re.compile(r"_avg(?=$|\()", re.IGNORECASE)
_STATISTIC_ENDING = re.compile(r"_(?:std|min|max)(?=$|\()", re.IGNORECASE)
_FIRST_EPOCH_S = 1e8
_SPREADSHEET_DAYS = (30_000, 80_000)


@dataclass(frozen=True)
class Headers:
    """The user's choice of columns. `shared` is by channel, and the others by module name."""

    shared: Mapping[str, str] = field(default_factory=dict)
    isc: Mapping[str, str] = field(default_factory=dict)
    tc: Mapping[str, str] = field(default_factory=dict)


def find_shared(table: Table, channel: str, headers: Headers, *, required: bool = False) -> Column | None:
    option = f"--{channel}" if channel in ("aoi", *_MEANINGS) else None
    meaning, chosen = _MEANINGS.get(channel, channel), headers.shared.get(channel)
    return vocabulary.find(table, meaning, called=channel, chosen=chosen, option=option, required=required)


def read_shared(table: Table, channels: Sequence[str], headers: Headers) -> dict[str, np.ndarray]:
    """Those of these channels that the table has."""
    found = {channel: find_shared(table, channel, headers) for channel in channels}
    return {key: _numbers(table, column, _UNITS.get(key)) for key, column in found.items() if column}


def read_angles(table: Table, headers: Headers) -> dict[str, np.ndarray]:
    """`aoi`, which the table must have, and any `aoi_tracker` and `dwell`."""
    find_shared(table, "aoi", headers, required=True)
    return read_shared(table, ("aoi", "aoi_tracker", "dwell"), headers)


def read_times(table: Table, headers: Headers, *, required: bool, relative: bool) -> pd.DatetimeIndex | None:
    """`relative` says that only differences matter; a column of elapsed seconds then serves too."""
    column = table.time_column(headers.shared.get("time"), "--time", required=required)
    if column is None:
        return None
    if column.kind == "number" and relative:
        values = table.numbers(column)
        is_date = _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and np.ptp(values) < 2
        if (np.abs(values) < _FIRST_EPOCH_S).all() and not is_date:
            unit_s = {"ms": 0.001, "min": 60, "h": 3600}.get(column.unit or "", 1)
            return pd.to_datetime(values * unit_s, unit="s")
    return table.times(column, relative=relative)


def has_currents(table: Table, headers: Headers) -> bool:
    if headers.isc:
        return all(_exists(table, chosen) for chosen in headers.isc.values())
    return bool(_by_name(table, _CURRENT))


def has_angles(table: Table, headers: Headers) -> bool:
    chosen = headers.shared.get("aoi")
    return _exists(table, chosen) if chosen else find_shared(table, "aoi", headers) is not None


def read_modules(table: Table, headers: Headers) -> dict[str, np.ndarray]:
    """`isc_NAME` for each module, with `tc_NAME` and `blocked_NAME` where the table has them."""
    currents, temperatures = _by_name(table, _CURRENT), _by_name(table, _TEMPERATURE)
    blocked = _by_name(table, _BLOCKED)
    # An ending that a current and a temperature share is a name, as in isc_A and tc_A. Others may be units.
    names = {normalise(name) for name in currents} & {normalise(name) for name in temperatures}
    currents, temperatures, blocked = (_without_units(x, names) for x in (currents, temperatures, blocked))
    if headers.isc:
        currents = {name: table.find(chosen=chosen, option="--isc") for name, chosen in headers.isc.items()}
    if len(currents) <= 1 and not headers.tc and not _partner(next(iter(currents), ""), temperatures, 1):
        # Of one module's numbered sensors, the first is used, as by every command.
        sensors = vocabulary.columns_meaning(table.columns, "module_temp")
        temperatures = {"": sensors[0]} if sensors else temperatures
    if headers.tc:
        chosen_columns = {
            name: table.find(chosen=chosen, option="--tc") for name, chosen in headers.tc.items()
        }
        temperatures = chosen_columns if "" in headers.tc else temperatures | chosen_columns
    if len(currents) <= 1:
        _require_one_module(table)
    values = {}
    for name, current in (currents or {"": table.find("isc", option="--isc")}).items():
        columns = {
            "isc": (current, "A"),
            "tc": (_partner(name, temperatures, len(currents)), "°C"),
            "blocked": (_partner(name, blocked, 1) if len(currents) == 1 else _named(name, blocked), "A"),
        }
        for kind, (column, unit) in columns.items():
            if column:
                values[f"{kind}_{name or ONLY_MODULE}"] = _numbers(table, column, unit)
    return values


def _require_one_module(table: Table) -> None:
    """Modules stacked in one column would be averaged into one curve."""
    for column in table.matching(*set(vocabulary.spellings("module")) - {"id", "sample_id"}):
        names = list(dict.fromkeys(filter(None, table.text(column))))
        if not column.unit and 1 < len(names) <= len(table) / 2:
            raise InputError(
                f"{table.path}: column {column.header!r} names several modules, such as {names[0]!r} and "
                f"{names[1]!r}. Give each its own file, or its own columns isc_NAME and tc_NAME."
            )


def _numbers(table: Table, column: Column, unit: str | None) -> np.ndarray:
    if quantity_of(column.unit) == "voltage":
        raise InputError(
            f"{table.path}: column {column.header!r} holds raw {column.unit}. Give --station with the file "
            "whose `field` names and calibrations match this logger's."
        )
    return table.numbers(column, unit)


def _exists(table: Table, chosen: str) -> bool:
    return chosen.isdigit() or any(c.header == chosen for c in table.columns) or bool(table.matching(chosen))


def _by_name(table: Table, kind: re.Pattern[str]) -> dict[str, Column]:
    """The columns that start with this kind's word, by the rest of their label."""
    found: dict[str, Column] = {}
    labels = [_AVERAGE_ENDING.sub("", column.label) for column in table.columns]
    channels = {normalise(label) for label in labels}
    for column, label in zip(table.columns, labels, strict=True):
        start = kind.match(label)
        if not start or (kind is _CURRENT and _BLOCKED.match(label)):
            continue
        # Isc_Std beside Isc_Avg is a statistic. Without it, "std" is a module's name.
        stem, is_statistic = _STATISTIC_ENDING.subn("", label)
        if is_statistic and normalise(stem) in channels:
            continue
        name = re.sub(r"^\((.*)\)$", r"\1", re.sub(r"^[_.:-]", "", label[start.end() :].strip()).strip())
        if other := found.get(name):
            raise InputError(
                f"{table.path}: {other.header!r} (column {other.index + 1}) and {column.header!r} (column "
                f"{column.index + 1}) name the same channel. Rename or remove one."
            )
        found[name] = column
    return found


def _without_units(columns: Mapping[str, Column], names: set[str]) -> dict[str, Column]:
    found = {}
    for name, column in columns.items():
        ending = _UNIT_ENDING.search(name)
        stem = name[: ending.start()] if ending else name
        is_one_of_letters = not stem and len(columns) > 1
        if normalise(name) in names or is_one_of_letters or not ending or stem in columns:
            from_name = column.unit and column.label == column.header and not column.above
            from_name = from_name and normalise(name).endswith(normalise(column.unit or ""))
            found[name] = replace(column, unit=None) if from_name and normalise(name) in names else column
        else:
            found[stem] = column if column.unit else column.with_unit(ending[1])
    return found


def _named(name: str, columns: Mapping[str, Column]) -> Column | None:
    if name in columns:
        return columns[name]
    alike = [column for key, column in columns.items() if normalise(key) == normalise(name)]
    return alike[0] if len(alike) == 1 else None


def _partner(name: str, columns: Mapping[str, Column], modules: int) -> Column | None:
    """The module's own column; or one without a name, which serves all; or the only one, for the only module."""
    only = next(iter(columns.values())) if len(columns) == 1 and modules <= 1 else None
    return _named(name, columns) or columns.get("") or only
