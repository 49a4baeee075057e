"""What a Modbus address means, and the link that it opens."""

import socket
from typing import Literal

import serial

from drivers.errors import AddressError
from drivers.link import Link, tcp_endpoint

Framing = Literal["tcp", "rtu"]
Parity = Literal["N", "E", "O"]

_MODBUS_PORT = 502
_GATEWAY_SCHEME = "rtu+tcp://"


def framing_of(address: str) -> Framing:
    """`tcp://` is Modbus TCP. A serial port, `rtu+tcp://` and `socket://` carry RTU frames."""
    return "tcp" if address.lower().startswith("tcp://") else "rtu"


def network_endpoint(address: str) -> tuple[str, int] | None:
    """Host and port; None for a serial port."""
    plain = address[len("rtu+") :] if address.lower().startswith(_GATEWAY_SCHEME) else address
    try:
        return tcp_endpoint(plain, _MODBUS_PORT if framing_of(address) == "tcp" else None)
    except AddressError:
        scheme = address.partition("://")[0]
        raise AddressError(
            f"{address!r} lacks a host or a valid port. Write it as {scheme}://HOST:PORT."
        ) from None


class Line(Link):
    """A link that also knows gateways' addresses, parity and stop bits."""

    def __init__(
        self, address: str, baud_rate: int, parity: Parity, stop_bits: int, timeout_s: float
    ) -> None:
        super().__init__(
            address, name="Modbus line", baud_rate=baud_rate, default_port=_MODBUS_PORT, timeout_s=timeout_s
        )
        self._endpoint = network_endpoint(address)
        self._parity = parity
        self._stop_bits = stop_bits

    def _open(self) -> socket.socket | serial.Serial:
        port = super()._open()
        if not isinstance(port, socket.socket):
            try:
                port.apply_settings({"parity": self._parity, "stopbits": self._stop_bits})
            except Exception as error:  # termios.error is no OSError, and Windows has no termios.
                port.close()
                raise OSError(f"it refuses parity {self._parity}, stop bits {self._stop_bits}") from error
        return port
