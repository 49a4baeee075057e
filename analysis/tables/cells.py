"""What a cell or a row looks like, for telling headers, data and remarks apart."""

import re
from functools import lru_cache
from typing import NamedTuple

from analysis.tables.numbers import is_missing, marks_that_fit, split_unit, with_digits_as
from analysis.tables.spellings import match_shape, shape_of

VALUES = ("number", "time", "clock")
UNSAVED_FORMULA = "=formula()"
"""Stands for a workbook's formula without a saved value. It counts as a number that cannot be read."""
TOTAL_WORDS = (
    "total|sub-?total|grand total|sum|average|avg|mean|median|min|max|std|gesamt|mittelwert|totaal|somm"
)
_TOTAL = re.compile(
    rf"(?:{TOTAL_WORDS})(?:s|e|es|me|a|summe|imum| ?dev)?[.:]?|(?:total|sum|summe|gesamt)[ :(].*",
    re.IGNORECASE,
)
_ANY_DIGIT = bytes.maketrans(b"023456789", b"1" * 9)


class Row(NamedTuple):
    line: int
    cells: list[str]


def cell_at(row: Row | None, index: int) -> str:
    return row.cells[index].strip() if row and index < len(row.cells) else ""


def kind_of(cell: str) -> str:
    """ "empty", "number", "time", "clock" or "text"."""
    return _kind_of_shape(with_digits_as(cell.strip()[:100], _ANY_DIGIT))


def kinds_of(cells: list[str]) -> list[str]:
    """`kind_of` each cell. A table has few shapes."""
    shapes = with_digits_as("\0".join(cells), _ANY_DIGIT).split("\0")
    shapes = shapes if len(shapes) == len(cells) else cells
    return list(map({shape: kind_of(shape) for shape in set(shapes)}.__getitem__, shapes))


@lru_cache(maxsize=4096)
def _kind_of_shape(text: str) -> str:
    # In a header, x is a name.
    if is_missing(text) and text.lower() != "x":
        return "empty"
    if marks_that_fit(split_unit(text)[0]) or text.lower().lstrip("+-") in ("inf", UNSAVED_FORMULA):
        return "number"
    if match := match_shape(shape_of(text)):
        return "time" if {"day", "first"} & match.re.groupindex.keys() else "clock"
    return "text"


def filled(cells: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, cells)))


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell.strip()))


def is_comment(cells: list[str]) -> bool:
    """A module may be called #1, and a spreadsheet's errors begin with # too."""
    first = cells[0].strip() if cells else ""
    if not first.startswith(("#", "//", "```")):
        return False
    if len(filled(cells)) == 1 or kind_of(first[1:]) == "time":
        return True
    return first.startswith(("# ", "##", "//")) and first.strip("#") != ""
