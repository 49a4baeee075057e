"""What goes into a survey's analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.notices import Notice

Floats = NDArray[np.float64]

TITLES = {"pmax": "Pmax", "isc": "Isc", "voc": "Voc", "ff": "FF"}
PARAMETERS = tuple(TITLES)
CAUSES = ("isc", "voc", "ff")


@dataclass(frozen=True)
class Settings:
    """What a file leaves open. `columns` maps a plain header to the file's own.

    `years` and the temperature coefficients (per °C, or % per °C) serve rows that have none.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    years: float | None = None
    alpha_isc: float | None = None
    beta_voc: float | None = None
    gamma_pmax: float | None = None
    at_stc: bool = False
    loss_sign: Literal["positive", "negative"] | None = None
    keep_repeats: bool = False


@dataclass(frozen=True)
class Excluded:
    line: int
    module: str
    model: str
    reason: str


@dataclass(frozen=True)
class Survey:
    """`modules` has line, module, model, years, defects (a tuple of names) and each parameter in %/yr, which is
    NaN throughout for one that was not measured. Translated rows also have `translation.DISTANCES`.

    `headers` maps each plain header to the file's column that was read for it.
    """

    modules: pd.DataFrame
    excluded: tuple[Excluded, ...] = ()
    notices: tuple[Notice, ...] = ()
    headers: Mapping[str, str] = field(default_factory=dict)
    unused_columns: tuple[str, ...] = ()


def measured_parameters(rates: pd.DataFrame | Mapping[str, Floats]) -> list[str]:
    return [name for name in PARAMETERS if not np.isnan(rates[name]).all()]
