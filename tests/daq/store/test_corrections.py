"""Polls with all that a meter gives, and what users correct afterwards."""

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from daq.store import (
    DailyStore,
    Database,
    ImportStore,
    Kind,
    MeterReading,
    ReadingStore,
    Series,
    System,
    SystemStore,
)
from daq.store.corrections import CorrectionStore
from tests.support.cli import heliodaq

START = datetime(2027, 3, 10, tzinfo=UTC)


def made_kwh(hours):
    """30 a day."""
    return 30 * (hours // 24) + 15 * (1 - np.cos(np.pi * np.clip((hours % 24 - 6) / 12, 0, 1)))


def poll(hours, generation="export", **changes):
    shown = {
        "import_kwh": 12.5,
        "export_kwh": 1000 + made_kwh(hours),
        "power_w": (made_kwh(hours - 0.005) - made_kwh(hours + 0.005)) * 1e5,
    } | changes
    at = shown.pop("at", START + timedelta(hours=hours))
    return MeterReading("lab", "roof", "roof", at, shown[f"{generation}_kwh"], **shown)


def store(database, polls):
    SystemStore(database).save([System("roof", zone="UTC", latitude_deg=45, longitude_deg=0)])
    ReadingStore(database).add(polls)


def days(database):
    return [f"{day.kwh:.0f} {day.quality}" for day in DailyStore(database).table().itertuples()]


@pytest.fixture
def sqlite(tmp_path):
    with Database(tmp_path / "lab.db") as database:
        yield database


def test_a_wrong_generation_is_flagged_and_can_be_corrected_and_undone(database, database_url):
    store(database, [poll(hours, "import") for hours in range(73)])
    assert days(database) == ["0 reversed"] * 3
    ran = heliodaq(
        "correct", "generation", "roof", "export", "--db", database_url, "--reason", "CT", "--json"
    )
    assert (ran.json["correction"]["readings"], ran.json["warnings"]) == (73, [])
    with database.reading() as connection:
        assert connection.exec_driver_sql("SELECT sum(kwh) FROM daily_kwh").scalar() == 90
    assert days(database) == ["30 ok"] * 3
    assert "(undone). CT" in heliodaq("correct", "undo", 1, "--db", database_url).out
    assert days(database) == ["0 reversed"] * 3


def test_polls_that_hold_only_the_wrong_counter_are_left_out_with_a_warning(sqlite):
    old = [MeterReading("lab", "roof", "roof", START + timedelta(hours=hours), 12.5) for hours in range(24)]
    store(sqlite, old + [poll(hours, "import") for hours in range(24, 49)])
    ran = heliodaq("correct", "generation", "roof", "export", "--db", sqlite.path, "--reason", "CT")
    assert ("24 of these polls" in ran.err, days(sqlite)) == (True, ["30 ok"])


def test_a_changed_station_file_corrects_the_polls_before_it_once(database):
    store(database, [poll(hours, "import" if hours < 60 else "export") for hours in range(97)])
    corrections, since = CorrectionStore(database), START + timedelta(hours=59)
    (made,) = corrections.follow_station("lab", {"roof": "export"}, since)
    assert (made.readings, days(database)) == (60, ["30 ok"] * 4)
    corrections.undo(made.id)
    assert corrections.follow_station("lab", {"roof": "export"}, since) == []


def test_a_rewired_meter_keeps_the_days_from_before(sqlite):
    before = [poll(h, "import", import_kwh=500 + made_kwh(h), export_kwh=1000 + 90) for h in range(72)]
    store(sqlite, before + [poll(hours, "import", import_kwh=590) for hours in range(72, 145)])
    CorrectionStore(sqlite).follow_station("lab", {"roof": "export"}, START + timedelta(days=9))
    assert days(sqlite) == ["30 ok", "30 ok", "30 jump", "30 ok", "30 ok", "30 ok"]


def test_a_struck_reading_counts_for_nothing_but_is_kept_with_its_reason(database, database_url):
    ahead = START + timedelta(days=365)
    store(database, [*map(poll, range(49)), poll(48, at=ahead, export_kwh=9000.0)])
    assert len(days(database)) == 365
    reason = '=clock was "ahead", ü'
    ran = heliodaq(
        "correct", "strike", "roof", "--at", ahead.isoformat(), "--db", database_url, "--reason", reason
    )
    assert (ran.status, days(database)) == (0, ["30 ok"] * 2)
    assert ReadingStore(database).summaries()[0].last_time == START + timedelta(hours=48)
    rows = list(csv.DictReader(io.StringIO(heliodaq("export", "readings", "--db", database_url).out)))
    assert [row["struck"] for row in rows] == [""] * 49 + [f"'{reason}"]
    assert [round(float(rows[12][key])) for key in ("import_kwh", "export_kwh", "power_w")] == [
        12,
        1015,
        -3927,
    ]

    true = poll(365 * 24)
    assert [ReadingStore(database).add([true]) for _ in range(2)] == [1, 0]
    assert DailyStore(database).table()["kwh"].sum() == pytest.approx(365 * 30)


def test_imported_readings_can_be_struck_out_and_replaced(sqlite):
    dates, series = pd.date_range("2027-03-10", periods=3).to_numpy(), Series("roof", Kind.DAY)
    with ImportStore(sqlite).importing("a.csv") as running:
        running.add(series, dates, [30, 3000, 30])
    options = "--start", "2027-03-11", "--end", "2027-03-11", "--db", sqlite.path, "--reason", "typo"
    assert heliodaq("correct", "strike", "roof", *options).status == 0
    assert days(sqlite) == ["30 ok"] * 2
    with ImportStore(sqlite).importing("b.csv", replace=True) as running:
        running.add(series, dates[1:2], [31])
    assert days(sqlite) == ["30 ok", "31 ok", "30 ok"]
    assert [ImportStore(sqlite).take_back(number) for number in (2, 1)] == [0, 3]


def test_a_struck_reading_stays_out_of_the_span_through_later_imports(sqlite):
    dates = np.array(["2027-03-10", "2027-03-11", "2028-03-11"], "M8[D]")

    def bring():
        with ImportStore(sqlite).importing("a.csv") as running:
            running.add(Series("roof", Kind.DAY), dates, [30, 31, 3000])

    def last():
        (summary,) = ReadingStore(sqlite).summaries()
        return summary.last_time, summary.last_value, days(sqlite)

    bring()
    CorrectionStore(sqlite).strike("roof", "a wrong year", start=START + timedelta(days=300))
    bring()
    assert last() == (START + timedelta(days=1), 31, ["30 ok", "31 ok"])
    ImportStore(sqlite).take_back(1)
    assert last() == (START + timedelta(days=1), 31, ["30 ok", "31 ok"])


def test_striking_out_everything_leaves_no_days_and_can_be_undone(sqlite):
    store(sqlite, list(map(poll, range(25))))
    made = CorrectionStore(sqlite).strike("roof", "another roof's meter")
    assert days(sqlite) == []
    CorrectionStore(sqlite).undo(made.id)
    assert days(sqlite) == ["30 ok"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["strike", "roof", "--reason", "x"], "Give --at"),
        (["strike", "barn", "--reason", "x", "--at", "2027-03-10"], "no system 'barn'"),
        (["strike", "roof", "--reason", "x", "--at", "2027-03-10T00:01Z"], "no reading then"),
        (["strike", "roof", "--reason", " ", "--at", "2027-03-10"], "Give a reason"),
        (["strike", "roof", "--reason", "x", "--at", "noon"], "--at is 'noon'"),
        (["generation", "roof", "import", "--reason", "x"], "strike them out"),
        (["undo", 10**30], "No correction"),
    ],
)
def test_a_correction_that_cannot_be_made_changes_nothing(sqlite, arguments, message):
    store(sqlite, [poll(hours, import_kwh=None) for hours in range(3)])
    ran = heliodaq("correct", *arguments, "--db", sqlite.path)
    assert (ran.status, message in ran.err) == (2, True)
    assert heliodaq("correct", "list", "--db", sqlite.path, "--json").json["corrections"] == []


@pytest.mark.parametrize("has_power", [False, True])
def test_a_catch_up_reaches_back_through_weeks_that_were_derived_already(sqlite, has_power):
    def shown(hours):
        changes = {"export_kwh": 1000 + made_kwh(48)} if 48 < hours < 26 * 24 + 12 else {}
        return poll(hours, **changes, **({} if has_power else {"power_w": None}))

    for start in range(0, 30 * 24, 90):
        store(sqlite, list(map(shown, range(start, start + 91))))
        kept_up = DailyStore(sqlite).table()
    assert list(kept_up["quality"]) == ["ok"] * 2 + ["frozen"] * 25 + ["ok"] * 3
    np.testing.assert_allclose(kept_up["kwh"], 30, rtol=0.1)


def test_a_poll_stamped_a_year_ahead_adds_no_days_as_the_polls_come(sqlite):
    store(sqlite, [*map(poll, range(36)), poll(36, at=START + timedelta(days=365))])
    assert len(days(sqlite)) == 2
    store(sqlite, list(map(poll, range(37, 73))))
    assert days(sqlite) == ["30 ok"] * 3
