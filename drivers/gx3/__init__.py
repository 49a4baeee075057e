"""The MicroStrain 3DM-GX3-25 orientation sensor, in its single-byte protocol or MIP."""

from drivers.gx3.driver import Gx3

__all__ = ["Gx3"]
