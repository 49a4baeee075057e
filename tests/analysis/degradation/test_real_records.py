from datetime import date
from functools import cache

import pytest

from analysis.degradation import Settings, headline_rate
from benchmarks.degradation_records import GAMMA, RECORDS, with_extra_loss
from tests.support.shared import shared_path


@cache
def load(number):
    shared_path(RECORDS[number].path)
    return RECORDS[number].load()


@pytest.mark.parametrize("number", RECORDS)
def test_rate_lies_within_the_interval_of_rdtools(number):
    low, high = RECORDS[number].interval
    assert low <= headline_rate(load(number), RECORDS[number].settings).rate <= high


def test_an_extra_loss_moves_the_rate_by_as_much():
    table = load(33)
    moved = headline_rate(with_extra_loss(table, -0.7)).rate - headline_rate(table).rate
    assert moved == pytest.approx(-0.7, abs=0.1)


@pytest.mark.parametrize("number", [34, 1276, 1277])
def test_the_change_of_units_in_las_vegas_is_reported_and_is_no_rate(number):
    headline = headline_rate(load(number), Settings(gamma=GAMMA))
    changed = {change.channel for change in headline.unit_changes if change.date == date(2018, 8, 4)}
    assert changed == {"power", "module_temp"}
    # RdTools' interval is for the years before the change, so the two need only overlap.
    low, high = RECORDS[number].interval
    assert headline.interval[0] < high
    assert headline.interval[1] > low
    assert headline.u < 0.2
