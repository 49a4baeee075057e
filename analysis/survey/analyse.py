"""A survey's results, model by model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from analysis.notices import Notice, listed
from analysis.robust import SD_PER_MAD
from analysis.survey import causes
from analysis.survey.defects import MAX_COMPARED, DefectEffect, count_defects, defect_effects
from analysis.survey.records import PARAMETERS, Floats, Survey, measured_parameters
from analysis.survey.statistics import SIGNIFICANCE, Summary, summarise
from analysis.survey.translation import DISTANCES, translation_u

_FEW_MODULES = 5
_MAD_EFFICIENCY = 0.37


@dataclass(frozen=True)
class Outlier:
    """`score` is the distance from the model's median in robust standard deviations, in `parameter`."""

    line: int
    module: str
    parameter: str
    rate: float
    score: float


@dataclass(frozen=True)
class ModelResult:
    name: str
    n: int
    rates: Mapping[str, Summary]
    tests: Sequence[causes.Comparison]
    order: Sequence[str]
    order_text: str
    shares: Mapping[str, float]
    hypothesis: str
    outliers: Sequence[Outlier]
    defects: Sequence[DefectEffect]


@dataclass(frozen=True)
class SurveyResult:
    """`rates` and the counts of `defects` are over all modules."""

    survey: Survey
    models: Sequence[ModelResult]
    rates: Mapping[str, Summary]
    defects: Mapping[str, int]
    warnings: Sequence[Notice]

    def to_dict(self) -> dict[str, Any]:
        return {
            "n": len(self.survey.modules),
            "rates": {name: asdict(summary) for name, summary in self.rates.items()},
            "models": [asdict(model) for model in self.models],
            "defects": [{"name": name, "n": n} for name, n in self.defects.items()],
            "excluded": [asdict(row) for row in self.survey.excluded],
            "columns": self.survey.headers,
            "unused_columns": list(self.survey.unused_columns),
            "warnings": [asdict(notice) for notice in self.warnings],
        }


def analyse_survey(survey: Survey) -> SurveyResult:
    modules = survey.modules
    models = [_analyse_model(str(name), own) for name, own in modules.groupby("model", sort=False)]
    warnings = (*survey.notices, *_cautions(models))
    return SurveyResult(
        survey, models, _summaries(*_arrays(modules)), count_defects(modules["defects"]), warnings
    )


def _arrays(modules: pd.DataFrame) -> tuple[dict[str, Floats], Floats]:
    """The rates by parameter, and a row of `DISTANCES` for each module."""
    distances = [
        modules[name].to_numpy(float) if name in modules else np.zeros(len(modules)) for name in DISTANCES
    ]
    return {name: modules[name].to_numpy(float) for name in PARAMETERS}, np.column_stack(distances)


def _summaries(rates: Mapping[str, Floats], distances: Floats) -> dict[str, Summary]:
    distance = distances.mean(axis=0)
    return {name: summarise(rates[name], float(translation_u(distance, name))) for name in rates}


def _analyse_model(name: str, modules: pd.DataFrame) -> ModelResult:
    rates, distances = _arrays(modules)
    summaries = _summaries(rates, distances)
    order = causes.worst_first(summaries)
    tests = causes.compare(rates, order, distances.mean(axis=0))
    return ModelResult(
        name=name,
        n=len(modules),
        rates=summaries,
        tests=tests,
        order=order,
        order_text=causes.order_text(order, tests),
        shares=causes.shares(rates, modules["years"].to_numpy(float), summaries["pmax"]),
        hypothesis=causes.hypothesis(summaries, order),
        outliers=_outliers(modules, rates, distances),
        defects=defect_effects(modules["defects"].tolist(), rates, distances),
    )


def _outliers(modules: pd.DataFrame, by_parameter: Mapping[str, Floats], distances: Floats) -> list[Outlier]:
    """The limit allows for the number of values looked at, and for the scatter of a small sample's MAD."""
    if len(modules) < _FEW_MODULES:
        return []
    measured = measured_parameters(by_parameter)
    rates = np.column_stack([by_parameter[name] for name in measured])
    offsets = rates - np.median(rates, axis=0)
    spread = np.maximum(SD_PER_MAD * np.median(np.abs(offsets), axis=0), causes.MIN_GAP)
    from_median = distances - np.median(distances, axis=0)
    moved = [translation_u(from_median, name) for name in measured]
    scores = offsets / np.hypot(spread, np.column_stack(moved))
    limit = stdtrit(_MAD_EFFICIENCY * len(rates) + 1, 1 - SIGNIFICANCE / (2 * rates.size))
    lines, names = modules["line"].tolist(), modules["module"].tolist()
    found = [
        Outlier(lines[row], names[row], measured[at], float(rates[row, at]), float(scores[row, at]))
        for row, at in enumerate(np.abs(scores).argmax(axis=1))
        if abs(scores[row, at]) > limit
    ]
    return sorted(found, key=lambda outlier: -abs(outlier.score))


def _cautions(models: Sequence[ModelResult]) -> Iterator[Notice]:
    cautions = {
        "single_module": (
            [m for m in models if m.n == 1],
            "one module gives no spread, interval or test.",
        ),
        "few_modules": (
            [m for m in models if 1 < m.n < _FEW_MODULES],
            f"with under {_FEW_MODULES} modules the tests are weak, and outliers are not sought.",
        ),
        "zero_spread": (
            [m for m in models if any(rate.sd == 0 for rate in m.rates.values())],
            "a parameter has the same rate in every module, so its interval has no width. Were rows copied?",
        ),
        "power_gain": (
            [m for m in models if causes.exceeds_translation(m.rates["pmax"].mean, m.rates["pmax"])],
            "power rose on average. Check the references, or the sign of ready rates (--loss-sign).",
        ),
        "many_defects": (
            [m for m in models if len(m.defects) == MAX_COMPARED],
            f"only the {MAX_COMPARED} commonest defects are compared.",
        ),
    }
    for code, (affected, message) in cautions.items():
        if affected:
            yield Notice(code, f"Model {listed(repr(model.name) for model in affected)}: {message}")
