"""What a Modbus address means."""

import os
from typing import Literal

from drivers.link import tcp_endpoint

Framing = Literal["tcp", "rtu"]

_MODBUS_PORT = 502


def framing_of(address: str) -> Framing:
    """`tcp://` is Modbus TCP. A serial port, `rtu+tcp://` and `socket://` carry RTU frames."""
    return "tcp" if address.lower().startswith("tcp://") else "rtu"


def default_port(address: str) -> int | None:
    """A transparent gateway has none."""
    return _MODBUS_PORT if framing_of(address) == "tcp" else None


def network_endpoint(address: str) -> tuple[str, int] | None:
    """Host and port; None for a serial port."""
    return tcp_endpoint(address, default_port(address))


def line_of(address: str) -> tuple[str, int] | str:
    """The same for two spellings of one line."""
    return network_endpoint(address) or os.path.normcase(os.path.realpath(address))
