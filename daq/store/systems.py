"""The PV systems that readings belong to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import sqlalchemy as sa

from analysis.notices import listed
from analysis.system_facts import SystemFacts
from daq.errors import StoreError
from daq.store import schema
from daq.store.batches import for_each, rows_with
from daq.store.database import Database, Unstorable, insert_into

EARLIEST_US = -(2**62)
_MAX_NAME_CHARACTERS = 200
_BEAR_ON_DAYS = {"zone", "nameplate_kw", "latitude_deg", "longitude_deg"}


@dataclass(frozen=True)
class System(SystemFacts):
    """Facts that can be stored. None means not stated. Without a `zone`, days are cut in UTC."""

    def __post_init__(self) -> None:
        check_name(self.name)
        if self.nameplate_kw is not None and not 0 < self.nameplate_kw < math.inf:
            raise StoreError(f"The nameplate of {self.name} is {self.nameplate_kw}. Give a power above 0 kW.")
        if not (abs(self.latitude_deg or 0) <= 90 and abs(self.longitude_deg or 0) <= 180):
            raise StoreError(f"{self.name} needs a latitude within ±90° and a longitude within ±180°.")
        try:
            ZoneInfo("UTC" if self.zone is None else self.zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise StoreError(
                f"The zone of {self.name}, {self.zone!r}, is unknown. Give one such as America/Phoenix."
            ) from None


def check_name(name: str) -> None:
    if not name.strip() or len(name) > _MAX_NAME_CHARACTERS or "\0" in name:
        raise Unstorable(
            f"{name[:40]!r} cannot be a name. Give 1 to {_MAX_NAME_CHARACTERS} characters of text."
        )


class SystemStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, systems: Iterable[System]) -> None:
        """Add the systems, or change them. What is None stays as it is stored."""
        with self._database.writing() as connection:
            write_systems(connection, systems)

    def forget_unused(self, names: Iterable[str], *, zones_of: Iterable[str] = ()) -> None:
        """Of the systems without readings, drop the zones of `zones_of`; then drop `names` if nothing is stated."""
        named = schema.systems.c.name == sa.bindparam("system")
        with self._database.writing() as connection:
            unused = set(names) - set(connection.scalars(sa.select(schema.series.c.system).distinct()))
            zoned = [{"system": name, "zone": None} for name in sorted(unused & set(zones_of))]
            for_each(connection, schema.systems.update().where(named), zoned)
            bare = [
                name
                for name, row in stored_systems(connection, unused).items()
                if _system(row) == System(name)
            ]
            for_each(
                connection, schema.systems.delete().where(named), [{"system": name} for name in sorted(bare)]
            )

    def all(self, *, site: str | None = None) -> dict[str, System]:
        query = schema.systems.select()
        if site is not None:
            query = query.where(schema.systems.c.site == site)
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        return {row.name: _system(row) for row in sorted(rows, key=lambda row: row.name)}

    def get(self, name: str) -> System:
        with self._database.reading() as connection:
            row = stored_systems(connection, [name]).get(name)
        if row is None:
            names = listed(self.all(), 10)
            hint = f"Its systems include {names}." if names else "It has none."
            raise StoreError(f"There is no system {name!r} in {self._database.label}. {hint}")
        return _system(row)


def write_systems(connection: sa.Connection, systems: Iterable[System]) -> None:
    """Always in order of name, so that two stations cannot deadlock."""
    rows: dict[str, dict[str, Any]] = {}
    for system in sorted(systems, key=lambda system: system.name):
        row = rows.setdefault(system.name, {})
        row |= {name: value for name, value in vars(system).items() if value is not None}
        if system.hardware_changes is not None:
            row["hardware_changes"] = sorted({day.isoformat() for day in system.hardware_changes})
    old = stored_systems(connection, rows)
    insert = insert_into(connection, schema.systems)
    for stated, alike in groupby(rows.values(), frozenset):
        changes = {name: insert.excluded[name] for name in stated}
        connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=changes), list(alike))
    stale = [
        {"owner": name, "stale_from_us": EARLIEST_US}
        for name, row in rows.items()
        if name not in old
        or any(row[fact] != getattr(old[name], fact) for fact in row.keys() & _BEAR_ON_DAYS)
    ]
    for_each(connection, schema.series.update().where(schema.series.c.system == sa.bindparam("owner")), stale)


def stored_systems(connection: sa.Connection, names: Iterable[str]) -> dict[str, Any]:
    """The rows of those that exist, by name."""
    return {
        row.name: row for row in rows_with(connection, schema.systems.select(), schema.systems.c.name, names)
    }


def _system(row: Any) -> System:
    changes = None if row.hardware_changes is None else tuple(map(date.fromisoformat, row.hardware_changes))
    return System(**row._asdict() | {"hardware_changes": changes})
