"""Utilities' tables with a row for each month, as rows dated on the first."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from analysis.energy.days import MINUTE_US, MONTH_US
from analysis.meter_files.documents import Document
from analysis.notices import InputError
from analysis.system_columns import SITE_HEADERS, SYSTEM_HEADERS
from analysis.tables import Column, ReadOptions, Table, stream_table

MONTH_MINUTES = MONTH_US // MINUTE_US
_YEAR, _MONTH = r"((?:19|20)\d\d)", r"(0?[1-9]|1[0-2])"
_YEAR_FIRST, _MONTH_FIRST = re.compile(f"{_YEAR}[-/]{_MONTH}"), re.compile(f"{_MONTH}[-/]{_YEAR}")


def month_column(table: Table) -> Column | None:
    """Only in a table without dates."""
    if any(column.kind in ("time", "clock") for column in table.columns):
        return None
    return next((c for c in table.columns if c.kind == "text" and _first_day(table.text(c)[0])), None)


def read_month_rows(
    path: Path, first: Table, months: Column, options: ReadOptions, unit: str | None
) -> Document:
    """`unit` is what a title says."""
    if _first_day(months.header):
        raise InputError(f"{path}: the row of {months.header} holds no number. Correct it, or remove it.")
    others = [column for column in first.columns if column != months]
    document = Document(first.format, ["date", *(_header(column, unit) for column in others)], iter(()))

    def rows() -> Iterator[list[Any]]:
        for table in stream_table(path, options):
            cells = [table.numbers(c, c.unit) if _is_values(c) else table.text(c) for c in others]
            for row, text in enumerate(table.text(months)):
                if not (day := _first_day(text)):
                    where = table.where(row, months)
                    raise InputError(f"{where}: {text[:40]!r} is not a month. Write it like 2024-06.")
                yield [day, *(own[row] for own in cells)]
            document.notices[:] = table.notices

    document.rows = rows()
    return document


def _first_day(text: str) -> str | None:
    if found := _YEAR_FIRST.fullmatch(text):
        return f"{found[1]}-{found[2]:0>2}-01"
    return (found := _MONTH_FIRST.fullmatch(text)) and f"{found[2]}-{found[1]:0>2}-01"


def _is_values(column: Column) -> bool:
    return column.kind != "text" and column.name not in (*SYSTEM_HEADERS, *SITE_HEADERS)


def _header(column: Column, title_unit: str | None) -> str:
    unit = column.unit or (title_unit if _is_values(column) else None)
    return (
        f"{column.header} ({unit})" if unit and unit.lower() not in column.header.lower() else column.header
    )
