"""A station's writer. It delivers only to the database that it knows, and never under another station's names."""

import contextlib
import hashlib
import socket
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from config import Station
from daq.errors import DatabaseLost, NoDatabase, StoreError, StoreUnavailable
from daq.store import schema
from daq.store.backup import BackupFolder
from daq.store.database import Damaged, Database, file_of, insert_new, upsert
from daq.store.readings import MeterReading
from daq.store.spool import Item, Spool, SpooledWriter
from daq.store.station_note import StationNote, way_to
from daq.store.station_systems import save_systems

# heliodaq never empties these.
_GROWING = (schema.polled_readings, schema.logger_blocks, schema.sweeps, schema.events)
_NOTE_LAG_S = 60.0
_IDENTITY = sa.select(schema.database_identity.c.id)
_HAS_ROWS = sa.select(*(sa.exists().select_from(table) for table in _GROWING))
_STATION = schema.stations.select().filter_by(name=sa.bindparam("name"))
_LOCK_STATION = _STATION.with_for_update()


class NameTaken(StoreError):
    """Another station writes to this database under the same name."""


class StationWriter(SpooledWriter):
    """For one thread. `taken_systems` holds the station that has each name which this one wanted too.

    `on_gone` is handed a database whose file has vanished, while it can still be copied. `on_rollback` is called
    when the database turns out to be an earlier state of itself.
    """

    def __init__(self, station: Station, folder: Path, spool: Spool) -> None:
        super().__init__(station.database, spool)
        self.note = self._written_note = StationNote.read(folder, station.database)
        self.taken_systems: dict[str, str] = {}
        self.on_gone: Callable[[Database], None] = lambda _: None
        self.on_rollback: Callable[[], None] = lambda: None
        self._station, self._folder = station, folder
        self._own = {"place": _place(station, folder), "instruments": _instruments(station)}
        self._is_registered = self._has_saved_systems = False
        self._noted_s = 0.0

    def close(self) -> None:
        self._write_note(at_once=True)
        super().close()

    def _open(self) -> Database:
        backups, path = BackupFolder.of(self._station), file_of(self._station.database)
        is_known = self.note.identity is not None
        if not is_known and backups and path and not (path.is_file() and path.stat().st_size):
            is_known = any(
                held.may_belong_to(self._station.name, None) for _, held in backups.copies_of(None)
            )
        try:
            database = Database(self._station.database, create=not is_known)
        except (NoDatabase, Damaged, StoreUnavailable) as error:
            is_missing = not isinstance(error, StoreUnavailable) or "does not exist" in str(error)
            if is_known and is_missing:
                raise self._lost(str(error).partition(". Check")[0].rstrip(".")) from None
            raise
        try:
            self._verify(database)
        except BaseException:
            database.close()
            raise
        return database

    def _confirm(self) -> None:
        super()._confirm()
        database = self.database()
        try:
            self._verify(database)
        except StoreError as error:
            # What was restored in its place may need a migration, and a role may have been given its rights.
            if isinstance(error, DatabaseLost) or not isinstance(error, StoreUnavailable):
                self._let_go(database)
            raise

    def _let_go(self, database: Database) -> None:
        if database.is_gone:
            self.on_gone(database)
        super()._let_go(database)

    def _store(self, items: Sequence[Item]) -> None:
        # Before, so that nothing goes to another database; after, so that the spool keeps what a lost one took.
        self._verify(self.database(), is_delivering=True)
        super()._store([self._renamed(item) for item in items])
        self._verify(self.database())

    def _renamed(self, item: Item) -> Item:
        if item.station in self.note.refused_names:
            item = replace(item, station=self._station.name)
        if isinstance(item, MeterReading) and item.system in self.taken_systems:
            item = replace(item, system=self.stored_name(item.system))
        return item

    def stored_name(self, system: str) -> str:
        return f"{system}@{self._station.name}" if system in self.taken_systems else system

    def _verify(self, database: Database, *, is_delivering: bool = False) -> None:
        try:
            if is_delivering or not self._is_as_noted(database):
                self._sign_in(database)
        except Damaged as error:
            raise self._lost(str(error).rstrip(".")) from None
        except NameTaken:
            self.note = replace(
                self.note, refused_names=sorted({*self.note.refused_names, self._station.name})
            )
            raise
        finally:
            self._write_note()
        if not self._has_saved_systems:
            renamed = {
                key: tuple(each.model_copy(update={"name": self.stored_name(each.name)}) for each in entries)
                for key, entries in (("meters", self._station.meters), ("systems", self._station.systems))
            }
            save_systems(self._station.model_copy(update=renamed), database)
            self._has_saved_systems = True

    def _is_as_noted(self, database: Database) -> bool:
        if not self._is_registered:
            return False
        with database.reading() as connection:
            row = connection.execute(_STATION, {"name": self._station.name}).first()
            found = row and (identity_of(connection), row.token, row.deliveries, _filled(connection))
        return bool(found == (self.note.identity, self.note.token, self.note.deliveries, self.note.filled))

    def _sign_in(self, database: Database) -> None:
        """Counts a delivery in the station's row. A count that has fallen shows that the database was restored."""
        note, name, taken = self.note, self._station.name, self.taken_systems
        with database.writing() as connection:
            identity, filled = identity_of(connection), _filled(connection)
            if identity is None or note.identity not in (None, identity):
                state = (
                    "has been emptied" if identity is None else "is not the one that this station wrote to"
                )
                raise self._lost(f"The database {database.label} {state}")
            row = connection.execute(_LOCK_STATION, {"name": name}).first()
            row = row or self._take_over_old_name(connection)
            deliveries = row.deliveries if row else 0
            is_rolled_back = deliveries < note.deliveries
            if not is_rolled_back and (emptied := [table for table in note.filled if table not in filled]):
                raise self._lost(f"In the database {database.label}, {', '.join(emptied)} has been emptied")
            is_arriving = is_rolled_back or not self._is_registered
            if row and not (self._is_own(row) if is_arriving else row.token == note.token):
                raise NameTaken(
                    f"Another station writes to {database.label} under the name {name!r}. Readings wait in the "
                    "spool. Give this one its own name; or, if it replaces the other, stop the service and run "
                    "`heliodaq restore STATION --accept`."
                )
            # A new token at each start, so that of two copies of one station's folder, one finds out.
            token = note.token if self._is_registered else uuid.uuid4().hex
            # This fails while pg_restore is at work, which adds the keys only after all rows and sequences.
            upsert(
                connection,
                schema.stations,
                {"name": name, "token": token, "deliveries": deliveries + 1, **self._own},
            )
            if is_arriving:
                taken = self._claim_systems(connection)
        self.note = replace(note, identity=identity, token=token, deliveries=deliveries + 1, filled=filled)
        self._is_registered, self.taken_systems = True, taken
        self._has_saved_systems &= not is_arriving
        if is_rolled_back:
            self.on_rollback()

    def _is_own(self, row: Any) -> bool:
        """Two of three signs, so that a station may move, or lose its folder, or change its instruments."""
        shares_instruments = bool(set(row.instruments) & set(self._own["instruments"]))
        return bool(
            (row.token == self.note.token) + (row.place == self._own["place"]) + shares_instruments >= 2
        )

    def _take_over_old_name(self, connection: sa.Connection) -> Any:
        """A station that was renamed in place keeps its systems."""
        query = schema.stations.select().filter_by(token=self.note.token, place=self._own["place"])
        if row := connection.execute(query).first():
            connection.execute(schema.stations.delete().filter_by(name=row.name))
            systems = schema.polled_systems.update().filter_by(station=row.name)
            connection.execute(systems.values(station=self._station.name))
        return row

    def _claim_systems(self, connection: sa.Connection) -> dict[str, str]:
        name, wanted = self._station.name, {meter.name for meter in self._station.meters}
        insert_new(
            connection, schema.polled_systems, [{"system": s, "station": name} for s in sorted(wanted)]
        )
        wanted -= {system.name for system in self._station.systems if system.shared}
        others = connection.execute(
            schema.polled_systems.select().where(schema.polled_systems.c.station != name)
        )
        return {row.system: row.station for row in others if row.system in wanted}

    def _lost(self, what: str) -> DatabaseLost:
        restore = "run `heliodaq restore STATION`" if file_of(self._station.database) else "restore its dump"
        return DatabaseLost(
            f"{what}. Its data may be lost, so readings wait in the spool. Put it back, or stop the service and "
            f"{restore}. To go on without them, run `heliodaq restore STATION --accept`."
        )

    def _write_note(self, *, at_once: bool = False) -> None:
        """The count of deliveries may lag, as only a count that is too high would raise a false alarm."""
        note, written = self.note, self._written_note
        is_due = (
            at_once or time.monotonic() > self._noted_s + _NOTE_LAG_S or note.deliveries < written.deliveries
        )
        if note != written and (is_due or replace(note, deliveries=written.deliveries) != written):
            # On a full disk it stays in memory, and is tried again.
            with contextlib.suppress(OSError):
                note.write(self._folder)
                self._written_note, self._noted_s = note, time.monotonic()


