"""What a table says of its systems: their names, their sites, and which rows were measured."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.formula_guard import unguarded
from analysis.notices import InputError
from analysis.tables import Column, Table
from analysis.vocabulary import spellings

__all__ = [
    "SITE_HEADERS",
    "SYSTEM_HEADERS",
    "add_sites",
    "names_in",
    "required_names",
    "unmeasured_rows",
    "without_rating",
]

SYSTEM_HEADERS = tuple(spellings("system"))
SITE_HEADERS = tuple(spellings("site"))
_MEASURED = frozenset({"", "ok", "good", "valid", "actual", "measured"})
_NOT_MEASURED = frozenset(
    {"gap", "partial", "jump", "reset", "exchange", "frozen", "mismatch", "night", "reversed"}
    | {"estimated", "bad", "invalid"}
)
_RATING = re.compile(r"\d ?kw$", re.IGNORECASE)


def without_rating(column: Column) -> Column:
    """In a table of days, "Barn 10 kW" is a system's name, and states no unit."""
    return replace(column, unit=None) if _RATING.search(column.header) else column


def names_in(table: Table, column: Column) -> "pd.Categorical[str]":
    """Without the apostrophe that heliodaq's CSV puts before a name such as "-east"."""
    names = table.categories(column)
    if "'" not in "".join(names.categories.tolist()):
        return names
    codes, bare = pd.factorize(pd.Index([unguarded(name) for name in names.categories]))
    return pd.Categorical.from_codes(codes[names.codes], bare)


def required_names(
    table: Table, column: Column, rows: NDArray[np.bool_] | bool = True
) -> "pd.Categorical[str]":
    """A blank in any of these `rows` is an error."""
    names = names_in(table, column)
    for row in np.flatnonzero((names == "") & rows)[:1].tolist():
        raise InputError(
            f"{table.where(row, column)}: the system has no name. Fill it in, or remove the row."
        )
    return names


def add_sites(sites: dict[str, str], table: Table, names: "pd.Categorical[str]", column: Column) -> None:
    """`sites` is by system. A blank states nothing."""
    pairs = pd.DataFrame({"name": names, "site": names_in(table, column)}).drop_duplicates()
    for row, name, site in pairs.itertuples():
        if name and site:
            add_site(sites, name, site, table.where(row, column))


def add_site(sites: dict[str, str], name: str, site: str, place: str) -> None:
    if sites.setdefault(name, site) != site:
        raise InputError(
            f"{place}: {name!r} is also at {sites[name]!r}. "
            "Give each system one site, and a name that no other site uses."
        )


def unmeasured_rows(table: Table, quality: Column) -> NDArray[np.bool_]:
    """Beside a word for measured, any other is a flag. A vendor's own codes say nothing."""
    flags = table.categories(quality)
    words = flags.categories.str.casefold()
    is_measured = words.isin(_MEASURED)
    is_flag = ~is_measured if is_measured.any() and quality.kind != "number" else words.isin(_NOT_MEASURED)
    return np.asarray(is_flag[flags.codes])
