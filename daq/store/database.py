"""Opens a database, brings it up to today's schema, and hands out transactions."""

import contextlib
import logging
import re
import sqlite3
import tempfile
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import sqlalchemy as sa

from daq.errors import NoDatabase, StoreError, StoreUnavailable
from daq.store.batches import for_each
from daq.store.schema import VERSION
from daq.store.sqlite_file import SqliteFile, is_compressed, is_writable, network_warning, unpack_to
from daq.store.upgrading import KNOWN_VERSIONS, upgrade, version_of

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

_LOCK_WAIT_S = 10
_URL_HINT = "Give a file path, sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME."
# A server that vanishes without a word must not hang a writer.
_SERVER_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "30000",
    "client_encoding": "utf8",
}
# SQLite's codes for a broken file, and PostgreSQL's for a missing table.
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "42P01")
_MAY_WRITE = """
    SELECT current_setting('transaction_read_only') = 'off'
        AND has_table_privilege(coalesce(to_regclass('series'), to_regclass('alembic_version')), 'UPDATE')"""
_log = logging.getLogger(__name__)


def file_of(location: str) -> Path | None:
    """The SQLite file that this names, or None for a server."""
    url = _parse(location)
    return Path(_label(url)) if url.get_backend_name() == "sqlite" else None


def address_of(location: str) -> str:
    """A server's host, port and database."""
    url = _parse(location)
    return f"{url.host or url.query.get('host', '')}:{url.port or 5432}/{url.database}"


class Unstorable(StoreError):
    """The fault lies with what was to be written, not with the database."""


class Damaged(StoreError):
    """It is no longer a whole database."""


class Database:
    """A SQLite file by path or URL, or PostgreSQL by URL. With `create=False` a missing one is an error.

    `read_only` is true for a file or a role that may not write, and for a compressed backup.
    """

    def __init__(self, location: str | Path, *, create: bool = True) -> None:
        url = _parse(str(location))
        self.label = _label(url)
        self.path = file_of(str(location))
        self.file: SqliteFile | None = None
        self.read_only = False
        self._secrets = [str(secret) for secret in (url.password, url.query.get("password")) if secret]
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        if self.path is None:
            self._engine = _server_engine(url)
        else:
            self._open_file(self.path, create, url.query.get("mode") == "ro")
        try:
            self._migrate(create)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()
        if self._scratch:
            self._scratch.cleanup()

    @property
    def is_gone(self) -> bool:
        """Whether the file that was opened is no longer the one at its path. Then nothing can be read or written."""
        return self.file is not None and self.file.is_gone

    @contextlib.contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One snapshot: what others write meanwhile is not seen."""
        with self._explained(), self._engine.connect() as connection:
            if self.path is None:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction: all of it is on disk on leaving, or none."""
        if self.read_only:
            raise StoreError(
                f"The database {self.label} can only be read. Use an account that may write to it."
            )
        with self._transaction() as connection:
            yield connection

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sa.Connection]:
        with self._explained():
            if self.file:
                self.file.checkpoint_if_due()
            with self._engine.connect() as connection, connection.execution_options(writing=True).begin():
                yield connection

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            if self.file:
                self.file.check()
            yield
            if self.file:
                self.file.check()
        except (sa.exc.DatabaseError, sa.exc.InterfaceError, sa.exc.TimeoutError) as error:
            raise self._explanation(error) from None

    def _explanation(self, error: Exception) -> StoreError:
        cause, original = self._cause(error), getattr(error, "orig", None)
        code = getattr(original, "sqlstate", None) or getattr(original, "sqlite_errorname", None)
        if code in _DAMAGE or cause.startswith("no such table"):
            return Damaged(f"The database {self.label} cannot be used: {cause}.")
        if isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError | sa.exc.TimeoutError):
            return StoreUnavailable(
                f"The database {self.label} is unavailable: {cause}. "
                "Check its address, its disk space and who else is writing to it."
            )
        if isinstance(error, sa.exc.DataError):
            return Unstorable(f"The database {self.label} refused a value: {cause}.")
        return StoreError(f"The database {self.label} cannot be used: {cause}.")

    def _cause(self, error: Exception) -> str:
        cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        for secret in self._secrets:
            cause = cause.replace(secret, "***")
        return cause

    def _open_file(self, path: Path, create: bool, read_only: bool) -> None:
        if self.label in ("", ":memory:"):
            raise StoreError("The database needs a file. Give a path such as heliodaq.db.")
        if not path.is_file() and (not create or is_compressed(path)):
            raise NoDatabase(f"There is no database at {self.label}. Check the path.")
        if not path.parent.is_dir():
            raise StoreUnavailable(f"The folder of the database {self.label} does not exist. Make it first.")
        self.read_only = read_only or is_compressed(path) or not is_writable(path)
        if not self.read_only and (warning := network_warning(path)):
            _warn_once(warning)
        if is_compressed(path):
            self._open_copy(path)
        else:
            self.file = SqliteFile(path, _LOCK_WAIT_S, create=create, read_only=self.read_only)
            self._engine = self.file.engine

    def _open_copy(self, path: Path) -> None:
        """For what can only be read, and must first be unpacked or migrated."""
        self._scratch = tempfile.TemporaryDirectory(prefix="heliodaq-", ignore_cleanup_errors=True)
        copy = Path(self._scratch.name) / "copy.db"
        try:
            unpack_to(path, copy)
        except (OSError, sqlite3.Error) as error:
            self._scratch.cleanup()
            raise StoreError(
                f"Cannot make a working copy of {self.label} in {copy.parent}: {error}."
            ) from None
        self.file = SqliteFile(copy, _LOCK_WAIT_S, create=False, read_only=False)
        self._engine = self.file.engine

    def _migrate(self, create: bool) -> None:
        with self.reading() as connection:
            version = version_of(connection)
            tables = [] if version else sa.inspect(connection).get_table_names()
            if version and self.path is None:
                self.read_only = not connection.scalar(sa.text(_MAY_WRITE))
        if "sweep_dwells" in tables:
            raise Damaged(f"The database {self.label} has heliodaq's tables, but has lost their version.")
        # A server's database may be shared by design, but a slip in --db must not add tables to another file.
        if tables and self.path is not None:
            raise StoreError(
                f"{self.label} is another program's database, and was left untouched. Give another name."
            )
        if version is not None and version not in KNOWN_VERSIONS:
            raise StoreError(
                f"The database {self.label} has schema {version}, from a newer heliodaq or another program. "
                "It was left untouched. Upgrade heliodaq, or name another database."
            )
        if version is None and not create:
            raise NoDatabase(f"The database {self.label} holds no heliodaq data. Check its name.")
        if version != VERSION and self.read_only and not self._scratch:
            if self.path is None:
                raise StoreError(
                    f"The database {self.label} is from an older heliodaq, and this role cannot upgrade it. "
                    "Run `heliodaq export events` on it once as its owner."
                )
            self._engine.dispose()
            self._open_copy(self.path)
        if self.file:
            if not self.read_only:
                self._use_write_ahead_log()
            self.file.watch()
        if version != VERSION:
            # One transaction, so that a migration that is killed leaves the database as it was.
            with self._transaction() as connection:
                take_turn(connection, "migration")
                upgrade(connection)
            if self.file and version:
                self.file.give_back_space()

    def _use_write_ahead_log(self) -> None:
        # SQLite does not wait for the lock that this change needs.
        deadline = time.monotonic() + _LOCK_WAIT_S
        engine = self._engine.execution_options(outside_transaction=True)
        while True:
            try:
                with self._explained(), engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                return
            except StoreUnavailable as error:
                if "is locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)


