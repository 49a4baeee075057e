"""Instruments: a byte codec with no I/O, and a small blocking driver on top."""

from drivers.errors import AddressError, InstrumentError, NoAnswer

__all__ = ["AddressError", "InstrumentError", "NoAnswer"]
