"""The daily jobs. Each asks what it last made, so one that was missed or failed is made up for."""

import logging
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

from config import Station
from daq.errors import StoreError
from daq.service.outbox import Outbox
from daq.service.schedule import Daily
from daq.store import ReadingStore, ResultStore, back_up

FLEET_RESULT = "fleet"
_SHORTEST_RECORD = timedelta(days=365)
_log = logging.getLogger(__name__)


class Backup:
    def __init__(self, station: Station, outbox: Outbox) -> None:
        self.daily = Daily(station.service.backup_at, station.site.zone)
        self._settings = station.service
        self._outbox = outbox

    def make_if_due(self) -> None:
        if self._outbox.condition.state == "down":
            return
        database, now = self._outbox.database(), self._outbox.journal.clock.now()
        if database.path is None:
            return
        folder, stem = (
            Path(self._settings.backup_folder or database.path.parent / "backups"),
            database.path.stem,
        )
        first, last = (f"{stem}-{at.astimezone(UTC):%Y%m%dT%H%M%SZ}.db" for at in (self.daily.slot(now), now))
        if not (folder.is_dir() and any(first <= path.name <= last for path in folder.iterdir())):
            _log.info("Backed up to %s", back_up(database, folder, now, keep=self._settings.backups_kept))


class FleetRefresh:
    """The analysis runs in a process of its own, so that it delays no step of a sweep and no stop."""

    def __init__(self, station: Station, outbox: Outbox, closing: threading.Event) -> None:
        self.daily = Daily(station.service.fleet_at, station.site.zone)
        self.is_running = False
        self.is_asked_for = False
        self._station = station
        self._outbox = outbox
        self._closing = closing
        self._failure: tuple[datetime, str] | None = None

    def refresh_if_due(self) -> None:
        now = self._outbox.journal.clock.now()
        slot = self.daily.slot(now)
        is_asked_for, self.is_asked_for = self.is_asked_for, False
        if is_asked_for or self._is_due(slot, now):
            self.is_running = True
            try:
                problem = self._analyse(now)
            finally:
                self.is_running = False
            self._failure = (slot, problem) if problem else None
        if self._failure:
            raise StoreError(f"The fleet's rates were not refreshed. {self._failure[1]}")

    def _is_due(self, slot: datetime, now: datetime) -> bool:
        has_failed = self._failure is not None and self._failure[0] == slot
        if has_failed or not self._station.service.refresh_fleet or self._outbox.condition.state == "down":
            return False
        database = self._outbox.database()
        latest = ResultStore(database).latest(FLEET_RESULT)
        if latest and slot <= latest[0] <= now:
            return False
        return any(
            each.last_time - each.first_time >= _SHORTEST_RECORD
            for each in ReadingStore(database).summaries()
        )

    def _analyse(self, now: datetime) -> str | None:
        command = [sys.executable, "-P", "-m", "daq.service.fleet_process", now.isoformat()]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            # On standard input, because any user can read a command line, and the URL may hold a password.
            location: bytes | None = self._station.database.encode()
            while not self._closing.is_set():
                try:
                    problem, _ = process.communicate(location, timeout=0.2)
                except subprocess.TimeoutExpired:
                    location = None
                    continue
                if process.returncode == 0:
                    _log.info("Refreshed the fleet's rates.")
                    return None
                return problem.decode(errors="replace") or "Run `heliodaq fleet --db` to see why."
            process.kill()
        return None
