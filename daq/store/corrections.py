"""Corrects a system's energy afterwards. Readings stay as they were stored, and each correction can be undone."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from analysis.energy import DAY_US
from daq.errors import StoreError
from daq.store import schema
from daq.store.corrected import STRIKE, CorrectedSeries
from daq.store.database import Database, take_turn
from daq.store.derivation import refresh_series
from daq.store.series import ENERGY_KINDS, Kind, bounds_us, from_us, to_us
from daq.store.systems import EARLIEST_US, SystemStore

Direction = Literal["import", "export"]
_MAX_REASON_CHARACTERS = 1000
_MAX_STRUCK = 600_000
# More than an inverter draws in a day of standby.
_STANDBY_KWH = 0.5
_series, _polled = schema.series.c, schema.polled_readings.c


@dataclass(frozen=True)
class Correction:
    """`action` is "strike", or the counter that holds the generation. `first` and `last` are included."""

    id: int
    system: str
    action: str
    first: datetime
    last: datetime
    readings: int
    reason: str
    made: datetime
    undone: datetime | None


class CorrectionStore:
    """A span runs from `start` up to, but without, `end`. It covers only the readings that are stored by now."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> list[Correction]:
        """Oldest first."""
        with self._database.reading() as connection:
            return [
                _correction(row) for row in connection.execute(schema.corrections.select().order_by("id"))
            ]

    def strike(
        self, system: str, reason: str, *, start: datetime | None = None, end: datetime | None = None
    ) -> Correction:
        """Leaves the system's energy readings in this span out of every result."""
        SystemStore(self._database).get(system)
        with self._database.writing() as connection:
            take_turn(connection, "import")
            struck: list[dict[str, Any]] = []
            for row in _energy_series(connection, system):
                for part in CorrectedSeries(connection, row).unstruck(*bounds_us(start, end)):
                    pairs = zip(part.time_us.tolist(), part.value.tolist(), strict=True)
                    struck += [{"series_id": row.id, "time_us": at, "value": value} for at, value in pairs]
                    if len(struck) > _MAX_STRUCK:
                        raise StoreError(f"That is over {_MAX_STRUCK:,} readings. Strike out a shorter span.")
            if not struck:
                raise StoreError(
                    f"{system} has no reading then that is not struck out already. "
                    "`heliodaq export readings` lists their times."
                )
            times_us = [each["time_us"] for each in struck]
            made = _record(connection, system, STRIKE, (min(times_us), max(times_us), len(struck)), reason)
            connection.execute(schema.struck_readings.insert().values(correction_id=made.id), struck)
            _derive_again(connection, system, made)
            return made

    def set_generation(
        self,
        system: str,
        counter: Direction,
        reason: str,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> tuple[Correction, int]:
        """Takes the generation from this counter. Also gives how many polls lack it, and so are left out."""
        SystemStore(self._database).get(system)
        start_us, end_us = bounds_us(start, end)
        counts = sa.func.count(), sa.func.count(_polled[f"{counter}_kwh"])
        query = sa.select(sa.func.min(_polled.time_us), sa.func.max(_polled.time_us), *counts)
        query = query.where(_polled.time_us >= start_us, _polled.time_us < end_us)
        registers = sa.select(_series.id).filter_by(system=system, kind=Kind.REGISTER)
        with self._database.writing() as connection:
            found = connection.execute(query.where(_polled.series_id.in_(registers)))
            first_us, last_us, polls, with_counter = found.one()
            if not polls:
                raise StoreError(
                    f"{system} has no polls in that span. `heliodaq export readings` lists them."
                )
            if not with_counter:
                raise StoreError(
                    f"No poll of {system} in that span holds an {counter} counter. "
                    "If they are of the wrong counter, strike them out."
                )
            made = _record(connection, system, counter, (first_us, last_us, polls), reason)
            _derive_again(connection, system, made)
            return made, polls - with_counter

    def undo(self, number: int) -> Correction:
        with self._database.writing() as connection:
            take_turn(connection, "import")
            found = {row.id: row for row in connection.execute(schema.corrections.select())}.get(number)
            if found is None or found.undone:
                raise StoreError(f"No correction {number} is in force. `heliodaq correct list` shows them.")
            connection.execute(schema.struck_readings.delete().filter_by(correction_id=number))
            update = schema.corrections.update().filter_by(id=number).values(undone=datetime.now(UTC))
            undone = _correction(connection.execute(update.returning(schema.corrections)).one())
            _derive_again(connection, undone.system, undone)
            return undone

    def follow_station(
        self, station: str, counters: Mapping[str, Direction], since: datetime
    ) -> list[Correction]:
        """Where a meter's last polls before `since` took another counter, its `generation` has been corrected.

        That applies to earlier polls too, back to the last day on which the old counter gained more, as it
        did if the meter has been rewired.
        """
        made, done = [], self.all()
        with self._database.reading() as connection:
            rows = connection.execute(schema.series.select().filter_by(station=station, kind=Kind.REGISTER))
            polled = [row for row in rows if row.system in counters]
            spans = {
                row.system: _mistaken_span(connection, row.id, counters[row.system], since) for row in polled
            }
        for system, span in spans.items():
            counter = counters[system]
            if span and not any(
                (c.system, c.action) == (system, counter) and c.last >= span[1] for c in done
            ):
                reason = f'The station file was changed to generation = "{counter}".'
                end = from_us(to_us(span[1]) + 1)
                made.append(self.set_generation(system, counter, reason, start=span[0], end=end)[0])
        return made


def _last_mistaken(counter: str) -> sa.Select[int]:
    own = _polled.series_id == sa.bindparam("series")
    before = sa.select(sa.func.max(_polled.time_us)).where(own, _polled.time_us < sa.bindparam("since"))
    recent = _polled.time_us >= sa.func.coalesce(before.correlate(None).scalar_subquery(), EARLIEST_US)
    return sa.select(sa.func.max(_polled.time_us)).where(
        own, recent, _polled.value != _polled[f"{counter}_kwh"]
    )


_LAST_MISTAKEN = {counter: _last_mistaken(counter) for counter in ("import", "export")}


def _mistaken_span(
    connection: sa.Connection, series: int, counter: Direction, since: datetime
) -> tuple[datetime | None, datetime] | None:
    last_us = connection.scalar(_LAST_MISTAKEN[counter], {"series": series, "since": to_us(since)})
    if last_us is None:
        return None
    new, old = _polled.import_kwh, _polled.export_kwh
    new, old = (new, old) if counter == "import" else (old, new)
    own = _polled.series_id == series
    daily = sa.select(sa.func.max(_polled.time_us)).where(own, _polled.time_us <= last_us, new != 0, old != 0)
    daily = daily.group_by(_polled.time_us // sa.literal_column(str(DAY_US), sa.BigInteger)).correlate(None)
    query = sa.select(_polled.time_us, new, old).where(own, _polled.time_us.in_(daily))
    days = np.array(connection.execute(query.order_by(_polled.time_us)).all(), float).reshape(-1, 3)
    new_kwh, old_kwh = np.abs(np.diff(days[:, 1:], axis=0)).T
    was_right = days[1:, 0][old_kwh > new_kwh + _STANDBY_KWH]
    if not len(was_right):
        return None, from_us(last_us)
    return (from_us(int(was_right[-1]) + 1), from_us(last_us)) if was_right[-1] < days[-1, 0] else None


def _energy_series(connection: sa.Connection, system: str) -> list[Any]:
    query = schema.series.select().where(_series.system == system, _series.kind.in_(ENERGY_KINDS))
    return list(connection.execute(query.order_by(_series.id).with_for_update(key_share=True)))


def _record(
    connection: sa.Connection, system: str, action: str, covered: tuple[int, int, int], reason: str
) -> Correction:
    if not reason.strip() or len(reason) > _MAX_REASON_CHARACTERS or not reason.isprintable():
        raise StoreError(f"Give a reason: one line of up to {_MAX_REASON_CHARACTERS} characters.")
    row = {"system": system, "action": action, "reason": reason.strip(), "made": datetime.now(UTC)}
    row |= dict(zip(("first_us", "last_us", "readings"), covered, strict=True))
    return _correction(
        connection.execute(schema.corrections.insert().returning(schema.corrections), row).one()
    )


def _derive_again(connection: sa.Connection, system: str, changed: Correction) -> None:
    for row in _energy_series(connection, system):
        update = schema.series.update().filter_by(id=row.id).values(stale_from_us=EARLIEST_US)
        if changed.action == STRIKE:
            # The readings of a strike that was undone may lie outside the span.
            update = update.values(
                first_us=min(row.first_us, to_us(changed.first)),
                last_us=max(row.last_us, to_us(changed.last)),
            )
            CorrectedSeries(connection, connection.execute(update.returning(schema.series)).one()).fit_span()
        else:
            connection.execute(update)
        refresh_series(connection, [row.id])


def _correction(row: Any) -> Correction:
    span = from_us(row.first_us), from_us(row.last_us)
    return Correction(row.id, row.system, row.action, *span, row.readings, row.reason, row.made, row.undone)
