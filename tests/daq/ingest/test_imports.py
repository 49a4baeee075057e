"""What `ingest` does to the database."""

from datetime import date, datetime, timedelta

import pytest
import sqlalchemy as sa

from daq.ingest import ingest_files, take_back
from daq.store import DailyStore, Database, ReadingStore, SystemStore, batches
from tests.daq.ingest.commands import codes, daily, exported, ingest, refusal
from tests.support.cli import heliodaq

JUNE = ("date,kwh", "2024-06-01,10", "2024-06-02,12", "2024-06-03,11")


def counts(result):
    return tuple(result[key] for key in ("added", "already_present", "conflicting", "flagged"))


def stored_systems(db):
    with Database(db) as database:
        return SystemStore(database).all()


def hourly(header, values, start=datetime(2024, 6, 1)):
    return [header, *(f"{start + timedelta(hours=hour)},{value}" for hour, value in enumerate(values))]


def test_nothing_is_added_twice_and_conflicts_are_reported(db, write):
    assert counts(ingest(db, write(*JUNE))) == (3, 0, 0, 0)
    assert counts(ingest(db, write(*JUNE))) == (0, 3, 0, 0)
    later = write("Day,Yield (Wh)", "2024-06-02,12000", "2024-06-03,9000", "2024-06-04,13000")
    result = ingest(db, later)
    assert counts(result) == (1, 1, 1, 1)
    assert "conflict" in codes(result)
    assert [(c["stored"], c["offered"]) for c in result["files"][0]["conflicts"]] == [(11, 9)]
    assert list(daily(db).values()) == [10, 12, 11, 13]
    ingest(db, later, "--replace")
    assert list(daily(db).values()) == [10, 12, 9, 13]


@pytest.mark.parametrize(("kw", "is_said"), [(0.51, False), (0.25, True)])
def test_another_form_that_gives_other_days_is_reported(database_url, write, kw, is_said):
    ingest(database_url, write(*JUNE))
    result = ingest(database_url, write(*hourly("time,kw", [kw] * 24, datetime(2024, 6, 2))))
    assert ("forms_disagree" in codes(result)) == is_said
    assert list(daily(database_url).values()) == [10, 12, 11]


def test_a_bad_file_leaves_nothing_and_the_others_go_in(db, write):
    bad = write(*JUNE, "2024-06-04,1O", name="barn.csv")
    ran = heliodaq("ingest", bad, bad.with_name("absent.csv"), write(*JUNE), "--db", db, "--json")
    assert (ran.status, ran.json["added"], len(ran.json["refused"])) == (2, 3, 2)
    assert "barn.csv, line 5" in ran.err
    assert list(stored_systems(db)) == ["roof"]


def test_a_fault_found_while_writing_undoes_the_file(db, write):
    path = write("time,system,kw", "2024-03-31 01:00,a,1", "2024-03-31 01:30,a,1", "2024-03-31 02:30,b,1")
    assert "line 4" in refusal(db, path, "--timezone", "Europe/Berlin")
    assert stored_systems(db) == {}
    assert heliodaq("ingest", "--list", "--db", db, "--json").json["imports"] == []


def test_a_dry_run_creates_and_changes_nothing(db, write):
    db.unlink()
    path, systems = write(*JUNE), write("system,nameplate_kw", "roof,3", name="systems.csv")
    preview = ingest(db, path, "--dry-run", "--systems", systems)
    assert (preview["added"], preview["files"][0]["series"][0]["total_kwh"]) == (3, 33)
    assert set(db.parent.iterdir()) == {path, systems}
    ingest(db, write(*JUNE[:2]))
    before = db.read_bytes()
    assert counts(ingest(db, write(*JUNE), "--dry-run", "--systems", systems)) == (2, 1, 0, 0)
    assert db.read_bytes() == before


def test_taking_back_undoes_the_readings_and_a_wrong_zone(db, write):
    path = write(*hourly("time,kwh", [0, 1, 2, 1] * 6))
    ingest(db, path, "--timezone", "Asia/Tokyo")
    [listed] = heliodaq("ingest", "--list", "--db", db, "--json").json["imports"]
    assert (listed["file"], listed["added"], listed["systems"]) == (str(path), 24, ["roof"])
    assert ingest(db, "--take-back", listed["id"])["removed"] == 24
    assert (exported(db), stored_systems(db)) == ([], {})
    ingest(db, path, "--timezone", "UTC-7")
    assert (daily(db), stored_systems(db)["roof"].zone) == ({"2024-06-01": 24}, "Etc/GMT+7")
    assert "no import 99" in refusal(db, "--take-back", 99)


def test_times_without_a_zone_use_the_systems_or_say_so(db, write):
    path = write(*hourly("time,kwh", [0] * 6 + [2] * 12 + [0] * 6))
    ingest(db, "--systems", write("system,zone", "barn,America/Phoenix", name="systems.csv"))
    assert codes(ingest(db, path, "--system", "barn")) == set()
    assert codes(ingest(db, path)) == {"zone_assumed"}
    assert [(row["date"], float(row["kwh"])) for row in exported(db)] == [("2024-06-01", 24)] * 2
    assert "--take-back" in refusal(db, path, "--timezone", "America/Phoenix")
    late = ingest(db, "--systems", write("system,zone", "roof,UTC-7", name="systems.csv"))
    assert codes(late) == {"import_without_zone"}


