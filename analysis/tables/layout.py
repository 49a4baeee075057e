"""Where the header and the data are, judged from a file's first rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import VALUES, Row, filled, is_comment, is_total, kind_of
from analysis.tables.columns import TIME_NAMES, Column, make_column, matching
from analysis.tables.numbers import split_unit
from analysis.tables.problems import EmptyTableError, Log
from analysis.tables.spellings import order_in_header
from analysis.tables.stamps import Fields
from analysis.tables.units import as_unit

HEAD_ROWS = 1000
_HEAD_CELLS = 30_000
_FEWEST_HEAD_ROWS = 16
_LONGEST_PREAMBLE = 60
_PROCESSING = re.compile(r"analog|counter|status|smp|avg|min|max|tot|std|tmx|tmn|wvc", re.IGNORECASE)
_NO_UNIT = re.compile(r"|-+|ts|rn|units?:?|einheit|text|[ymdhs]{2,4}([-/.: ]+[ymdhs]{2,4})+", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    columns: tuple[Column, ...]
    width: int
    """Cells in a row, with those of unnamed empty columns."""
    preamble: tuple[tuple[str, ...], ...]
    header_rows: tuple[Row, ...]
    names_line: int | None
    sample: tuple[Row, ...]
    """The first data rows."""
    is_toa5: bool = False


def take_head(rows: Iterator[Row]) -> list[Row]:
    """The first rows that are not blank."""
    head: list[Row] = []
    cells = 0
    for count, row in enumerate(rows):
        if any(map(str.strip, row.cells)):
            head.append(row)
            cells += len(row.cells)
        enough = cells > _HEAD_CELLS and len(head) >= _FEWEST_HEAD_ROWS
        if enough or len(head) >= HEAD_ROWS or count > 10 * HEAD_ROWS:
            break
    return head


def find_layout(head: list[Row], log: Log) -> Layout:
    for row in head:
        if len(row.cells) > problems.MAX_COLUMNS:
            raise InputError(
                f"{log.place(row.line)}: more than the limit of {problems.MAX_COLUMNS:,} columns."
            )
    if head and head[0].cells[0].strip().upper() == "TOA5":
        return _toa5_layout(head, log)
    rows = [row for row in head if not is_comment(row.cells)]
    if not rows:
        raise no_rows(log)
    kinds = _column_kinds(rows[len(rows) // 2 :])
    start = _first_data_row(rows, kinds)
    header = _header_rows(rows[:start], kinds) or _commented_header(head, rows[start:], kinds)
    names = _names_row(header, kinds)
    units = None
    if names:
        below = [row for row in header if row.line > names.line]
        header = [row for row in header if row not in below or _describes(row, kinds)]
        units = next((row for row in header if row != names and _is_units(row, kinds)), None)
        data = [row for row in rows if row.line > header[-1].line]
    else:
        header, data = [], rows[start:]
    if not data:
        raise no_rows(log)
    top = (names or data[0]).line
    preamble = tuple(tuple(cell.strip() for cell in row.cells) for row in head if row.line < top)
    if not names and any(kind_of(cell) in VALUES for row in rows[:start] for cell in row.cells):
        log.add("rows_skipped", "the table was taken to begin here; what stands above was skipped.", top)
    return _assemble(names, units, header, data, preamble, log)


def no_rows(log: Log) -> EmptyTableError:
    return EmptyTableError(f"{log.path} has no data rows. Check that the export finished.")


def _toa5_layout(head: list[Row], log: Log) -> Layout:
    # Rows of units and processing may be blank, or lost when another program saved the file.
    described = [r for r in head[2:4] if not any(kind_of(cell) in VALUES for cell in r.cells[:1])]
    data = head[2 + len(described) :]
    if not data:
        raise no_rows(log)
    units = next((row for row in described[:1] if not _is_processing(row)), None)
    preamble = (tuple(head[0].cells),)
    layout = _assemble(head[1], units, [head[1], *described], data, preamble, log)
    return replace(layout, header_rows=(head[0], *layout.header_rows), is_toa5=True)


def _column_kinds(rows: Sequence[Row]) -> list[str]:
    """What most of each column's filled cells are."""
    rows = [row for row in rows if not is_total(filled(row.cells)[0])] or rows
    rows = [row for row in rows if len(filled(row.cells)) > 1 or _has_value(row)] or rows
    width = max(len(row.cells) for row in rows)
    kinds = []
    for cells in zip(*(row.cells + [""] * (width - len(row.cells)) for row in rows), strict=True):
        counts = Counter(map(kind_of, filter(None, cells)))
        kind = max((*VALUES, "text"), key=counts.__getitem__)
        kinds.append(kind if counts[kind] else "empty")
    return kinds


