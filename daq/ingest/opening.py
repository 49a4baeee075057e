"""Opens the database for an import, or for a dry run of one."""

import contextlib
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from analysis import InputError
from daq.errors import NoDatabase
from daq.store import Database


@contextlib.contextmanager
def open_database(location: str | Path | None, *, dry_run: bool = False) -> Iterator[Database]:
    """A dry run creates no database: where there is none, it is given an empty one that is thrown away."""
    with contextlib.ExitStack() as stack:
        database = None
        if location is not None:
            _refuse_foreign(Path(str(location).removeprefix("sqlite:///")))
            with contextlib.suppress(NoDatabase):
                database = Database(location, create=not dry_run)
        elif not dry_run:
            raise InputError("Give the database with --db, such as --db heliodaq.db; or try --dry-run.")
        database = database or Database(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "empty.db")
        yield stack.enter_context(database)


def _refuse_foreign(path: Path) -> None:
    """A slip in --db must not add tables to another program's file. The store explains every other fault."""
    tables: set[str] = set()
    with contextlib.suppress(sqlite3.Error, OSError):
        if path.is_file():
            with contextlib.closing(sqlite3.connect(path)) as file:
                tables = {name for (name,) in file.execute("SELECT name FROM sqlite_master")}
    if tables and "alembic_version" not in tables:
        raise InputError(
            f"{path} is another program's database, and was left untouched. Give --db a new name."
        )
