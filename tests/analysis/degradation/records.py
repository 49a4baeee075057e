"""Quiet simulated records, so that a test's own fault stands clear of the noise."""

from functools import cache

import numpy as np

from analysis.degradation import headline_rate
from simulators.pv_record import PvSystem, simulate_record

RATE = -0.8


@cache
def _record(seed, changes):
    return simulate_record(PvSystem(**{"years": 4, "daily_noise": 0.004} | dict(changes)), seed)


def record(seed=1, **changes):
    return _record(seed, tuple(changes.items())).copy()


@cache
def plain_headline():
    return headline_rate(record())


def years_of(table):
    return np.arange(len(table)) / 24 / 365.25


def scaled_from(table, day, column, factor):
    return table.assign(**{column: table[column].mask(table.index >= day, table[column] * factor)})


def codes(result):
    return [warning.code for warning in result.warnings]
