"""One service to a station: its lock, and the note that tells other commands where it listens."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from config import ConfigError, Station


def folder_of(station: Station) -> Path:
    if station.service.folder is None:
        raise ConfigError(
            "The service needs a folder. Set service.folder, or load the station from its file."
        )
    return Path(station.service.folder)


def setup_digest(station: Station) -> str:
    """Differs if a station's file has changed in anything but its [sweep], [service] and [[systems]]."""
    setup = station.model_dump(mode="json", exclude={"sweep", "service", "systems"})
    # A server's host and name, without its user and password.
    setup["database"] = station.database.rpartition("@")[2].partition("?")[0]
    return hashlib.sha256(json.dumps(setup, sort_keys=True).encode()).hexdigest()


@contextlib.contextmanager
def sole_service(station: Station) -> Iterator[None]:
    """The system releases the lock when its process ends, however that happens."""
    folder = folder_of(station)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        where = f" at {note['url']}" if (note := read_note(station)) else ""
        raise ConfigError(
            f"A service is already running for {station.name}{where}. Use it, or stop it."
        ) from None
    try:
        _note_file(station).unlink(missing_ok=True)
        yield
    finally:
        _note_file(station).unlink(missing_ok=True)
        lock.release()


def write_note(station: Station, url: str, instance: str) -> None:
    draft = _note_file(station).with_suffix(".new")
    draft.write_text(json.dumps({"url": url, "instance": instance}), encoding="utf-8")
    draft.replace(_note_file(station))


def read_note(station: Station) -> dict[str, str] | None:
    """A service that was killed leaves its note behind."""
    try:
        note = json.loads(_note_file(station).read_text(encoding="utf-8"))
        return {key: str(note[key]) for key in ("url", "instance")}
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def _note_file(station: Station) -> Path:
    return folder_of(station) / "address.json"
