"""Annual rates from I-V results and their references."""

import numpy as np
import pandas as pd

from analysis.notices import InputError
from analysis.survey.records import Floats, Settings
from analysis.survey.rows import Rows, filled
from analysis.survey.translation import DISTANCES, translate_to_stc
from analysis.survey.values import (
    COEFFICIENTS,
    UNITS,
    Values,
    as_fraction,
    has_values,
    read_coefficient,
    read_nameplates,
    read_values,
)
from analysis.tables import quantity_of

_MIN_FF = 0.1
_MAX_OVER_REFERENCE = 1.5
_IRRADIANCE_W_M2, _BEST_IRRADIANCE_W_M2 = (400, 1300), (800, 1100)
_TEMPERATURE_C = (-10, 85)
_PERCENT_PER_C = {"alpha_isc": (-0.05, 0.2), "beta_voc": (-0.6, -0.18), "gamma_pmax": (-0.7, -0.1)}


def rates_from_traces(rows: Rows, years: Floats, settings: Settings, plates: Rows | None) -> Values:
    """100 (value / reference − 1) / years for each parameter that has both; and `DISTANCES`, if translated."""
    values, reference = read_values(rows), read_values(rows, "_ref")
    values = {name: column for name, column in values.items() if name == "pmax" or np.isfinite(column).any()}
    translates = _wants_translation(rows, settings)
    rated = read_nameplates(plates, rows.text("model"), with_coefficients=translates) if plates else {}
    is_stated = {name: np.isfinite(column) for name, column in reference.items()}
    reference = {name: filled(reference[name], rated.get(name)) for name in UNITS}
    has_reference = plates is not None or has_values(rows, "_ref")
    if has_reference:
        values = {n: column for n, column in values.items() if n == "pmax" or np.isfinite(reference[n]).any()}
    _check(rows, values, "")
    distances: Values = {}
    if translates:
        values, distances = _at_stc(rows, values, reference, rated, settings)
    if not has_reference:
        reference = _baseline(rows, values | distances, years)
    _check(rows, {name: reference[name] for name in values}, "_ref")
    if plates:
        rows.notices += [*plates.table.notices, *plates.notices]
        message = "the reference is the nameplate, so rates include its tolerance and any early loss."
        rows.note("nameplate_reference", message, ~np.all([is_stated[name] for name in values], axis=0))
    ratios = {name: values[name] / reference[name] for name in values}
    for name, ratio in ratios.items():
        reason = f"{name} is {{:.3g}} times its reference; check the unit and the model"
        rows.reject(ratio > _MAX_OVER_REFERENCE, reason, ratio)
    if len(ratios) == len(UNITS):
        ratios["ff"] = ratios["pmax"] / (ratios["isc"] * ratios["voc"])
    # A reference that was traced in the same light has the same error of translation, which then cancels.
    moved = {name: (distance - reference.get(name, 0)) / years for name, distance in distances.items()}
    return {name: 100 * (ratio - 1) / years for name, ratio in ratios.items()} | moved


def _check(rows: Rows, values: Values, suffix: str) -> None:
    for name, column in values.items():
        title = f"the reference {name}{suffix}" if suffix else name
        rows.reject(np.isnan(column), f"{title} is missing")
        rows.reject(column <= 0, f"{title} is {{:g}}, not above zero", column)
    if len(values) < len(UNITS):
        return
    ff, title = values["pmax"] / (values["isc"] * values["voc"]), "the reference FF" if suffix else "FF"
    rows.reject(ff > 1, f"{title} is {{:.3g}}, above 1", ff)
    rows.reject(ff < _MIN_FF, f"{title} is {{:.3g}}, below {_MIN_FF}; check the units", ff)


def _baseline(rows: Rows, values: Values, years: Floats) -> Values:
    """The mean of the rows at zero years: the module's own, or else its model's."""
    is_new = (years == 0) & rows.usable
    if not is_new.any():
        raise rows.lacking(
            "pmax_ref",
            "Add it, with isc_ref and voc_ref; name them like --column pmax_ref=HEADER; or give --nameplate FILE.",
        )
    new = pd.DataFrame(values)
    new.loc[~is_new] = np.nan
    models, modules = pd.Series(rows.text("model")), pd.Series(rows.text("module"))
    means = new.groupby([models, modules]).transform("mean").fillna(new.groupby(models).transform("mean"))
    message = "with no reference columns, these rows at zero years are the reference."
    rows.note("baseline_reference", message, is_new)
    rows.reject(is_new, "at zero years, it serves as the reference")
    return {name: means[name].to_numpy() for name in values}


