"""Columns, and finding the one that a command needs."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from analysis.notices import InputError, listed
from analysis.tables.problems import MAX_COLUMNS, quoted
from analysis.tables.spellings import order_in_header
from analysis.tables.units import as_unit, known_unit

TIME_NAMES = (
    *("time", "timestamp", "datetime", "date", "day", "ts", "localtime", "measuredon", "epoch", "unixtime"),
    *("datum", "zeit", "uhrzeit", "zeitstempel", "datumzeit", "tijd", "fecha", "hora", "heure", "data"),
)
_BRACKET = re.compile(r"(.*)(?:\(([^()]*)\)|\[([^\[\]]*)\])", re.DOTALL)
_NOT_SUFFIXES = frozenset({"year", "day", "month", "yr", "y", "oc", "days", "amp", "rad"})
_LETTER_UNITS = {"temp|^t(_?(mod|amb|air|cell)[a-z]*)?$": "cfk", "power|pm|^p(_?[ad]c)?$": "w"}
_UNIT_WITHIN = re.compile(r"[(\[]([km]?wh?|°[cf]|ma)[)\]]|^([km]?wh|kw)[ _]", re.IGNORECASE)
# Names such as PV017 fill the widest tables. Only units such as W/m2, W/meter2 and m s-1 end in a digit.
_NUMBERED_NAME = re.compile(r".*[^\W_mr][0-9]", re.IGNORECASE | re.ASCII)
_WORD = re.compile(r"[^\W_]+")
_LISTED = 25


@dataclass(frozen=True)
class Column:
    """One column of a Table. The package's docstring describes the fields."""

    index: int
    header: str
    label: str
    name: str
    unit: str | None
    kind: str
    above: tuple[str, ...] = ()
    clock_index: int | None = None
    """For a date column: the column that holds its time of day."""
    parts: tuple[tuple[str, int], ...] = ()
    """For a time spread over columns of numbers: the further ones, such as ("month", 1)."""

    @property
    def stem(self) -> str:
        """`name` without a unit at its end."""
        return _split_suffix(self.label)[0]

    @cached_property
    def keys(self) -> tuple[str, str, str]:
        """What is compared with a wanted name: its header, name and stem as `key_of` gives them."""
        return key_of(self.header), self.name.replace("_", ""), self.stem.replace("_", "")

    def with_unit(self, unit: str) -> "Column":
        return replace(self, unit=known_unit(unit) or unit)


@lru_cache(maxsize=2 * MAX_COLUMNS)
def normalise(text: str) -> str:
    """Lower case, with one underscore between words: "Module Temp." becomes "module_temp"."""
    return "_".join(_WORD.findall(unicodedata.normalize("NFKC", text).casefold()))


def make_column(index: int, header: str, unit: str | None, kind: str, above: tuple[str, ...] = ()) -> Column:
    """`unit` is what a units row or the cells say; the header's own comes first."""
    label, stated = _split_bracket(header)
    name = normalise(label)
    return Column(index, header, label, name, stated or unit or _unit_in_name(label, name), kind, above)


def _unit_in_name(label: str, name: str) -> str | None:
    stem, suffix = _split_suffix(label)
    if suffix:
        # One letter is more often a name (tc_F, Roof W) than a unit.
        letters = "".join(letters for pattern, letters in _LETTER_UNITS.items() if re.search(pattern, stem))
        if len(name.rpartition("_")[2]) > 1 or name[-1:] in letters or len(suffix) > 2:
            return suffix
    within = _UNIT_WITHIN.search(label)
    return known_unit(within[1] or within[2]) if within and " per " not in name.replace("_", " ") else None


def _split_bracket(header: str) -> tuple[str, str | None]:
    text = unicodedata.normalize("NFC", header).replace("\uff08", "(").replace("\uff09", ")")
    if not (match := text.endswith((")", "]")) and _BRACKET.fullmatch(text)):
        return text, None
    label, inside = match[1].strip(" _"), (match[2] or match[3] or "").strip()
    if inside in ("", "-") or order_in_header(inside):
        return label or text, None
    unit = as_unit(inside) or (inside if match[3] and not inside[0].isdigit() else None)
    return (label or inside, unit) if unit else (text, None)


@lru_cache(maxsize=2 * MAX_COLUMNS)
def _split_suffix(label: str) -> tuple[str, str | None]:
    """ "poa_w_m2" gives "poa" and "W/m2"."""
    if _NUMBERED_NAME.fullmatch(label):
        return normalise(label), None
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,/-]+|(?<=[a-z]{2})(?=[A-Z])", label))]
    for start in starts[-3:]:
        suffix = label[start:]
        is_rating = suffix.lower().endswith("wp") and label[:start].rstrip()[-1:].isdigit()  # Barn 12 kWp
        if is_rating or suffix.lower() in _NOT_SUFFIXES or (start == 0 and len(suffix) == 1):
            continue
        if unit := known_unit(suffix) or (suffix if suffix.lower() in ("utc", "gmt", "mw") else None):
            return normalise(label[:start]).removesuffix("_in"), unit
    return normalise(label), None


def key_of(text: str) -> str:
    return normalise(text).replace("_", "")


def matching(columns: Sequence[Column], aliases: Iterable[str]) -> list[Column]:
    wanted = {key_of(alias) for alias in aliases} - {""}
    found = []
    lettered: Counter[str] | None = None
    for column in columns:
        header, name, stem = column.keys
        if header in wanted or name in wanted:
            found.append(column)
        elif stem in wanted:
            # Beside isc_B, isc_A is a module's current and not amperes.
            lettered = Counter(map(_before_letter, columns)) if lettered is None else lettered
            has_siblings = lettered[column.stem] > (_before_letter(column) == column.stem)
            unit = _split_suffix(column.label)[1]
            if column.unit == unit or not has_siblings:
                found.append(replace(column, unit=column.unit or unit))
    return found


def _before_letter(column: Column) -> str:
    return column.name[:-2] if column.name[-2:-1] == "_" else ""


def choose(columns: Sequence[Column], chosen: str) -> list[Column]:
    """What the user's word fits best: a header as written, a name, or a column's number."""
    return (
        [column for column in columns if column.header == chosen.strip()]
        or [column for column in columns if normalise(column.header) == normalise(chosen)]
        or matching(columns, [chosen])
        or [column for column in columns if str(column.index + 1) == chosen.strip()]
    )


def time_candidates(columns: Sequence[Column]) -> list[Column]:
    named = [column for column in matching(columns, TIME_NAMES) if column.kind != "empty"]
    dated = [column for column in columns if column.kind == "time"]
    # "Data" and "day" are as often something else.
    doubtful = [column for column in named if column.name not in ("data", "day")]
    return [column for column in named if column.kind == "time"] or dated or doubtful


def only(
    found: Sequence[Column], columns: Sequence[Column], wanted: str, place: str, option: str | None
) -> Column:
    if len(found) == 1:
        return found[0]
    if found:
        names = listed((f"{quoted(c.header)} (column {c.index + 1})" for c in found), _LISTED)
        cure = f"Choose one, by name or number, with {option}." if option else "Rename or remove all but one."
        raise InputError(f"{place}: several columns could be {wanted}: {names}. {cure}")
    names = listed((quoted(column.header) for column in columns), _LISTED)
    cure = f"Name the right one with {option}." if option else "Add or rename that column."
    raise InputError(f"{place}: no column for {wanted}. The columns are {names}. {cure}")
