"""The single-byte protocol of firmware before 2.0. No I/O.

Source: MicroStrain, "3DM-GX3 Data Communications Protocol", version 1.08 (2010).
"""

from dataclasses import dataclass
from enum import IntEnum

from drivers.gx3.wire import Decoder


class Command(IntEnum):
    ERROR = 0x21
    STREAM = 0xC4
    MATRIX = 0xC5
    UPDATE_MATRIX = 0xC6
    MAGNETOMETER = 0xC7
    MOTION_AND_MATRIX = 0xC8
    ALL_AND_MATRIX = 0xCC
    EULER = 0xCE
    EULER_AND_RATES = 0xCF
    MODE = 0xD4
    FIRMWARE = 0xE9
    ID_STRING = 0xEA
    STOP_STREAM = 0xFA


class Mode(IntEnum):
    QUERY = 0
    ACTIVE = 1
    CONTINUOUS = 2
    IDLE = 3


class IdString(IntEnum):
    MODEL_NUMBER = 0
    SERIAL = 1
    MODEL_NAME = 2
    OPTIONS = 3
    LOT = 4


CONFIRMATIONS: dict[int, bytes] = {
    Command.STREAM: b"\xc1\x29",
    Command.MODE: b"\xa3\x47",
    Command.STOP_STREAM: b"\x75\xb4",
}
REPLY_BYTES: dict[int, int] = {
    Command.ERROR: 3,
    Command.STREAM: 8,
    Command.MATRIX: 43,
    Command.UPDATE_MATRIX: 43,
    Command.MAGNETOMETER: 19,
    Command.MOTION_AND_MATRIX: 67,
    Command.ALL_AND_MATRIX: 79,
    Command.EULER: 19,
    Command.EULER_AND_RATES: 31,
    Command.MODE: 4,
    Command.FIRMWARE: 7,
    Command.ID_STRING: 20,
}


@dataclass(frozen=True)
class Reply:
    command: int
    body: bytes = b""

    def encode(self) -> bytes:
        content = bytes([self.command]) + self.body
        return content + sum(content).to_bytes(2, "big")


def encode_request(command: Command, *arguments: int) -> bytes:
    return bytes([command, *CONFIRMATIONS.get(command, b""), *arguments])


class ReplyDecoder(Decoder[Reply]):
    def _frame_bytes(self, stream: bytes, start: int) -> int:
        return REPLY_BYTES.get(stream[start], 0)

    def _parse(self, candidate: bytes) -> Reply | None:
        reply = Reply(candidate[0], candidate[1:-2])
        return reply if reply.encode() == candidate else None
