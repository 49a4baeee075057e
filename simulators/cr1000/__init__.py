"""A CR1000 that speaks PakBus. See docs/cr1000.md."""

from simulators.cr1000.faults import Cr1000Faults
from simulators.cr1000.logger import Cr1000Simulator

__all__ = ["Cr1000Faults", "Cr1000Simulator"]
