"""CSV that a spreadsheet opens without running anything in it."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

Cell = str | int | float | None

# Also after a semicolon, tab or line break, where a spreadsheet in another locale starts a new cell.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """UTF-8 with the byte-order mark that Excel needs. A missing number is an empty cell."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(safe_cell, header))
        writer.writerows(map(safe_cell, row) for row in rows)


def safe_cell(cell: Cell) -> Cell:
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    if not isinstance(cell, str):
        return cell
    return _FORMULA_START.sub("'", cell)
