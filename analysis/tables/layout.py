"""Where the header and the data are, judged from a file's first rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import VALUES, Row, cell_at, filled, is_comment, is_total, kind_of, kinds_of
from analysis.tables.columns import TIME_NAMES, Column, make_column, matching
from analysis.tables.naming import name_columns, unit_in_units_row
from analysis.tables.problems import EmptyTableError, Log

HEAD_ROWS = 1000
_HEAD_CELLS = 30_000
_FEWEST_HEAD_ROWS = 16
_LONGEST_PREAMBLE = 60
_MOST_HEADER_ROWS = 20
_JUDGED_UNITS = 200
_SKIPPED_ABOVE = "the table was taken to begin here; what stands above was skipped."
_PROCESSING = re.compile(r"analog|counter|status|smp|avg|min|max|tot|std|tmx|tmn|wvc", re.IGNORECASE)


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
    if not rows or (len(rows) == 1 and _names_time(rows[0])):
        raise no_rows(log)
    kinds = _column_kinds(rows[len(rows) // 2 :])
    start = _first_data_row(rows, kinds, log)
    header = _header_rows(rows[:start], kinds) or _commented_header(head, rows[start:], kinds)
    names = _names_row(header, rows[start:], kinds)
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
        log.add("rows_skipped", _SKIPPED_ABOVE, top)
    return _assemble(names, units, header, data, preamble, log)


def no_rows(log: Log) -> EmptyTableError:
    return EmptyTableError(f"{log.path} has no data rows. Check that the export finished.")


def _toa5_layout(head: list[Row], log: Log) -> Layout:
    rows = [row for row in head[1:] if not is_comment(row.cells)]
    widest = max((len(filled(row.cells)) for row in rows), default=0)
    rows = list(dropwhile(lambda row: 2 * len(filled(row.cells)) <= widest, rows))
    # Rows of units and processing may be blank, or lost when another program saved the file.
    described = list(takewhile(lambda row: not _is_mostly_values(row), rows[1:3]))
    data = rows[1 + len(described) :]
    if not data:
        raise no_rows(log)
    units = next((row for row in described[:1] if not _is_processing(row)), None)
    layout = _assemble(rows[0], units, [rows[0], *described], data, (tuple(head[0].cells),), log)
    return replace(layout, header_rows=(head[0], *layout.header_rows), is_toa5=True)


def _is_mostly_values(row: Row) -> bool:
    kinds = [kind_of(cell) for cell in filled(row.cells)]
    return "time" in kinds or 2 * sum(kind in VALUES for kind in kinds) >= len(kinds)


def _column_kinds(rows: Sequence[Row]) -> list[str]:
    """What most of each column's filled cells are."""
    contents = [(row, filled(row.cells)) for row in rows]
    contents = [(row, content) for row, content in contents if not is_total(content[0])] or contents
    rows = [row for row, content in contents if len(content) > 1 or _has_value(row)] or [
        row for row, _ in contents
    ]
    width = max(len(row.cells) for row in rows)
    kinds = []
    by_cell = kinds_of([cell for row in rows for cell in row.cells + [""] * (width - len(row.cells))])
    for index in range(width):
        found = by_cell[index::width]
        if len(distinct := set(found) - {"empty"}) < 2:
            kinds.append(distinct.pop() if distinct else "empty")
            continue
        counts = Counter(found)
        if counts["number"]:
            counts["text"] -= sum(cell_at(row, index) in ("x", "X") for row in rows)
        kinds.append(max((*VALUES, "text"), key=counts.__getitem__))
    return kinds


def _has_value(row: Row) -> bool:
    return any(kind_of(cell) in VALUES for cell in row.cells)


def _is_data(row: Row, kinds: list[str]) -> bool:
    if "time" in kinds:
        return kind_of(cell_at(row, kinds.index("time"))) == "time"
    found = [kind_of(cell_at(row, index)) for index, kind in enumerate(kinds) if kind in VALUES]
    # Dates above columns of numbers are their names.
    if 2 * found.count("time") > len(found):
        return False
    values = sum(kind in VALUES for kind in found)
    return found[0] in VALUES and values > found.count("text")


def _first_data_row(rows: list[Row], kinds: list[str], log: Log) -> int:
    widths = [len(filled(row.cells)) for row in rows]
    if not set(kinds) & set(VALUES):
        return next(i for i, width in enumerate(widths) if 2 * width > max(widths)) + 1
    start = next((i for i, row in enumerate(rows) if _is_data(row, kinds)), min(1, len(rows) - 1))
    # Details above the table can look like data. Then a full row of names follows them, and none precedes.
    named = max((widths[i] for i in range(start) if _spans_table(rows[i], kinds)), default=0)
    for i in range(start + 1, min(start + _LONGEST_PREAMBLE, len(rows) - 1)):
        is_full = widths[i] > named and widths[i] >= max(widths[:i])
        if is_full and not _has_value(rows[i]) and not is_total(filled(rows[i].cells)[0]):
            log.add("rows_skipped", _SKIPPED_ABOVE, rows[i].line)
            return next((j for j in range(i, len(rows)) if _is_data(rows[j], kinds)), start)
    return start


