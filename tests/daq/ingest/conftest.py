import json
import shutil
from pathlib import Path

import pytest

from daq.ingest import open_database
from daq.store import Database
from tests.daq.ingest.production import outcome


@pytest.fixture(scope="package")
def empty_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "heliodaq.db"
    Database(path).close()
    return path


@pytest.fixture
def db(tmp_path, empty_file):
    """Copying a database is quicker than making one."""
    return Path(shutil.copy(empty_file, tmp_path))


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="roof.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="package")
def empty_database():
    with open_database(None, dry_run=True) as database:
        yield database


@pytest.fixture
def tried(empty_database, tmp_path):
    """A dry run of a text, of JSON's content, or of a file."""

    def tried(content, arguments="", name="roof.csv"):
        path = content
        if not isinstance(content, Path):
            path = tmp_path / name
            text = content if isinstance(content, str | bytes) else json.dumps(content)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return outcome(empty_database, path, arguments)

    return tried
