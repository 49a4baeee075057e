"""Finds sudden, lasting changes of level, and the factors that remove them.

The model is log(metric) = level of the stretch + trend + seasons. Its least-squares levels are the
residual-minimising factors of Jordan and Kurtz (2010).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.degradation.arrays import (
    Floats,
    median,
    orthonormal,
    robust_sd,
    running_median,
    seasonal_design,
    without,
)
from analysis.degradation.noise import long_run_variance, short_memory_variance
from analysis.degradation.series import NotPossible, Series

_MAX_FOUND = 10
_MIN_SIZE = 0.015
# In standard errors. A search over all dates needs far more than a date that is already suspect,
# where Akaike's criterion decides.
_FOUND_AT, _WORTH_TRYING_AT, _DIFFERENT_AT, _SUSPECT_AT = 5.0, 3.0, 2.5, 2**0.5
# A faster fall between two rises is dirt, which must not make each cleaning look like a shift.
_STEEPEST_AGEING_PER_YEAR = 0.03
# In units of the noise's variance, as Akaike's criterion charges for one more parameter.
_CLEARLY_BETTER = 2
_COSINES = 24


@dataclass(frozen=True)
class Step:
    """From `years` on, the metric is `factor` times what it was, ± `u`."""

    years: float
    factor: float
    u: float
    is_declared: bool


@dataclass(frozen=True)
class Correction:
    """`widening` is how much less sure the rate is for the fitted factors and the fitted `ramp_size`."""

    steps: tuple[Step, ...] = ()
    widening: float = 1.0
    ramp_size: float = 0.0

    def level(self, years: Floats) -> Floats:
        levels = np.cumprod([1.0, *(step.factor for step in self.steps)], dtype=np.float64)
        return levels[np.searchsorted([step.years for step in self.steps], years, side="right")]


def step_gains(basis: Floats, values: Floats) -> Floats:
    """For each index, the fall in the residual sum of squares if a step started there."""

    def tails(columns: Floats) -> Floats:
        return np.cumsum(columns[::-1], axis=0)[::-1]

    free = np.arange(len(values), 0, -1) - (tails(basis) ** 2).sum(axis=1)
    return np.asarray(tails(without(basis, values)) ** 2 / np.where(free > 1e-6, free, np.inf))


@dataclass(frozen=True)
class _Model:
    """`edges` index the first value after each step. Stretches with one label in `levels` share a level."""

    series: Series
    smooth: Floats
    logs: Floats
    edges: tuple[int, ...] = ()
    levels: tuple[int, ...] = ()

    def with_edges(self, *edges: int) -> "_Model":
        return replace(self, edges=tuple(sorted(edges)), levels=())

    def lacking(self, edge: int) -> "_Model":
        return self.with_edges(*(other for other in self.edges if other != edge))

    def count(self, days: int, least: int) -> int:
        return max(least, round(days * self.series.per_year / 365))

    @property
    def labels(self) -> tuple[int, ...]:
        return self.levels or tuple(range(len(self.edges) + 1))

    @cached_property
    def design(self) -> Floats:
        label = np.repeat(self.labels, np.diff([0, *self.edges, len(self.logs)]))
        return np.column_stack([self.smooth, label[:, None] == np.arange(1, len(self.edges) + 1)])

    @cached_property
    def basis(self) -> Floats:
        return orthonormal(self.design)

    @cached_property
    def inverse(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.design.T @ self.design, hermitian=True), dtype=np.float64)

    @cached_property
    def coefficients(self) -> Floats:
        return self.inverse @ (self.design.T @ self.logs)

    @cached_property
    def residuals(self) -> Floats:
        return without(self.basis, self.logs)

    @cached_property
    def variance(self) -> float:
        try:
            slow, _ = long_run_variance(self.residuals, lambda x: without(self.basis, x), _COSINES)
        except NotPossible:
            return np.inf
        return max(slow, short_memory_variance(self.residuals), 1e-12)

    def difference(self, stretch: int, earlier: int) -> tuple[float, float]:
        """Between two stretches' levels, with its standard error."""
        contrast = np.zeros(self.design.shape[1])
        for one, sign in ((stretch, 1), (earlier, -1)):
            if self.labels[one]:
                contrast[self.smooth.shape[1] - 1 + self.labels[one]] += sign
        variance = self.variance * max(float(contrast @ self.inverse @ contrast), 1e-12)
        return float(contrast @ self.coefficients), float(np.sqrt(variance))


