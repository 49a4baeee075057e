import contextlib
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from daq.errors import StoreError
from daq.store import (
    DailyStore,
    Database,
    MeterReading,
    ReadingStore,
    SweepStore,
    System,
    SystemStore,
    schema,
)
from daq.store.upgrading import KNOWN_VERSIONS, migrate, version_of
from tests.daq.store.test_database import HEADER
from tests.support.postgres import PASSWORD


@contextlib.contextmanager
def plain_connection(url):
    url = url.replace("postgresql:", "postgresql+psycopg:") if "://" in url else f"sqlite:///{url}"
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        yield connection


def layout(database):
    """Each table's columns, keys and indexes, and the view, as the engine reports them."""
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        found = sa.inspect(connection)
        columns = {key: sorted(map(str, each)) for key, each in found.get_multi_columns().items()}
        view = found.get_view_definition("daily_kwh").split()
        return columns, found.get_multi_pk_constraint(), view, version_of(connection)


def test_a_version_1_database_migrates_with_its_sweep_to_what_a_new_one_is(database_url, request, tmp_path):
    with plain_connection(database_url) as connection:
        migrate(connection, "1")
        connection.execute(schema.sweeps.insert(), vars(HEADER))
    other = request.getfixturevalue("postgres").new_database() if "://" in database_url else tmp_path / "b.db"
    with Database(database_url, create=False) as database, Database(other) as new:
        assert SweepStore(database).load(1).header == HEADER
        assert SweepStore(database).begin(HEADER) == 2
        assert layout(database) == layout(new)


def test_the_schema_has_the_version_of_the_last_migration():
    scripts = ScriptDirectory(Path(schema.__file__).parent / "migrations")
    assert [each.revision for each in scripts.walk_revisions()] == KNOWN_VERSIONS[::-1]


def test_a_newer_database_is_refused_untouched(database_url):
    with plain_connection(database_url) as connection:
        connection.exec_driver_sql("CREATE TABLE alembic_version AS SELECT '999' AS version_num")
    with pytest.raises(StoreError, match="newer heliodaq"):
        Database(database_url)
    with plain_connection(database_url) as connection:
        assert sa.inspect(connection).get_table_names() == ["alembic_version"]


def test_stations_that_start_together_share_a_new_database(database_url):
    together = threading.Barrier(2)

    def run_station(station):
        together.wait()
        with Database(database_url) as database:
            SystemStore(database).save(System(name, zone="Asia/Tokyo") for name in "ab")
            for hour in range(8):
                time = datetime(2027, 1, 1, hour, tzinfo=UTC)
                ReadingStore(database).add(
                    [MeterReading(station, "m", name, time, 5 + hour) for name in "ab"]
                )
                DailyStore(database).refresh()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_station, "xy"))
    with Database(database_url) as database:
        assert [summary.count for summary in ReadingStore(database).summaries()] == [8] * 4


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://lab:{0}x@127.0.0.1:{1}/postgres",
        "postgresql://lab:{0}@127.0.0.1:{1}/missing",
        "postgresql://lab@127.0.0.1:{1}/missing?password={0}",
        "postgresql://lab:a@{0}@127.0.0.1:{1}/postgres",
        "postgresql:/lab:{0}@127.0.0.1:{1}/postgres",
        "host=127.0.0.1 port={1} password={0}",
        "mysql://lab:{0}@127.0.0.1:{1}/postgres",
    ],
)
def test_no_failure_shows_the_password(postgres, url):
    with pytest.raises(StoreError) as failure:
        Database(url.format(PASSWORD, postgres.port))
    assert PASSWORD not in "".join(traceback.format_exception(failure.value))
