"""The requests that the driver makes in each protocol. None of them stores anything in the sensor."""

import time
from collections import deque
from collections.abc import Callable
from typing import Generic

from drivers.errors import InstrumentError, NoAnswer
from drivers.gx3 import mip, single_byte
from drivers.gx3.single_byte import Command, IdString, Mode
from drivers.gx3.wire import MATRIX_BYTES, TEXT_BYTES, Decoder, Frame, unpack_matrix, unpack_text
from drivers.link import Link
from drivers.roles import Identity, Matrix

_QUIET_S = 0.05
_SHOWN_BYTES = 24
_AHRS_STREAM = 1


class _Dialogue(Generic[Frame]):
    """Replies carry no sequence number, but they come in order.

    So each read begins with a fence: a harmless query, before whose answer everything is discarded. Two
    queries take turns, changing whenever one is answered, so that a late answer to an earlier fence
    cannot pass for this one with a matrix still behind it. The turn outlives the connection, because
    late bytes on a serial line do too.
    """

    def __init__(self, link: Link, decoder: Decoder[Frame], timeout_s: float) -> None:
        self._link = link
        self._decoder = decoder
        self._timeout_s = timeout_s
        self._frames: deque[Frame] = deque()
        self._fence_turn = 0

    def hear(self, chunk: bytes) -> list[Frame]:
        """Decode a chunk. An empty one says that the line has gone quiet."""
        return self._decoder.feed(chunk) if chunk else self._decoder.line_is_quiet()

    def fence(self) -> None:
        self._ask_fence(self._fence_turn)
        self._fence_turn ^= 1

    def _ask_fence(self, turn: int) -> None:
        raise NotImplementedError

    def _await(self, is_wanted: Callable[[Frame], bool]) -> Frame:
        deadline_s = time.monotonic() + self._timeout_s
        heard = b""
        while True:
            while self._frames:
                if is_wanted(frame := self._frames.popleft()):
                    return frame
            if time.monotonic() >= deadline_s:
                raise no_answer(self._link, self._timeout_s, heard)
            chunk = self._link.read(_QUIET_S)
            heard = heard or chunk
            self._frames.extend(self.hear(chunk))


class SingleByteDialogue(_Dialogue[single_byte.Reply]):
    GREETING = single_byte.encode_request(Command.STOP_STREAM) + single_byte.encode_request(Command.FIRMWARE)

    def __init__(self, link: Link, timeout_s: float) -> None:
        super().__init__(link, single_byte.ReplyDecoder(), timeout_s)

    def is_greeted(self, chunk: bytes) -> bool:
        return any(reply.command == Command.FIRMWARE for reply in self.hear(chunk))

    def stop_stream(self) -> None:
        self._link.write(single_byte.encode_request(Command.STOP_STREAM))

    def wake(self) -> None:
        self._ask(Command.MODE, Mode.ACTIVE)

    def identify(self) -> Identity:
        firmware = str(int.from_bytes(self._ask(Command.FIRMWARE), "big"))
        return Identity(self._id_string(IdString.MODEL_NAME), self._id_string(IdString.SERIAL), firmware)

    def poll_matrix(self) -> Matrix:
        return unpack_matrix(self._ask(Command.MATRIX))

    def _ask_fence(self, turn: int) -> None:
        self._id_string((IdString.MODEL_NUMBER, IdString.OPTIONS)[turn])

    def _id_string(self, selector: IdString) -> str:
        return unpack_text(self._ask(Command.ID_STRING, selector, echo=bytes([selector]))[1:])

    def _ask(self, command: Command, *arguments: int, echo: bytes = b"") -> bytes:
        self._link.write(single_byte.encode_request(command, *arguments))
        return self._await(lambda reply: reply.command == command and reply.body.startswith(echo)).body


class MipDialogue(_Dialogue[mip.Packet]):
    GREETING = mip.encode_request(mip.PING)

    def __init__(self, link: Link, timeout_s: float) -> None:
        super().__init__(link, mip.PacketDecoder(), timeout_s)

    def is_greeted(self, chunk: bytes) -> bool:
        """Any packet but our own ping, which an echoing line would return."""
        return any(packet.encode() != self.GREETING for packet in self.hear(chunk))

    def stop_stream(self) -> None:
        # A refusal does no harm: the fence keeps a stream apart from polled data.
        self._ask(mip.STREAM, mip.APPLY, _AHRS_STREAM, 0)

    def wake(self) -> None:
        self._ask(mip.RESUME)
        self.stop_stream()

    def identify(self) -> Identity:
        body = self._demand(mip.DEVICE_INFO).field(mip.DEVICE_INFO_FIELD) or b""
        if len(body) < 2 + 3 * TEXT_BYTES:
            raise self._unsupported("sent incomplete device information")
        number = int.from_bytes(body[:2], "big")
        name, _, serial = (unpack_text(body[2 + n * TEXT_BYTES :][:TEXT_BYTES]) for n in range(3))
        return Identity(name, serial, f"{number // 1000}.{number // 100 % 10}.{number % 100:02}")

    def poll_matrix(self) -> Matrix:
        with_ack, field_count = 0, 1
        self._demand(mip.POLL, with_ack, field_count, mip.MATRIX_FIELD, 0, 0)
        return unpack_matrix(_matrix_bytes(self._await(lambda packet: bool(_matrix_bytes(packet)))))

    def _ask_fence(self, turn: int) -> None:
        self._ask((mip.BASE_RATE, mip.DESCRIPTORS)[turn])

    def _ask(self, command: mip.Command, *arguments: int) -> mip.Packet:
        self._link.write(mip.encode_request(command, *arguments))
        return self._await(lambda packet: packet.result_of(command) is not None)

    def _demand(self, command: mip.Command, *arguments: int) -> mip.Packet:
        packet = self._ask(command, *arguments)
        if code := packet.result_of(command):
            raise self._unsupported(f"refused MIP command {bytes(command).hex(',').upper()} with code {code}")
        return packet

    def _unsupported(self, what: str) -> InstrumentError:
        return InstrumentError(
            f"The {self._link.label} {what}. Check that it is a 3DM-GX3-25, and switch it off and on."
        )


def _matrix_bytes(packet: mip.Packet) -> bytes:
    body = packet.field(mip.MATRIX_FIELD) or b""
    return body if packet.descriptor_set == mip.SENSOR_SET and len(body) == MATRIX_BYTES else b""


def no_answer(link: Link, timeout_s: float, heard: bytes) -> NoAnswer:
    if not heard:
        return NoAnswer(
            f"The {link.label} did not answer within {timeout_s:g} s. "
            "Check its power, its cable, the baud rate and the protocol setting."
        )
    return NoAnswer(
        f"The {link.label} gave no valid answer within {timeout_s:g} s; it sent "
        f"{heard[:_SHOWN_BYTES].hex(' ').upper()}{' ...' if len(heard) > _SHOWN_BYTES else ''}. "
        "Check the baud rate and the protocol setting, and that this port is the sensor's."
    )
