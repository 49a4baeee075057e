"""Pure functions from tables to results, their file readers and their plots."""

from analysis.notices import InputError, Notice

__all__ = ["InputError", "Notice"]
