"""Reads a system's record from a file, and its weather from the same or another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.degradation.alignment import join_weather
from analysis.degradation.arrays import Mask
from analysis.degradation.readings import OTHER_SOURCE_PREFIX
from analysis.notices import InputError, Notice
from analysis.system_columns import names_in
from analysis.tables import Column, ReadOptions, Table, quantity_of, read_table

_ALIASES = {
    "power": (
        *("power", "ac_power", "dc_power", "dc_power_measured", "ac_power_measured", "power_ac", "power_dc"),
        *("pac", "pdc", "real_power", "active_power", "pmp", "kw", "energy", "kwh"),
    ),
    "poa": (
        "poa",
        "poa_irradiance",
        "poa_irradiance_measured",
        "poa_global",
        "irradiance",
        "epoa",
        "gpoa",
        "gti",
    ),
    "module_temp": (
        *("module_temp", "module_temperature", "module_temp_measured", "temp_module", "tmod", "tmodule"),
        *("panel_temp", "cell_temp", "temp_cell", "tcell"),
    ),
    "ambient_temp": (
        "ambient_temp",
        "ambient_temperature",
        "air_temperature",
        "air_temp",
        "temp_air",
        "tamb",
    ),
    "wind_speed": ("wind_speed", "wind", "ws"),
}
_WEATHER_UNITS = {"module_temp": "°C", "ambient_temp": "°C", "wind_speed": "m/s"}
_NOT_WHOLE_IRRADIANCE = (
    "direct",
    "diffuse",
    "beam",
    "sky",
    "ground",
    "clear",
    "std",
    "min",
    "max",
    "flag",
    "temp",
)
NO_COLUMN = "none"


@dataclass(frozen=True)
class Columns:
    """Headers that the user chose. The first of `poa` gives the headline; "none" leaves a channel out.

    `system` picks the rows of one system, where a column `system` names several.
    """

    time: str | None = None
    power: str | None = None
    poa: Sequence[str] = ()
    module_temp: str | None = None
    ambient_temp: str | None = None
    wind_speed: str | None = None
    system: str | None = None


@dataclass(frozen=True)
class Record:
    """`headers` maps each column of `table` to the header that it was read from."""

    table: pd.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()


def read_record(
    path: Path,
    columns: Columns | None = None,
    options: ReadOptions | None = None,
    weather_path: Path | None = None,
) -> Record:
    """With `weather_path`, irradiance and any other weather there come from that file, on its own stamps."""
    columns = columns or Columns()
    main = read_table(path, options)
    weather = read_table(weather_path, options) if weather_path else main
    tables = [weather, main] if weather_path else [main]
    power = main.find(*_ALIASES["power"], chosen=columns.power, option="--power")
    if power.unit and quantity_of(power.unit) not in ("power", "energy", "current", "share"):
        raise InputError(f"{path}: column {power.header!r} is in {power.unit}. Name the power with --power.")
    found = {"power": (main, power), **_irradiance_sources(tables, columns.poa)}
    for name in _WEATHER_UNITS:
        if place := _locate(tables, name, getattr(columns, name), required=False):
            found[name] = place

    def frame(table: Table) -> pd.DataFrame:
        own = {name: column for name, (owner, column) in found.items() if owner is table}
        values = {name: table.numbers(column, _unit(name, column)) for name, column in own.items()}
        chosen = columns.time if table is main or table.matching(columns.time or "") else None
        time = table.time_column(chosen, "--time")
        stamps = table.stamps(time)
        return pd.DataFrame(values, index=stamps.wall if stamps.date_only else table.times(time))

    record = frame(main)[_rows_of_system(main, columns.system, path)]
    if weather_path:
        record = join_weather(record, frame(weather))
    headers = {name: column.header for name, (_, column) in found.items()}
    return Record(record, headers, tuple(notice for table in tables for notice in table.notices))


def _rows_of_system(table: Table, name: str | None, path: Path) -> Mask:
    column = table.find("system", required=False)
    if column is None:
        if name is not None:
            raise InputError(f"{path} has no column `system` to pick {name!r} from. Leave out --system.")
        return np.ones(len(table), dtype=bool)
    systems = names_in(table, column)
    names = [str(one) for one in systems.categories if one]
    if name in names:
        return np.asarray(systems == name)
    if name is None and len(names) < 2:
        return np.ones(len(table), dtype=bool)
    listed = ", ".join(repr(one[:40]) for one in names[:10]) + ", ..." * (len(names) > 10)
    raise InputError(f"{path} holds the systems {listed}. Pick one of them with --system.")


def _locate(
    tables: list[Table], name: str, chosen: str | None, *, required: bool
) -> tuple[Table, Column] | None:
    if chosen == NO_COLUMN and not required:
        return None
    wanted = (chosen,) if chosen else _ALIASES[name]
    table = next((table for table in tables if table.matching(*wanted)), tables[0])
    column = table.find(
        *_ALIASES[name], chosen=chosen, option=f"--{name.replace('_', '-')}", required=required
    )
    return (table, column) if column else None


def _irradiance_sources(tables: list[Table], chosen: Sequence[str]) -> dict[str, tuple[Table, Column]]:
    """Those chosen; or else the usual one, then any other whose header is like `poa_NAME`."""
    others = [
        (table, column)
        for table in tables
        for column in table.columns
        if (column.name == "poa" or column.name.startswith(OTHER_SOURCE_PREFIX))
        and column.kind == "number"
        and not any(word in column.name for word in _NOT_WHOLE_IRRADIANCE)
    ]
    wanted: Sequence[str | None] = chosen or (None,)
    places = [place for one in wanted if (place := _locate(tables, "poa", one, required=True))]
    if not chosen:
        table, main = places[0]
        places += [place for place in others if not (place[0] is table and place[1].index == main.index)]
    sources = {"poa": places[0]}
    for number, (table, column) in enumerate(places[1:], 2):
        name = OTHER_SOURCE_PREFIX + column.name.removeprefix(OTHER_SOURCE_PREFIX)
        sources[f"{name}_{number}" if name in sources else name] = table, column
    return sources


def _unit(name: str, column: Column) -> str | None:
    if name == "power":
        return None
    if name in _WEATHER_UNITS:
        return _WEATHER_UNITS[name]
    return "Wh/m2" if quantity_of(column.unit) == "insolation" else "W/m2"
