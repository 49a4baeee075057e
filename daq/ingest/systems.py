"""Facts about systems, from a table or a station file."""

from dataclasses import asdict, replace
from pathlib import Path

from analysis import Notice
from analysis.meter_files import zone_name
from analysis.systems_table import read_systems_table
from analysis.tables import ReadOptions
from daq.ingest.opening import open_database
from daq.store import Database, ImportStore, System, SystemStore


def ingest_systems(
    database: Database, path: Path, options: ReadOptions | None = None, *, dry_run: bool = False
) -> tuple[list[System], list[Notice]]:
    """The file's systems as they now stand, or would, and warnings. What the file leaves blank stays as stored."""
    store = SystemStore(database)
    before = store.all()
    if path.is_dir() or path.suffix.lower() == ".toml":
        stated, notices = _station_systems(path, before), list[Notice]()
    else:
        facts, notices = read_systems_table(path, options)
        zoned = (replace(each, zone=each.zone and zone_name(each.zone)) for each in facts.values())
        stated = [System(**asdict(each)) for each in zoned]
    systems = [
        replace(
            before.get(s.name, s), **{name: value for name, value in asdict(s).items() if value is not None}
        )
        for s in stated
    ]
    clock_time = clock_time_imports(database)
    for system in systems:
        old = before.get(system.name)
        if old and system.name in clock_time and system.zone not in (None, "UTC", old.zone):
            message = (
                f"Import {clock_time[system.name]} stored the times of {system.name!r} without a zone, so in "
                f"{system.zone} its days are cut wrongly. Undo it with --take-back, and import it again."
            )
            notices.append(Notice("import_without_zone", message))
    if not dry_run:
        store.save(stated)
    return systems, notices


def _station_systems(path: Path, stored: dict[str, System]) -> list[System]:
    """What the service would save, tried on a copy so that a dry run changes nothing."""
    # pydantic takes a while to load, and most imports do without it.
    from config import load_station
    from daq.store.station_systems import save_systems

    station = load_station(path)
    names = {meter.name for meter in station.meters} | {system.name for system in station.systems}
    with open_database(None, dry_run=True) as copy:
        SystemStore(copy).save(stored[name] for name in names & stored.keys())
        save_systems(station, copy)
        return list(SystemStore(copy).all().values())


def clock_time_imports(database: Database) -> dict[str, int]:
    """For each system whose times were stored as if UTC, the latest such import."""
    return {
        name: each.id for each in ImportStore(database).all() for name in each.details.get("clock_time", [])
    }
