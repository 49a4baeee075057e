"""Copies a SQLite database while it is in use."""

import contextlib
import re
import shutil
import sqlite3
from datetime import UTC, datetime
from pathlib import Path

from daq.errors import StoreError
from daq.store.database import Database


def back_up(database: Database, folder: Path, now: datetime, *, keep: int = 7) -> Path:
    """Writes NAME-TIME.db and checks it. Only then do the copies beyond the newest `keep` go."""
    if database.path is None:
        raise StoreError(f"{database.label} is on PostgreSQL. Back it up with pg_dump.")
    if keep < 1:
        raise StoreError("Keep at least one backup.")
    stem = database.path.stem
    copy, draft = folder / f"{stem}-{now.astimezone(UTC):%Y%m%dT%H%M%SZ}.db", folder / f"{stem}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        # Copies must not take the room that the database itself needs next.
        files = (database.path, Path(f"{database.path}-wal"))
        needed = 2 * sum(file.stat().st_size for file in files if file.exists())
        free = shutil.disk_usage(folder).free
        if free < needed:
            raise OSError(f"{free / 1e6:.0f} MB are free, and twice the database is {needed / 1e6:.0f} MB")
        _copy(database.path, draft)
        draft.replace(copy)
    except (sqlite3.Error, OSError) as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise StoreError(
            f"Cannot back up {database.label} to {folder}: {error}. Older backups were kept. Check the disk."
        ) from error
    ours = re.compile(rf"{re.escape(stem)}-\d{{8}}T\d{{6}}Z\.db")
    others = sorted(path for path in folder.iterdir() if ours.fullmatch(path.name) and path != copy)
    for old in others[::-1][keep - 1 :]:
        old.unlink()
    return copy


def _copy(original: Path, draft: Path) -> None:
    with (
        contextlib.closing(sqlite3.connect(f"{original.resolve().as_uri()}?mode=rw", uri=True)) as source,
        contextlib.closing(sqlite3.connect(draft)) as target,
    ):
        # In one step, so that it is one snapshot. With a write-ahead log, writers go on meanwhile.
        source.backup(target)
        target.execute("PRAGMA journal_mode=DELETE")
        (verdict,) = target.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"the copy is damaged ({verdict})")
