"""Propagation of uncertainty to a whole curve: to first order (JCGM 100:2008) and by Monte Carlo (JCGM 101)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.aoi.arrays import Floats
from analysis.aoi.samples import Readings
from analysis.aoi.sources import Source

TRIALS = 10_000
_SEED = 0
_STEP = 1e-3
_RANKS = np.arange(float(TRIALS))
_INTERVAL_RANKS = np.array([0.025, 0.975]) * (TRIALS - 1)
# So many trials at a time stay in the processor's cache.
_BATCH = 1000


@dataclass(frozen=True)
class Errors:
    """How far some quantities may lie from their estimates. Each matrix has a row per quantity.

    A column of `effects` is the first-order effect of one independent variable of unit variance.
    A column of `trials` is one Monte Carlo trial of all sources at once.
    """

    effects: Mapping[str, Floats]
    trials: Floats | None = None

    def of(self, combination: Floats) -> "Errors":
        """The errors of linear combinations of the quantities, one to a row."""
        effects = {name: combination @ matrix for name, matrix in self.effects.items()}
        return Errors(effects, None if self.trials is None else combination @ self.trials)

    def plus(self, name: str, effects: Floats) -> "Errors":
        """With one more term, which is normal."""
        trials = None if self.trials is None else self.trials + _normal_trials(effects, _SEED + 1)
        return Errors({**self.effects, name: effects}, trials)

    def with_normal_trials(self) -> "Errors":
        variances, axes = np.linalg.eigh(self.covariance)
        return Errors(self.effects, _normal_trials(axes * np.sqrt(np.maximum(variances, 0)), _SEED))

    @cached_property
    def covariance(self) -> Floats:
        matrix = np.hstack(list(self.effects.values()))
        return matrix @ matrix.T

    @property
    def u(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def budgets(self) -> list[dict[str, float]]:
        """For each quantity, the standard uncertainty from each term."""
        sizes = np.column_stack([np.linalg.norm(matrix, axis=1) for matrix in self.effects.values()])
        return [dict(zip(self.effects, row, strict=True)) for row in sizes.tolist()]

    def u_monte_carlo(self, row: int) -> float | None:
        return None if self.trials is None else float(self.trials[row].std())

    def interval(self, row: int, estimate: float) -> tuple[float, float] | None:
        """The probabilistically symmetric 95 % coverage interval."""
        if self.trials is None:
            return None
        # The same as np.quantile, which takes several times as long.
        low, high = estimate + np.interp(_INTERVAL_RANKS, _RANKS, np.sort(self.trials[row]))
        return float(low), float(high)


def _normal_trials(effects: Floats, seed: int) -> Floats:
    return effects @ np.random.default_rng(seed).standard_normal((effects.shape[1], TRIALS))


def propagate(
    measure: Callable[[Readings], Floats],
    points: Readings,
    sources: Sequence[Source],
    repeatability: Floats,
    *,
    monte_carlo: bool = False,
) -> Errors:
    """`measure` gives a value for each point. Sources of one name make one term."""
    size, active = repeatability.size, [source for source in sources if np.any(source.u)]

    def measured(errors: Sequence[Floats]) -> Floats:
        """A row for each trial. `errors` has a matrix of such rows for each active source."""
        changed = points
        for source, own in zip(active, errors, strict=True):
            changed = source.apply(changed, own)
        return measure(changed)

    # Central differences: each independent variable in turn steps up, and then each steps down.
    names = np.array([source.name for source in active for _ in source.factor.T], dtype=str)
    steps = _STEP * np.vstack([np.eye(names.size), -np.eye(names.size)])
    by_source = np.hsplit(steps, np.cumsum([len(source.factor.T) for source in active], dtype=int))[:-1]
    stepped = measured([own @ source.factor.T for source, own in zip(active, by_source, strict=True)])
    high, low = np.split(np.broadcast_to(stepped, (len(steps), size)), 2)
    effects = {source.name: (high - low)[names == source.name].T / (2 * _STEP) for source in sources}
    effects["repeatability"] = np.diag(repeatability)
    if not monte_carlo:
        return Errors(effects)
    random = np.random.default_rng(_SEED)
    draws = [source.draw(random, TRIALS) for source in active]
    trials = repeatability * random.standard_normal((TRIALS, size)) - measure(points)
    for start in range(0, TRIALS, _BATCH):
        trials[start : start + _BATCH] += measured([draw[start : start + _BATCH] for draw in draws])
    return Errors(effects, np.ascontiguousarray(trials.T))
