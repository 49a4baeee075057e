"""What a `Worker` runs. Results are plain data.

The service imports these modules to name their functions, so each loads plotting and readers only when it runs.
"""

from functools import cache

from daq.store import Database


@cache
def database_at(location: str) -> Database:
    """Open for as long as the worker's process lives."""
    return Database(location, create=False)
