"""Packet headers, and the answers that every PakBus node owes its neighbours."""

import struct
from enum import IntEnum
from typing import NamedTuple

from drivers.pakbus.wire import Malformed

BROADCAST = 4095
PAKCTRL, BMP5 = 0, 1
REPLY_BIT = 0x80


class LinkState(IntEnum):
    OFFLINE = 8
    RING = 9
    READY = 10
    FINISHED = 11
    PAUSE = 12


class Control(IntEnum):
    """PakCtrl message types. The numbers overlap with BMP5's."""

    HELLO = 0x09
    BYE = 0x0D
    HELLO_REQUEST = 0x0E
    DELIVERY_FAILURE = 0x81


UNREACHABLE, QUEUE_OVERFLOW, UNIMPLEMENTED, MALFORMED = 1, 3, 4, 5
_LINK_ANSWERS: dict[int, int] = {
    LinkState.RING: LinkState.READY,
    LinkState.FINISHED: LinkState.OFFLINE,
    LinkState.PAUSE: LinkState.FINISHED,
}


class Packet(NamedTuple):
    """A link packet has no `protocol`; a packet that is only a header has no `kind`."""

    link_state: int
    to_physical: int
    from_physical: int
    protocol: int | None = None
    to_node: int = 0
    from_node: int = 0
    kind: int | None = None
    transaction: int = 0
    body: bytes = b""
    expect_more: int = 0
    priority: int = 1
    hops: int = 0

    def encode(self) -> bytes:
        link_words = struct.pack(
            ">HH",
            self.link_state << 12 | self.to_physical,
            self.expect_more << 14 | self.priority << 12 | self.from_physical,
        )
        if self.protocol is None:
            return link_words
        header = link_words + struct.pack(
            ">HH", self.protocol << 12 | self.to_node, self.hops << 12 | self.from_node
        )
        return header if self.kind is None else header + bytes([self.kind, self.transaction]) + self.body

    def reply(self, kind: int, body: bytes) -> "Packet":
        """A message back to the sender, by the way that this one came."""
        return Packet(
            LinkState.READY,
            self.from_physical,
            self.to_physical,
            self.protocol,
            self.from_node,
            self.to_node,
            kind,
            self.transaction,
            body,
        )


def decode_packet(content: bytes) -> Packet:
    if len(content) not in (4, 8) and len(content) < 10:
        raise Malformed(f"no packet is {len(content)} bytes long")
    to_word, from_word = struct.unpack_from(">HH", content)
    link = (to_word >> 12, to_word & 0xFFF, from_word & 0xFFF)
    expect_more, priority = from_word >> 14, from_word >> 12 & 3
    if len(content) == 4:
        return Packet(*link, expect_more=expect_more, priority=priority)
    to_word, from_word = struct.unpack_from(">HH", content, 4)
    nodes = (to_word >> 12, to_word & 0xFFF, from_word & 0xFFF)
    kind, transaction = (content[8], content[9]) if len(content) > 8 else (None, 0)
    return Packet(*link, *nodes, kind, transaction, content[10:], expect_more, priority, from_word >> 12)


def delivery_failure(failed: Packet, code: int) -> Packet:
    notice = failed.reply(Control.DELIVERY_FAILURE, bytes([code]) + failed.encode()[4:24])
    return notice._replace(protocol=PAKCTRL, transaction=0)


def failure_code(notice: Packet, command: Packet) -> int | None:
    """The code, if `notice` reports that `command` was not delivered."""
    if (notice.protocol, notice.kind) != (PAKCTRL, Control.DELIVERY_FAILURE) or len(notice.body) < 5:
        return None
    sent = command.encode()
    # The hop count changes on the way, and the echo of the message may be left out.
    echoed = notice.body[5:7]
    return notice.body[0] if notice.body[1:3] == sent[4:6] and sent[8:].startswith(echoed) else None


def courtesy_reply(packet: Packet) -> Packet | None:
    """What a node owes for a packet addressed to it that it has no other use for."""
    if packet.kind is None:
        state = _LINK_ANSWERS.get(packet.link_state)
        return Packet(state, packet.from_physical, packet.to_physical, priority=0) if state else None
    if packet.kind & REPLY_BIT:
        return None
    if packet.protocol == PAKCTRL and packet.kind in (Control.BYE, Control.HELLO_REQUEST):
        return None
    if (packet.protocol, packet.kind) != (PAKCTRL, Control.HELLO):
        return delivery_failure(packet, UNIMPLEMENTED)
    if len(packet.body) < 4:
        return delivery_failure(packet, MALFORMED)
    hop_metric, verify_interval_s = struct.unpack_from(">xBH", packet.body)
    body = struct.pack(">BBH", 0, hop_metric, int(verify_interval_s / 2.5))
    return packet.reply(Control.HELLO | REPLY_BIT, body)
