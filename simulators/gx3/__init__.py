"""A 3DM-GX3-25 on the wire, in either protocol. The caller supplies the matrix, with its errors."""

from simulators.gx3.simulator import Gx3Simulator

__all__ = ["Gx3Simulator"]
