"""Numbers that loggers write for "no value", told by how far they stand from the column's other values."""

import numpy as np

from analysis.energy.days import Flags, Floats

_ALL_NINES = [10.0**n - last for n in range(2, 13) for last in (1, 0.1, 0.01)]
_ALL_ONES = [
    (2.0**bits - last) / 10**places for bits in (15, 16, 31, 32) for last in (0, 1) for places in range(4)
]
_POWERS_OF_TEN = [10.0**n for n in range(3, 13)]
_SUSPECTS = np.sort(
    [*_ALL_NINES, *(size for size in _ALL_ONES if size > 99), *_POWERS_OF_TEN, 6999, 7999, 8888]
)
_BEYOND_ANY_METER = 1e15
_FEWEST_OTHERS = 3
# Bright clouds add up to half to a clear day's peak, and a dull week may peak at a tenth of a clear day.
_ODD_RATIO, _ROUND_RATIO = 3, 10


def high_of(values: Floats) -> float:
    """Near the top, but clear of spikes."""
    place = int(0.98 * (len(values) - 1) + 0.5)
    return float(np.partition(values, place)[place])


def may_hold_codes(values: Floats) -> Flags:
    """For each row of `values`, which may have NaN: a quick look that clears most."""
    lowest, highest = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    is_high = highest >= _SUSPECTS[0]
    if is_high.any():
        mean = np.fmax(values, 0).sum(axis=-1) / np.maximum((values == values).sum(axis=-1), 1)
        is_high &= (highest >= _ODD_RATIO * mean) | (highest[..., None] == _SUSPECTS).any(axis=-1)
    return np.asarray((lowest < 0) | is_high)


def find_codes(values: Floats) -> Floats:
    """The distinct values that are no readings: a code beyond all the rest, or a plunge far below zero."""
    if not may_hold_codes(values):
        return values[:0]
    lowest, sizes = values.min(), np.abs(values)
    nearest = _SUSPECTS[np.searchsorted(_SUSPECTS[:-1], sizes * (1 - 1e-12))]
    is_listed = (np.abs(nearest - sizes) <= 1e-12 * nearest) | (sizes > _BEYOND_ANY_METER)
    others = values[~is_listed & (values != 0) & ((values != lowest) | (lowest >= 0))]
    if len(others) < _FEWEST_OTHERS:
        return np.unique(values[sizes > _BEYOND_ANY_METER])
    high = high_of(np.abs(others))
    is_positive = others.sum() > 0
    is_round = (sizes < 9999) | (np.log10(np.maximum(sizes, 1)) % 1 == 0)
    ratio = np.where((values < 0) & is_positive, 1, np.where(is_round, _ROUND_RATIO, _ODD_RATIO))
    # A flat top over a flat night is a system that counts downwards, not a code.
    is_plunge = (values < -_ROUND_RATIO * high) & (np.ptp(others) > 0)
    return np.unique(values[is_plunge | (is_listed & (sizes > ratio * high))])
