"""`released/` holds a database and a spool that the first release wrote."""

import contextlib
import gzip
import json
import math
import shutil
import sqlite3
import struct
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa

from daq.store import Database, EventStore, LoggerStore, ReadingStore, Spool, SpooledWriter
from daq.store.series import to_us
from daq.store.station_writer import identity_of
from daq.store.upgrading import migrate
from tests.daq.store.test_engines import plain_connection

RELEASED = Path(__file__).with_name("released")
QUALITIES = ("ok", "gap", "partial", "jump", "reset", "exchange")
# Derived columns that a migration may reset.
DERIVED = ("stale_from_us", "last_upset_us")


def unpack_released(path):
    path.write_bytes(gzip.decompress((RELEASED / "heliodaq.db.gz").read_bytes()))
    return path


@pytest.fixture(scope="module")
def released_rows(tmp_path_factory):
    file = unpack_released(tmp_path_factory.mktemp("released") / "heliodaq.db")
    with contextlib.closing(sqlite3.connect(file)) as connection:
        connection.row_factory = sqlite3.Row
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        names = [name for (name,) in connection.execute(query) if name != "alembic_version"]
        return {name: [dict(row) for row in connection.execute(f"SELECT * FROM {name}")] for name in names}


@pytest.fixture
def released_url(database_url, released_rows):
    """On PostgreSQL, the same rows in the tables that the release's own migrations make."""
    if "://" not in database_url:
        return str(unpack_released(Path(database_url)))
    with plain_connection(database_url) as connection:
        migrate(connection, "2")
        for name, rows in released_rows.items():
            with connection.connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(list(row.values()))
    return database_url


def assert_holds(url, tables):
    with plain_connection(url) as connection:
        for name, rows in tables.items():
            columns = [column for column in (rows[0] if rows else ()) if column not in DERIVED]
            found = connection.exec_driver_sql(f"SELECT {', '.join(columns) or '*'} FROM {name}")
            cells = [[json.dumps(c) if isinstance(c, dict | list) else c for c in row] for row in found]
            expected = [[row[column] for column in columns] for row in rows]
            assert sorted(cells, key=in_any_order) == sorted(expected, key=in_any_order), name


def in_any_order(row):
    return repr([cell for cell in row if not isinstance(cell, bytes)][:3])


KILLED = """
import os, sys
import sqlalchemy as sa
from daq.store import Database

@sa.event.listens_for(sa.Engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if "DROP TABLE logger_records" in statement:
        os._exit(9)

Database(sys.argv[1])
"""


def test_the_released_database_migrates_whole_even_after_a_migration_was_killed(released_url, released_rows):
    assert subprocess.run([sys.executable, "-c", KILLED, released_url], check=False).returncode == 9
    assert_holds(released_url, released_rows | {"alembic_version": [{"version_num": "2"}]})

    with Database(released_url, create=False) as database, database.reading() as connection:
        records = [
            (to_us(r.time), r.number, {name: None if math.isnan(v) else v for name, v in r.values.items()})
            for r in LoggerStore(database).stream("simulated", "Sweep")
        ]
        days = {(str(day), *rest) for day, *rest in connection.execute(sa.text("SELECT * FROM daily_kwh"))}
        owners = set(connection.exec_driver_sql("SELECT system, station FROM polled_systems"))
    old_records = released_rows["logger_records"]
    assert records == [
        (row["logger_time"], row["number"], json.loads(row["readings"])) for row in old_records
    ]
    systems = {row["id"]: row["system"] for row in released_rows["series"]}
    assert days == {
        (str(date(1970, 1, 1) + timedelta(day)), systems[row["series_id"]], round(kwh, 6), QUALITIES[quality])
        for row in released_rows["daily_energy"]
        for day, kwh, quality in struct.iter_unpack("<idB", row["days"])
    }
    assert owners == {(system, "simulated") for system in ("field", "roof", "carport", "shed")}
    assert_holds(
        released_url, {name: rows for name, rows in released_rows.items() if name != "logger_records"}
    )


def test_a_released_spool_is_delivered_and_a_released_backup_is_the_same_database(tmp_path):
    spool = Spool(Path(shutil.copytree(RELEASED / "spool", tmp_path / "spool")), "simulated")
    with contextlib.closing(SpooledWriter(unpack_released(tmp_path / "a.db"), spool)) as writer:
        assert writer.flush()
        database = writer.database()
        (roof,) = ReadingStore(database).summaries(system="roof")
        (outage,) = EventStore(database).stream(kind="outage")
        assert (roof.count, roof.last_value, outage.details) == (4 + 3, 1002.2, {"tries": 2})
        with Database(RELEASED / "heliodaq.db.gz") as backup, backup.reading() as a, database.reading() as b:
            assert identity_of(a) == identity_of(b)
