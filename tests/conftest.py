import os

# Test workers already fill the cores. This must precede the first import of numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import running_postgres

    with running_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """Where an empty database may be made, on each engine."""
    if request.param == "sqlite":
        return str(tmp_path / "heliodaq.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(database_url):
    from daq.store import Database

    with Database(database_url) as opened:
        yield opened
