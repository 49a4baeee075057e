"""A byte pipe to an instrument, over TCP or a serial port, on which every read has a deadline."""

import contextlib
import socket
import time
from typing import Literal
from urllib.parse import urlsplit

import serial

from drivers.errors import AddressError, NoAnswer

__all__ = ["Link", "Parity"]

Parity = Literal["N", "E", "O"]

_CHUNK_BYTES = 65536
_SERIAL_POLL_S = 0.02
_TCP_SCHEMES = ("tcp://", "socket://", "rtu+tcp://")


def tcp_endpoint(address: str, default_port: int | None = None) -> tuple[str, int] | None:
    """Host and port of a `tcp://HOST:PORT` address; None for a serial port or another pyserial URL."""
    if not address.lower().startswith(_TCP_SCHEMES):
        return None
    try:
        parts = urlsplit(address)
        host, port = parts.hostname, parts.port or default_port
    except ValueError:
        host = port = None
    if not host or not port:
        scheme = address.partition("://")[0]
        raise AddressError(f"{address!r} lacks a host or a valid port. Write it as {scheme}://HOST:PORT.")
    return host, port


class Link:
    """Opens on first use. A failure closes it and raises NoAnswer, and the next use opens it again.

    `address` is `tcp://HOST:PORT`, a port such as `COM3` or `/dev/ttyUSB0`, or a pyserial URL.
    """

    def __init__(
        self,
        address: str,
        *,
        name: str,
        baud_rate: int = 115200,
        parity: Parity = "N",
        stop_bits: int = 1,
        default_port: int | None = None,
        timeout_s: float = 5.0,
    ) -> None:
        self.label = f"{name} at {address}"
        self._address = address
        self._endpoint = tcp_endpoint(address, default_port)
        self._baud_rate = baud_rate
        self._parity = parity
        self._stop_bits = stop_bits
        self._timeout_s = timeout_s
        self._port: socket.socket | serial.Serial | None = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @property
    def is_serial(self) -> bool:
        return self._endpoint is None

    def write(self, payload: bytes) -> None:
        port = self._opened()
        try:
            if isinstance(port, socket.socket):
                port.settimeout(self._timeout_s)
                port.sendall(payload)
            else:
                port.write(payload)
        except OSError as error:
            raise self._lost(error) from error

    def read(self, timeout_s: float) -> bytes:
        """The first bytes to arrive, or none once the time is up."""
        port = self._opened()
        try:
            if isinstance(port, socket.socket):
                return _read_socket(port, timeout_s)
            return _read_serial(port, timeout_s)
        except OSError as error:
            raise self._lost(error) from error

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def _opened(self) -> socket.socket | serial.Serial:
        if self._port is None:
            try:
                self._port = self._open()
            except OSError as error:
                raise NoAnswer(
                    f"Cannot reach the {self.label}: {error}. "
                    "Check its power, its cable and the address, and that no other program holds the port."
                ) from error
        return self._port

    def _open(self) -> socket.socket | serial.Serial:
        if self._endpoint:
            connection = socket.create_connection(self._endpoint, self._timeout_s)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return connection
        try:
            port = serial.serial_for_url(
                self._address,
                baudrate=self._baud_rate,
                timeout=_SERIAL_POLL_S,
                write_timeout=self._timeout_s,
                exclusive=True,
            )
        except ValueError as error:
            raise AddressError(
                f"Cannot use the {self.label}: {error}. Give tcp://HOST:PORT, COM3 or /dev/ttyUSB0."
            ) from error
        try:
            port.apply_settings({"parity": self._parity, "stopbits": self._stop_bits})
        except Exception as error:  # termios.error is no OSError, and Windows has no termios.
            port.close()
            raise OSError(f"it refuses parity {self._parity}, stop bits {self._stop_bits}") from error
        return port

    def _lost(self, error: OSError) -> NoAnswer:
        self.close()
        return NoAnswer(f"Lost the link to the {self.label}: {error}. Check its power and its cable.")


def _read_socket(connection: socket.socket, timeout_s: float) -> bytes:
    connection.settimeout(max(timeout_s, 1e-4))
    try:
        chunk = connection.recv(_CHUNK_BYTES)
    except TimeoutError:
        return b""
    if not chunk:
        raise ConnectionResetError("the other end closed the connection")
    return chunk


def _read_serial(port: serial.Serial, timeout_s: float) -> bytes:
    # Short fixed waits, because changing the timeout reconfigures the port and can drop bytes on Windows.
    deadline_s = time.monotonic() + timeout_s
    while not (first := port.read(1)):
        if time.monotonic() >= deadline_s:
            return b""
    return first + port.read(port.in_waiting)
