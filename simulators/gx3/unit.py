"""The state of one sensor, which all its connections share, and the records it derives from the matrix."""

import math
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from drivers.clock import Clock
from drivers.gx3.wire import TICKS_PER_S
from drivers.roles import Matrix

MODEL_NAME = "3DM-GX3-25"
MODEL_NUMBER = "6223-4220"
OPTIONS = "5g, 300d/s"
LOT = "SIMULATED"


@dataclass
class Unit:
    clock: Clock
    read_matrix: Callable[[], Matrix]
    serial: str
    streaming: bool
    # The single-byte command, or the MIP descriptors with their decimations, that a stream repeats.
    stream_format: bytes
    powered_up_s: float
    idle: bool = False
    lock: threading.RLock = field(default_factory=threading.RLock)

    def timer(self) -> bytes:
        ticks = round((self.clock.monotonic() - self.powered_up_s) * TICKS_PER_S)
        return (ticks % 2**32).to_bytes(4, "big")


def pack_floats(*values: float) -> bytes:
    return struct.pack(f">{len(values)}f", *values)


def pack_euler(matrix: Matrix) -> bytes:
    """Roll, pitch and yaw in radians."""
    (m11, m12, m13), (_, _, m23), (_, _, m33) = matrix
    return pack_floats(math.atan2(m23, m33), math.atan2(-m13, math.hypot(m11, m12)), math.atan2(m12, m11))
