"""Which columns hold the time, the names, the weather and, perhaps, production."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.meter_files.flows import Flow, find_flow
from analysis.meter_files.options import WEATHER_UNITS, MeterOptions
from analysis.notices import InputError
from analysis.system_columns import SITE_HEADERS, SYSTEM_HEADERS, without_rating
from analysis.tables import Column, Table, quantity_of
from analysis.vocabulary import Header, Role, columns_meaning, read_header, weather_kind, words_of

_NAME_HEADERS = (
    (*SYSTEM_HEADERS, "plant", "plant_name", "anlage", "anlagenname", "installation", "impianto", "planta"),
    ("meter", "meter_name", "meter_id", "inverter", "inverter_name", "inverter_id", "device", "device_name"),
    ("site_name", "site_id", "site", "entity_id"),
)
_SERIAL_HEADERS = ("serial", "serial_number", "meter_serial")
_UNIT_HEADERS = (
    "unit",
    "units",
    "uom",
    "unit_of_measure",
    "unit_of_measurement",
    "einheit",
    "eenheid",
    "unidad",
)
_DEVICE = re.compile(
    r"invert|wechselr|omvormer|device|source.?key|manage.?object|sensor|serial|phase|tarif|\b(wr|inv|sn|meter|channel)\b"
)
_PLAIN_VALUES = ("kwh", "kw", "total_kwh", "energy_kwh", "power")
_START = re.compile(r"\b(start\w*|begin\w*|from|von|van|debut|inicio|inizio)\b")
_END = re.compile(r"\b(end|ending|ende|until|to|bis|eind\w*|fin|fine)\b")
_BOOKKEEPING = re.compile(r"revis|modif|creat|download|install|commission|start.?up|shut.?down")
_UNIT_IN_TITLE = re.compile(r"\b(?:units?|uom|einheit|eenheid|unit[ée]|unidad)\W+([kM]?Wh?)\b", re.IGNORECASE)
_UNIT_WITHIN = re.compile(
    r"(?<![A-Za-z/])(?<!per )(?<!pro )([kM]?Wh|kW)(?![A-Za-z])(?!\W*(?:per|pro)?\W*(?:k?W|q?m\b|m[2²]))"
)
_MOST_VALUES_OF_A_FLOW = 11


@dataclass(frozen=True)
class Layout:
    time: Column
    stamp: str | None
    """"start" or "end", if the time's header says."""
    names: Column | None
    site: Column | None
    serial: Column | None
    quality: Column | None
    units: Column | None
    flow: Flow | None
    labels: list[Column]
    """The other columns of text."""
    headers: list[Header]
    """Every column of numbers that is not weather."""
    weather: list[tuple[str, Column]]
    is_fleet: bool
    """A date and columns without units: the plain form in which each column is a system's daily kWh."""
    has_weather: bool
    """Whether or not the options leave it out."""

    @property
    def names_are_systems(self) -> bool:
        """Else they may be the inverters or meters of one system."""
        return self.names is not None and self.names.name in (*_NAME_HEADERS[0], *_NAME_HEADERS[2])

    @property
    def is_on_change(self) -> bool:
        return "changed" in self.time.name


def find_layout(table: Table, options: MeterOptions) -> Layout:
    time = _time_column(table, options)
    words = words_of(" ".join(c.label for c in table.columns if c.index in (time.index, time.clock_index)))
    is_end = _END.search(words) or table.format in ("toa5", "tob1", "tob3")
    stamp = "start" if _START.search(words) else "end" if is_end else None
    names = _names_column(table, options)
    if not options.system_column:
        names = _device_column(table, time, names) or names
    site, serial, quality, units = (
        next((c for c in table.matching(*aliases) if not names or c.index != names.index), None)
        for aliases in (SITE_HEADERS if names else (), _SERIAL_HEADERS, ("quality",), _UNIT_HEADERS)
    )
    taken = {time.index, time.clock_index, *(c.index for c in (names, site, serial, quality, units) if c)}
    rest = [c for c in table.columns if c.index not in taken and _holds_numbers(table, c)]
    taken |= {column.index for column in rest}
    labels = [c for c in table.columns if c.kind == "text" and c.index not in taken]
    flow = find_flow(table, labels) if len(rest) <= _MOST_VALUES_OF_A_FLOW else None
    is_dated = (time.name == "date" or options.expects_fleet) and time.clock_index is None and not names
    if is_dated:
        rest = list(map(without_rating, rest))
    chosen = [table.find(chosen=name, option="--column") for name in options.columns]
    if options.any_unit:
        # A current, or a share of the nameplate, degrades as power does.
        chosen = [c.with_unit("kW") if quantity_of(c.unit) in ("current", "share") else c for c in chosen]
    chosen_places = {column.index for column in chosen}
    weather = _weather(table, [c for c in rest if c.index not in chosen_places], options)
    stated_unit = (flow.unit if flow else None) or (
        only_unit(table, units) if units else unit_in_title(table)
    )
    weather_places = {column.index for _, column in weather}
    headers = [
        read_header(_with_unit(column, stated_unit, is_name=is_dated))
        for column in chosen or rest
        if column.index not in weather_places and (chosen or not weather_kind(column))
    ]
    if flow:
        # "Usage" over the values of every flow says nothing of those that are kept.
        headers = [h if h.role == Role.OTHER else replace(h, role=Role.UNSTATED) for h in headers]
    is_fleet = is_dated and any(not h.is_generic and not h.column.unit for h in headers)
    described = (names, site, serial, quality, units)
    has_weather = len(headers) < len(chosen or rest)
    return Layout(time, stamp, *described, flow, labels, headers, weather, is_fleet, has_weather)