def fit_shifts(
    series: Series,
    declared: Sequence[float] = (),
    suspected: Sequence[float] = (),
    *,
    search: bool = True,
    ramp: Callable[[Floats], Floats] | None = None,
) -> Correction:
    """Times are in years. A `suspected` shift is corrected if the data show it; `ramp` is a shape to fit."""
    model = _without_outliers(series, ramp)

    def edges_at(times: Sequence[float]) -> dict[int, float]:
        edges = {int(np.searchsorted(model.series.years, time)): time for time in times}
        return {edge: time for edge, time in edges.items() if 0 < edge < len(model.logs)}

    fixed, likely = edges_at(declared), edges_at(suspected if search else ())
    given = likely | fixed
    model = model.with_edges(*given)
    if search:
        model = _prune(_propose(model, set(given)), set(fixed), set(likely))
        model = _join_returns(model, set(fixed))
    if not model.edges and ramp is None:
        return Correction()
    model = _with_straight_trend(model)
    years, steps = model.series.years, []
    for stretch, edge in enumerate(model.edges, 1):
        size, u = model.difference(stretch, stretch - 1)
        start = given.get(edge, (model.series.index[edge]) / series.per_year)
        start = max(start, float(years[edge - 1]) + 1e-9)
        steps.append(Step(float(start), float(np.exp(size)), float(np.exp(size) * u), edge in fixed))
    plain = model.smooth[:, : -1 if ramp else None]
    widening = np.sqrt(model.inverse[1, 1] / np.linalg.pinv(plain.T @ plain)[1, 1])
    ramp_size = model.coefficients[model.smooth.shape[1] - 1] if ramp else 0.0
    return Correction(tuple(steps), max(float(widening), 1.0), float(ramp_size))


def _without_outliers(series: Series, ramp: Callable[[Floats], Floats] | None) -> _Model:
    smooth = seasonal_design(series.years, 2 if series.period == "monthly" else 3)
    if ramp:
        smooth = np.column_stack([smooth, ramp(series.years)])
    model = _Model(series, smooth, np.log(series.values))
    excess = model.logs - running_median(model.logs, model.count(41, 7))
    scale = max(robust_sd(excess), robust_sd(np.diff(model.logs)) / np.sqrt(2), 1e-3)
    keep = np.abs(excess) < 3.5 * scale
    return _Model(series.where(keep), smooth[keep], model.logs[keep])


def _best_edge(model: _Model) -> tuple[int, float]:
    gains = step_gains(model.basis, model.logs)
    shortest = model.count(20, 3)
    for edge in (0, *model.edges, len(gains)):
        gains[max(edge - shortest + 1, 0) : edge + shortest] = 0
    best = int(np.argmax(gains))
    return best, float(gains[best])


def _propose(model: _Model, given: set[int]) -> _Model:
    """Add steps generously: until all true ones are in, each hides the others as noise."""
    weak = 0
    while len(model.edges) < _MAX_FOUND + len(given) and weak < 2:
        edge, gain = _best_edge(model)
        wider = model.with_edges(*model.edges, edge)
        if not gain or np.isinf(wider.variance):
            break
        model, weak = wider, weak + 1 if gain < _WORTH_TRYING_AT**2 * wider.variance else 0
    return _relocated(model, given)


def _relocated(model: _Model, given: set[int]) -> _Model:
    for edge in sorted(set(model.edges) - given):
        rest = model.lacking(edge)
        best, gain = _best_edge(rest)
        model = rest.with_edges(*rest.edges, best) if gain else rest
    return model


