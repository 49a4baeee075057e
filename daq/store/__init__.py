"""The database. Raw readings are kept and never rewritten; results are derived from them."""

from daq.store.database import Database
from daq.store.sweeps import SweepState, SweepStore

__all__ = ["Database", "SweepState", "SweepStore"]
