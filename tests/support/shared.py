"""Outside data sits in ../shared/data and is read in place."""

from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def shared_path(relative):
    """The path of a shared file or folder; skips the test where it is absent."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"outside data is not part of the project: {relative} is absent")
    return path
