"""What a copy of a SQLite database holds, in a form that shows whether another copy holds all of it."""

import contextlib
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from daq.store.record_blocks import DAY_US
from daq.store.sqlite_file import connect

# For each table of what cannot be made again: what it counts as, a row's time, and how many a row stands for.
_COUNTED = {
    "polled_readings": ("polled readings", "time_us", "1"),
    "imports": ("imports", "time", "1"),
    "imported_blocks": ("imported readings", "first_us", "length(readings) / 8"),
    "logger_blocks": ("logger records", "first_us", "records"),
    "logger_records": ("logger records", "logger_time", "1"),
    "sweeps": ("sweeps", "started", "1"),
    "sweep_records": ("records of sweeps", "logger_time", "1"),
    "sweep_revisions": ("revisions of sweeps", "time", "1"),
    "photos": ("photographs", "0", "1"),
    "corrections": ("corrections", "made", "1"),
    "events": ("events", "started", "1"),
}


@dataclass(frozen=True)
class Holdings:
    """Counts by kind and UTC day, so that new data cannot hide the loss of old. The first release had no identity."""

    identity: str | None
    stations: list[str]
    counts: dict[str, dict[str, int]]

    @classmethod
    def of(cls, copy: Path) -> Self:
        """Of a file that nobody is writing to. Raises sqlite3.Error."""
        with contextlib.closing(connect(copy, "mode=ro&immutable=1")) as connection:
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
            if "alembic_version" not in tables:
                raise sqlite3.DatabaseError("it holds no heliodaq data")
            counts = {}
            for table in tables & _COUNTED.keys():
                kind, time_us, count = _COUNTED[table]
                query = f"SELECT CAST({time_us} / {DAY_US} AS text), sum({count}) FROM {table} GROUP BY 1"
                counts[kind] = dict(connection.execute(query))

            def column(name: str, table: str) -> list[str]:
                query = f"SELECT DISTINCT {name} FROM {table} ORDER BY 1"
                return [value for (value,) in connection.execute(query)] if table in tables else []

            return cls(
                min(column("id", "database_identity"), default=None), column("station", "events"), counts
            )

    @property
    def totals(self) -> dict[str, int]:
        return {kind: sum(days.values()) for kind, days in sorted(self.counts.items()) if days}

    def may_be(self, identity: str | None) -> bool:
        return None in (self.identity, identity) or self.identity == identity

    def may_belong_to(self, station: str, identity: str | None) -> bool:
        """By identity where both are known, and otherwise by who has written to it."""
        if self.identity and identity:
            return self.identity == identity
        return station in self.stations or not self.stations

    def beyond(self, other: Self) -> dict[str, int]:
        """How many of each kind, at the least, this holds and the other does not."""
        counts = other.counts if self.may_be(other.identity) else {}
        missing = {
            kind: sum(max(count - counts.get(kind, {}).get(day, 0), 0) for day, count in days.items())
            for kind, days in sorted(self.counts.items())
        }
        return {kind: count for kind, count in missing.items() if count}
