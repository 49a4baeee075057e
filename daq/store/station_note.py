"""What a station remembers of its database, kept outside it so that its loss can be noticed."""

import json
import os
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

from daq.instruments.tracker_files import replace_file
from daq.store.database import address_of, file_of

_NAME = "database.json"


@dataclass(frozen=True)
class StationNote:
    """`token` and `deliveries` are as in the station's row, and `filled` names tables that were seen to hold rows.

    `refused_names` are names that this station had and another held: its spool may still carry them.
    """

    location: str
    identity: str | None = None
    token: str = ""
    deliveries: int = 0
    filled: list[str] = field(default_factory=list)
    refused_names: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path, database: str) -> Self:
        """A station file that names another place has chosen another database, of which nothing is known yet."""
        location = _location_from(folder, database)
        try:
            note = cls(**json.loads((folder / _NAME).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return cls(location)
        return note if note.location == location else replace(note.afresh(None), location=location)

    def afresh(self, identity: str | None) -> Self:
        return replace(self, identity=identity, deliveries=0, filled=[])

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(folder / _NAME, json.dumps(asdict(self)).encode(), durable=True)
        return folder / _NAME


def _location_from(folder: Path, database: str) -> str:
    """Without a user or password, and unchanged if a station's folder is moved with its database in it."""
    path = file_of(database)
    return address_of(database) if path is None else way_to(path, folder)


def way_to(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:
        # On another of Windows' drives.
        return path.resolve().as_posix()
