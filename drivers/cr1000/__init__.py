"""The Campbell Scientific CR1000 logger, over serial or TCP. See docs/cr1000.md."""

from drivers.cr1000.collection import Batch, Cursor
from drivers.cr1000.driver import Cr1000
from drivers.pakbus.messages import ProgramStatistics
from drivers.pakbus.tables import Field, Table

__all__ = ["Batch", "Cr1000", "Cursor", "Field", "ProgramStatistics", "Table"]
