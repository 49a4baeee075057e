import contextlib
import math
import sqlite3
from datetime import UTC, datetime

import pytest

from daq.errors import StoreError
from daq.store import Database, SweepStore
from daq.store.sweeps import SweepHeader
from drivers.roles import Record

NOON = datetime(2027, 1, 15, 19, 0, 0, 250001, tzinfo=UTC)
HEADER = SweepHeader("roof", NOON, "'); DROP TABLE sweeps; --", "naïve <b>", "1.0", {"a": 1}, {}, {}, 9.5)


@pytest.fixture
def database(tmp_path):
    with Database(tmp_path / "a 100% odd?name.db") as opened:
        yield opened


def test_sqlite_runs_in_wal_mode_with_full_sync(database):
    with database.reading() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2


def test_a_sweep_comes_back_as_written_and_a_repeated_write_adds_nothing(database):
    store = SweepStore(database)
    sweep_id = store.begin(HEADER)
    for _ in range(2):
        store.add(sweep_id, records=[Record(2**31 - 1, NOON, {"Epoa": 8.123456789, "Edni": math.nan})])
    sweep = store.load(sweep_id)
    (record,) = sweep.records
    assert sweep.header == HEADER
    assert (record.number, record.time, record.values["Epoa"]) == (2**31 - 1, NOON, 8.123456789)
    assert math.isnan(record.values["Edni"])


@pytest.mark.parametrize("sweep_id", [7, -1, 10**30])
def test_an_unknown_sweep_names_the_newest(database, sweep_id):
    SweepStore(database).begin(HEADER)
    with pytest.raises(StoreError, match="The newest is 1"):
        SweepStore(database).load(sweep_id)


def test_a_database_from_a_newer_version_is_refused_untouched(tmp_path):
    path = tmp_path / "newer.db"
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('999');"
        )
    before = path.read_bytes()
    with pytest.raises(StoreError, match="newer heliodaq"):
        Database(path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("not a database\n" * 100)
    with pytest.raises(StoreError, match="not a database"):
        Database(path)
    assert path.read_text() == "not a database\n" * 100


def test_a_missing_folder_is_named_as_the_cause(tmp_path):
    with pytest.raises(StoreError, match=r"folder .* does not exist"):
        Database(tmp_path / "yard" / "heliodaq.db")


def test_reading_never_creates_a_database(tmp_path):
    with pytest.raises(StoreError, match="no database at"):
        Database(f"sqlite:///{tmp_path / 'typo.db'}", create=False)
    assert list(tmp_path.iterdir()) == []
