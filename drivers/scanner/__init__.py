"""Keysight 34970A, 34972A and DAQ970A scanners, in the logger's role."""

from drivers.scanner.driver import Scanner
from drivers.scanner.scpi import Input

__all__ = ["Input", "Scanner"]
