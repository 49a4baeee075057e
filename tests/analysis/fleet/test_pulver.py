from datetime import date

import numpy as np
import pandas as pd
import pytest

from analysis.fleet import analyse_fleet
from analysis.fleet.pulver import rate_from_shifted_fits
from analysis.systems_table import SystemFacts
from simulators.yard import simulate_yard

DATES = pd.date_range("2015-01-01", periods=1461)
YEARS = np.arange(len(DATES)) / 365.25
SKY = np.random.default_rng(0).uniform(1, 6, len(DATES))


def test_relative_rates_follow_the_papers_recipe():
    daily = pd.DataFrame(
        {"a": 2 * SKY, "b": 10 * SKY * (1 - 0.04 * YEARS), "off": SKY * (1 - 0.1 * YEARS)}, DATES
    )
    facts = {
        "a": SystemFacts("a", 2.0),
        "b": SystemFacts("b", 10.0),
        "off": SystemFacts("off", 1.0, in_yard=False),
    }
    final = daily / [2, 10, 1]
    slope, initial = np.polyfit(YEARS, final.div(final[["a", "b"]].mean(axis=1), axis=0), 1)
    result = analyse_fleet(daily, facts, method="pulver")
    assert [system.relative_rate for system in result.systems] == pytest.approx(100 * slope / initial)
    assert [warning.code for warning in result.warnings] == ["shift_unbounded"]


def test_the_uncertainty_is_the_spread_of_twelve_fits():
    values = 1 + 0.1 * np.sin(2 * np.pi * YEARS)
    windows = [(month / 12 <= YEARS) & (YEARS[-1] - (11 - month) / 12 >= YEARS) for month in range(12)]
    slopes = [np.polyfit(YEARS[window], values[window], 1)[0] for window in windows]
    expected = 100 * np.std(slopes, ddof=1) / np.polyfit(YEARS, values, 1)[1]
    assert rate_from_shifted_fits(np.arange(len(DATES)), values).u == pytest.approx(expected, rel=0.01)


def test_data_across_a_hardware_change_is_not_used():
    daily = pd.DataFrame({"a": SKY, "b": SKY * np.where(DATES < "2016-01-01", 0.5, 1)}, DATES)
    result = analyse_fleet(
        daily, {"b": SystemFacts("b", hardware_changes=(date(2016, 1, 1),))}, method="pulver"
    )
    assert (result.systems[1].start, result.systems[1].relative_rate) == (
        date(2016, 1, 1),
        pytest.approx(0, abs=1e-9),
    )
    assert [warning.code for warning in result.warnings] == ["no_nameplate"]


def test_a_lone_system_has_no_published_rate():
    (exclusion,) = analyse_fleet(pd.DataFrame({"a": SKY}, DATES), method="pulver").excluded
    assert "default method" in exclusion.reason


def test_the_check_against_insolation_sees_a_shared_loss():
    yard = simulate_yard(0, systems=6, law="all_degrading")
    result = analyse_fleet(yard.daily_kwh, insolation=yard.insolation_kwh_m2, method="pulver")
    errors = [system.with_insolation.value - yard.rates[system.name] for system in result.systems]
    assert np.median(np.abs(errors)) < 0.25
    short = analyse_fleet(yard.daily_kwh, insolation=yard.insolation_kwh_m2[:300], method="pulver")
    assert "insolation_too_short" in [warning.code for warning in short.warnings]
