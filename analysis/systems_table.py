"""The optional table of facts about each PV system."""

import datetime
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from analysis.notices import InputError, Notice, listed
from analysis.system_columns import SYSTEM_HEADERS, names_in, required_names
from analysis.system_facts import SystemFacts
from analysis.tables import BadCell, Column, ReadOptions, Table, parse_zone, read_table
from analysis.vocabulary import find

__all__ = ["SystemFacts", "read_systems_table"]

_FACTS = ("nameplate_kw", "site", "zone", "latitude_deg", "longitude_deg", "in_yard", "hardware_changes")
_NUMBERS = {
    "nameplate_kw": ("kW", 0.001, 1e7),
    "latitude_deg": ("deg", -90, 90),
    "longitude_deg": ("deg", -180, 180),
}
_YES, _NO = ("yes", "y", "true", "1", "1.0", "in"), ("no", "n", "false", "0", "0.0", "off")


def read_systems_table(
    path: Path, options: ReadOptions | None = None
) -> tuple[dict[str, SystemFacts], list[Notice]]:
    """Facts by system name, and warnings. Only the column `system` is needed, and any other cell may be blank.

    A system may have several rows, one for each hardware change; its other facts must then agree.
    """
    table = read_table(path, options)
    name_column = table.find(*SYSTEM_HEADERS)
    columns = {fact: find(table, fact.removesuffix("_deg")) for fact in _FACTS}
    cells = {fact: _cells(table, fact, column) for fact, column in columns.items() if column}
    stated: dict[str, dict[str, Any]] = {}
    for row, name in enumerate(required_names(table, name_column)):
        facts = stated.setdefault(name, {})
        for fact, value in ((fact, values[row]) for fact, values in cells.items() if values[row] is not None):
            if fact == "hardware_changes":
                facts[fact] = tuple(sorted({*facts.get(fact, ()), *value}))
            elif facts.setdefault(fact, value) != value:
                where = table.where(row, columns[fact])
                raise InputError(f"{where}: {name!r} has another value in an earlier row. Make them agree.")
    notices = table.notices
    if unused := table.unused_columns:
        message = f"{path}: no use was made of {listed(unused)}. Known columns are {', '.join(_FACTS)}."
        notices = [*notices, Notice("unused_columns", message)]
    return {name: SystemFacts(name, **facts) for name, facts in stated.items()}, notices


def _cells(table: Table, fact: str, column: Column) -> list[Any]:
    """The column's values, with None for a blank."""
    if fact in _NUMBERS:
        unit, low, high = _NUMBERS[fact]
        values = table.numbers(column, unit).tolist()
        for row, value in enumerate(values):
            if value < low or value > high:
                raise InputError(
                    f"{table.where(row, column)}: give {low:g} to {high:g} {unit}, not {value:g}."
                )
        return [None if math.isnan(value) else value for value in values]
    parse = _PARSERS.get(fact, str)
    if fact == "hardware_changes":
        problems: list[BadCell] = []
        dates = table.stamps(column, bad=problems).wall if column.kind == "time" else None
        if dates is not None and all(problem.code == "missing_time" for problem in problems):
            return [(day.date(),) if known else None for day, known in zip(dates, dates.notna(), strict=True)]
    cells = []
    for row, text in enumerate(names_in(table, column)):
        try:
            cells.append(parse(text) if text else None)
        except ValueError as error:
            raise InputError(f"{table.where(row, column)}: {error}") from None
    return cells


def _yes_or_no(text: str) -> bool:
    if text.casefold() not in (*_YES, *_NO):
        raise ValueError(f"{text[:40]!r} is neither yes nor no. Write one of them.")
    return text.casefold() in _YES


def _iso_dates(text: str) -> tuple[datetime.date, ...]:
    try:
        return tuple(datetime.date.fromisoformat(part) for part in re.split(r"[;,|\s]+", text) if part)
    except ValueError:
        raise ValueError(f"{text[:40]!r} cannot be read. Write dates like 2019-05-31; 2021-02-01.") from None


def _zone(text: str) -> str:
    parse_zone(text)
    return text


_PARSERS: dict[str, Callable[[str], Any]] = {
    "in_yard": _yes_or_no,
    "hardware_changes": _iso_dates,
    "zone": _zone,
}
