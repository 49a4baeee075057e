import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from analysis.degradation import Period, Settings, Site, analyse_degradation, headline_rate
from analysis.degradation.arima import arima, fit_models
from analysis.degradation.clear_sky import sensor_drift
from analysis.degradation.comparison import ESTIMATORS
from analysis.degradation.preparation import prepare
from analysis.degradation.regression import least_squares
from analysis.degradation.series import NotPossible, Series
from tests.analysis.degradation.records import RATE, codes, record, years_of


@pytest.fixture(scope="module")
def result():
    """Three years with a drifting second sensor, and known numbers of bad readings."""
    table = record(years=3, clipping_w=4300)
    table["poa_satellite"] = table["poa"] * (1 - 0.01 * years_of(table))
    table.loc["2015-06-01", "power"] = np.nan
    table.loc["2015-07-01 10:00":"2015-07-01 14:00", "poa"] = -7999
    table.loc["2015-08-03 09:00":"2015-08-03 14:00", ["power", "poa"]] = 2100.0, 450.0
    return analyse_degradation(table, Settings(site=Site(35, -105, 30), nameplate=5000))


def monthly(years, seed=0, noise=0.004):
    time = (np.arange(round(12 * years)) + 0.5) / 12
    wiggle = 0.03 * np.sin(2 * np.pi * time) + noise * np.random.default_rng(seed).standard_normal(len(time))
    return Series("monthly", time, 0.8 * (1 - 0.04 * time + wiggle))


def test_every_metric_and_estimator_finds_the_truth(result):
    found = [choice for choice in result.results if choice.estimate]
    assert {choice.labels["metric"] for choice in found} == {"pr", "weather_corrected_pr", "pvusa"}
    assert {choice.labels["method"] for choice in found} == set(ESTIMATORS)
    for choice in found:
        assert choice.estimate.rate == pytest.approx(RATE, abs=4 * choice.estimate.u)
        assert choice.estimate.u < 0.4
    assert result.alternatives[0].estimate.rate == pytest.approx(RATE, abs=0.25)


def test_each_filter_counts_what_it_removed(result):
    removed = {effect.name: effect.removed for effect in result.filters}
    assert (removed["missing"], removed["sentinels"], removed["stuck"]) == (24, 5, 6)
    assert removed["clipping"] > (record(years=3, clipping_w=4300)["power"] == 4300).sum() > 0
    last = result.filters[-1]
    assert last.removed / (last.removed + last.remaining) == pytest.approx(0.4, abs=0.03)
    assert sum(removed.values()) + last.remaining == len(record(years=3))


def test_each_irradiance_source_has_its_rate(result):
    main, satellite = (source.estimate.rate for source in result.sources)
    assert satellite - main == pytest.approx(1, abs=0.1)
    assert codes(result) == ["sources_disagree"]


def test_the_rate_by_length_of_record_ends_on_the_headline(result):
    by_years = {
        c.labels["years"]: c.estimate for c in result.by_length if c.labels["method"] == "year_on_year"
    }
    assert list(by_years) == [1.5, 2, 2.5, 3]
    assert by_years[3].rate == result.headline.rate
    assert by_years[1.5].u > by_years[3].u


def test_a_result_survives_pickling(result):
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_drifting_sensor_is_seen_against_a_clear_sky():
    drifting = analyse_degradation(record(years=3, sensor_drift=-1.5), Settings(site=Site(35, -105)))
    assert drifting.sensor_check.estimate.rate == pytest.approx(-1.5, abs=0.4)
    assert "sensor_drift" in codes(drifting)


@pytest.mark.parametrize("drift", [0, -1.5])
def test_the_sensor_is_checked_without_a_site(drift):
    found = sensor_drift(prepare(record(sensor_drift=drift), Settings()), None)
    assert found.rate == pytest.approx(drift, abs=0.4)


def test_an_excluded_period_is_no_part_of_the_sensor_check():
    table = record()
    table["poa"] *= 1 - 0.08 * (years_of(table) - 3).clip(0)
    kept, excluded = (
        sensor_drift(prepare(table, Settings(exclude=periods)), None).rate
        for periods in ((), (Period.parse("2018-01-01..2018-12-31"),))
    )
    assert kept < -0.5
    assert excluded == pytest.approx(0, abs=0.3)


def test_a_change_of_logging_interval_is_no_sensor_drift():
    fine = record(step_minutes=15, years=2.2)
    mixed = pd.concat([fine.loc[:"2015"].resample("h").mean(), fine.loc["2016":]])
    found, steady = (sensor_drift(prepare(table, Settings()), None).rate for table in (mixed, fine))
    assert found == pytest.approx(steady, abs=0.1)


def test_the_quantile_band_does_not_narrow_the_interval():
    table = record(daily_noise=0.015)
    assert headline_rate(table, Settings(filters="dkasc")).u > 0.8 * headline_rate(table).u


def test_metrics_match_their_definitions():
    table = record(years=2)
    table["power"] = table["poa"] * (
        5 - 2e-4 * table["poa"] - 0.02 * table["ambient_temp"] + 0.03 * table["wind_speed"]
    )
    prepared = prepare(table, Settings(nameplate=5000, find_shifts=False))
    kept = prepared.cleaned.chain.kept
    pvusa, pr = (prepared.performance.series(metric, "monthly", kept).values for metric in ("pvusa", "pr"))
    assert pvusa == pytest.approx((5 - 0.2 - 0.4 + 0.03) / 5, abs=1e-6)
    january = table[kept].loc["2015-01-01":"2015-01-30"]
    assert pr[0] == pytest.approx(january["power"].sum() / (5 * january["poa"].sum()))


@pytest.mark.parametrize("method", ESTIMATORS)
def test_estimators_work_on_two_years_and_with_gaps_and_refuse_one_year(method):
    assert ESTIMATORS[method](monthly(2)).rate == pytest.approx(-4, abs=0.6)
    long = monthly(6)
    assert ESTIMATORS[method](long.where((long.years < 2) | (long.years > 2.7))).rate == pytest.approx(
        -4, abs=0.15
    )
    with pytest.raises(NotPossible, match="too short"):
        ESTIMATORS[method](monthly(1))


def test_arima_agrees_with_statsmodels_state_space_fit():
    values = monthly(8, noise=0.01).values + 0.004 * np.cumsum(np.random.default_rng(1).standard_normal(96))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SARIMAX(100 * values, order=(1, 0, 0), seasonal_order=(0, 1, 1, 12), trend="c")
        constant, phi = model.fit(disp=False).params[:2]
    ours = fit_models(values, 12)[1, 0]
    assert 100 * ours.change_per_year == pytest.approx(constant / (1 - phi), abs=0.03)


def test_arima_withstands_outliers_that_tilt_least_squares():
    series = monthly(5)
    spoilt = replace(
        series, values=series.values * np.where(np.isin(np.arange(60), [44, 51, 55, 58]), 0.8, 1)
    )
    assert arima(spoilt).rate == pytest.approx(-4, abs=0.1)
    assert least_squares(spoilt).rate < -4.5
