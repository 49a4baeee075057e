import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from analysis import InputError
from analysis.fleet import analyse_fleet, analyse_site, needing_attention, split_sites
from analysis.systems_table import SystemFacts
from benchmarks.fleet_accuracy import rough, score, yard
from simulators.yard import RATE_LAWS, simulate_yard
from tests.support.fleets import rough_fleet

RATES = [-1.0, -0.2, -2.0, -0.5, -3.0, -0.1]


def fleet(rates=RATES, seed=1):
    return rough_fleet(seed, rates, faults=False, noise=0.015)


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_rates_hold(result, truth):
    for system in result.systems:
        assert system.interval[0] < truth[system.name] < system.interval[1]
        assert system.u < 0.7


def test_a_small_version_of_the_accuracy_study():
    fleets = [yard(seed, law=RATE_LAWS[seed % 3]) for seed in range(9)]
    ours, published = score(fleets, "joint"), score(fleets, "pulver")
    assert ours.relative <= min(0.15, published.relative / 2)
    assert ours.absolute <= min(0.3, published.absolute / 2)
    assert ours.coverage >= 0.9
    assert ours.relative_coverage >= 0.88
    assert ours.half_width <= 0.8


def test_spikes_zeros_and_another_climate():
    ours = score([rough(seed, systems=8) for seed in range(4)], "joint")
    assert ours.relative < 0.2
    assert ours.coverage >= 0.9


def test_soiling_is_not_taken_for_steps_and_widens_intervals():
    clean, soiled = (
        analyse_fleet(simulate_yard(2, soiling=flag).daily_kwh).systems for flag in (False, True)
    )
    assert not [event for system in soiled for event in system.events if event.kind == "step"]
    assert np.median([s.u_relative for s in soiled]) > 1.5 * np.median([s.u_relative for s in clean])


def test_rates_are_per_cent_of_each_systems_initial_output():
    dates = pd.date_range("2010-01-01", periods=3653)
    years = np.arange(len(dates)) / 365.25
    sky = (1 + 0.3 * np.cos(2 * np.pi * years)) * (1 - 0.8 * np.random.default_rng(0).random(len(dates)) ** 4)
    late = np.where(years >= 4, 1 - 0.04 * (years - 4), np.nan)
    daily = pd.DataFrame(
        {"a": sky * (1 - 0.04 * years), "b": sky * late, "c": sky * (1 - 0.01 * years)}, dates
    )
    result = analyse_fleet(daily)
    assert [system.rate for system in result.systems] == pytest.approx([-4, -4, -1], abs=0.03)
    assert result.systems[0].rate == pytest.approx(result.systems[0].relative_rate - result.shift.value)


def test_a_loss_shared_by_all_is_found_and_the_sources_disagree():
    daily, truth = fleet([-3.0] * 6)
    result = analyse_fleet(daily)
    assert_rates_hold(result, truth)
    assert result.shift.sources["bayesian"].value < 0.5
    assert codes(result) == ["sources_disagree"]


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_a_year_of_low_output_is_dated_and_fitted_around(count):
    daily, truth = fleet(RATES[:count])
    daily.loc["2014-02-01":"2015-01-31", "S0"] *= 2 / 3
    result = analyse_fleet(daily)
    (event,), *others = (system.events for system in result.systems)
    assert event.kind == "partial_outage"
    assert event.change_percent == pytest.approx(-33, abs=3)
    slack = 21 if count == 1 else 2
    assert abs(event.start - date(2014, 2, 1)).days <= slack
    assert abs(event.end - date(2015, 1, 31)).days <= slack
    assert not any(others)
    assert_rates_hold(result, truth)
    assert ("envelope_only" in codes(result)) == (count < 4)