def identity_of(connection: sa.Connection) -> str | None:
    identity: str | None = connection.scalar(_IDENTITY)
    return identity


def accept_database(station: Station, folder: Path, database: Database) -> Path:
    """Makes this the station's database as it is, and its name its own. Returns the note that says so."""
    with database.writing() as connection:
        if (identity := identity_of(connection)) is None:
            identity = uuid.uuid4().hex
            connection.execute(schema.database_identity.insert(), {"id": identity})
        # The row stays, so that a station which still runs under this name finds out.
        note = replace(StationNote.read(folder, station.database).afresh(identity), token=uuid.uuid4().hex)
        own = {"token": note.token, "place": _place(station, folder), "instruments": _instruments(station)}
        connection.execute(schema.stations.update().filter_by(name=station.name).values(own))
    return note.write(folder)


def _filled(connection: sa.Connection) -> list[str]:
    found = connection.execute(_HAS_ROWS).one()
    return [table.name for table, has_rows in zip(_GROWING, found, strict=True) if has_rows]


def _place(station: Station, folder: Path) -> str:
    """All who write to a SQLite file are on one computer, and may be moved with it."""
    if path := file_of(station.database):
        return way_to(folder, path.parent)
    return f"{socket.gethostname()}:{folder.resolve()}"


def _instruments(station: Station) -> list[str]:
    """Digests of a sample of its addresses, which stays much the same as instruments come and go."""
    site = f"{station.site.latitude_deg} {station.site.longitude_deg}"
    addresses = set(station.addresses().values()) or {""}
    return sorted(hashlib.sha256(f"{site} {address}".encode()).hexdigest()[:8] for address in addresses)[:20]