def _has_value(row: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in row.cells)


def _cell(row: Row | None, index: int) -> str:
    return row.cells[index].strip() if row and index < len(row.cells) else ""


def _is_data(row: Row, kinds: list[str]) -> bool:
    typed = [index for index, kind in enumerate(kinds) if kind in VALUES]
    found = [kind_of(_cell(row, index)) for index in typed]
    if "time" in kinds:
        return kind_of(_cell(row, kinds.index("time"))) == "time"
    values = sum(kind in VALUES for kind in found)
    return found[0] in VALUES and values > found.count("text")


def _first_data_row(rows: list[Row], kinds: list[str]) -> int:
    widths = [len(filled(row.cells)) for row in rows]
    if not set(kinds) & set(VALUES):
        return next(i for i, width in enumerate(widths) if 2 * width > max(widths)) + 1
    start = next((i for i, row in enumerate(rows) if _is_data(row, kinds)), min(1, len(rows) - 1))
    # Details above the table can look like data. Then a fuller row of names follows them.
    for i in range(start + 1, min(start + _LONGEST_PREAMBLE, len(rows) - 1)):
        if widths[i] > max(widths[:i]) and not _has_value(rows[i]):
            return next((j for j in range(i, len(rows)) if _is_data(rows[j], kinds)), start)
    return start


def _spans_table(row: Row, kinds: list[str]) -> bool:
    used = [index for index, kind in enumerate(kinds) if kind != "empty"]
    rest = used[1:] or used
    count = sum(bool(_cell(row, index)) for index in rest)
    return 2 * count >= len(rest) or len(filled(row.cells)) > 1


def _header_rows(above: list[Row], kinds: list[str]) -> list[Row]:
    """The rows above the data that may name its columns: back to a title or a gap."""
    header: list[Row] = []
    for row in reversed(above):
        has_names = any(not _describes(r, kinds) and not _has_value(r) for r in header)
        if has_names and header[0].line - row.line > 1 + sum(cell.count("\n") for cell in row.cells):
            break
        if _spans_table(row, kinds) or (not header and _describes(row, kinds)):
            header.insert(0, row)
        elif has_names:
            break
    return header


def _commented_header(head: list[Row], data: list[Row], kinds: list[str]) -> list[Row]:
    for line, cells in [row for row in head if data and row.line < data[0].line][-1:]:
        if is_comment(cells) and len(filled(cells)) == len(kinds) > 1:
            return [Row(line, [cells[0].lstrip("#/ "), *cells[1:]])]
    return []


def _names_row(header: list[Row], kinds: list[str]) -> Row | None:
    def merit(row: Row) -> tuple[bool, int, bool, int]:
        cells = filled(row.cells)
        mostly_values = 2 * sum(kind_of(cell) in VALUES for cell in cells) >= len(cells)
        return not _describes(row, kinds), len(cells), not mostly_values, row.line

    best = max(header, key=merit, default=None)
    if best is None:
        return None
    # "date,kwh" under "Site,Roof" is the names, although kwh is a unit.
    last = header[-1]
    if last != best and _names_time(last) and not _names_time(best) and merit(last)[1] >= merit(best)[1]:
        return last
    return best


def _names_time(row: Row) -> bool:
    return bool(matching([make_column(0, _cell(row, 0), None, "text")], set(TIME_NAMES) - {"ts"}))


def _unit_cell(cell: str) -> str | None:
    """The unit in a cell of a units row; "" if it says that there is none; None if it is something else."""
    inside = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
    if _NO_UNIT.fullmatch(inside) or order_in_header(inside):
        return ""
    return as_unit(inside) or (inside if inside != cell else None)


def _is_units(row: Row, kinds: list[str]) -> bool:
    found = [_unit_cell(cell.strip()) for cell, kind in zip(row.cells, kinds, strict=False) if kind != "time"]
    if _has_value(row) or _is_processing(row):
        return False
    return found.count(None) == 0 or found.count(None) < sum(map(bool, found))


