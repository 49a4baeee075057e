"""A block's columns as numbers: by a quick parser where they are plain, and cell by cell where not."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables.blocks import Block, Coded
from analysis.tables.columns import Column
from analysis.tables.conventions import Conventions
from analysis.tables.formats import WORKBOOKS
from analysis.tables.numbers import count_marks, is_ambiguous, is_missing, parse_figure, split_unit
from analysis.tables.problems import quoted
from analysis.tables.units import convert

Floats = NDArray[np.float64]


def fill_numbers(
    out: Floats, block: Block, columns: Sequence[Column], unit: str | None, file: Conventions
) -> list[tuple[int, Column, str]]:
    """Fills `out`, in each column's own unit or else in `unit`. Returns row, column and text of bad cells."""
    others = block.fill_plain(out, [column.index for column in columns], file.quick_mark)
    bad = []
    for place, (codes, texts) in zip(others, block.texts([columns[p].index for p in others]), strict=True):
        column = columns[place]
        out[:, place], unreadable = _cell_by_cell((codes, texts), block, column, column.unit or unit, file)
        bad += [(row, column, texts[codes[row]].strip()) for row in np.flatnonzero(unreadable).tolist()]
    if (infinite := np.isinf(out)).any():
        for row in np.flatnonzero(infinite.any(axis=1)):
            file.log.add("infinite_value", "an infinite value was read as missing.", int(block.lines[row]))
        out[infinite] = np.nan
    return sorted(bad, key=lambda cell: cell[0])


def _cell_by_cell(
    cells: Coded, block: Block, column: Column, unit: str | None, file: Conventions
) -> tuple[Floats, NDArray[np.bool_]]:
    codes, texts = cells
    figures = [split_unit(text) for text in texts]
    doubtful = [i for i, (figure, _) in enumerate(figures) if is_ambiguous(figure)]
    mark = _column_mark([figure for figure, _ in figures], column, file, needed=bool(doubtful))
    if mark is None:
        line = int(block.lines[np.argmax(codes == doubtful[0])])
        mark = _customary_mark([figure for figure, _ in figures], figures[doubtful[0]][0], line, column, file)
    values, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    has_typed_cells = file.format in WORKBOOKS and file.has_plain_points
    for i, (figure, cell_unit) in enumerate(figures):
        # A workbook's true numbers come with a point, whatever its text cells have.
        is_typed = has_typed_cells and "," not in figure and figure.count(".") == 1
        value = parse_figure(figure, "." if is_typed else mark)
        if value is not None and cell_unit and cell_unit != unit:
            value = _converted(value, cell_unit, unit)
        if value is None:
            unreadable[i] = not is_missing(texts[i])
        else:
            values[i] = value
    return values[codes], unreadable[codes]


def _converted(value: float, unit: str, wanted: str | None) -> float | None:
    try:
        return float(convert(value, unit, wanted)) if wanted else None
    except InputError:
        return None


def _column_mark(figures: list[str], column: Column, file: Conventions, *, needed: bool) -> str | None:
    if file.options.decimal:
        return file.options.decimal
    if column.index not in file.column_marks and (counts := count_marks(figures)):
        file.column_marks[column.index] = counts.most_common(1)[0][0]
    return file.column_marks.get(column.index) or (file.decimal if needed else ".")


def _customary_mark(figures: list[str], example: str, line: int, column: Column, file: Conventions) -> str:
    """Every number with a mark looks like 1.234. Beside 987, that may well be a thousand and more."""
    mark = "." if "." in example else ","
    if mark == "." and file.has_plain_points:
        return mark
    has_whole = any(figure.lstrip("-0").isdigit() for figure in figures)
    has_other = any(("," if mark == "." else ".") in figure and is_ambiguous(figure) for figure in figures)
    # Those who write 31.01.2024 write a thousand as 1.000.
    has_dotted_dates = any(
        re.match(r"\d\d\.\d\d\.\d\d", cell.strip()) for cell in file.layout.sample[0].cells
    )
    if has_whole or has_other or (has_dotted_dates if mark == "." else file.separator != ";"):
        raise InputError(
            f"{file.log.place(line, column.header)}: {quoted(example)} may have a decimal mark or a thousands "
            "separator, and nothing in the file says which. Give --decimal point or --decimal comma."
        )
    other = "comma" if mark == "." else "point"
    file.log.add(
        "decimal_assumed",
        f"numbers like 1{mark}234 were read as having three decimals. If they are thousands, give --decimal {other}.",
    )
    return mark
