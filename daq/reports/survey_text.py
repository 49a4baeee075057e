"""A survey's results in words, for the terminal and the report."""

import math
from collections.abc import Iterator

from analysis.notices import counted, listed
from analysis.survey import ModelResult, SurveyResult
from analysis.survey.defects import DefectEffect, is_worse
from analysis.survey.records import TITLES
from analysis.survey.statistics import SIGNIFICANCE


def number(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}" if math.isfinite(value) else "–"


def span(interval: tuple[float, float]) -> str:
    return " to ".join(map(number, interval)) if math.isfinite(interval[0]) else "–"


def share(fraction: float) -> str:
    return f"{100 * fraction:z.0f} %" if math.isfinite(fraction) else "–"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, 3)


def headline(result: SurveyResult) -> str:
    power = result.rates["pmax"]
    return (
        f"{counted(len(result.survey.modules), 'module')} of {counted(len(result.models), 'model')}: "
        f"Pmax changes by {number(power.mean)} %/yr on average (median {number(power.median)})."
    )


def association(effect: DefectEffect) -> str:
    test = effect.rates["pmax"].test
    if not effect.n_without:
        return "on every module, so nothing to compare"
    if math.isnan(test.p):
        return "too few modules to compare"
    if test.p_adjusted >= SIGNIFICANCE:
        return "no clear association with power"
    if not is_worse(test):
        return "associated with slower loss"
    mainly = f", mainly in {TITLES[effect.parameter]}" if effect.parameter else ""
    doubt = "" if is_worse(effect.adjusted) else ", but not clearly once other defects are held equal"
    return f"associated with faster loss{mainly}{doubt}"


def model_lines(model: ModelResult) -> Iterator[str]:
    yield f"{model.name} ({counted(model.n, 'module')}): {model.order_text}"
    row = "  {:<5}{:>7}{:>8}{:>7}{:>18}{:>8}".format
    yield row("%/yr", "mean", "median", "sd", "95 % interval", "share")
    for name, rate in model.rates.items():
        if math.isnan(rate.mean):
            continue
        part = share(model.shares[name]) if name in model.shares else ""
        figures = map(number, (rate.mean, rate.median, rate.sd))
        yield row(TITLES[name], *figures, span(rate.interval), part).rstrip()
    yield f"  {model.hypothesis}"
    for effect in model.defects:
        test = effect.rates["pmax"].test
        gap = "" if math.isnan(test.p) else f"; Pmax {test.difference:+z.2f} %/yr ({span(test.interval)})"
        yield f"  {effect.name} ({effect.n_with:,}): {association(effect)}{gap}"
    if model.outliers:
        yield "  Outlying, and kept: " + listed(f"{o.module} (line {o.line})".strip() for o in model.outliers)