def _with_unit(column: Column, stated: str | None, *, is_name: bool) -> Column:
    """A unit may stand amid the header's words, as in "Ertrag in kWh/Monat"; but a name may hold a rating."""
    within = _UNIT_WITHIN.search(column.header)
    if within and re.search(r"\([ABC]\)$", column.header):
        # The letter is a phase, and no ampere or degree.
        return replace(column.with_unit(within[1]), label=column.header)
    unit = (
        column.unit or stated or (within[1] if within and not (is_name and within[1].endswith("W")) else None)
    )
    return column.with_unit(unit) if unit and not column.unit else column


def _time_column(table: Table, options: MeterOptions) -> Column:
    dated = [column for column in table.columns if column.kind == "time"]
    of_readings = [column for column in dated if not _BOOKKEEPING.search(words_of(column.label))]
    starts = [column for column in of_readings if _START.search(words_of(column.label))]
    if options.time_column is None and len(starts) == 1:
        return starts[0]
    if options.time_column is None and len(dated) > len(of_readings) == 1:
        time = of_readings[0]
    else:
        try:
            time = table.time_column(options.time_column, "--time")
        except InputError as error:
            if dated or options.time_column:
                raise
            raise InputError(f"{error} If there is none, add a column of dates like 2024-06-01.") from None
    clocks = [c for c in table.columns if c.kind == "clock" and _START.search(words_of(c.label))]
    if len(clocks) == 1 and options.time_column is None:
        return replace(time, clock_index=clocks[0].index)
    return time


def _names_column(table: Table, options: MeterOptions) -> Column | None:
    if options.system_column:
        return table.find(chosen=options.system_column, option="--system-column")
    has_plain_value = any(column.header.casefold() in _PLAIN_VALUES for column in table.columns)
    for aliases in _NAME_HEADERS:
        for column in table.matching(*aliases):
            # A column of numbers under "meter" or "system" is as often the reading itself.
            is_label = column.kind == "text" or column.name.endswith(("id", "name"))
            if (
                column.kind != "empty"
                and not column.unit
                and (is_label or (has_plain_value and column.name == "system"))
            ):
                return column
    return None


def _device_column(table: Table, time: Column, names: Column | None) -> Column | None:
    """The column that tells apart the rows of one time, where the names do not: a plant's inverters."""
    found = [
        c
        for c in table.columns
        if c != names
        and not c.unit
        and _DEVICE.search(words_of(c.label))
        and (c.kind == "text" or _is_key(c))
    ]
    found = [c for c in found if 1 < len(table.categories(c).categories) <= len(table) // 2]
    if not found or (names and len(table.categories(names).categories) > 1):
        return None
    wall = table.stamps(time, bad=[]).wall
    if not wall.duplicated().mean() > 0.3:
        return None
    for column in found:
        is_flow = find_flow(table, [column]) is not None
        if (
            not is_flow
            and pd.MultiIndex.from_arrays([wall, table.categories(column)]).duplicated().mean() < 0.05
        ):
            return column
    return None


def _is_key(column: Column) -> bool:
    """Numbers that name something, under a header that says nothing more."""
    return bool(
        re.fullmatch(
            r"(inverter|inv|wr|device|serial|sn|phase|tariff?|channel)(_?(id|no|nr|number))?", column.name
        )
    )


def _holds_numbers(table: Table, column: Column) -> bool:
    """A slip among numbers must be an error, but a column of notes is harmless."""
    if column.kind != "text":
        is_unnamed = table.has_header and column.header == f"column {column.index + 1}"
        return column.kind in ("number", "empty") and not is_unnamed
    header = read_header(column)
    if header.role == Role.OTHER:
        return False
    return header.is_plain or bool(np.isfinite(table.numbers(column, bad=[])).any())


def _weather(table: Table, columns: list[Column], options: MeterOptions) -> list[tuple[str, Column]]:
    unchosen = [kind for kind in WEATHER_UNITS if kind not in options.weather]
    found = [(kind, column) for kind in unchosen for column in columns_meaning(columns, kind)]
    for kind, names in options.weather.items():
        for name in (name for name in ([names] if isinstance(names, str) else names) if name != "none"):
            column = table.find(chosen=name, option=f"--{kind.replace('_', '-')}")
            found = [(other, c) for other, c in found if c.index != column.index] + [(kind, column)]
    return sorted(found, key=lambda pair: list(WEATHER_UNITS).index(pair[0]))


def unit_in_title(table: Table) -> str | None:
    """From a line such as "Unit: Wh" above the table."""
    stated = _UNIT_IN_TITLE.search(" ".join(cell for row in table.preamble for cell in row))
    return stated[1] if stated else None


def only_unit(table: Table, units: Column, expected: str | None = None) -> str | None:
    found = {*table.categories(units).categories, expected or ""} - {""}
    if len({unit.casefold() for unit in found}) > 1 and any(map(quantity_of, found)):
        raise InputError(
            f"{table.path}: the column {units.header!r} holds several units ({', '.join(sorted(found)[:5])}). "
            "Split the file, so that each part has one."
        )
    return next((unit for unit in found if quantity_of(unit)), None)