def test_a_site_and_a_system_may_share_a_name(db, write):
    ingest(db, write("time,poa", "2024-06-01 12:00,900", "2024-06-01 12:15,910"), "--site", "barn")
    assert codes(ingest(db, "--systems", write("system,zone", "barn,UTC-7", name="s.csv"))) == set()


def test_a_file_in_utc_leaves_the_systems_days_alone(db, write):
    ingest(db, "--systems", write("system,zone", "roof,America/Phoenix", name="systems.csv"))
    assert codes(ingest(db, write(*hourly("time,kwh", [1] * 24)), "--timezone", "UTC")) >= {"zone_kept"}
    assert daily(db) == {"2024-05-31": 7, "2024-06-01": 17}


def test_a_registers_faults_are_flagged_and_not_counted(db, write):
    totals = [5000 + hour for hour in range(97)]
    totals[10], totals[30] = 0, 900_000
    totals[60:] = range(37)
    result = ingest(db, write(*hourly("time,total_kwh", totals)), "--timezone", "UTC")
    assert [row["quality"] for row in exported(db)] == ["ok", "ok", "reset", "ok"]
    assert list(daily(db).values()) == pytest.approx([24, 24, 23, 24])
    assert result["flagged"] >= 3


def test_a_new_serial_number_is_a_meter_exchange(db, write):
    totals = [f"{100 + hour},A" if hour < 36 else f"{7000 + hour},B" for hour in range(73)]
    ingest(db, write(*hourly("time,total_kwh,serial", totals)))
    assert [(float(row["kwh"]), row["quality"]) for row in exported(db)] == [
        (24, "ok"),
        (23, "exchange"),
        (24, "ok"),
    ]


def test_exported_days_come_back_only_if_measured(db, write):
    result = ingest(db, write("date,system,kwh,quality", "2024-06-01,a,10,ok", "2024-06-02,a,3,gap"))
    assert (daily(db), result["flagged"]) == ({"2024-06-01": 10}, 1)


def test_power_and_weather_line_up_for_degradation(db, write):
    rows = ["2024-06-01 12:00,2400,950,104", "2024-06-01 12:15,2500,-7999,122"]
    ingest(db, write("time,power,poa,module_temp (°F)", *rows), "--timezone", "UTC", "--site", "yard")
    weather = write(
        "time,Air temp,Wind (km/h)", "2024-06-01 12:00,21,36", "2024-06-01 12:15,22,18", name="w.csv"
    )
    ingest(db, weather, "--site", "yard")
    with Database(db) as database:
        table = ReadingStore(database).power_and_weather("roof").fillna(-1).round(6)
    assert table.to_dict("list") == {
        "power": [2.4, 2.5],
        "poa": [950, -1],
        "module_temp": [40, 50],
        "ambient_temp": [21, 22],
        "wind_speed": [10, 5],
    }


def test_a_systems_table_is_stored_and_its_nameplate_settles_a_unit(db, write):
    systems = write(
        "system,nameplate_kw,site,in_yard,hardware_changes",
        "roof,5,lab,no,2020-02-01",
        "barn,,,,",
        name="s.csv",
    )
    ingest(db, write("20240601,21000", "20240602,30000", "20240603,12000"), "--systems", systems)
    roof = stored_systems(db)["roof"]
    assert (roof.nameplate_kw, roof.site, roof.in_yard, roof.hardware_changes) == (
        5,
        "lab",
        False,
        (date(2020, 2, 1),),
    )
    assert list(stored_systems(db)) == ["barn", "roof"]
    assert list(daily(db).values()) == [21, 30, 12]


def test_systems_come_from_a_station_file(db, tmp_path):
    assert heliodaq("init", tmp_path / "lab", "--simulated").status == 0
    station = tmp_path / "lab" / "station.toml"
    with station.open("a", encoding="utf-8") as file:
        file.write('\n[[systems]]\nname = "old barn"\nnameplate_kw = 4.5\n')
    ingest(db, "--systems", station)
    assert stored_systems(db)["old barn"].nameplate_kw == 4.5


@pytest.mark.parametrize(
    "arguments", [[], ["x.csv"], ["--list"], ["x.csv", "--list"], ["x.csv", "--unit", "J"]]
)
def test_wrong_use_is_explained(arguments):
    ran = heliodaq("ingest", *arguments)
    assert (ran.status, ran.err[:7]) == (2, "Error: ")


def wide(count):
    days = (f"2024-06-0{day}," + ",".join(str(day + n) for n in range(count)) for day in (1, 3, 2))
    return ["date," + ",".join(f"s{n}" for n in range(count)), *days]


def test_many_systems_are_written_in_few_statements(db, write, monkeypatch):
    monkeypatch.setattr(batches, "KEYS_IN_A_QUERY", 90)
    statements = []

    def note(connection, cursor, statement, *_):
        statements.append(statement)

    with Database(db) as database:
        sa.event.listen(sa.Engine, "before_cursor_execute", note)
        try:
            (file,) = ingest_files(database, [write(*wide(210))]).files
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", note)
        assert sum(not statement.startswith("SELECT") for statement in statements) < 50
        totals = {f"s{n}": 6 + 3 * n for n in range(210)}
        assert {series.system: series.total_kwh for series in file.series} == totals
        assert DailyStore(database).measured().sum().to_dict() == totals
        assert take_back(database, file.import_id) == 3 * 210
        assert SystemStore(database).all() == {}