def test_events_and_attention():
    daily, truth = fleet()
    daily.loc["2014-08-10":, "S1"] *= 0.9
    daily.loc["2013-05-01":"2013-05-20", "S0"] = 0
    daily.loc["2015-05-01":"2015-05-20", "S0"] = np.nan
    daily.loc["2016-07-01":"2016-07-04", "S0"] *= 0.4
    daily.loc["2017-02-01":, "S5"] = 0
    result = analyse_fleet(daily)
    assert [(event.kind, event.start, event.end) for event in result.systems[0].events] == [
        ("outage", date(2013, 5, 1), date(2013, 5, 20)),
        ("gap", date(2015, 5, 1), date(2015, 5, 20)),
        ("partial_outage", date(2016, 7, 1), date(2016, 7, 4)),
    ]
    (step,) = result.systems[1].events
    assert (step.kind, step.change_percent) == ("step", pytest.approx(-10, abs=1.5))
    assert abs(step.start - date(2014, 8, 10)).days <= 2
    flagged = needing_attention(result.systems)
    assert {system.name for system in flagged} == {"S5", "S4", "S2", "S1"}
    assert [s.lost_kwh for s in flagged] == sorted((s.lost_kwh for s in flagged), reverse=True)
    assert_rates_hold(result, truth)


def test_one_repair_ends_two_faults():
    daily, truth = fleet()
    daily.loc["2014-02-01":"2014-10-31", "S0"] *= 0.7
    daily.loc["2014-06-01":"2014-10-31", "S0"] *= 0.5
    result = analyse_fleet(daily)
    assert [event.kind for event in result.systems[0].events] == ["partial_outage"] * 2
    assert_rates_hold(result, truth)


def test_fast_and_quickening_loss_makes_no_step():
    daily, _ = fleet([-9.0, *RATES[1:]])
    daily["S1"] *= 1 - 0.25 * np.linspace(0, 1, len(daily)) ** 3
    assert not any(system.events for system in analyse_fleet(daily).systems)


def test_a_step_too_faint_to_stand_out_is_shown_by_the_whole_record():
    daily, truth = rough_fleet(2, RATES, faults=False, noise=0.06)
    daily.loc["2014-08-10":, "S0"] *= 0.9
    # Taken for a trend, the step would add a loss of 3 %/yr.
    assert analyse_fleet(daily).systems[0].rate == pytest.approx(truth["S0"], abs=1)


def test_whole_kwh_hide_no_loss():
    yard = simulate_yard(3, systems=4)
    exact, rounded = (
        analyse_fleet(table)
        for table in (yard.daily_kwh, (12 * yard.daily_kwh / yard.daily_kwh.max()).round())
    )
    assert [s.rate for s in rounded.systems] == pytest.approx([s.rate for s in exact.systems], abs=0.25)
    assert codes(rounded) == []


def test_a_frozen_value_is_a_gap():
    daily, truth = fleet()
    daily.loc["2016-03-01":"2016-09-20", "S0"] = daily.S0["2016-03-01"]
    result = analyse_fleet(daily)
    assert [str(event) for event in result.systems[0].events] == ["gap from 2016-03-01 to 2016-09-20"]
    assert codes(result) == ["frozen_values"]
    assert_rates_hold(result, truth)


def test_a_declared_change_too_small_to_find_is_honoured():
    daily, truth = fleet()
    daily.loc["2014-09-01":, "S0"] *= 1.015
    facts = {"S0": SystemFacts("S0", hardware_changes=(date(2001, 1, 1), date(2014, 9, 1)))}
    result = analyse_fleet(daily, facts)
    (event,) = result.systems[0].events
    assert (event.kind, event.start) == ("hardware_change", date(2014, 9, 1))
    assert event.change_percent == pytest.approx(1.5, abs=1)
    assert_rates_hold(result, truth)


def test_a_change_of_units_in_every_system_is_no_rate():
    daily, truth = fleet(RATES[:3])
    daily.loc["2015-06-01":] *= 100
    result = analyse_fleet(daily)
    assert "common_step" in codes(result)
    assert [system.rate for system in result.systems] == pytest.approx(list(truth.values()), abs=1)