def _is_processing(row: Row) -> bool:
    return all(_PROCESSING.fullmatch(cell) for cell in filled(row.cells))


def _describes(row: Row, kinds: list[str]) -> bool:
    return _is_processing(row) or _is_units(row, kinds)


def _assemble(
    names: Row | None,
    units: Row | None,
    header: list[Row],
    data: list[Row],
    preamble: tuple[tuple[str, ...], ...],
    log: Log,
) -> Layout:
    kinds = _column_kinds([row for row in data if not names or row.cells != names.cells] or data)
    width = Counter(
        len(row.cells) for row in data if _has_value(row) or len(data) < 2 or "number" not in kinds
    )
    usual = width.most_common(1)[0][0] if width else len(data[0].cells)
    if names:
        named = max(index for index, cell in enumerate(names.cells) if cell.strip()) + 1
        # Cells beyond the header's are allowed only if empty; the row check names the first that is not.
        kinds = kinds[: len(names.cells)]
        usual = max(usual, named)
    kinds = (kinds + ["empty"] * usual)[:usual]
    others = [row for row in header if row not in (names, units)]
    headers = _headers(names, others, usual)
    columns = []
    for index, kind in enumerate(kinds):
        text, unit_cell = headers[index], _cell(units, index)
        if not text and kind == "empty" and (names or index == 0 or len(data) < HEAD_ROWS // 2):
            continue
        unit = _unit_cell(unit_cell)
        unit = (unit_cell if unit is None else unit) or _unit_in_cells(data, index, kind)
        above = tuple(filled([_cell(row, index) for row in header if row != names]))
        if not text and order_in_header(unit_cell):
            text = "time"
        columns.append(make_column(index, text or f"column {index + 1}", unit, kind, above))
    if not columns:
        raise no_rows(log)
    columns = _mark_numeric_times(columns, data, has_header=names is not None)
    return Layout(tuple(columns), usual, preamble, tuple(header), names.line if names else None, tuple(data))


def _headers(names: Row | None, others: list[Row], width: int) -> list[str]:
    """Names that repeat are told apart by the group above them: "Isc" under "East" is "Isc East"."""
    headers = [_cell(names, index) for index in range(width)]
    counts = Counter(headers)
    for row in reversed([row for row in others if names and row.line < names.line]):
        groups = list(_carried_right(_cell(row, index) for index in range(width)))
        joined = [
            _cell(row, index) if not text else _in_group(text, group) if counts[text] > 1 else text
            for index, (text, group) in enumerate(zip(headers, groups, strict=True))
        ]
        if len(set(filled(joined))) > len(set(filled(headers))):
            return joined
    return headers


def _in_group(header: str, group: str) -> str:
    label = make_column(0, header, None, "text").label
    return f"{label} {group}{header.removeprefix(label)}" if group and header.startswith(label) else header


def _carried_right(cells: Iterable[str]) -> Iterator[str]:
    last = ""
    for cell in cells:
        last = cell or last
        yield last


def _unit_in_cells(data: list[Row], index: int, kind: str) -> str | None:
    if kind != "number":
        return None
    units = Counter(split_unit(cell)[1] for row in data[:8] if (cell := _cell(row, index)))
    return units.most_common(1)[0][0] if units else None


def _mark_numeric_times(columns: list[Column], data: list[Row], *, has_header: bool) -> list[Column]:
    """20240131, serial days and Unix time are times where the name or the place says so."""
    numeric = [column for column in columns if column.kind == "number"]
    words = ("date", "time", "datum", "zeit")
    suspects = {c.index for c in numeric if c.name in TIME_NAMES or any(word in c.name for word in words)}
    if not has_header and columns[0].kind == "number" and all(c.kind != "time" for c in columns):
        suspects.add(columns[0].index)

    def holds_times(index: int) -> bool:
        cells = [cell for row in data if kind_of(cell := _cell(row, index)) == "number"]
        wall = Fields(np.array(cells, object)).wall(None)
        plausible = (wall > np.datetime64("1970")) & (wall < np.datetime64("2100"))
        return bool(2 * plausible.sum() > len(cells))

    return [replace(c, kind="time") if c.index in suspects and holds_times(c.index) else c for c in columns]
