"""CSV that a spreadsheet opens without running anything in it."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from analysis.formula_guard import guarded

Cell = str | int | float | None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """UTF-8 with the byte-order mark that Excel needs. A missing number is an empty cell."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(safe_cell, header))
        writer.writerows(map(safe_cell, row) for row in rows)


def safe_cell(cell: Cell) -> Cell:
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    return guarded(cell) if isinstance(cell, str) else cell
