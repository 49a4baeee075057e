"""Simulated kWh meters, to serve as the units of a `simulators.modbus.ModbusSession`."""

from simulators.meters.eastron import Sdm120, Sdm630
from simulators.meters.meter import SimulatedMeter
from simulators.meters.production import PvProduction
from simulators.meters.sunspec import SunSpecDevice
from simulators.meters.wattnode import WattNode

BY_DRIVER: dict[str, type[SimulatedMeter]] = {
    "sunspec": SunSpecDevice,
    "sdm120": Sdm120,
    "sdm630": Sdm630,
    "wattnode": WattNode,
}

__all__ = ["BY_DRIVER", "PvProduction", "Sdm120", "Sdm630", "SimulatedMeter", "SunSpecDevice", "WattNode"]