def _spans_table(row: Row, kinds: list[str]) -> bool:
    if len(filled(row.cells)) > 1:
        return True
    used = [index for index, kind in enumerate(kinds) if kind != "empty"]
    rest = used[1:] or used
    count = sum(bool(cell_at(row, index)) for index in rest)
    return 2 * count >= len(rest)


def _header_rows(above: list[Row], kinds: list[str]) -> list[Row]:
    """The rows above the data that may name its columns: back to a title or a gap."""
    header: list[Row] = []
    has_names = False
    for row in reversed(above):
        if has_names and header[0].line - row.line > 1 + sum(cell.count("\n") for cell in row.cells):
            break
        if _spans_table(row, kinds) or (not header and _describes(row, kinds)):
            header.insert(0, row)
            has_names |= not _describes(row, kinds) and not _has_value(row)
        elif has_names:
            break
    return header


def _commented_header(head: list[Row], data: list[Row], kinds: list[str]) -> list[Row]:
    for line, cells in [row for row in head if data and row.line < data[0].line][-1:]:
        if is_comment(cells) and len(filled(cells)) == len(kinds) > 1:
            return [Row(line, [cells[0].lstrip("#/ "), *cells[1:]])]
    return []


def _names_row(header: list[Row], data: list[Row], kinds: list[str]) -> Row | None:
    def explains_another(row: Row) -> bool:
        places = [
            i for i, kind in enumerate(kinds) if kind != "time" and unit_in_units_row(cell_at(row, i)) != ""
        ]
        others = (o for o in header if o.line < row.line or not (_describes(o, kinds) or _has_value(o)))
        return _describes(row, kinds) and any(
            all(kind_of(cell_at(other, i)) != "empty" for i in places) for other in others
        )

    def merit(row: Row) -> tuple[bool, int, bool, int]:
        cells = [cell for cell in row.cells[: len(kinds)] if kind_of(cell) != "empty"]
        like_data = _is_mostly_values(row) or any((i, cell_at(row, i)) in known_texts for i in text_columns)
        like_data |= "time" not in kinds and _has_value(row)
        return not explains_another(row), len(cells), not like_data, row.line

    if len(header) < 2:
        return header[0] if header else None
    text_columns = [index for index, kind in enumerate(kinds) if kind == "text"]
    known_texts = {
        (i, cell_at(row, i)) for row in filter(_has_value, data) for i in text_columns if cell_at(row, i)
    }
    header = header[:_MOST_HEADER_ROWS]
    best = max(header, key=merit)
    # "date,kwh" under "Site,Roof" is the names, although kwh is a unit.
    last = header[-1]
    if last != best and _names_time(last) and not _names_time(best) and merit(last)[1] >= merit(best)[1]:
        return last
    return best


def _names_time(row: Row) -> bool:
    return bool(matching([make_column(0, cell_at(row, 0), None, "text")], set(TIME_NAMES) - {"ts"}))


def _is_units(row: Row, kinds: list[str]) -> bool:
    is_title = len(filled(row.cells)) == 1 and unit_in_units_row(filled(row.cells)[0]) is None
    if is_title or _has_value(row) or _is_processing(row):
        return False
    # The start of a wide row tells as much as the whole.
    cells = row.cells[:_JUDGED_UNITS]
    found = [(unit_in_units_row(cell.strip()), kind) for cell, kind in zip(cells, kinds, strict=False)]
    # A system may be called A or W.
    if {kind for unit, kind in found if unit} == {"text"}:
        return False
    units = [unit for unit, kind in found if kind not in ("time", "clock")]
    return (None, "text") not in found and units.count(None) <= sum(map(bool, units))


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
    body = [row for row in data if not names or row.cells != names.cells] or data
    kinds = _column_kinds(body)
    widths = Counter(len(row.cells) for row in body)
    if len(widths) > 1:
        widths = Counter(len(row.cells) for row in filter(_has_value, body)) or widths
    width = widths.most_common(1)[0][0]
    if names:
        # Cells beyond the header's may only be empty. The row check names the first that is not.
        if set(kinds[len(names.cells) : width]) - {"empty"}:
            width = len(names.cells)
        width = max(width, max(index for index, cell in enumerate(names.cells) if cell.strip()) + 1)
    kinds = (kinds + ["empty"] * width)[:width]
    columns = name_columns(
        names, units, header, data, kinds, keep_unnamed=not names and 2 * len(data) > HEAD_ROWS
    )
    if not columns:
        raise no_rows(log)
    return Layout(tuple(columns), width, preamble, tuple(header), names.line if names else None, tuple(data))
