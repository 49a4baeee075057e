"""Corrects what a stored sweep says of its calibrations, specimens, operator or notes."""

import copy
import difflib
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from analysis import InputError, Notice
from config import Station
from config.loading import validate
from daq.errors import SweepRefused
from daq.instruments.recalibration import BUDGET_KEYS, recalibrated
from daq.store import Database, SweepState, SweepStore
from daq.store.revisions import Revision, add_revision
from daq.store.sweeps import StoredSweep
from daq.studies.typed_numbers import number
from daq.sweep.samples import station_of

# These say where a reading came from, and so which module it is of.
_WIRING = ("field", "input", "modbus", "wires", "bridge_ohm")
_TEXTS = {"name", "maker", "type", "serial", "technology", "job", "customer", "photo", "model", "due"}
_BY_ANGLE = ("aoi_deg", "response", "uncertainty_percent")
_LONGEST_WHY, _LONGEST_NOTES = 2000, 100_000


def correctable(sweep: StoredSweep) -> dict[str, Any]:
    """Each value that may be corrected, by its key. `modules[2]` is the sweep's second module."""
    return _values(station_of(sweep).snapshot(), sweep.header.operator, sweep.header.notes)


def correct_sweep(
    database: Database,
    sweep_id: int,
    changes: Mapping[str, Any],
    *,
    who: str,
    why: str,
    time: datetime,
    calibration: Station | None = None,
    based_on: int | None = None,
) -> tuple[Revision, list[Notice]]:
    """Stores the next revision. A number may be given as text, and "" takes a value away.

    calibration: a station file, whose calibrations are applied after `changes`.
    based_on: the revision that the caller looked at. If there is a later one, nothing is stored.
    """
    who, why = who.strip(), why.strip()
    if not (who and why and len(who + why) <= _LONGEST_WHY and "\0" not in who + why):
        raise InputError(f"A correction needs who made it and why, in at most {_LONGEST_WHY} characters.")
    sweep = SweepStore(database).load(sweep_id)
    if sweep.header.state is SweepState.RUNNING:
        raise SweepRefused(f"Sweep {sweep_id} is still running. Correct it when it has ended.")
    station, texts = _changed(sweep, changes)
    warnings: list[Notice] = []
    if calibration:
        station, warnings = recalibrated(station, calibration)
        if other := next((each for each in warnings if each.code == "serial_differs"), None):
            raise InputError(
                f"{other.message} Nothing was stored. Give the file of that day's instruments, or also correct "
                "the serial number if it was recorded wrongly."
            )
    old, new = correctable(sweep), _values(station.snapshot(), **texts)
    listed = [
        {"key": key, "old": old.get(key), "new": new.get(key)}
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if not listed:
        raise InputError(f"That changes nothing in sweep {sweep_id}, so no revision was stored.")
    if _wiring(station) != _wiring(station_of(sweep)):
        raise InputError(
            f"The station file's radiometers are on other fields than in sweep {sweep_id}. Use --set."
        )
    for photo in {m.photo for m in station.modules if m.photo} - set(map(str, old.values())):
        if SweepStore(database).mounts.photo(photo) is None:
            raise InputError("That photograph is not in the database. Send it again.")
    following = (len(sweep.revisions) if based_on is None else based_on) + 1
    revision = Revision(following, time, who, why, listed, station_snapshot=station.snapshot(), **texts)
    add_revision(database, sweep_id, revision)
    return revision, warnings


def _wiring(station: Station) -> list[str]:
    return [channel.field for channel in station.channels().values()]


def _changed(sweep: StoredSweep, changes: Mapping[str, Any]) -> tuple[Station, dict[str, str]]:
    before = station_of(sweep)
    tables: dict[str, Any] = copy.deepcopy(before.snapshot()) | {
        "operator": sweep.header.operator,
        "notes": sweep.header.notes,
    }
    places = dict(_places(tables))
    for key, value in changes.items():
        if key not in places:
            close = difflib.get_close_matches(key, places, n=1)
            hint = f"Did you mean {close[0]}?" if close else "`heliodaq revise --list` shows what can."
            raise InputError(f"{key} cannot be corrected. {hint}")
        table, name = places[key]
        table[name] = _typed(key, value)
    for position, (old, new) in enumerate(zip(before.modules, tables["modules"], strict=True), 1):
        # A specimen that goes by its serial number must not keep the wrong one for a name.
        if old.name == old.serial and f"modules[{position}].name" not in changes:
            new["name"] = new["serial"] or old.name
    texts = {key: tables.pop(key) or "" for key in ("operator", "notes")}
    if not all(isinstance(t, str) and len(t) <= _LONGEST_NOTES and "\0" not in t for t in texts.values()):
        raise InputError(f"The operator and the notes are text, of at most {_LONGEST_NOTES:,} characters.")
    epoa = tables["radiometers"]["epoa"]
    epoa["by_angle"] = epoa["by_angle"] if any(epoa["by_angle"].values()) else None
    names = {old.name: new["name"] for old, new in zip(before.modules, tables["modules"], strict=True)}
    tables["sweep"]["matched_cell"] = names.get(before.sweep.matched_cell or "")
    return validate(Station, tables, source="The correction"), texts


def _typed(key: str, value: Any) -> Any:
    name = key.rpartition(".")[2]
    if not isinstance(value, str) or name in ("operator", "notes"):
        return value
    if name in _TEXTS or not value.strip():
        return value.strip() or None
    if ".by_angle." in key:
        return [number(part, key, "0.98") for part in value.strip("[] ").split(",")]
    return number(value, key, "8.62")


def _values(snapshot: Mapping[str, Any], operator: str, notes: str) -> dict[str, Any]:
    tables = copy.deepcopy(dict(snapshot)) | {"operator": operator, "notes": notes}
    return {key: table[name] for key, (table, name) in _places(tables)}


def _places(tables: dict[str, Any]) -> Iterator[tuple[str, tuple[dict[str, Any], str]]]:
    """Each key, with the table that holds its value and its name there."""

    def within(prefix: str, table: dict[str, Any]) -> Iterator[tuple[str, tuple[dict[str, Any], str]]]:
        for name, value in table.items():
            if name == "by_angle":
                table[name] = value = value or dict.fromkeys(_BY_ANGLE)
            if name in _WIRING or (name, value) == ("ediff", None) or f"{prefix}.{name}".endswith(".tc.type"):
                continue
            if isinstance(value, dict):
                yield from within(f"{prefix}.{name}", value)
            else:
                yield f"{prefix}.{name}", (table, name)

    yield from ((name, (tables, name)) for name in ("operator", "notes"))
    for position, module in enumerate(tables["modules"], 1):
        yield from within(f"modules[{position}]", module)
    yield from within("radiometers", tables["radiometers"])
    yield from ((f"sweep.{name}", (tables["sweep"], name)) for name in sorted(BUDGET_KEYS))
