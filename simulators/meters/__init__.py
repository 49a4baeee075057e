"""Simulated kWh meters, to serve as the units of a `simulators.modbus.ModbusSession`."""

from simulators.meters.building import BY_DRIVER, simulated_meters
from simulators.meters.eastron import Sdm120, Sdm630
from simulators.meters.meter import SimulatedMeter
from simulators.meters.production import PvProduction
from simulators.meters.sunspec import SunSpecDevice
from simulators.meters.wattnode import WattNode

__all__ = [
    "BY_DRIVER",
    "PvProduction",
    "Sdm120",
    "Sdm630",
    "SimulatedMeter",
    "SunSpecDevice",
    "WattNode",
    "simulated_meters",
]
