"""What a Modbus address means."""

import os
from collections.abc import Mapping
from typing import Any, Literal

from drivers.link import tcp_endpoint

SERIAL_KEYS = ("baud_rate", "parity", "stop_bits")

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


def line_format(settings: Mapping[str, Any]) -> str:
    """In words, what all devices on the line at `settings["address"]` must have alike."""
    if network_endpoint(settings["address"]):
        return f"{framing_of(settings['address']).upper()} framing"
    return ", ".join(f"{key} {settings[key]}" for key in SERIAL_KEYS if key in settings)
