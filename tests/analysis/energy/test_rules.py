import numpy as np
import pandas as pd
import pytest

from analysis.energy import HOUR_US, Quality, interval_days, power_days, register_days, register_steps
from tests.support.production import production, register, with_glitches
from tests.support.shared import shared_path

TIMES, KWH, TRUE = production()
DAY, NOON = 96, 2 * 96 + 48
QUARTER_US = HOUR_US // 4


def derive(times, total, zone="UTC", **options):
    return register_days(register_steps(times, total, **options), zone)


def flags(days):
    return " ".join(Quality(quality).name.lower() for quality in days.quality)


def assert_measured(days, true=TRUE, atol=1e-6):
    np.testing.assert_allclose(days.kwh, true, atol=atol)
    assert not days.quality.any()


@pytest.mark.parametrize("nameplate_kw", [None, 5])
@pytest.mark.parametrize(
    ("where", "false"),
    [
        pytest.param(slice(NOON - 23, NOON - 22), lambda true: 0, id="zero at wake-up"),
        pytest.param(slice(NOON + 26, NOON + 70), lambda true: 0, id="zero all night"),
        pytest.param(slice(NOON, NOON + 1), lambda true: 17.0, id="one low reading"),
        pytest.param(slice(NOON, NOON + 1), lambda true: true - 3, id="one slightly low reading"),
        pytest.param(slice(NOON, NOON + 1), lambda true: true + 4e6, id="jump up"),
        pytest.param(slice(NOON, NOON + 12), lambda true: true + 30, id="long jump up"),
        pytest.param(slice(NOON, NOON + 12), lambda true: true - 3000, id="long jump down"),
        pytest.param(slice(NOON + 48, NOON + 49), lambda true: true + 9, id="jump at midnight"),
        pytest.param(slice(NOON, NOON + 1), lambda true: 230.1, id="another request's reply"),
        pytest.param(slice(NOON, NOON + 1), lambda true: -2.7e23, id="swapped words"),
    ],
)
def test_a_false_reading_that_returns_changes_nothing(where, false, nameplate_kw):
    total = register(KWH)
    total[where] = false(total[where])
    assert_measured(derive(TIMES, total, nameplate_kw=nameplate_kw))


@pytest.mark.parametrize(("index", "false"), [(0, 0), (0, 3), (0, 9e6), (-1, 0), (-1, 3), (-1, 9e6)])
def test_a_false_first_or_last_reading_is_no_production(index, false):
    total = register(KWH)
    total[index] = false
    np.testing.assert_allclose(derive(TIMES, total).kwh, TRUE)


@pytest.mark.parametrize(
    ("rollover", "stated"), [(1e5, True), (1e5, False), (2**32 / 1e3, False), (25, True)]
)
def test_rollover(rollover, stated):
    total = register(KWH, rollover - 20) % rollover
    assert_measured(derive(TIMES, total, rollover_kwh=rollover if stated else np.nan))


@pytest.mark.parametrize("start_kwh", [0, 12_345, 99_900])
def test_a_reset_is_flagged_and_counting_goes_on(start_kwh):
    total = register(KWH, start_kwh)
    total[NOON:] -= total[NOON - 1]
    days = derive(TIMES, total, rollover_kwh=1e5)
    np.testing.assert_allclose(days.kwh, TRUE)
    assert flags(days) == "ok ok reset ok ok ok"


@pytest.mark.parametrize(
    ("offset", "serial", "flag"),
    [(2, True, "exchange"), (-9000, True, "exchange"), (7000, False, "jump"), (-9000, False, "reset")],
)
def test_an_exchange_loses_only_its_own_step(offset, serial, flag):
    later = np.arange(len(TIMES)) >= NOON
    days = derive(TIMES, register(KWH) + offset * later, meter=later * serial * 1)
    assert days.kwh.sum() == pytest.approx(TRUE.sum() - KWH[NOON - 1])
    assert flags(days) == f"ok ok {flag} ok ok ok"


def test_float32_jitter_is_neither_energy_nor_a_reset():
    jitter = np.random.default_rng(1).integers(0, 2, len(TIMES)) * 0.0625
    assert_measured(derive(TIMES, register(KWH, 9e5).astype("f4") + jitter), atol=0.13)


