import pytest


@pytest.fixture
def db(tmp_path):
    return tmp_path / "heliodaq.db"


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="roof.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write
