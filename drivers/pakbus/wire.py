"""Reading and writing the plain values that messages are made of."""

import struct
from datetime import UTC, datetime, timedelta
from typing import Any

EPOCH = datetime(1990, 1, 1, tzinfo=UTC)
NS_PER_S = 1_000_000_000
_MICROSECOND = timedelta(microseconds=1)


class Malformed(ValueError):
    """Bytes that do not follow the protocol, or use a part of it that is not supported."""


def time_from_ns(since_1990_ns: int) -> datetime:
    return EPOCH + timedelta(0, 0, since_1990_ns // 1000)


def ns_from_time(time: datetime) -> int:
    return (time - EPOCH) // _MICROSECOND * 1000


def pack_nsec(nanoseconds: int) -> bytes:
    """Seconds and nanoseconds, both with the sign of the whole, as Campbell's own software sends them."""
    sign = -1 if nanoseconds < 0 else 1
    seconds, rest = divmod(abs(nanoseconds), NS_PER_S)
    return struct.pack(">ii", sign * seconds, sign * rest)


def pack_text(text: str) -> bytes:
    return text.encode("utf-8") + b"\0"


def decode_text(raw: bytes) -> str:
    """Up to the first NUL. A logger keeps whatever bytes its program's editor wrote."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class Reader:
    """Steps through bytes, and raises Malformed where they end too soon."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._content) - self.position

    def take(self, count: int) -> bytes:
        start, end = self.position, self.position + count
        if end > len(self._content):
            raise Malformed(f"it ends after {len(self._content)} bytes, where {end} are needed")
        self.position = end
        return self._content[start:end]

    def rest(self) -> bytes:
        return self.take(self.remaining)

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def unsigned(self, size_bytes: int) -> int:
        return int.from_bytes(self.take(size_bytes))

    def nsec(self) -> int:
        seconds, nanoseconds = self.unpack(">ii")
        return int(seconds * NS_PER_S + nanoseconds)

    def text(self) -> str:
        end = self._content.find(b"\0", self.position)
        if end < 0:
            raise Malformed(f"the text at byte {self.position} has no end")
        return decode_text(self.take(end + 1 - self.position))
