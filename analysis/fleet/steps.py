"""Decides which jumps last.

A jump may fade (rain, a wash), stay (a step), or be undone by a later one (an episode, with the same
level on both sides). Each reading of a system's jumps is weighed by its prior odds, by how calm it
leaves the slow part of the record, and by how credible a trend it leaves. The readings are then
averaged, so a doubtful step moves the rate a little and widens its interval.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.fleet.jumps import Jump, Series
from analysis.fleet.regression import TREND, YEAR_DAYS, Array, Days, SlowWaves

# Priors, in round numbers. Sizes are in log yield, and follow exponential laws with these means.
_LOSSES_PER_YEAR, _GAINS_PER_YEAR, _MEAN_STEP = 0.1, 0.03, 0.25
_MEAN_FADING_JUMP, _FEWEST_FADING_PER_YEAR, _WILD_JUMPS_PER_YEAR = 0.05, 0.05, 0.003
_RAIN_ODDS = 30.0
_CHANCE_LOSS_IS_UNDONE, _CHANCE_GAIN_IS_UNDONE = 0.7, 0.2
_CHANCE_EDGE_IS_BLURRED, _BLURRED_EDGE_SD = 0.15, 0.07
_TREND_SCALE, _TREND_FREEDOM = 0.015, 4.0

# Soiling is neither Gaussian nor equal at all slow periods, which would make the likelihood too sure.
_TRUST_IN_LIKELIHOOD = 0.5
_NOISE_OVER_WHITE = np.geomspace(1, 1e4, 28)
_PARTNERS = 2
_MAX_ROUNDS = 12
_LEAST_PROBABILITY = 0.02

Reading = frozenset[int]


@dataclass(frozen=True)
class Step:
    """The log yield is `size` higher from day `start` up to, not including, day `stop`, with some probability."""

    start: int
    stop: int | None
    size: float
    probability: float
    is_likeliest: bool
    declared: bool = False

    def covers(self, days: Days) -> Array:
        inside = days >= self.start if self.stop is None else (days >= self.start) & (days < self.stop)
        return inside.astype(float)


def step_offsets(steps: Sequence[Step], days: Days) -> Array:
    offsets = np.zeros(len(days))
    for step in steps:
        first, stop = np.searchsorted(days, [step.start, step.stop or days[-1] + 1])
        offsets[first:stop] += step.size * step.probability
    return offsets


def weigh_steps(series: Series, waves: SlowWaves, jumps: Sequence[Jump]) -> tuple[list[Step], float]:
    """The possible steps, and the variance that they add to the slope."""
    if not jumps:
        return [], 0.0
    jumps = _with_shared_edges_split(jumps)
    options = _options(jumps, (series.days[-1] - series.days[0]) / YEAR_DAYS)
    readings, fits = _search(_Evidence(series, jumps, options, waves), options, jumps)
    chance = np.exp(fits.score - fits.score.max())
    chance /= chance.sum()
    likeliest = readings[int(chance.argmax())]
    steps = []
    for index, option in enumerate(options):
        probability = float(chance @ [index in reading for reading in readings])
        if probability >= _LEAST_PROBABILITY or index in likeliest:
            first, *closing = (jumps[number] for number in option.jumps)
            size = float(chance @ fits.sizes[:, index]) / probability
            stop = closing[0].day if closing else None
            steps.append(Step(first.day, stop, size, probability, index in likeliest, first.declared))
    between = (fits.slope - chance @ fits.slope) ** 2
    return steps, float(chance @ (fits.slope_variance + between))


@dataclass(frozen=True)
class _Option:
    """One jump as a step or two as an episode, with the log odds against their fading."""

    jumps: tuple[int, ...]
    size: float
    variance: float
    log_odds: float


def _with_shared_edges_split(jumps: Sequence[Jump]) -> list[Jump]:
    """One repair may end two faults, and one fault may be mended in two stages. Such a jump becomes two."""

    def cancel(*some: Jump) -> bool:
        return sum(jump.size for jump in some) ** 2 <= 4 * sum(jump.variance for jump in some)

    large = [jump for jump in jumps if abs(jump.size) > 2 * _MEAN_FADING_JUMP and not jump.declared]
    lone = [jump for jump in large if not any(cancel(jump, other) for other in large if other is not jump)]
    parts: dict[int, list[Jump]] = {}
    for trio in zip(lone, lone[1:], lone[2:], strict=False):
        whole = max(trio, key=lambda jump: abs(jump.size))
        if whole is not trio[1] and cancel(*trio) and trio[0].size < 0:
            others = [jump for jump in trio if jump is not whole]
            scale = whole.size / sum(jump.size for jump in others)
            parts[whole.day] = [replace(whole, size=scale * jump.size) for jump in others]
    return [part for jump in jumps for part in parts.get(jump.day, [jump])]


def _options(jumps: Sequence[Jump], years: float) -> list[_Option]:
    """Each jump as a step, in order, then the credible episodes."""
    small = sum(abs(jump.size) < 3 * _MEAN_FADING_JUMP and not jump.by_chance for jump in jumps)
    fading = [_fading_density(jump, max(small - 1, 0) / years) for jump in jumps]
    options = []
    for number, jump in enumerate(jumps):
        density = _exponential(jump.size, _MEAN_STEP) * (
            _LOSSES_PER_YEAR if jump.size < 0 else _GAINS_PER_YEAR
        )
        options.append(_Option((number,), jump.size, jump.variance, math.log(density / fading[number])))
    for last, closing in enumerate(jumps):
        episodes = []
        for first, opening in enumerate(jumps[:last]):
            if opening.size * closing.size >= 0 or opening.declared or closing.declared:
                continue
            log_odds = options[first].log_odds + math.log(_undoing_density(opening, closing) / fading[last])
            share = closing.variance / (opening.variance + closing.variance)
            size = share * opening.size - (1 - share) * closing.size
            variance = max(share * opening.variance, share * (1 - share) * (opening.size + closing.size) ** 2)
            if log_odds > options[first].log_odds + options[last].log_odds - 3:
                episodes.append(_Option((first, last), size, variance, log_odds))
        options += sorted(episodes, key=lambda option: -option.log_odds)[:_PARTNERS]
    return options


def _exponential(size: float, mean: float) -> float:
    return math.exp(-min(abs(size) / mean, 50)) / mean


def _fading_density(jump: Jump, others_per_year: float) -> float:
    """Per year and unit of size. A system with many small jumps is one that soils, and dust goes all at once."""
    per_year = (others_per_year + _FEWEST_FADING_PER_YEAR) * (0.7 if jump.size > 0 else 0.3)
    usual = per_year * _exponential(jump.size, _MEAN_FADING_JUMP) * (_RAIN_ODDS if jump.in_rain else 1)
    return usual + jump.by_chance + _WILD_JUMPS_PER_YEAR * _exponential(jump.size, _MEAN_STEP)


def _undoing_density(opening: Jump, closing: Jump) -> float:
    def normal(variance: float) -> float:
        return math.exp(-((opening.size + closing.size) ** 2) / (2 * variance)) / math.sqrt(
            math.tau * variance
        )

    sharp = opening.variance + closing.variance
    blurred = sharp + _BLURRED_EDGE_SD**2 + (0.1 * opening.size) ** 2
    match = (1 - _CHANCE_EDGE_IS_BLURRED) * normal(sharp) + _CHANCE_EDGE_IS_BLURRED * normal(blurred)
    per_year = 0.3 * YEAR_DAYS / (closing.day - opening.day + 30)  # every scale of duration is as likely
    return (
        _CHANCE_LOSS_IS_UNDONE if opening.size < 0 else _CHANCE_GAIN_IS_UNDONE
    ) * per_year * match + 1e-300


@dataclass(frozen=True)
class _Fits:
    """A row for each reading. `score` is its log posterior, and `sizes` has a column for each option."""

    score: Array
    slope: Array
    slope_variance: Array
    sizes: Array


class _Evidence:
    """The likelihood of the slow waves, with the sizes and the level of noise integrated out."""

    def __init__(
        self, series: Series, jumps: Sequence[Jump], options: list[_Option], waves: SlowWaves
    ) -> None:
        (own,), (left,) = waves.split(series.residuals)
        of_stairs, stairs = waves.split(np.ones(len(series.days)), [jump.day for jump in jumps])
        # A last, empty option pads the readings to one length.
        signs = np.zeros((len(options) + 1, len(jumps)))
        for row, option in zip(signs, options, strict=False):
            row[list(option.jumps)] = (1, -1)[: len(option.jumps)]
        self._data, self._shapes = left @ waves.whitening, signs @ stairs @ waves.whitening
        self._slope, self._tilts = series.trend + own[TREND], signs @ of_stairs[:, TREND]
        table = np.array([*((o.size, o.variance**0.5, o.log_odds) for o in options), (0, 0, 0)])
        self._size, self._sd, self._log_odds = table.T
        white = np.mean(np.diff(series.residuals) ** 2 / (1 / series.weights[1:] + 1 / series.weights[:-1]))
        self._noise = max(float(white), 1e-10) * _NOISE_OVER_WHITE
        self._slope_variance_per_noise = waves.slope_variance_per_noise

    def of(self, readings: list[Reading]) -> _Fits:
        padding, width = len(self._size) - 1, max(1, *map(len, readings))
        chosen = np.array([[*reading, *[padding] * (width - len(reading))] for reading in readings])
        misfit = self._data - np.einsum("rk,rkn->rn", self._size[chosen], self._shapes[chosen])
        freedoms = self._shapes[chosen] * self._sd[chosen][..., None]
        strength, axes = np.linalg.eigh(freedoms @ freedoms.transpose(0, 2, 1))
        pull = np.einsum("rkj,rk->rj", axes, np.einsum("rkn,rn->rk", freedoms, misfit))
        total = np.maximum(strength, 0)[..., None] + self._noise
        squares = (misfit**2).sum(axis=1)[:, None] - (pull[..., None] ** 2 / total).sum(axis=1)
        deviance = (
            (len(self._data) - width) * np.log(self._noise)
            + np.log(total).sum(axis=1)
            + squares / self._noise
        )
        least = deviance.min(axis=1)
        by_noise = np.exp((least[:, None] - deviance) / 2)
        log_likelihood = np.log(by_noise.sum(axis=1)) - least / 2
        by_noise /= by_noise.sum(axis=1, keepdims=True)

        moves = axes * self._sd[chosen][..., None]
        sizes = self._size[chosen] + np.einsum(
            "rkj,rj->rk", moves, pull * (by_noise[:, None] / total).sum(axis=2)
        )
        slope = self._slope - (sizes * self._tilts[chosen]).sum(axis=1)
        doubt = (by_noise[:, None] * self._noise / total).sum(axis=2)
        variance = (np.einsum("rk,rkj->rj", self._tilts[chosen], moves) ** 2 * doubt).sum(axis=1)
        spread = _TREND_SCALE**2 + variance + by_noise @ self._noise * self._slope_variance_per_noise
        credible = (
            -(_TREND_FREEDOM + 1) / 2 * np.log1p(slope**2 / spread / _TREND_FREEDOM) - np.log(spread) / 2
        )
        by_option = np.zeros((len(readings), padding + 1))
        np.put_along_axis(by_option, chosen, sizes, axis=1)
        return _Fits(
            _TRUST_IN_LIKELIHOOD * log_likelihood + credible + self._log_odds[chosen].sum(axis=1),
            slope,
            variance,
            by_option,
        )


def _search(
    evidence: _Evidence, options: list[_Option], jumps: Sequence[Jump]
) -> tuple[list[Reading], _Fits]:
    """Climbs from the reading that the priors favour, and returns every reading that it met."""
    declared = frozenset(number for number, jump in enumerate(jumps) if jump.declared)
    best = declared
    for index in sorted(range(len(options)), key=lambda index: -options[index].log_odds):
        if options[index].log_odds > 0 and not _clashes(options, best, index):
            best |= {index}
    readings: dict[Reading, None] = {}
    parts: list[_Fits] = []
    trials = [best, declared, frozenset(range(len(jumps)))]
    for _ in range(_MAX_ROUNDS):
        trials += _neighbours(options, best, declared)
        fresh = [reading for reading in dict.fromkeys(trials) if reading not in readings]
        if not fresh:
            break
        parts.append(evidence.of(fresh))
        readings |= dict.fromkeys(fresh)
        best = list(readings)[int(np.concatenate([part.score for part in parts]).argmax())]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return list(readings), _Fits(*map(np.concatenate, columns))


def _clashes(options: list[_Option], reading: Reading, index: int) -> set[int]:
    wanted = set(options[index].jumps)
    return {other for other in reading if not wanted.isdisjoint(options[other].jumps)}


def _neighbours(options: list[_Option], reading: Reading, declared: Reading) -> Iterator[Reading]:
    for index, option in enumerate(options):
        if index not in reading:
            yield reading - _clashes(options, reading, index) | {index}
        elif index not in declared:
            yield reading - {index}
            yield reading - {index} | set(option.jumps)
