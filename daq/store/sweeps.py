"""Writes a sweep's raw readings as they arrive, and reads them back."""

import contextlib
import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from daq.errors import StoreError
from daq.store import schema
from daq.store.database import Database, insert_new
from daq.store.mounts import MountStore, photos_of
from daq.store.revisions import Revision, read_revisions
from daq.store.specimens import index_sweep
from drivers.roles import Matrix, Record, Value

_MAX_ID = 2**31 - 1


class SweepState(StrEnum):
    RUNNING = "running"
    COMPLETE = "complete"
    REFUSED = "refused"
    CLOUDED = "clouded"
    STOPPED = "stopped"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


class Verdict(StrEnum):
    GOOD = "good"
    CLOUD = "cloud"
    MOVED = "moved"
    POOR_SKY = "poor_sky"
    SHADED = "shaded"  # good, and read behind the screen


@dataclass(frozen=True)
class SweepHeader:
    station: str
    started: datetime
    operator: str
    notes: str
    software_version: str
    station_snapshot: Mapping[str, Any]
    plan: Mapping[str, Any]
    instruments: Mapping[str, Mapping[str, str]]
    declination_deg: float
    state: SweepState = SweepState.RUNNING
    reason: str = ""
    ended: datetime | None = None
    tracker_stopped: bool | None = None


@dataclass(frozen=True)
class ClockCheck:
    """`offset_s` is the logger's clock less UTC: as `found`, `before` the sweep once corrected, and `after` it.

    A resumed sweep adds the number of the sitting, as in `before 2`.
    """

    phase: str
    time: datetime
    offset_s: float


@dataclass(frozen=True)
class Dwell:
    """One stay at one step. A step that a cloud spoilt has several."""

    number: int
    step: int
    target_aoi_deg: float
    target_azimuth_deg: float
    target_elevation_deg: float
    usable_from: datetime
    usable_until: datetime
    verdict: Verdict


@dataclass(frozen=True)
class PoseReading:
    time: datetime
    matrix: Matrix
    tracker_azimuth_deg: float | None
    tracker_elevation_deg: float | None


@dataclass
class StoredSweep:
    """`header` holds the operator, notes and station as the last of `revisions` left them."""

    id: int
    header: SweepHeader
    clock_checks: list[ClockCheck] = field(default_factory=list)
    dwells: list[Dwell] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    poses: list[PoseReading] = field(default_factory=list)
    revisions: list[Revision] = field(default_factory=list)
    is_superseded: bool = False
    photos: dict[str, bytes] = field(default_factory=dict)

    def raw_sha256(self) -> str:
        """Of all that was measured, so that no correction changes it, and neither does the database's engine."""
        readings = {
            "clock_checks": [*map(vars, self.clock_checks)],
            "dwells": [*map(vars, self.dwells)],
            "poses": [*map(vars, self.poses)],
            "records": [_record_row(record) for record in self.records],
        }
        text = json.dumps(readings, sort_keys=True, separators=(",", ":"), default=datetime.isoformat)
        return hashlib.sha256(text.encode()).hexdigest()


class SweepStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.mounts = MountStore(database)

    def begin(self, header: SweepHeader) -> int:
        with self._database.writing() as connection:
            added = connection.execute(schema.sweeps.insert().returning(schema.sweeps.c.id), vars(header))
            sweep_id = int(added.scalar_one())
            index_sweep(connection, sweep_id, header.station, header.started, header.station_snapshot)
            return sweep_id

    def add(
        self,
        sweep_id: int,
        *,
        records: Sequence[Record] = (),
        poses: Sequence[PoseReading] = (),
        dwells: Sequence[Dwell] = (),
        clock_checks: Sequence[ClockCheck] = (),
    ) -> None:
        with self._database.writing() as connection:
            for table, rows in (
                (schema.sweep_records, map(_record_row, records)),
                (schema.sweep_poses, map(vars, poses)),
                (schema.sweep_dwells, map(vars, dwells)),
                (schema.sweep_clock_checks, map(vars, clock_checks)),
            ):
                insert_new(connection, table, [{"sweep_id": sweep_id, **row} for row in rows])

    def finish(
        self, sweep_id: int, state: SweepState, reason: str, ended: datetime, stopped: bool | None
    ) -> None:
        self._update(sweep_id, state=state, reason=reason, ended=ended, tracker_stopped=stopped)

    def reopen(self, sweep_id: int) -> None:
        """For the rest of a sweep that ended early."""
        self._update(sweep_id, state=SweepState.RUNNING, reason="", ended=None, tracker_stopped=None)

    def _update(self, sweep_id: int, **values: Any) -> None:
        with self._database.writing() as connection:
            connection.execute(schema.sweeps.update().filter_by(id=sweep_id).values(values))

    def make_room(self) -> None:
        """On a full disk: once SQLite's log is copied into the database, a small write can reuse its space."""
        if file := self._database.file:
            with contextlib.suppress(sa.exc.SQLAlchemyError):
                file.checkpoint_if_due(at_once=True)

    def started(self, sweep_id: int) -> datetime | None:
        """None if there is no such sweep."""
        query = sa.select(schema.sweeps.c.started).where(schema.sweeps.c.id == sweep_id)
        with self._database.reading() as connection:
            started: datetime | None = connection.scalar(query)
        return started

    def running(self, station: str) -> list[int]:
        sweeps = schema.sweeps.c
        query = sa.select(sweeps.id).where(sweeps.station == station, sweeps.state == SweepState.RUNNING)
        with self._database.reading() as connection:
            return list(connection.scalars(query))

    def headers(self, *, station: str | None = None, limit: int | None = None) -> dict[int, SweepHeader]:
        """By id, newest first."""
        query = schema.sweeps.select().order_by(schema.sweeps.c.id.desc()).limit(limit)
        query = query if station is None else query.where(schema.sweeps.c.station == station)
        with self._database.reading() as connection:
            return {row["id"]: _header(row) for row in connection.execute(query).mappings()}

    def load(self, sweep_id: int, revision: int | None = None) -> StoredSweep:
        """At its latest revision, or at this one; 0 is the sweep as it was measured."""

        def rows(table: sa.Table) -> list[dict[str, Any]]:
            columns = [column for column in table.c if column.name != "sweep_id"]
            query = sa.select(*columns).where(table.c.sweep_id == sweep_id).order_by(*table.primary_key)
            return [dict(row) for row in connection.execute(query).mappings()]

        with self._database.reading() as connection:
            query = schema.sweeps.select().where(schema.sweeps.c.id == min(abs(sweep_id), _MAX_ID))
            found = connection.execute(query).mappings().first()
            if found is None or found["id"] != sweep_id:
                newest = connection.scalar(sa.select(sa.func.max(schema.sweeps.c.id)))
                hint = f"The newest is {newest}." if newest else "It has none."
                raise StoreError(f"There is no sweep {sweep_id} in {self._database.label}. {hint}")
            revisions = read_revisions(connection, sweep_id)
            if not 0 <= (revision or 0) <= len(revisions):
                raise StoreError(
                    f"Sweep {sweep_id} has no revision {revision}. Its latest is {len(revisions)}."
                )
            revisions, is_superseded = revisions[:revision], revision not in (None, len(revisions))
            header = _revised(_header(found), revisions[-1]) if revisions else _header(found)
            return StoredSweep(
                sweep_id,
                header,
                [ClockCheck(**row) for row in rows(schema.sweep_clock_checks)],
                [replace(Dwell(**row), verdict=Verdict(row["verdict"])) for row in rows(schema.sweep_dwells)],
                [_record(row) for row in rows(schema.sweep_records)],
                [PoseReading(**row) for row in rows(schema.sweep_poses)],
                revisions,
                is_superseded,
                photos_of(connection, header.station_snapshot),
            )


def storable(values: Mapping[str, Value]) -> dict[str, object]:
    """A record's values as JSON allows them: null for NaN and infinity, text for a time."""

    def convert(value: Value) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return None
        return value.isoformat() if isinstance(value, datetime) else value

    return {name: convert(value) for name, value in values.items()}


def _record_row(record: Record) -> dict[str, Any]:
    return {"logger_time": record.time, "number": record.number, "readings": storable(record.values)}


def _record(row: Mapping[Any, Any]) -> Record:
    values = {name: math.nan if value is None else value for name, value in row["readings"].items()}
    return Record(row["number"], row["logger_time"], values)


def _header(row: sa.RowMapping) -> SweepHeader:
    columns = {name: value for name, value in row.items() if name != "id"}
    return replace(SweepHeader(**columns), state=SweepState(row["state"]))


def _revised(header: SweepHeader, last: Revision) -> SweepHeader:
    return replace(header, operator=last.operator, notes=last.notes, station_snapshot=last.station_snapshot)
