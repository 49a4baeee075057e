"""Faults that owners report of real meters. Each day must come out right, or flagged."""

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import get_solarposition

from analysis.energy import DAY_US, HOUR_US, Quality, register_steps
from analysis.energy.cross_checks import cross_checked
from analysis.energy.registers import step_days
from analysis.energy.sun import Sun
from tests.analysis.energy.test_rules import flags

ACC32_KWH = 2**32 / 1000
START_US = pd.Timestamp("2027-03-10", tz="UTC").value // 1000


class Meter:
    """Eight days of a half sine from 06:00 to 18:00, of 30 kWh each. Times are given as day and hour."""

    def __init__(self, minutes, has_power):
        self.hours = np.arange(8 * 1440 // minutes + 1) * minutes / 60
        phase = np.pi * np.clip((self.hours % 24 - 6) / 12, 0, 1)
        self.total = 12_000 + 30 * (self.hours // 24) + 15 * (1 - np.cos(phase))
        self.kw = np.round(-15 * np.pi / 12 * np.sin(phase), 6)
        self.other = np.full(len(self.hours), 12.5)
        self.has_power = has_power

    def at(self, day, hour):
        return int(np.searchsorted(self.hours, 24 * day + hour))

    def keep(self, chosen):
        for name in ("hours", "total", "kw", "other"):
            setattr(self, name, getattr(self, name)[chosen])

    def days(self, **options):
        steps = register_steps(START_US + np.round(self.hours * HOUR_US).astype(int), self.total, **options)
        evidence = (Sun("UTC", 45, 0), self.kw, self.other) if self.has_power else (Sun("UTC"),)
        return step_days(cross_checked(steps, *evidence), "UTC")


@pytest.fixture(params=[1, 15, 60], ids="{} min".format)
def minutes(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["counter alone", "with power"])
def meter(request, minutes):
    return Meter(minutes, request.param)


def assert_true_or_flagged(days, flagged):
    assert list(days.day - START_US // DAY_US) == list(range(8))
    np.testing.assert_allclose(days.kwh[days.quality == Quality.OK], 30, atol=0.01)
    assert list(np.flatnonzero(days.quality)) == flagged


@pytest.mark.parametrize(("top", "rollover"), [(ACC32_KWH, ACC32_KWH), (ACC32_KWH, np.nan), (0, np.nan)])
@pytest.mark.parametrize("from_day", [0, 3.5])
def test_a_negated_counter_gives_its_magnitude(meter, top, rollover, from_day):
    later = slice(meter.at(from_day, 0), None)
    meter.total[later] = top - meter.total[later]
    assert_true_or_flagged(meter.days(rollover_kwh=rollover), [])


def test_any_other_counter_that_runs_backwards_is_flagged(meter):
    meter.total = 9e7 - meter.total
    assert meter.days().quality.all()


@pytest.mark.parametrize("nameplate_kw", [None, 5])
@pytest.mark.parametrize(("freeze", "thaw"), [((2, 0), (5, 12)), ((2, 11), (5, 7)), ((2, 0), (5, 2))])
def test_a_freeze_is_flagged_and_its_catch_up_shared_out(meter, freeze, thaw, nameplate_kw):
    meter.total[meter.at(*freeze) : meter.at(*thaw)] = meter.total[meter.at(*freeze)]
    days = meter.days(nameplate_kw=nameplate_kw)
    assert_true_or_flagged(days, [2, 3, 4, 5])
    assert (days.kwh.sum(), flags(days).count("frozen")) == (pytest.approx(240), 4)
    np.testing.assert_allclose(days.kwh, 30, atol=1.5)


def test_a_freeze_that_catches_up_on_its_own_day_costs_nothing(meter):
    meter.total[meter.at(2, 9) : meter.at(2, 15)] = meter.total[meter.at(2, 9)]
    assert_true_or_flagged(meter.days(), [])


@pytest.mark.parametrize("minutes", [1, 15])
def test_power_accounts_for_a_catch_up_on_a_meters_first_day(minutes):
    meter = Meter(minutes, True)
    meter.total[meter.at(0, 8.5) : meter.at(0, 17)] = meter.total[meter.at(0, 8.5)]
    meter.keep(meter.hours <= 24)
    days = meter.days()
    assert (list(days.kwh), flags(days)) == ([pytest.approx(30)], "ok")


@pytest.mark.parametrize(("hours", "flagged"), [((12, 15), [2]), ((12, 58), [2, 3, 4])])
def test_power_shows_a_freeze_that_never_catches_up(minutes, hours, flagged):
    meter = Meter(minutes, True)
    first, last = (meter.at(2, hour) for hour in hours)
    meter.total[last:] -= meter.total[last] - meter.total[first]
    meter.total[first:last] = meter.total[first]
    assert_true_or_flagged(meter.days(), flagged)


def test_days_of_snow_are_measured(meter):
    first, last = meter.at(2, 0), meter.at(5, 0)
    meter.total[last:] -= 90
    meter.total[first:last], meter.kw[first:last] = meter.total[first], 0.05
    days = meter.days()
    np.testing.assert_allclose(days.kwh, [30, 30, 0, 0, 0, 30, 30, 30], atol=1e-6)
    assert not days.quality.any()


@pytest.mark.parametrize(("hour", "kwh"), [(21.5, 100), (21.5, 15), (3, 100), (12, 100), (12, 20)])
def test_a_leap_that_stays_is_flagged(meter, hour, kwh):
    meter.total[meter.at(3, hour) :] += kwh
    days = meter.days()
    assert_true_or_flagged(days, [3])
    assert hour == 12 or days.kwh[3] == pytest.approx(30)


@pytest.mark.parametrize("code", [(2**32 - 1) / 1000, (2**64 - 1) / 100, 0.1, 999_999.9])
def test_a_code_through_every_night_is_no_reading(meter, code):
    meter.total[np.abs(meter.hours % 24 - 12) > 6] = code
    days = meter.days(rollover_kwh=ACC32_KWH)
    np.testing.assert_allclose(days.kwh, 30, atol=1e-6)
    assert flags(days) == "partial ok ok ok ok ok ok partial"


def test_nothing_but_codes_gives_no_days(meter):
    meter.total[:] = (2**32 - 1) / 1000
    assert not len(meter.days().day)


@pytest.mark.parametrize(("off", "on"), [((2, 12), (4, 12)), ((2, 12), (3, 20)), ((2, 19), (3, 13))])
@pytest.mark.parametrize("stale_polls", [1, 3])
def test_a_start_on_a_stale_clock_keeps_the_total_and_flags_its_days(meter, off, on, stale_polls):
    first, last = meter.at(*off) + 1, meter.at(*on)
    meter.hours[last : last + stale_polls] = meter.hours[first : first + stale_polls]
    meter.keep(np.r_[:first, last : len(meter.hours)])
    days = meter.days()
    assert_true_or_flagged(days, list(range(off[0], on[0] + 1)))
    assert days.kwh.sum() == pytest.approx(240)


@pytest.mark.parametrize(("off", "on"), [(23, 8.2), (23.5, 7), (18, 8)])
def test_power_shows_a_stale_clock_that_moved_too_little_energy_for_a_leap(minutes, off, on):
    meter = Meter(minutes, True)
    first, last = meter.at(2, off // (minutes / 60) * (minutes / 60)), meter.at(3, on)
    meter.hours[last] = meter.hours[first]
    meter.keep(np.r_[:first, last : len(meter.hours)])
    assert_true_or_flagged(meter.days(), [2, 3])


@pytest.mark.parametrize("by_days", [365, -57 * 365])
@pytest.mark.parametrize(("day", "hour", "polls"), [(3, 12, 1), (3, 22, 1), (6, 9, 5)])
def test_polls_stamped_in_another_year_add_no_days(meter, by_days, day, hour, polls):
    meter.hours[meter.at(day, hour) :][:polls] += 24 * by_days
    meter.keep(np.argsort(meter.hours))
    assert_true_or_flagged(meter.days(), [])


def test_a_long_outage_is_no_wrong_clock(meter):
    meter.keep(np.r_[: meter.at(0, 12), meter.at(7, 12) : len(meter.hours)])
    assert meter.days().kwh.sum() == pytest.approx(240)


def test_the_wrong_counter_is_flagged(minutes):
    meter = Meter(minutes, True)
    meter.total, meter.other = meter.other + 0.005 * meter.hours, meter.total
    assert set(meter.days().quality) == {Quality.REVERSED}


def test_a_counter_that_rises_at_night_is_flagged(minutes):
    meter = Meter(minutes, True)
    meter.total, meter.kw = meter.total + 0.5 * meter.hours, meter.kw - 0.5
    assert set(meter.days().quality) == {Quality.NIGHT}


@pytest.mark.parametrize("factor", [0.1, 0.4, 2])
def test_energy_must_agree_with_power(minutes, factor):
    meter = Meter(minutes, True)
    meter.total *= factor
    assert set(meter.days().quality) == {Quality.MISMATCH}


@pytest.mark.parametrize("habit", ["hourly", "each evening", "whole kWh", "tenths", "no power", "standby"])
def test_a_sound_meters_habits_raise_no_flag(minutes, habit):
    meter = Meter(minutes, True)
    if habit in ("hourly", "each evening"):
        updated = meter.hours // 1 if habit == "hourly" else (meter.hours + 2) // 24 * 24 - 2
        meter.total = np.interp(updated, meter.hours, meter.total)
    elif habit == "no power":
        meter.kw *= 0
    elif habit == "standby":
        meter.kw[meter.kw == 0], meter.other = 0.03, meter.other + 0.015 * meter.hours
    else:
        meter.total = np.round(meter.total, int(habit == "tenths"))
    assert_true_or_flagged(meter.days(), [])


@pytest.mark.parametrize("peak_kw", [0.6, 5, 900])
def test_broken_cloud_raises_no_flag(minutes, peak_kw):
    hours = np.arange(40 * 1440 + 1) / 60
    is_clear = np.cumsum(np.random.default_rng(3).random(len(hours)) < 1 / 12) % 2
    kw = peak_kw * np.maximum(-np.cos(hours * np.pi / 12), 0) * (0.2 + 0.8 * is_clear)
    meter = Meter(minutes, True)
    meter.hours, meter.total, meter.kw, meter.other = hours, 500 + np.cumsum(kw) / 60, 1.03 * kw, 0 * kw
    meter.keep(slice(None, None, minutes))
    assert not meter.days().quality.any()


@pytest.mark.parametrize(("latitude", "longitude"), [(33.3, -111.7), (-41, 175), (69.6, 19)])
def test_the_sun_stands_where_pvlib_has_it(latitude, longitude):
    times = pd.date_range("2020", "2040", periods=499, tz="UTC", unit="us")
    ours = Sun("UTC", latitude, longitude).elevation_deg(times.asi8)
    np.testing.assert_allclose(ours, get_solarposition(times, latitude, longitude)["elevation"], atol=0.05)
