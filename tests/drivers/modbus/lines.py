"""Simulated and scripted Modbus lines."""

import contextlib

import pytest

from simulators.modbus import ModbusSession
from simulators.server import HAS_PTY, PtyServer, Session, TcpServer

LINES = ["tcp", "rtu+tcp", pytest.param("pty", marks=pytest.mark.skipif(not HAS_PTY, reason="needs a pty"))]


@contextlib.contextmanager
def serving(units, line="tcp"):
    """Yields the server, and the address that a driver takes."""
    framing = "tcp" if line == "tcp" else "rtu"
    with (PtyServer if line == "pty" else TcpServer)(lambda: ModbusSession(units, framing)) as server:
        yield server, server.address.replace("tcp", line)


class _Script(Session):
    def __init__(self, steps):
        self.steps = [(bytes.fromhex(request), bytes.fromhex(reply)) for request, reply in steps]
        self.unexpected = []

    def receive(self, chunk):
        if self.steps and chunk == self.steps[0][0]:
            return self.steps.pop(0)[1]
        self.unexpected.append(chunk.hex(" "))
        return b""


@contextlib.contextmanager
def transcript(*steps, scheme="rtu+tcp"):
    """Yields an address that expects exactly these requests, and gives these replies."""
    script = _Script(steps)
    with TcpServer(lambda: script) as server:
        yield server.address.replace("tcp", scheme)
    assert (script.unexpected, script.steps) == ([], [])


def with_crc(body):
    """For frames that no vendor gives."""
    crc = 0xFFFF
    for byte in bytes.fromhex(body):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc % 2 else crc >> 1
    return f"{body} {crc % 256:02X} {crc // 256:02X}"
