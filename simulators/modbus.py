"""Modbus units on one line, in TCP or RTU framing. It shares no framing code with the driver."""

import struct
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from drivers.modbus import Framing
from simulators.server import HangUp, Session

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, GATEWAY_NO_ANSWER = 1, 2, 3, 11
_HEADER_BYTES = 6


class Refuse(Exception):
    """Raised by a unit to answer with this exception code."""

    def __init__(self, code: int) -> None:
        self.code = code


class Silence(Exception):
    """Raised by a unit to give no answer."""


@dataclass
class UnitFaults:
    """One unit's faults; the server's `faults` hit the whole line. Counts run down. Times are real."""

    silent: bool = False
    gateway_exception: bool = False
    delay_s: float = 0.0
    late_replies: int = 0
    late_by_s: float = 1.0
    # Unlike the line's `corrupt_replies`, this can be detected on Modbus TCP, which has no CRC.
    garbled_replies: int = 0


class Unit:
    """One device's registers. Override what it supports."""

    def __init__(self) -> None:
        self.faults = UnitFaults()
        self.request_count = 0

    def read(self, function: int, address: int, count: int) -> list[int]:
        """Function 3 or 4."""
        raise Refuse(ILLEGAL_FUNCTION)

    def write(self, address: int, registers: list[int]) -> None:
        """Function 6 or 16."""
        raise Refuse(ILLEGAL_FUNCTION)


def pick(blocks: Mapping[int, list[int]], address: int, count: int) -> list[int]:
    """Registers out of blocks that are keyed by their first address. A read must lie within one."""
    for start, block in blocks.items():
        if start <= address and address + count <= start + len(block):
            return block[address - start : address - start + count]
    raise Refuse(ILLEGAL_ADDRESS)


class ModbusSession(Session):
    """Serve with `TcpServer(lambda: ModbusSession(units, "tcp"))`. An unknown unit is silent."""

    def __init__(self, units: Mapping[int, Unit], framing: Framing = "tcp") -> None:
        self._units = units
        self._framing = framing
        self._pending = b""
        self._held: list[tuple[float, bytes]] = []
        self._busy_until_s: dict[int, float] = {}

    def receive(self, chunk: bytes) -> bytes:
        self._pending += chunk
        while request := self._next_tcp() if self._framing == "tcp" else self._next_rtu():
            self._answer(*request)
        return self.unasked()

    @property
    def may_speak(self) -> bool:
        return bool(self._held)

    def unasked(self) -> bytes:
        now_s = time.monotonic()
        due = b"".join(frame for due_s, frame in self._held if due_s <= now_s)
        self._held = [(due_s, frame) for due_s, frame in self._held if due_s > now_s]
        return due

    def _next_tcp(self) -> tuple[bytes, bytes] | None:
        if len(self._pending) < _HEADER_BYTES:
            return None
        protocol, size = struct.unpack_from(">2H", self._pending, 2)
        if protocol or not 2 <= size <= 254:
            raise HangUp
        end = _HEADER_BYTES + size
        if len(self._pending) < end:
            return None
        frame, self._pending = self._pending[:end], self._pending[end:]
        return frame[:2], frame[_HEADER_BYTES:]

    def _next_rtu(self) -> tuple[bytes, bytes] | None:
        pending = self._pending
        for start in range(len(pending) - 7):
            end = start + (9 + pending[start + 6] if pending[start + 1] == 16 else 8)
            if end <= len(pending) and _crc(pending[start : end - 2]) == pending[end - 2 : end]:
                self._pending = pending[end:]
                return b"", pending[start : end - 2]
        self._pending = pending[-256:]
        return None

    def _answer(self, transaction: bytes, body: bytes) -> None:
        unit_id, unit = body[0], self._units.get(body[0])
        if unit is None:
            return
        unit.request_count += 1
        try:
            reply = bytes([unit_id]) + _carry_out(unit, body[1], body[2:])
        except Silence:
            return
        except Refuse as refusal:
            reply = bytes([unit_id, body[1] | 0x80, refusal.code])
        faults, delay_s = unit.faults, unit.faults.delay_s
        head = transaction + struct.pack(">2H", 0, len(reply)) if self._framing == "tcp" else b""
        tail = _crc(reply) if self._framing == "rtu" else b""
        if faults.garbled_replies:
            faults.garbled_replies -= 1
            reply = reply[:1] + bytes([reply[1] ^ 0x55]) + reply[2:]
        if faults.late_replies:
            faults.late_replies -= 1
            delay_s += faults.late_by_s
        # A unit answers in order, while its neighbours carry on.
        due_s = max(time.monotonic(), self._busy_until_s.get(unit_id, 0.0)) + delay_s
        self._busy_until_s[unit_id] = due_s
        self._held.append((due_s, head + reply + tail))


def _carry_out(unit: Unit, function: int, fields: bytes) -> bytes:
    if unit.faults.silent:
        raise Silence
    if unit.faults.gateway_exception:
        raise Refuse(GATEWAY_NO_ANSWER)
    if function not in (3, 4, 6, 16):
        raise Refuse(ILLEGAL_FUNCTION)
    if len(fields) < 4:
        raise Refuse(ILLEGAL_VALUE)
    address, number = struct.unpack_from(">2H", fields)
    if function == 6:
        unit.write(address, [number])
    elif function == 16:
        if not 1 <= number <= 123 or len(fields) != 5 + 2 * number:
            raise Refuse(ILLEGAL_VALUE)
        unit.write(address, list(struct.unpack_from(f">{number}H", fields, 5)))
    elif 1 <= number <= 125:
        registers = unit.read(function, address, number)
        return struct.pack(f">BB{len(registers)}H", function, 2 * len(registers), *registers)
    else:
        raise Refuse(ILLEGAL_VALUE)
    return bytes([function]) + fields[:4]


def _crc(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc = crc >> 8 ^ _crc_of_byte(crc & 0xFF ^ byte)
    return crc.to_bytes(2, "little")


@cache
def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc
