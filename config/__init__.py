"""The station file: its schema, an example, and the logger program that matches it."""

from config.loading import load_station
from config.section import ConfigError
from config.station import Station
from config.sweep import SweepSettings

__all__ = ["ConfigError", "Station", "SweepSettings", "load_station"]
