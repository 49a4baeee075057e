"""The fleet's rates and their report."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

from daq.service.tasks.databases import database_at
from daq.store import ResultStore

FLEET_RESULT = "fleet"


def report_folder(service_folder: Path, found: datetime) -> Path:
    """Where the report of the rates that were found at that time lies, if this service found them."""
    return service_folder / "fleet" / f"{found.astimezone(UTC):%Y%m%dT%H%M%S.%fZ}"


def refresh(location: str, now: datetime, service_folder: Path) -> None:
    """One analysis gives both the stored rates and their report, so the two agree."""
    folder = report_folder(service_folder, now)
    shutil.rmtree(folder, ignore_errors=True)
    ResultStore(database_at(location)).save(FLEET_RESULT, now, write_report(location, folder))
    for old in set(folder.parent.iterdir()) - {folder}:
        shutil.rmtree(old, ignore_errors=True)


def write_report(location: str, folder: Path) -> dict[str, object]:
    """Returns the rates."""
    from daq.studies.stored_fleet import analyse_stored_fleet

    result = analyse_stored_fleet(database_at(location), traces=True)
    # Only now, as data that give no rates need no plotting.
    from daq.reports.fleet import write_fleet_report

    write_fleet_report(result, folder, "Stored systems")
    return result.to_dict()
