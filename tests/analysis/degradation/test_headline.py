from datetime import date

import numpy as np
import pandas as pd
import pytest

from analysis import InputError
from analysis.degradation import Drift, Settings, headline_rate, join_weather
from tests.analysis.degradation.records import RATE, codes, plain_headline, record, scaled_from, years_of


def irregular(table):
    random = np.random.default_rng(0)
    table = table.sample(frac=0.5, random_state=0)
    return table.set_axis(table.index + pd.to_timedelta(random.uniform(-600, 600, len(table)), "s"))


FORMS = {
    "hourly": lambda table: table,
    "daily means": lambda table: table.resample("D").mean(),
    "daily kWh and kWh/m2": lambda table: table[["power", "poa"]].resample("D").sum() / 1000,
    "monthly means": lambda table: table.resample("MS").mean(),
    "irregular and shuffled": irregular,
    "daylight only": lambda table: table[table["poa"] > 50],
    "air temperature only": lambda table: table.drop(columns=["module_temp", "wind_speed"]),
    "every other year": lambda table: table[table.index.year % 2 == 1],
    "stamped in UTC, far from Greenwich": lambda table: table.shift(-10, freq="h").tz_localize("UTC"),
    "kW to one decimal": lambda table: table.assign(power=(table["power"] / 1000).round(1)),
    "negative power": lambda table: table.assign(power=-table["power"]),
    "kW/m2 and Fahrenheit": lambda t: t.assign(poa=t["poa"] / 1000, module_temp=t["module_temp"] * 1.8 + 32),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_a_record_gives_its_rate(form):
    headline = headline_rate(FORMS[form](record()))
    assert headline.rate == pytest.approx(RATE, abs=0.2)
    assert not headline.shifts
    assert not headline.clock_shifts


@pytest.mark.parametrize(
    "system",
    [
        {"rate": 0.0},
        {"rate": -6.0, "years": 8},
        {"rate": -2.0, "clipping_w": 3200},
        {"latitude_deg": -52, "cloudiness": 0.7},
        {"years": 2, "start": "2016-02-29"},
        {"rate": -6.0, "step_minutes": 100},
    ],
)
def test_rate_is_a_share_of_initial_output_and_no_shift(system):
    headline = headline_rate(record(**system))
    assert headline.rate == pytest.approx(system.get("rate", RATE), abs=3 * headline.u)
    assert headline.u < 0.15
    assert not codes(headline)


def test_interval_holds_the_truth_under_correlated_noise():
    headlines = [
        headline_rate(record(seed, years=3, daily_noise=0.015, step_minutes=180)) for seed in range(50)
    ]
    held = sum(low <= RATE <= high for low, high in (headline.interval for headline in headlines))
    rms = np.sqrt(np.mean([(headline.rate - RATE) ** 2 for headline in headlines]))
    assert held >= 44  # 95 % coverage gives fewer in 1 of 85 sets of seeds
    assert 0.7 < np.mean([headline.u for headline in headlines]) / rms < 1.4


def test_kelvin_and_repeated_rows_change_nothing():
    table = record()
    kelvin = headline_rate(table.assign(module_temp=table["module_temp"] + 273.15))
    assert kelvin.rate == pytest.approx(plain_headline().rate, abs=1e-6)
    assert codes(kelvin) == ["units_assumed"]
    assert headline_rate(pd.concat([table, table])).interval == pytest.approx(kelvin.interval, abs=0.02)


def test_a_gamma_that_no_module_has_is_pointed_out():
    assert codes(headline_rate(record(), Settings(gamma=-0.00004))) == ["unusual_gamma"]


@pytest.mark.parametrize("factor", [0.94, 1.15, 0.25, 60])
def test_a_shift_is_found_corrected_and_widens_the_interval(factor):
    headline = headline_rate(scaled_from(record(), "2017-03-01", "power", factor))
    (shift,) = headline.shifts
    assert abs((shift.date - date(2017, 3, 1)).days) <= 2
    assert shift.factor == pytest.approx(factor, rel=0.01)
    assert headline.rate == pytest.approx(RATE, abs=0.25)
    assert headline.u > 1.4 * plain_headline().u
    assert codes(headline) == ["data_shift"]


def test_a_passing_fault_costs_little():
    headline = headline_rate(record(steps=((1, 0.5), (1.4, 2))))
    assert [round(shift.factor, 1) for shift in headline.shifts] == [0.5, 2.0]
    assert headline.rate == pytest.approx(RATE, abs=0.1)
    assert headline.u < 1.4 * plain_headline().u


def test_a_declared_shift_is_corrected_however_small():
    settings = Settings(shift_dates=(date(2017, 3, 1), date(2030, 1, 1)))
    headline = headline_rate(scaled_from(record(), "2017-03-01", "power", 0.988), settings)
    (shift,) = headline.shifts
    assert (shift.date, shift.declared) == (date(2017, 3, 1), True)
    assert shift.factor == pytest.approx(0.988, abs=0.006)
    assert codes(headline) == ["shift_outside_record"]


@pytest.mark.parametrize(
    "loss",
    [
        pytest.param(lambda t: 0.03 * (1 - np.exp(-4 * t)), id="light-induced"),
        pytest.param(lambda t: 0.06 * (t - 2).clip(0), id="knee"),
        pytest.param(lambda t: 0.1 * (t - 2).clip(0, 0.6), id="half a year"),
        pytest.param(lambda t: 0.15 * (t % 0.7), id="dirt and cleaning"),
    ],
)
def test_slow_loss_is_no_shift(loss):
    table = record()
    assert not headline_rate(table.assign(power=table["power"] * (1 - loss(years_of(table))))).shifts


@pytest.mark.parametrize(("column", "factor"), [("power", 0.001), ("power", 100), ("poa", 0.001)])
def test_a_change_of_unit_is_reported_and_is_no_rate(column, factor):
    headline = headline_rate(scaled_from(record(), "2017-03-01", column, factor))
    assert [(change.channel, change.date) for change in headline.unit_changes] == [(column, date(2017, 3, 1))]
    assert headline.rate == pytest.approx(RATE, abs=0.15)


@pytest.mark.parametrize("column", ["power", "module_temp"])
def test_a_dead_channel_is_no_change_of_unit(column):
    table = record()
    dead = table.index >= "2018-05-01"
    table.loc[dead, column] = np.random.default_rng(0).uniform(2, 3, dead.sum())
    assert not headline_rate(table.drop(columns="module_temp") if column == "power" else table).unit_changes


def test_daylight_saving_is_corrected_in_one_file_or_in_power_alone():
    table = record()
    wall = table.tz_localize("Etc/GMT+7").tz_convert("America/Denver").tz_localize(None)
    for shifted, channel in ((wall, "all"), (join_weather(wall[["power"]], table), "power")):
        headline = headline_rate(shifted)
        assert codes(headline) == ["daylight_saving"]
        first = headline.clock_shifts[0]
        assert (first.channel, first.hours) == (channel, 1)
        assert abs((first.start - date(2015, 3, 8)).days) <= 2
        assert headline.rate == pytest.approx(plain_headline().rate, abs=0.02)


def test_weather_on_other_stamps_is_joined():
    fine = record(step_minutes=15, years=2.2)
    hour_ending = fine.drop(columns="power").resample("h", label="right", closed="right").mean()
    joined = join_weather(fine[["power"]], hour_ending)
    assert joined.loc["2015-06-01 12:00", "power"] == pytest.approx(
        fine.loc["2015-06-01 11:15":"2015-06-01 12:00", "power"].mean()
    )
    daily = join_weather(fine[["power"]].resample("D").sum(), fine)
    assert daily.loc["2015-06-01", "poa"] == pytest.approx(fine.loc["2015-06-01", "poa"].mean())


def test_a_declared_drift_is_taken_out():
    drifting = record(sensor_drift=-1.0)
    assert headline_rate(drifting).rate == pytest.approx(RATE + 1, abs=0.15)
    headline = headline_rate(drifting, Settings(drift=Drift(-1.0, u=0.3)))
    assert headline.rate == pytest.approx(RATE, abs=0.1)
    assert headline.u == pytest.approx(0.3, abs=0.02)


def test_a_drift_with_dates_alone_is_fitted():
    table = record()
    table["poa"] *= 1 - 0.04 * (years_of(table) - 2).clip(0)
    headline = headline_rate(table, Settings(drift=Drift(start=date(2017, 1, 1))))
    assert headline.rate == pytest.approx(RATE, abs=0.25)
    assert headline.u > 1.4 * plain_headline().u


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.loc["2015"], "too short"),
        (lambda table: table.iloc[:0], "is empty"),
        (lambda table: table.resample("QS").mean(), "at least one a month"),
        (lambda table: table.set_axis(table.index.where(table["poa"] < 0)), "is empty"),
        (lambda table: table.assign(poa=0.0), "filter 'irradiance'"),
        (lambda table: table.assign(power=table["power"].cumsum()), "register"),
        (lambda table: table.assign(power=np.random.default_rng(0).random(len(table))), "does not rise"),
    ],
)
def test_an_unusable_record_is_refused_with_the_reason(spoil, message):
    with pytest.raises(InputError, match=message):
        headline_rate(spoil(record()))
