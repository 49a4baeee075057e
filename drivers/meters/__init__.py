"""Modbus kWh meters: SunSpec devices, and any meter that a register map describes."""

from drivers.meters.mapped import MappedMeter
from drivers.meters.meter import ModbusMeter
from drivers.meters.opening import open_meters
from drivers.meters.sunspec import SunSpecMeter

__all__ = ["MappedMeter", "ModbusMeter", "SunSpecMeter", "open_meters"]