def _wants_translation(rows: Rows, settings: Settings) -> bool:
    says_stc = [
        "stc" in rows.headers[name].lower() for name in (*UNITS, "imp", "vmp") if name in rows.headers
    ]
    if settings.at_stc or all(says_stc):
        return False
    if any(says_stc) and rows.has("irradiance", "temperature"):
        raise InputError(
            f"{rows.table.path}: only some of Isc, Voc and Pmax are marked STC. Give --at-stc if all are "
            "corrected, or name those as measured, like --column pmax=HEADER."
        )
    roles = ("irradiance", "temperature")
    absent = [role for role in roles if not rows.has(role)]
    if len(absent) == 1 or (absent and any(quantity_of(c.unit) in roles for c in rows.table.columns)):
        rows.note(
            "stc_assumed",
            f"No column was recognised as {' or '.join(absent)}, so the values were taken as already corrected "
            f"to STC. If they are not, give {' '.join(f'--column {role}=HEADER' for role in absent)}.",
        )
    return not absent


def _at_stc(
    rows: Rows, values: Values, reference: Values, rated: Values, settings: Settings
) -> tuple[Values, Values]:
    """The values at STC, and how far they were moved."""
    irradiance, temperature = rows.numbers("irradiance", "W/m2"), rows.numbers("temperature", "°C")
    is_blank = np.isnan(irradiance) & np.isnan(temperature)
    rows.note("stc_assumed", "with no irradiance or temperature, the values were taken as at STC.", is_blank)
    is_off = ~is_blank & ((irradiance != 1000) | (temperature != 25))
    _require(rows, is_off, "irradiance", irradiance, _IRRADIANCE_W_M2, "W/m²")
    _require(rows, is_off, "temperature", temperature, _TEMPERATURE_C, "°C")
    coefficients = dict.fromkeys(COEFFICIENTS, np.zeros(len(rows)))
    for role in (role for role, name in COEFFICIENTS.items() if name in values):
        found = filled(read_coefficient(rows, role, reference), rated.get(role))
        if (stated := getattr(settings, role)) is not None:
            found = filled(found, as_fraction(role, np.array([stated])))
        cure = f"give it, or --{role.replace('_', '-')}, or --at-stc if the values are already corrected"
        rows.reject(is_off & np.isnan(found), f"measured off STC, but {role} is missing; {cure}")
        _require(rows, is_off, role, 100 * found, _PERCENT_PER_C[role], "%/°C")
        coefficients[role] = found
    moved = translate_to_stc(
        *(values.get(name, values["pmax"]) for name in UNITS),
        irradiance_w_m2=irradiance,
        temperature_c=temperature,
        **coefficients,
    )
    message = (
        "translated to STC: Isc and Pmax in proportion to irradiance, Voc by its logarithm, each with its "
        "temperature coefficient. Spectrum and series resistance are not corrected: at 800 to 1100 W/m², Pmax "
        "and FF may be off by about 1 %, or 5 % where series resistance has doubled. Intervals and tests allow "
        "for that. "
        "If the values were already corrected, give --at-stc."
    )
    rows.note("translated", message, is_off)
    low, high = _BEST_IRRADIANCE_W_M2
    message = f"outside {low} to {high} W/m², translated Pmax and FF can be off by 4 to 11 %."
    rows.note("far_from_stc", message, (irradiance < low) | (irradiance > high))
    at_stc = dict(zip(UNITS, moved, strict=True))
    distances = zip(DISTANCES, (np.log(irradiance / 1000), temperature - 25), strict=True)
    return (
        {name: np.where(is_off, at_stc[name], column) for name, column in values.items()},
        {name: np.where(is_off, distance, 0) for name, distance in distances},
    )


def _require(
    rows: Rows, where: np.ndarray, name: str, values: Floats, limits: tuple[float, float], unit: str
) -> None:
    low, high = limits
    rows.reject(where & np.isnan(values), f"{name} is missing")
    reason = f"{name} is {{:g}} {unit}, outside the {low:g} to {high:g} that can be translated"
    rows.reject(where & ((values < low) | (values > high)), reason, values)
