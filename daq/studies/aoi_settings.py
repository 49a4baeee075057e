"""The choices of `heliodaq aoi`, as changes to the inputs of the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis import InputError
from analysis.aoi import (
    Budget,
    DirectionalResponse,
    Method,
    Module,
    Options,
    ReferenceDevice,
    Site,
    SweepResult,
    analyse_sweep,
)
from analysis.aoi.diffuse import technology_of
from analysis.tables import ReadOptions, read_table
from daq.studies.typed_numbers import fraction, number

# The most that each term of --budget can be. Past that, it is a slip of unit.
TERMS = {
    **{f"{channel}_gain_percent": 20 for channel in ("isc", "epoa", "edni", "ediff")},
    **dict.fromkeys(("aoi_limit_deg", "aoi_mirrored_limit_deg", "coplanarity_limit_deg"), 5),
    "coplanarity_across_limit_deg": 5,
    "directional_limit_w_m2": 200,
    "thermal_offset_limit_w_m2": 50,
    "lag_limit_percent": 50,
    "screen_limit_percent": 20,
    "tc_limit_c": 50,
    "u_alpha_per_c": 0.01,
    "u_fd": 0.5,
    "u_isc_offset_a": 10,
}
_ALL = ""
_OPTIONS = {"alpha_isc_per_c": "--alpha-isc", "fd": "--fd", "f1": "--f1", "technology": "--technology"}


@dataclass(frozen=True)
class Settings:
    """`modules` holds, for each field of Module, its values by module name; "" stands for all."""

    method: Method
    modules: Mapping[str, Mapping[str, Any]]
    terms: Mapping[str, float]
    site: Mapping[str, float]
    device: ReferenceDevice | None
    response: DirectionalResponse | None
    independent: bool
    ignore_ediff: bool
    keep_offset: bool
    matched_cell: str | None
    indoors: bool

    @property
    def changes_anything(self) -> bool:
        others = (value for name, value in vars(self).items() if name not in ("method", "modules"))
        return self.method is not Method.AUTO or any(self.modules.values()) or any(others)

    def given(self, field: str, name: str) -> Any:
        values = {key.casefold(): value for key, value in self.modules[field].items()}
        return self.modules[field].get(name, values.get(name.casefold(), values.get(_ALL)))

    def changed_site(self, site: Site | None) -> Site | None:
        values = (asdict(site) if site else {}) | dict(self.site)
        if values and not {"latitude_deg", "longitude_deg"} <= set(values):
            raise InputError("A site needs both --latitude and --longitude.")
        return Site(**values) if values else None

    def analyse(
        self, samples: pd.DataFrame, modules: list[Module], budget: Budget, options: Options
    ) -> SweepResult:
        self.require_known([module.name for module in modules])
        shared: dict[str, Any] = {key: value for key, value in self.terms.items() if hasattr(budget, key)}
        response = self.response or budget.directional_response
        return analyse_sweep(
            samples.drop(columns="ediff", errors="ignore") if self.ignore_ediff else samples,
            [self._changed(module) for module in modules],
            replace(budget, directional_response=response, independent=self.independent, **shared),
            Options(
                self.method,
                self.device,
                self.changed_site(options.site),
                not self.keep_offset,
                matched_cell=self.matched_cell or options.matched_cell,
            ),
        )

    def require_known(self, names: Sequence[str]) -> None:
        known = {_ALL, *(name.casefold() for name in names)}
        for field, values in self.modules.items():
            if unknown := [name for name in values if name.casefold() not in known]:
                raise InputError(
                    f"{_OPTIONS[field]} names {unknown[0]!r}; the modules are {', '.join(names)}."
                )

    def _changed(self, module: Module) -> Module:
        changes = {field: self.given(field, module.name) for field in self.modules}
        changes |= {key: value for key, value in self.terms.items() if hasattr(module, key)}
        return replace(module, **{key: value for key, value in changes.items() if value is not None})


def by_module(texts: Sequence[str], option: str) -> dict[str, str]:
    """VALUE or NAME=VALUE, by name. A value for all modules has the name ""."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if name in values:
            raise InputError(
                f"{option} is given twice for {name or 'all modules'}. Write each as NAME=VALUE."
            )
        values[name] = value
    return values


def currents(texts: Sequence[str]) -> dict[str, str]:
    """Of several currents, one without a name takes its column's."""
    named = [text if "=" in text or len(texts) == 1 else f"{text}={text}" for text in texts]
    return by_module(named, "--isc")


def module_changes(
    alpha: Sequence[str], fd: Sequence[str], f1: Sequence[str], technology: Sequence[str]
) -> dict[str, dict[str, Any]]:
    technologies = by_module(technology, "--technology")
    if unknown := [text for text in technologies.values() if not technology_of(text)]:
        raise InputError(
            f"--technology {unknown[0]!r} is not known. Give c-Si, a-Si, CdTe or CIGS; or give --fd."
        )
    return {
        "technology": technologies,
        "alpha_isc_per_c": {
            n: fraction(v, "--alpha-isc") for n, v in by_module(alpha, "--alpha-isc").items()
        },
        "fd": {name: fraction(value, "--fd") for name, value in by_module(fd, "--fd").items()},
        "f1": {n: tuple(number(x, "--f1") for x in v.split(",")) for n, v in by_module(f1, "--f1").items()},
    }


def terms(texts: Sequence[str]) -> dict[str, float]:
    """By the name and in the unit of each term's field in Budget or Module."""
    given, fields = by_module(texts, "--budget"), {}
    if not set(given) <= set(TERMS):
        raise InputError(f"--budget takes TERM=NUMBER, with one of these terms: {', '.join(TERMS)}.")
    for name, text in given.items():
        if not 0 <= (value := number(text, "--budget")) <= TERMS[name]:
            raise InputError(f"--budget {name} is {text}; give a number from 0 to {TERMS[name]}.")
        if name.endswith("_gain_percent"):
            fields[f"u_{name.removesuffix('_percent')}"] = value / 100
        else:
            fields[name] = value
    return fields


def reference_device(
    method: Method, name: str | None, path: Path | None, options: ReadOptions
) -> ReferenceDevice | None:
    if (name or path or method is Method.COMPARISON) and not (name and path):
        raise InputError("A comparison needs both --reference NAME and --reference-f2 FILE.")
    return ReferenceDevice(name, *_curve(path, "f2", options)) if name and path else None


def directional_response(path: Path | None, options: ReadOptions) -> DirectionalResponse | None:
    return DirectionalResponse(*_curve(path, "response", options)) if path else None


def _curve(path: Path, name: str, options: ReadOptions) -> tuple[tuple[float, ...], ...]:
    """The angles, values and standard uncertainties of a certificate, by rising angle."""
    table = read_table(path, options)
    columns = [table.find(header) for header in ("aoi", name, "u")]
    values = table.numbers(columns) * [0.01 if column.unit == "%" else 1.0 for column in columns]
    if gaps := np.argwhere(np.isnan(values)).tolist():
        raise InputError(f"{table.where(gaps[0][0], columns[gaps[0][1]])}: the value is missing. Fill it in.")
    return tuple(map(tuple, values[np.argsort(values[:, 0])].T.tolist()))
