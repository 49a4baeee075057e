"""A finished curve as input: a table of angle and value, or the profile in a PVsyst PAN file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeGuard

import numpy as np

from analysis.aoi import headers as lookup
from analysis.aoi import pan
from analysis.aoi.arrays import Floats
from analysis.aoi.headers import Headers
from analysis.aoi.inputs import Site
from analysis.aoi.result import ModuleResult
from analysis.aoi.sources import by_angle
from analysis.aoi.summary import finished_curve
from analysis.aoi.uncertainty import Errors
from analysis.notices import InputError, Notice
from analysis.tables import Column, ReadOptions, Table, read_table

_VALUE = re.compile(
    r"(?:iam|f_?2|tau|τ|incidence[\W_]*angle[\W_]*modifier|relative[\W_]*(?:response|transmi[a-z]+))(?![a-z])[\W_]*",
    re.IGNORECASE,
)
_MAX_POINTS = 400
_MAX_F2 = 1.3
# Where a table states no u: that which a good accredited outdoor test quotes (CFV Labs, report 20125).
_USUAL_DEG, _USUAL_U = (0, 60, 70, 80, 85, 90), (0.0, 0.005, 0.008, 0.0165, 0.0285, 0.0285)


@dataclass
class IamFile:
    curves: list[ModuleResult] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def read_file(path: Path, options: ReadOptions) -> Table | pan.Profile:
    return pan.read_profile(path) if pan.is_pan(path) else read_table(path, options)


def holds_readings(file: Table | pan.Profile, headers: Headers) -> TypeGuard[Table]:
    """False for a finished curve."""
    return isinstance(file, Table) and (lookup.has_currents(file, headers) or not _value_columns(file))


def curves_in(table: Table | pan.Profile, headers: Headers, site: Site | None) -> IamFile:
    path = table.path
    if isinstance(table, pan.Profile):
        return _add(IamFile(), path, table.model, table.aoi_deg, table.f2, None, site)
    columns = _value_columns(table)
    if not columns:
        raise InputError(
            f"{path} is no IAM table. Give a PAN file, or a table with columns aoi, iam and perhaps u."
        )
    angle = lookup.find_shared(table, "aoi", headers, required=len(table.columns) > 2) or table.columns[0]
    aoi_deg, read = table.numbers(angle, "deg"), IamFile()
    by_row = table.find("module", required=False)
    names = table.text(by_row) if by_row and len(columns) == 1 else np.full(len(table), "")
    for label, column in columns.items():
        f2 = table.numbers(column)
        per_unit = 0.01 if column.unit == "%" or np.mean(f2 > 10) > np.mean(f2 <= 10) else 1.0
        u = _uncertainty(table, label, per_unit, is_only=len(columns) == 1)
        for name in dict.fromkeys(names):
            rows = (names == name) & np.isfinite(f2)
            if (blank := rows & np.isnan(aoi_deg)).any():
                raise InputError(
                    f"{table.where(int(np.argmax(blank)), angle)}: the angle is missing. Fill it in."
                )
            own_u = (
                None if u is None or np.isnan(u[rows & (aoi_deg % 90 != 0)]).any() else np.nan_to_num(u[rows])
            )
            _add(read, path, name or label or path.stem, aoi_deg[rows], per_unit * f2[rows], own_u, site)
    read.warnings[:0] = table.notices
    return read


def _value_columns(table: Table) -> dict[str, Column]:
    """By what follows the word, as in iam_front. Of two unnamed columns, the second, if it starts near 1."""
    named = {c.label[start.end() :]: c for c in table.columns if (start := _VALUE.match(c.label))}
    if named or len(table.columns) != 2 or any(column.kind != "number" for column in table.columns):
        return named
    aoi_deg, values = table.numbers(list(table.columns)).T
    at_normal = values[np.argmin(np.abs(np.nan_to_num(aoi_deg, nan=np.inf)))]
    is_curve = np.nanmax(np.abs(aoi_deg)) <= 90 and min(abs(at_normal - 1), abs(at_normal / 100 - 1)) < 0.03
    return {"": table.columns[1]} if is_curve else {}


def _uncertainty(table: Table, label: str, per_unit: float, *, is_only: bool) -> Floats | None:
    """A capital U, alone or with its k, is an expanded uncertainty. That of the only curve need not name it."""
    ending = rf"[\W_]*(?:{re.escape(label)}){'?' * is_only}"
    forms = (
        (rf"(?:u|(?i:u_?(?:iam|f2)|standard[\W_]*uncertainty|uncertainty)){ending}", 1.0),
        (rf"(?:U|(?i:expanded[\W_]*uncertainty)){ending}", 0.5),
    )
    for pattern, factor in forms:
        for column in table.columns:
            with_k = re.sub(r"[\W_]*k[\W_]*2\W*$", "", column.header)
            if re.fullmatch(pattern, column.label) or re.fullmatch(pattern, with_k):
                factor = 0.5 if with_k != column.header else factor
                return table.numbers(column) * factor * (0.01 if column.unit == "%" else per_unit)
    return None


def _add(
    read: IamFile, path: Path, name: str, aoi_deg: Floats, f2: Floats, u: Floats | None, site: Site | None
) -> IamFile:
    place = f"{path}: {name}"
    if aoi_deg.size > _MAX_POINTS:
        raise InputError(f"{place} has {aoi_deg.size} points; give at most {_MAX_POINTS}.")
    if (
        (np.abs(aoi_deg) > 90).any()
        or (f2 < -0.1).any()
        or (f2 > _MAX_F2).any()
        or (u is not None and (u < 0).any())
    ):
        raise InputError(
            f"{place} needs angles from -90 to 90°, values from 0 to {_MAX_F2}, and no negative u."
        )
    angles_deg, counts = np.unique(aoi_deg, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"{place} has {angles_deg[counts > 1][0]:g}° twice. Give each module a column of its own, such as iam_a."
        )
    if np.sum((aoi_deg != 0) & (np.abs(aoi_deg) < 90)) < 2 or np.abs(aoi_deg).max() < 2:
        raise InputError(
            f"{place} needs two angles or more between 0 and 90°. If they are radians, write aoi (rad)."
        )
    if u is None:
        u = np.interp(np.abs(aoi_deg), _USUAL_DEG, _USUAL_U)
        message = (
            f"{place} states no uncertainty, so that of a good outdoor test was assumed: U = 0.033 at 80°."
        )
        read.warnings.append(Notice("uncertainty_assumed", message))
    if abs(f2[np.argmin(np.abs(aoi_deg))] - 1) > 0.02 and np.abs(aoi_deg).min() <= 20:
        read.warnings.append(
            Notice("not_normalised", f"{place} is not 1 near AOI 0. It was taken as it stands.")
        )
    # Every curve ends in 0 at 90°, so that point says nothing.
    order = [row for row in np.argsort(aoi_deg) if abs(aoi_deg[row]) < 90]
    errors = Errors({"table": u[order, None] * by_angle(aoi_deg[order], 1.0)})
    read.curves.append(finished_curve(name, aoi_deg[order], f2[order], errors, site))
    return read
