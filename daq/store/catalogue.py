"""Lists for browsing, a page at a time, at a cost that does not grow with the database."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from daq.store import schema
from daq.store.database import Database

_sweeps, _imports = schema.sweeps.c, schema.imports.c
_SWEEP_COLUMNS = ("station", "started", "ended", "state", "reason", "operator", "notes", "tracker_stopped")


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweeps(self, *, before: int | None = None, limit: int) -> list[dict[str, Any]]:
        """Newest first, without their plans and snapshots."""
        query = sa.select(_sweeps.id.label("sweep_id"), *(_sweeps[name] for name in _SWEEP_COLUMNS))
        query = query if before is None else query.where(_sweeps.id < before)
        return self._rows(query.order_by(_sweeps.id.desc()).limit(limit))

    def imports(self, *, limit: int) -> list[dict[str, Any]]:
        """Newest first."""
        counts = (_imports.added, _imports.already_present, _imports.conflicting)
        query = sa.select(_imports.id.label("import_id"), _imports.name.label("file"), _imports.time, *counts)
        return self._rows(query.order_by(_imports.id.desc()).limit(limit))

    def rename_import(self, import_id: int, name: str) -> None:
        with self._database.writing() as connection:
            connection.execute(schema.imports.update().where(_imports.id == import_id).values(name=name))

    def result_time(self, name: str) -> datetime | None:
        rows = self._rows(sa.select(schema.results.c.time).filter_by(name=name))
        return rows[0]["time"] if rows else None

    def _rows(self, query: Any) -> list[dict[str, Any]]:
        with self._database.reading() as connection:
            return [dict(row) for row in connection.execute(query).mappings()]