@cache
def _warn_once(message: str) -> None:
    _log.warning("%s", message)


def take_turn(connection: sa.Connection, job: str) -> None:
    """Wait for any other transaction that does this job. SQLite has only one writer anyway."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(f"heliodaq {job}".encode()))))


def insert_into(connection: sa.Connection, table: sa.Table) -> "sqlite.Insert | postgresql.Insert":
    return _insert(connection.dialect.name, table)


def _insert(dialect: str, table: sa.Table) -> "sqlite.Insert | postgresql.Insert":
    """The engine has loaded its own dialect. Loading the other would slow every command."""
    insert: sqlite.Insert | postgresql.Insert = getattr(sa.dialects, dialect).insert(table)
    return insert


@cache
def _overwriting(dialect: str, table: sa.Table) -> sa.Executable:
    insert = _insert(dialect, table)
    content = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=content)


def upsert(connection: sa.Connection, table: sa.Table, *rows: Mapping[str, Any]) -> None:
    """Insert these whole rows, each in place of any that has its key."""
    for_each(connection, _overwriting(connection.dialect.name, table), rows)


def insert_new(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert the rows whose keys are not there yet, so that a repeated write changes nothing."""
    for_each(connection, insert_into(connection, table).on_conflict_do_nothing(), rows)


def _parse(location: str) -> sa.URL:
    if "://" not in location:
        if re.search(r"password\s*=|^postgres\w*(\+\w+)?:", location):
            raise StoreError(f"The database URL is malformed. {_URL_HINT}")
        return sa.URL.create("sqlite", database=location)
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        raise StoreError(f"The database URL is malformed. {_URL_HINT}") from None
    if url.get_backend_name() != "sqlite" and "@" in f"{url.host}{url.database}":
        # Part of the password would be taken for the host, and shown.
        raise StoreError("The database URL is malformed. Write an @ in its password as %40.")
    return url


def _label(url: sa.URL) -> str:
    if url.get_backend_name() == "sqlite":
        return (url.database or "").removeprefix("file:" if "uri" in url.query else "")
    return url.set(query={}).render_as_string(hide_password=True)


def _server_engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise StoreError(f"{url.get_backend_name()} databases are not supported. {_URL_HINT}")
    url = url.set(drivername="postgresql+psycopg", query={**_SERVER_OPTIONS, **url.query})
    try:
        engine = sa.create_engine(url, pool_pre_ping=True, hide_parameters=True)
    except ImportError:
        raise StoreError('PostgreSQL needs its driver: pip install "psycopg[binary]".') from None

    @sa.event.listens_for(engine, "connect")
    def _configure(connection: Any, _: object) -> None:
        connection.execute(f"SET lock_timeout = '{_LOCK_WAIT_S}s'")
        connection.commit()

    return engine
