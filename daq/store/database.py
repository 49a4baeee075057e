"""Opens a database, brings it up to today's schema, and hands out transactions."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.dialects import postgresql, sqlite

from daq.errors import StoreError, StoreUnavailable

_MIGRATIONS = Path(__file__).parent / "migrations"
_LOCK_WAIT_S = 10
# Alembic keeps its context in module globals.
_migrating = threading.Lock()


class Database:
    """A SQLite file, by path or URL. With `create=False` a missing one is an error."""

    def __init__(self, location: str | Path, *, create: bool = True) -> None:
        url = _parse(str(location))
        self.label = _label(url)
        self._engine = (
            _sqlite_engine(url, create) if url.get_backend_name() == "sqlite" else _server_engine(url)
        )
        try:
            self._migrate()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._explained(), self._engine.connect() as connection:
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is on disk on leaving, or none."""
        with self._explained(), self._engine.execution_options(writing=True).begin() as connection:
            yield connection

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError) as error:
            cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
            raise StoreUnavailable(
                f"The database {self.label} is unavailable: {cause}. "
                "Check its address, its disk space and who else is writing to it."
            ) from error
        except sa.exc.DatabaseError as error:
            raise StoreError(f"The database {self.label} cannot be used: {error.orig}.") from error

    def _migrate(self) -> None:
        settings = Config()
        settings.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        known = [script.revision for script in ScriptDirectory.from_config(settings).walk_revisions()]
        with self.reading() as connection:
            version = MigrationContext.configure(connection).get_current_revision()
        if version is not None and version not in known:
            raise StoreError(
                f"The database {self.label} has schema {version}, from a newer heliodaq or another program. "
                "It was left untouched. Upgrade heliodaq, or name another database."
            )
        if self._engine.name == "sqlite":
            with self._explained(), self._engine.execution_options(outside_transaction=True).connect() as raw:
                raw.exec_driver_sql("PRAGMA journal_mode=WAL")
        if version != known[0]:
            with _migrating, self.writing() as connection:
                settings.attributes["connection"] = connection
                command.upgrade(settings, "head")


def insert_new(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert the rows whose keys are not there yet, so that a repeated write changes nothing."""
    if rows:
        insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
        connection.execute(insert(table).on_conflict_do_nothing(), rows)


def _parse(location: str) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=location)
    try:
        return sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        raise StoreError("The database URL is malformed. Give a file path or sqlite:///PATH.") from None


def _label(url: sa.URL) -> str:
    if url.get_backend_name() == "sqlite":
        return url.database or ""
    return url.set(query={}).render_as_string(hide_password=True)


def _sqlite_engine(url: sa.URL, create: bool) -> sa.Engine:
    if url.database in (None, "", ":memory:"):
        raise StoreError("The database needs a file. Give a path such as heliodaq.db.")
    if not create and not Path(str(url.database)).is_file():
        raise StoreError(f"There is no database at {url.database}. Check the path.")
    engine = sa.create_engine(url, connect_args={"timeout": _LOCK_WAIT_S}, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def _configure(connection: sqlite3.Connection, _: object) -> None:
        # sqlite3's own transactions leave out schema changes, so `_begin` starts them instead.
        connection.isolation_level = None
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")

    @sa.event.listens_for(engine, "begin")
    def _begin(connection: sa.Connection) -> None:
        options = connection.get_execution_options()
        if not options.get("outside_transaction"):
            # A writer queues for the lock at once; taking it later can fail without waiting.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")

    return engine


def _server_engine(url: sa.URL) -> sa.Engine:
    raise StoreError(
        f"{url.get_backend_name()} databases are not supported. Give a file path or sqlite:///PATH."
    )
