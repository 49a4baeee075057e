"""The UCSD campus (Silwal et al., 2021). benchmarks.fleet_real tries every system and year."""

from datetime import date

import pandas as pd
import pytest

from analysis.fleet import analyse_fleet
from analysis.fleet.reading import read_daily_kwh
from benchmarks.fleet_real import rate_of, with_extra_loss, with_low_year
from tests.support.shared import shared_path

WHOLE_RECORD = "BioEngineeringPV"


@pytest.fixture(scope="module")
def daily_kwh():
    return read_daily_kwh([shared_path("fleet/ucsd_daily_kwh.csv")])[0]


@pytest.fixture(scope="module")
def systems(daily_kwh):
    return {system.name: system for system in analyse_fleet(daily_kwh).systems}


def test_only_the_short_records_lack_a_rate(daily_kwh, systems):
    assert set(daily_kwh) - set(systems) == {"PowellPV", "OslerParkingPV"}


def test_the_known_faults_are_events(systems):
    half = min(systems["LeichtagPV"].events, key=lambda event: event.change_percent or 0)
    assert (half.kind, half.change_percent) == ("partial_outage", pytest.approx(-50, abs=4))
    assert date(2017, 9, 1) < half.start < date(2017, 12, 1) < date(2019, 3, 1) < half.end < date(2019, 6, 1)
    assert [event.start.year for event in systems["GilmanParkingPV"].events if event.kind == "step"] == [2016]


def test_an_extra_loss_is_recovered(daily_kwh, systems):
    system = systems[WHOLE_RECORD]
    assert rate_of(with_extra_loss(daily_kwh, system), system.name) - system.rate == pytest.approx(
        -1, abs=0.2
    )


def test_a_low_year_hardly_moves_the_rate(daily_kwh, systems):
    changed = with_low_year(daily_kwh, WHOLE_RECORD, pd.Timestamp("2018-07-01"))
    assert rate_of(changed, WHOLE_RECORD) == pytest.approx(systems[WHOLE_RECORD].rate, abs=0.3)