def _prune(model: _Model, fixed: set[int], likely: set[int]) -> _Model:
    """Drop the least convincing step until all that remain are shifts."""
    is_settled = True
    while edges := [edge for edge in model.edges if edge not in fixed]:
        support = {edge: _support(model, edge, edge in likely) for edge in edges}
        # A suspected step is judged last, once no false neighbour can stand in for it.
        if weak := [(edge in likely, support[edge], edge) for edge in edges if support[edge] < 1]:
            weakest = min(weak)[-1]
            model, is_settled = model.lacking(weakest), False
        elif not is_settled:
            model, is_settled = _relocated(model, fixed | likely), True
        elif bends := [edge for edge in edges if edge not in likely and _is_bend(model, edge)]:
            model = model.lacking(bends[0])
        else:
            break
    return model


def _support(model: _Model, edge: int, is_suspected: bool) -> float:
    """1 or more if the step is clear of the noise, large enough, sudden and lasting."""
    stretch = model.edges.index(edge) + 1
    size, u = model.difference(stretch, stretch - 1)
    if is_suspected or not size:
        return abs(size) / u / _SUSPECT_AT
    start, stop = (0, *model.edges, len(model.logs))[stretch - 1 : stretch + 2 : 2]

    def change(values: Floats, count: int) -> float:
        before, after = values[max(edge - count, start) : edge], values[edge : min(edge + count, stop)]
        return median(after) - median(before)

    slope = float(model.coefficients[1])
    ageing = min(max(slope, -_STEEPEST_AGEING_PER_YEAR), _STEEPEST_AGEING_PER_YEAR)
    dirt = (slope - ageing) * model.series.years
    month = model.count(30, 2)
    # One month is noisy, so it is given a standard error's benefit of the doubt.
    sudden = 1 + change(model.residuals, month) / size + math.sqrt(2 * model.variance / month) / abs(size)
    lasting = 1 + change(model.residuals + dirt, model.count(365, 12)) / size
    support = min(abs(size) / u / _FOUND_AT, abs(size) / _MIN_SIZE, sudden / 0.6, lasting / 0.6)
    if size < 0 or support < 1:
        return support
    # A cleaning only brings back the best level of the stretch before it.
    levels = running_median((model.residuals + dirt)[start:edge], month)
    after = median((model.residuals + dirt)[edge : min(edge + model.count(365, 12), stop)])
    return min(support, (1 + float(after - np.quantile(levels, 0.9)) / size) / 0.5)


def _is_bend(model: _Model, edge: int) -> bool:
    """Whether a change of slope explains the data as well, or a loss over half a year or more clearly better."""
    rest, years = model.lacking(edge), model.series.years
    knots = np.linspace(years[0], years[-1], 26)[1:-1]
    ramps = [np.clip(years - years[edge], -half, half) for half in (0.25, 0.5, 1.0)]
    shapes = without(rest.basis, np.column_stack([np.maximum(years[:, None] - knots, 0), *ramps]))
    gains = (rest.residuals @ shapes) ** 2 / (shapes**2).sum(axis=0).clip(1e-9)
    gains[len(knots) :] -= _CLEARLY_BETTER * model.variance
    return bool(gains.max() >= rest.residuals @ rest.residuals - model.residuals @ model.residuals)


def _join_returns(model: _Model, fixed: set[int]) -> _Model:
    """After a passing fault the old level is back, and ties the years on either side together."""
    for stretch in range(2, len(model.edges) + 1):
        jump = abs(model.difference(stretch, stretch - 1)[0])
        for earlier in range(stretch - 1):
            size, u = model.difference(stretch, earlier)
            is_back = abs(size) < min(_DIFFERENT_AT * u, jump / 3)
            if is_back and not fixed & set(model.edges[earlier:stretch]):
                labels = list(model.labels)
                labels[stretch] = labels[earlier]
                model = replace(model, levels=tuple(labels))
                break
    return model


def _with_straight_trend(model: _Model) -> _Model:
    """A straight loss is curved in logarithms. Gauss-Newton steps keep that out of the factors."""
    years, logs, rate = model.series.years, model.logs, 0.0
    for _ in range(4):
        rate = max(rate + model.coefficients[1], -0.9 / years[-1])
        smooth = model.smooth.copy()
        smooth[:, 1] = years / (1 + rate * years)
        model = replace(model, smooth=smooth, logs=logs - np.log1p(rate * years))
    return model
