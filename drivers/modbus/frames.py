"""Requests to bytes and bytes to replies, with no I/O.

pymodbus builds the frames. Replies are picked out here, because its decoders drop the bytes that
follow a frame, log every stranger, and check neither function nor count.
"""

import struct
from dataclasses import dataclass

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
)

from drivers.modbus.line import Framing

READ_HOLDING, READ_INPUT, WRITE = 3, 4, 16
MAX_FRAME_BYTES = 260
_EXCEPTION_BIT = 0x80
_HEADER_BYTES = 6
_FRAMERS = {"tcp": FramerSocket(DecodePDU(False)), "rtu": FramerRTU(DecodePDU(False))}
_REQUESTS: dict[int, type[ModbusPDU]] = {
    READ_HOLDING: ReadHoldingRegistersRequest,
    READ_INPUT: ReadInputRegistersRequest,
    WRITE: WriteMultipleRegistersRequest,
}


@dataclass(frozen=True)
class Request:
    unit: int
    function: int
    address: int
    count: int
    registers: tuple[int, ...] = ()

    @property
    def shape(self) -> bytes:
        """How its reply begins, which is all that a reply tells of its request."""
        if self.function == WRITE:
            return struct.pack(">BHH", WRITE, self.address, self.count)
        return bytes([self.function, 2 * self.count])

    def frame(self, framing: Framing, transaction: int) -> bytes:
        message = _REQUESTS[self.function](
            dev_id=self.unit,
            transaction_id=transaction,
            address=self.address,
            count=self.count,
            registers=list(self.registers),
        )
        return _FRAMERS[framing].buildFrame(message)


@dataclass(frozen=True)
class Reply:
    unit: int
    pdu: bytes

    @property
    def exception_code(self) -> int | None:
        return self.pdu[1] if self.pdu[0] & _EXCEPTION_BIT else None

    @property
    def registers(self) -> list[int]:
        return list(struct.unpack(f">{len(self.pdu) // 2 - 1}H", self.pdu[2:]))

    def fits(self, shape: bytes) -> bool:
        return self.pdu.startswith(shape) or self.pdu[0] == shape[0] | _EXCEPTION_BIT


def split_replies(pending: bytes, framing: Framing, transaction: int) -> tuple[list[Reply], bytes]:
    """The sound replies among these bytes, and the bytes to keep. On TCP, only this transaction's count."""
    replies = []
    start = used = 0
    while start < len(pending):
        window = pending[start : start + MAX_FRAME_BYTES]
        if found := _tcp_reply(window, transaction) if framing == "tcp" else _rtu_reply(window):
            replies.append(found[0])
            start = used = start + found[1]
        else:
            start += 1
    return replies, pending[used:][-MAX_FRAME_BYTES:]


def _tcp_reply(window: bytes, transaction: int) -> tuple[Reply, int] | None:
    body = window[_HEADER_BYTES:]
    size = _body_bytes(body)
    if not size or len(body) < size or window[:_HEADER_BYTES] != struct.pack(">3H", transaction, 0, size):
        return None
    return Reply(body[0], body[1:size]), _HEADER_BYTES + size


def _rtu_reply(window: bytes) -> tuple[Reply, int] | None:
    size = _body_bytes(window)
    if not size or len(window) < size + 2:
        return None
    if not FramerRTU.check_CRC(window[:size], int.from_bytes(window[size : size + 2])):
        return None
    return Reply(window[0], window[1:size]), size + 2


def _body_bytes(body: bytes) -> int:
    """The length of the unit and PDU that begin here; 0 where no reply of ours can."""
    if len(body) < 3 or body[1] & ~_EXCEPTION_BIT not in _REQUESTS:
        return 0
    if body[1] & _EXCEPTION_BIT:
        return 3
    return 6 if body[1] == WRITE else 3 + body[2]
