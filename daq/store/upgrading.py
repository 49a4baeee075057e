"""Gives a database today's schema. Alembic is slow to load and to run, so only an older database gets it."""

import threading
import uuid
from pathlib import Path

import sqlalchemy as sa

from daq.store import schema

KNOWN_VERSIONS = [str(number) for number in range(1, int(schema.VERSION) + 1)]
# As Alembic makes it.
_versions = sa.Table(
    "alembic_version",
    sa.MetaData(),
    sa.Column("version_num", sa.String(32)),
    sa.PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)
# Alembic keeps its context in module globals.
_migrating = threading.Lock()


def version_of(connection: sa.Connection) -> str | None:
    has_table = sa.inspect(connection).has_table(_versions.name)
    return connection.scalar(_versions.select()) if has_table else None


def upgrade(connection: sa.Connection) -> None:
    """The version is read again here, as another process may have got there first."""
    version = version_of(connection)
    if version is None:
        _create(connection)
    elif version != schema.VERSION:
        migrate(connection, schema.VERSION)


def migrate(connection: sa.Connection, version: str) -> None:
    from alembic import command
    from alembic.config import Config

    settings = Config(attributes={"connection": connection})
    scripts = Path(__file__).parent / "migrations"
    settings.set_main_option("script_location", str(scripts).replace("%", "%%"))
    with _migrating:
        command.upgrade(settings, version)


def _create(connection: sa.Connection) -> None:
    schema.metadata.create_all(connection, checkfirst=False)
    connection.exec_driver_sql(schema.daily_kwh_view(connection.dialect.name))
    connection.execute(schema.database_identity.insert(), {"id": uuid.uuid4().hex})
    _versions.create(connection, checkfirst=True)
    connection.execute(_versions.insert(), {"version_num": schema.VERSION})
