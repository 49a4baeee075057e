"""What both protocols share: finding frames in a noisy stream, and the matrix's bytes. No I/O."""

import struct
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from drivers.roles import Matrix

Frame = TypeVar("Frame")

TICKS_PER_S = 62500
TEXT_BYTES = 16
_MATRIX = struct.Struct(">9f")
MATRIX_BYTES = _MATRIX.size


class Decoder(ABC, Generic[Frame]):
    """Skips a byte at a time until a checksum holds. It keeps less than one longest frame."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, chunk: bytes) -> list[Frame]:
        """The frames that this chunk completes."""
        stream, start, frames = self.pending + chunk, 0, []
        while start < len(stream):
            end = start + self._frame_bytes(stream, start)
            if end > len(stream):
                break
            if end > start and (frame := self._parse(stream[start:end])) is not None:
                frames.append(frame)
                start = end
            else:
                start += 1
        self.pending = stream[start:]
        return frames

    def line_is_quiet(self) -> list[Frame]:
        """Frames held up behind noise that looks like the start of a longer one.

        If there are none, nothing is dropped: the rest of a true frame may yet come.
        """
        held = self.pending
        while self.pending:
            self.pending = self.pending[1:]
            if frames := self.feed(b""):
                return frames
        self.pending = held
        return []

    @abstractmethod
    def _frame_bytes(self, stream: bytes, start: int) -> int:
        """The length of a frame that starts here, as far as it is known; 0 if none can."""

    @abstractmethod
    def _parse(self, candidate: bytes) -> Frame | None:
        """None if it is damaged."""


def pack_matrix(matrix: Matrix) -> bytes:
    return _MATRIX.pack(*matrix[0], *matrix[1], *matrix[2])


def unpack_matrix(body: bytes) -> Matrix:
    m11, m12, m13, m21, m22, m23, m31, m32, m33 = _MATRIX.unpack_from(body)
    return (m11, m12, m13), (m21, m22, m23), (m31, m32, m33)


def pack_text(text: str) -> bytes:
    return text.encode("ascii", "replace")[:TEXT_BYTES].rjust(TEXT_BYTES)


def unpack_text(body: bytes) -> str:
    return "".join(chr(byte) for byte in body if 0x20 <= byte < 0x7F).strip()