def test_systems_off_the_yard_move_no_other_however_unruly():
    daily = simulate_yard(5, systems=4, years=4, steps=True).daily_kwh
    off = simulate_yard(6, systems=4, years=4, latitude_deg=-30).daily_kwh.add_prefix("off")
    facts = {name: SystemFacts(name, in_yard=False) for name in off}
    alone, beside = analyse_fleet(daily).systems, analyse_fleet(daily.join(off), facts).systems
    assert [s.relative_rate for s in beside if s.in_yard] == pytest.approx(
        [s.relative_rate for s in alone], abs=0.02
    )


def test_a_system_under_another_sky_is_pointed_out_and_moves_no_other():
    daily, _ = fleet()
    result = analyse_fleet(daily.assign(far=fleet([-1.0], seed=9)[0]["S0"]))
    *others, far = result.systems
    assert [s.rate for s in others] == pytest.approx([s.rate for s in analyse_fleet(daily).systems], abs=0.05)
    assert "weather" in far.attention[0]
    (warning,) = result.warnings
    assert warning.code == "different_weather"
    assert "at far." in warning.message


def test_two_systems_under_different_skies_get_their_rates_from_their_own_clear_days():
    north, south = (
        simulate_yard(seed, systems=1, latitude_deg=latitude).daily_kwh
        for seed, latitude in ((1, 32), (2, -40))
    )
    apart = analyse_fleet(north).systems + analyse_fleet(south).systems
    together = analyse_fleet(north.assign(south=south.PV01))
    assert [s.rate for s in together.systems] == pytest.approx([s.rate for s in apart])
    assert [s.relative_rate - together.shift.value for s in together.systems] == pytest.approx(
        [s.rate for s in apart]
    )


def test_sites_are_separate_picklable_work():
    east, west = fleet(RATES[:2])[0], fleet(RATES[:2], seed=9)[0].add_prefix("W")
    facts = {name: SystemFacts(name, site="west") for name in west}
    together = analyse_fleet(east.join(west), facts)
    assert [s.rate for s in together.systems[:2]] == [s.rate for s in analyse_fleet(east).systems]
    site = pickle.loads(pickle.dumps(split_sites(east.join(west), facts)[1]))
    assert pickle.loads(pickle.dumps(analyse_site(site))) == together.sites[1]


def test_slips_that_split_a_site_are_pointed_out():
    facts = {"S0": SystemFacts("S0", site="Lab"), "S1": SystemFacts("S1", site="lab.")}
    similar, unplaced, *_ = analyse_fleet(fleet(RATES[:3])[0], facts).warnings
    assert (similar.code, unplaced.code) == ("similar_sites", "no_site")
    assert "'Lab', 'lab.'" in similar.message
    assert "for S2." in unplaced.message


def test_systems_that_never_ran_together_are_analysed_apart():
    daily, _ = fleet(RATES[:2])
    daily.loc["2014-09-01":, "S0"] = daily.loc[:"2014-09-01", "S1"] = np.nan
    result = analyse_fleet(daily)
    assert len(result.sites) == 2
    assert "no_overlap" in codes(result)


def test_unusable_systems_are_excluded_with_reasons():
    daily, _ = fleet(RATES[:1])
    daily = daily.assign(short=daily.S0[:400], dead=0.0, stuck=7.0, register=daily.S0.cumsum())
    daily["monthly"], daily["new"] = daily.S0.resample("MS").sum(), np.nan
    reasons = {exclusion.name: exclusion.reason for exclusion in analyse_fleet(daily).excluded}
    words = {"short": "too short", "dead": "No day", "stuck": "repeats", "register": "register"}
    words |= {"monthly": "28 or more days apart", "new": "measured whole"}
    assert reasons.keys() == words.keys()
    assert all(words[name] in reason for name, reason in reasons.items())
    nothing = analyse_fleet(daily[["short"]])
    assert (nothing.shift, codes(nothing)) == (None, ["no_rates"])


@pytest.mark.parametrize(
    "index", [[0, 1], pd.to_datetime(["2020-01-01"] * 2), pd.to_datetime(["1900", "2020"])]
)
def test_a_bad_calendar_is_refused(index):
    with pytest.raises(InputError):
        analyse_fleet(pd.DataFrame({"a": [1.0, 2.0]}, index))
