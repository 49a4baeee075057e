"""MIP, the packet protocol of firmware 2.0 and later. No I/O.

Sources: MicroStrain's MIP manual for the 3DM-GX3-35, and the definitions in its mip_sdk.
"""

from dataclasses import dataclass
from itertools import accumulate

from drivers.gx3.wire import Decoder

SYNC = b"\x75\x65"
_HEADER_BYTES = 4
_CHECKSUM_BYTES = 2

# A command is its descriptor set and its descriptor.
Command = tuple[int, int]
PING = (0x01, 0x01)
IDLE = (0x01, 0x02)
DEVICE_INFO = (0x01, 0x03)
DESCRIPTORS = (0x01, 0x04)
RESUME = (0x01, 0x06)
POLL = (0x0C, 0x01)
BASE_RATE = (0x0C, 0x06)
STREAM_FORMAT = (0x0C, 0x08)
STREAM = (0x0C, 0x11)

ACK_FIELD = 0xF1
DEVICE_INFO_FIELD = 0x81
OK, UNKNOWN_COMMAND, BAD_PARAMETER = 0, 1, 3
APPLY, READ_BACK = 1, 2

SENSOR_SET = 0x80
MATRIX_FIELD = 0x09


@dataclass(frozen=True)
class Packet:
    """Each field is a descriptor and its data."""

    descriptor_set: int
    fields: tuple[tuple[int, bytes], ...]

    def encode(self) -> bytes:
        payload = b"".join(bytes([len(body) + 2, descriptor]) + body for descriptor, body in self.fields)
        content = SYNC + bytes([self.descriptor_set, len(payload)]) + payload
        return content + _checksum(content)

    def field(self, descriptor: int) -> bytes | None:
        return dict(self.fields).get(descriptor)

    def result_of(self, command: Command) -> int | None:
        """The code with which this packet answers the command; None if it does not."""
        ack = self.field(ACK_FIELD) or b""
        return ack[1] if len(ack) == 2 and (self.descriptor_set, ack[0]) == command else None


def encode_request(command: Command, *arguments: int) -> bytes:
    return Packet(command[0], ((command[1], bytes(arguments)),)).encode()


class PacketDecoder(Decoder[Packet]):
    def _frame_bytes(self, stream: bytes, start: int) -> int:
        header = stream[start : start + _HEADER_BYTES]
        if not SYNC.startswith(header[:2]):
            return 0
        return _HEADER_BYTES + (header[-1] if len(header) == _HEADER_BYTES else 0) + _CHECKSUM_BYTES

    def _parse(self, candidate: bytes) -> Packet | None:
        content = candidate[:-_CHECKSUM_BYTES]
        if content + _checksum(content) != candidate:
            return None
        payload, fields = content[_HEADER_BYTES:], []
        while payload:
            length = payload[0]
            if not 2 <= length <= len(payload):
                return None
            fields.append((payload[1], payload[2:length]))
            payload = payload[length:]
        return Packet(content[2], tuple(fields))


def _checksum(content: bytes) -> bytes:
    # The manual calls it Fletcher's, but the modulus is 256, not 255.
    return bytes([sum(content) % 256, sum(accumulate(content)) % 256])
