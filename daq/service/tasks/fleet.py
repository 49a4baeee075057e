"""The fleet's rates and their report."""

from datetime import datetime
from pathlib import Path

from daq.service.tasks import database_at
from daq.store import Database, ResultStore

FLEET_RESULT = "fleet"


def store_rates(database: Database, now: datetime) -> None:
    from daq.fleet import analyse_stored_fleet

    ResultStore(database).save(FLEET_RESULT, now, analyse_stored_fleet(database).to_dict())


def refresh(location: str, now: datetime) -> None:
    with Database(location, create=False) as database:
        store_rates(database, now)


def write_report(location: str, folder: Path) -> None:
    from daq.fleet import analyse_stored_fleet
    from daq.reports.fleet import write_fleet_report

    write_fleet_report(analyse_stored_fleet(database_at(location), traces=True), folder, "Stored systems")
