"""The headers that a survey's columns go by."""

import re

from analysis.survey.records import PARAMETERS
from analysis.tables import Column, Table, normalise

_SPELLINGS = {
    "isc": ("isc", "short_circuit_current"),
    "voc": ("voc", "uoc", "open_circuit_voltage"),
    "pmax": ("pmax", "pmp", "pmpp", "pm", "power", "max_power", "maximum_power"),
    "imp": ("imp", "impp", "imax", "ipm"),
    "vmp": ("vmp", "vmpp", "umpp", "vmax", "vpm"),
    "ff": ("ff", "fill_factor"),
}
_COEFFICIENTS = {"alpha_isc": ("alpha", "isc"), "beta_voc": ("beta", "voc"), "gamma_pmax": ("gamma", "pmax")}
_PER_DEGREE = re.compile(r"(_(percent|pct|m?[avw]|1))?(_per)?(_(deg_?)?[ck])?$")
_CHANGE = re.compile(r"loss|drop|decline|decrease|degradation|change|rate|delta")
_CHANGE_FILLERS = re.compile(
    rf"{_CHANGE.pattern}|annual|yearly|percent|pct|per(year|yr|annum)|year|yr|total|relative|of|(?<=.)[ay]$"
)


def _marked(name: str, *marks: str) -> list[str]:
    return [
        f"{a}_{b}" for word in _SPELLINGS[name] for mark in marks for a, b in ((word, mark), (mark, word))
    ]


def _value_aliases(name: str) -> dict[str, list[list[str]]]:
    return {
        name: [_marked(name, "stc"), [*_SPELLINGS[name], *_marked(name, "measured", "meas", "iv", "final")]],
        f"{name}_ref": [
            _marked(name, "ref", "reference"),
            _marked(name, "initial", "init", "baseline", "0"),
            _marked(name, "nameplate", "rated", "nominal", "nom", "datasheet"),
        ],
    }


# Each plain header's other names, in groups from the surest down.
_ALIASES: dict[str, list[list[str]]] = {
    "module": [["serial", "serial_number", "serial_no", "sn"], ["module_id", "module_no"], ["sample_id", "id"]],
    "model": [["module_model", "model_name", "model_no", "model_number", "module_type"], ["type"]],
    "years": [["age", "years_in_field", "years_in_the_field", "field_years", "field_age", "years_exposed"]],
    "installed": [["install_date", "installation_date", "date_installed", "commissioned", "install_year"]],
    "measured": [["test_date", "measurement_date", "date_measured", "date_tested", "tested", "test_year"], ["date"]],
    "defects": [["defect", "visual_defects", "visual_defect", "visual_inspection"]],
    "irradiance": [["poa", "g", "epoa", "irr", "poa_irradiance", "measured_irradiance"]],
    "temperature": [
        ["tc", "tcell", "cell_temp", "cell_temperature"],
        ["tmod", "t_module", "t_back", "module_temp", "module_temperature",
         "measured_temperature", "iv_measured_temperature"],
        ["temp", "t"],
    ],
    **{role: groups for name in _SPELLINGS for role, groups in _value_aliases(name).items()},
}  # fmt: skip
ROLES = (*_ALIASES, *_COEFFICIENTS, *(f"{name}_rate" for name in PARAMETERS))


def candidates(table: Table, role: str) -> list[Column]:
    """The columns that fit a plain header best."""
    if role in _COEFFICIENTS:
        letter, name = _COEFFICIENTS[role]
        stems = {letter, *_marked(name, letter, "tc", "tk", "temp_coeff", "temp_coefficient")}
        return [c for c in table.columns if _PER_DEGREE.sub("", normalise(c.header), count=1) in stems]
    if role.endswith("_rate"):
        return [c for c in table.columns if _is_change_of(c, role.removesuffix("_rate"))]
    groups = [[role], *_ALIASES[role]]
    if role in _SPELLINGS:
        groups[:2] = groups[1], groups[0]  # a value at STC is better than one as measured
    return next((found for group in groups if (found := table.matching(*group))), [])


def _is_change_of(column: Column, name: str) -> bool:
    words = normalise(column.header).replace("_", "")
    spellings = {word.replace("_", "") for word in _SPELLINGS[name]}
    return bool(_CHANGE.search(words) or is_annual(column)) and _CHANGE_FILLERS.sub("", words) in spellings


def is_annual(column: Column) -> bool:
    return column.unit == "%/yr" or bool(re.search("annu|year|yr|rate(?!d)|%/[ay]", column.header.lower()))