def test_energy_across_a_gap_is_conserved_and_flagged():
    kept = np.r_[: DAY + 48, 3 * DAY + 48 : len(TIMES)]
    days = derive(TIMES[kept], register(KWH)[kept])
    assert days.kwh.sum() == pytest.approx(TRUE.sum())
    assert flags(days) == "ok gap gap gap ok ok"


def test_silent_nights_are_no_gaps_but_the_first_and_last_days_are_partial():
    awake = np.append(KWH > 0, False) | np.append(False, KWH > 0)
    days = derive(TIMES[awake], register(KWH)[awake])
    np.testing.assert_allclose(days.kwh, TRUE)
    assert flags(days) == "partial ok ok ok ok partial"


@pytest.mark.parametrize("minutes", [-50, -5, 0, 3, 60])
def test_a_register_read_daily_near_midnight_gives_measured_days(minutes):
    assert_measured(derive(TIMES[::DAY] + minutes * 60_000_000, register(KWH)[::DAY]))


def test_a_register_read_daily_at_noon_does_not():
    assert derive(TIMES[48::DAY], register(KWH)[48::DAY]).quality.all()


@pytest.mark.parametrize(
    ("zone", "start", "hours"),
    [
        ("America/Denver", "2025-03-08", 23),
        ("America/Denver", "2025-11-01", 25),
        ("America/Santiago", "2025-09-06", 23),
        ("America/Santiago", "2025-04-04", 25),
        ("America/Havana", "2025-11-01", 25),
        ("Australia/Lord_Howe", "2025-10-04", 23.5),
    ],
)
def test_a_steady_kilowatt_gives_the_length_of_the_day(zone, start, hours):
    times = production(zone=zone, start=start, days=3)[0]
    assert_measured(derive(times, 7 + (times - times[0]) / HOUR_US, zone), [24, hours, 24])
    assert_measured(power_days(times[:-1], np.ones(len(times) - 1), QUARTER_US, zone), [24, hours, 24])


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_an_interval_file_may_leave_out_the_night(minutes):
    times, kwh, true = production(minutes=minutes)
    assert_measured(interval_days(times[:-1][kwh > 0], kwh[kwh > 0], minutes * 60_000_000, "UTC"), true)


@pytest.mark.parametrize("missing", [np.r_[NOON], np.r_[NOON - 60 : NOON - 10], np.r_[NOON + 10 : NOON + 60]])
def test_missing_daylight_rows_are_a_gap(missing):
    days = interval_days(np.delete(TIMES[:-1], missing), np.delete(KWH, missing), QUARTER_US, "UTC")
    assert flags(days) == "ok ok gap ok ok ok"


def test_an_interval_file_that_starts_and_ends_at_noon_has_partial_days():
    assert (
        flags(interval_days(TIMES[48:-49], KWH[48:-48], QUARTER_US, "UTC")) == "partial ok ok ok ok partial"
    )


@pytest.mark.parametrize("seed", range(60))
def test_under_random_faults_the_total_is_conserved_and_every_measured_day_is_true(seed):
    random = np.random.default_rng(seed)
    zone, peak_kw = "Europe/Berlin", random.choice([1, 5, 250])
    times, kwh, true = production(
        seed, days=30, zone=zone, minutes=random.choice([5, 15, 60]), peak_kw=peak_kw
    )
    total = with_glitches(register(kwh, random.uniform(9e4, 1e5)) % 1e5, random, 6, peak_kw)
    kept = np.ones(len(times), bool)
    for at in random.integers(1, len(times) - 100, 3):
        kept[at : at + random.integers(1, 90)] = False
    days = derive(times[kept], total[kept], zone, rollover_kwh=1e5)
    measured = days.quality == Quality.OK
    assert days.kwh.sum() == pytest.approx(true.sum())
    np.testing.assert_allclose(days.kwh[measured], true[measured], rtol=0.01)
    assert measured.sum() >= 12


def test_a_real_inverters_daily_register():
    path = shared_path("meter-exports/sma_webui_daily_cumulative.csv")
    table = pd.read_csv(path, skiprows=9, header=None, usecols=[0, 1]).dropna()
    times = pd.DatetimeIndex(pd.to_datetime(table[0], dayfirst=True)).tz_localize("Europe/Amsterdam")
    days = derive(times.as_unit("us").asi8, table[1].to_numpy() / 1000, "Europe/Amsterdam")
    assert days.kwh.sum() == pytest.approx(35_557, abs=1)
    assert set(days.quality) == {Quality.OK, Quality.GAP}
