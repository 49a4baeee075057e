"""Numbers as people write them, and which mark is the decimal one."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from analysis.tables.units import as_unit

_MISSING_WORDS = (
    *("", "-", "--", "---", "–", "—", "?", ".", "NaN", "-NaN", "NaT", "NA", "N/A", "N.A.", "<NA>", "null"),
    *("None", "nil", "missing", "no data", "n.v.", "k.A.", "\\N", "#N/A", "#NV", "unavailable", "unknown"),
    *("x", "n.d.", "n/d", "nodata", "not available", "----"),
)
MISSING_SPELLINGS = sorted({form for word in _MISSING_WORDS for form in (word, word.lower(), word.upper())})
_MISSING = frozenset(word.lower() for word in _MISSING_WORDS)
_INFINITE = frozenset(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity"))


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_WITH_UNIT = re.compile(r"([+-]?[\d.,' ]*\d) ?([^\d\s.,+-].{0,11})")
# 0.123 has decimals, where 1.123 may not. The 2 is kept for units such as W/m2.
_ZERO_OR_NOT = bytes.maketrans(b"3456789", b"1" * 7)
_DASHES = str.maketrans("−–", "--")


def with_digits_as(text: str, table: bytes) -> str:
    """Cells of one shape are judged once. Bytes translate several times as fast as text."""
    return text.encode(errors="surrogatepass").translate(table).decode(errors="surrogatepass")


def is_missing(text: str) -> bool:
    return text.strip().lower() in _MISSING


def split_unit(text: str) -> tuple[str, str | None]:
    """The figure in a cell, with its sign in front, and the unit typed after it."""
    if not text.isascii():
        # NFKC alone would read 10² as 102.
        text = unicodedata.normalize("NFKC", re.sub("([²³])", r"^\1", text.replace("º", "°")))
        text = text.translate(_DASHES)
    text = text.strip()
    if (text[-1:].isdigit() and "m" not in text) or len(text) > 60:
        return text, None
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1], None
    if text.endswith("-"):
        return "-" + text[:-1], None
    if (match := _WITH_UNIT.fullmatch(text)) and (unit := as_unit(match[2])):
        return match[1], unit
    return text, None


def parse_figure(figure: str, mark: str) -> float | None:
    if _NUMBER[mark].fullmatch(figure):
        return float(figure.translate(_TO_PLAIN[mark]))
    return math.inf if figure.lower() in _INFINITE else None


def marks_that_fit(figure: str) -> str:
    """The decimal marks under which this is a number: "", ".", "," or ".,"."""
    return "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(figure))


def is_ambiguous(figure: str) -> bool:
    return ("." in figure or "," in figure) and marks_that_fit(figure) == ".,"


def count_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells can be read with one decimal mark only."""
    marked = "\0".join(cell for cell in cells if "." in cell or "," in cell)
    counts: Counter[str] = Counter()
    for shape, count in Counter(with_digits_as(marked, _ZERO_OR_NOT).split("\0")).items():
        if len(fit := marks_that_fit(split_unit(shape)[0])) == 1:
            counts[fit] += count
    return counts


def evident_mark(cells: Iterable[str]) -> str | None:
    counts = count_marks(cells)
    return None if counts["."] == counts[","] else counts.most_common(1)[0][0]
