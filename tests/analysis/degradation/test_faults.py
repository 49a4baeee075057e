"""Faults that bend or bias a record. benchmarks.degradation_faults counts them over many noisy records."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from analysis import InputError
from analysis.degradation import Period, Settings, Site, headline_rate
from analysis.degradation.preparation import prepare
from benchmarks import degradation_faults as faults
from benchmarks.degradation_other_world import OtherSystem, other_record
from tests.analysis.degradation.records import RATE, codes, plain_headline, record, years_of
from tests.support.shared import shared_path


def with_fault(fault, **options):
    return headline_rate(fault(record(years=5), np.random.default_rng(0), **options))


def test_a_steady_loss_is_one_segment_without_soiling():
    headline = plain_headline()
    (segment,) = headline.segments
    assert (segment.start, segment.end, segment.rate) == (headline.start, headline.end, headline.rate)
    assert headline.soiling is None


def test_a_knee_gives_a_rate_on_each_side_and_shows_in_the_rolling_rate():
    table = faults.knee(record(years=5), None)
    headline = headline_rate(table)
    before, after = headline.segments
    assert (before.rate, after.rate) == pytest.approx((RATE, RATE - 1.9), abs=0.3)
    assert abs((before.end - date(2018, 1, 1)).days) < 120
    assert codes(headline) == ["nonlinear"]
    _, rates, _ = prepare(table, Settings()).correction.trend.rolling()
    assert (rates[0], rates[-1]) == pytest.approx((RATE, RATE - 1.9), abs=0.5)


def test_an_early_loss_is_set_apart_from_the_rate_after_it():
    headline = with_fault(faults.early_loss)
    first, *_, last = headline.segments
    assert first.rate < -4
    assert last.rate == pytest.approx(RATE, abs=0.15)
    assert "nonlinear" in codes(headline)


def test_a_recalibrated_sensor_does_not_make_a_gain():
    headline = with_fault(faults.recalibrated)
    assert len(headline.shifts) == 2
    assert headline.rate == pytest.approx(RATE, abs=0.25)
    assert "recalibration" in codes(headline)


def test_growing_curtailment_is_told_and_spanned():
    headline = with_fault(faults.curtailed)
    assert "curtailment" in codes(headline)
    assert headline.interval[0] < RATE < headline.interval[1]


def test_soiling_has_its_loss_and_the_rate_without_it():
    clean, dirty = record(), record(soiling_per_day=0.0015, rains_per_year=10)
    headline = headline_rate(dirty)
    assert headline.soiling.loss_percent == pytest.approx(
        100 * (1 - dirty.power.sum() / clean.power.sum()), rel=0.2
    )
    others = [headline_rate(record(seed, soiling_per_day=0.0015, rains_per_year=10)) for seed in (2, 3, 4)]
    assert faults.rms([found.soiling.clean_rate - RATE for found in (headline, *others)]) < 0.2
    assert codes(headline) == ["soiling"]


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda t: t.module_temp.mask(years_of(t) > 1.5, -26.0 + t.wind_speed), id="dead"),
        pytest.param(lambda t: t.module_temp.mask(years_of(t) > 1.5, t.ambient_temp), id="fallen off"),
        pytest.param(lambda t: t.module_temp + 2 * years_of(t), id="drifting"),
    ],
)
@pytest.mark.parametrize("witness", ["ambient_temp", "module_temp_2"])
def test_a_faulty_temperature_sensor_is_outvoted(spoil, witness):
    table = record().assign(module_temp_2=lambda t: t.module_temp + 1, module_temp=spoil)
    headline = headline_rate(table[["power", "poa", "module_temp", witness]])
    (warning,) = headline.warnings
    assert (warning.code, warning.message.split()[0]) == ("sensor_implausible", "module_temp")
    assert headline.rate == pytest.approx(RATE, abs=0.15)


def test_an_excluded_period_is_no_part_of_the_rate():
    table = record()
    table.loc["2018-03-01":"2018-12-31", "power"] *= 0.9
    headline = headline_rate(
        table, Settings(find_shifts=False, exclude=(Period.parse("2018-03-01..2018-12-31"),))
    )
    assert (headline.rate, headline.end) == (pytest.approx(RATE, abs=0.15), date(2018, 2, 28))


@pytest.mark.parametrize("text", ["2019-13-01..2020-01-01", "2020-01-02..2020-01-01", "spring", "a="])
def test_a_period_that_cannot_be_read_is_refused(text):
    with pytest.raises(InputError, match="exclude"):
        Period.parse(text)


def test_horizontal_irradiance_needs_a_site():
    with pytest.raises(InputError, match="--latitude"):
        headline_rate(other_record(OtherSystem(years=2), 0).rename(columns={"poa": "ghi"}))


def test_satellite_irradiance_gives_the_sensors_rate_within_its_interval():
    table = pd.read_csv(shared_path("systems/pvdaq_33_hourly.csv.gz"), index_col=0, parse_dates=True)
    table = table.rename(columns={"dc_power_measured": "power", "air_temperature": "ambient_temp"})
    site = Site(39.7404, -105.1772, 40, 180)
    prepared = prepare(table, Settings(site=site))
    measured, modelled = table.poa_irradiance_measured.to_numpy(), prepared.cleaned.readings.poa
    is_lit = (measured > 200) & (modelled > 200)
    assert np.median(modelled[is_lit] / measured[is_lit]) == pytest.approx(1, abs=0.05)
    headline = headline_rate(table, Settings(site=site))
    assert headline.interval[0] < -0.29 < headline.interval[1]  # RdTools, with the sensor
    assert 0.3 < headline.u < 0.6
    assert codes(headline) == ["transposed_irradiance"]


def test_both_drops_of_pvdaq_1229_are_found():
    table = pd.read_parquet(shared_path("systems/pvdaq_1229.parquet")).filter(like="measured")
    headline = headline_rate(table.set_axis(["poa", "module_temp", "power"], axis=1))
    for day in (date(1999, 7, 13), date(2003, 10, 16)):
        assert [s for s in headline.shifts if abs((s.date - day).days) <= 5 and s.factor < 0.9]
    assert -2.5 < headline.rate < 0
