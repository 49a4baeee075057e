"""The sensor's side of MIP."""

from drivers.gx3 import mip
from drivers.gx3.wire import pack_matrix, pack_text
from simulators.gx3.unit import LOT, MODEL_NAME, MODEL_NUMBER, OPTIONS, Unit, pack_euler
from simulators.server import Session

POWER_UP_STREAM = bytes([mip.MATRIX_FIELD, 0, 10])
_FIRMWARE = 2000
_BASE_RATE_HZ = 1000
_EULER_FIELD, _TIMER_FIELD = 0x0C, 0x0E
_DATA_FIELDS = (mip.MATRIX_FIELD, _EULER_FIELD, _TIMER_FIELD)
_FORMAT_FIELD, _DESCRIPTORS_FIELD, _BASE_RATE_FIELD, _STREAM_FIELD = 0x80, 0x82, 0x83, 0x85
_SUPPORTED = (
    *(mip.PING, mip.IDLE, mip.DEVICE_INFO, mip.DESCRIPTORS, mip.RESUME),
    *(mip.POLL, mip.BASE_RATE, mip.STREAM_FORMAT, mip.STREAM),
    *((mip.SENSOR_SET, descriptor) for descriptor in _DATA_FIELDS),
)
_ENTRY_BYTES = 3


class MipSession(Session):
    """Idle halts the stream and leaves polling alone. Saving settings is refused."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._decoder = mip.PacketDecoder()

    def receive(self, chunk: bytes) -> bytes:
        with self._unit.lock:
            return self._streamed() + self._answer_all(self._decoder.feed(chunk))

    def unasked(self) -> bytes:
        with self._unit.lock:
            return self._streamed() + self._answer_all(self._decoder.line_is_quiet())

    def _streamed(self) -> bytes:
        unit = self._unit
        return self._data(unit.stream_format) if unit.streaming and not unit.idle else b""

    def _answer_all(self, packets: list[mip.Packet]) -> bytes:
        return b"".join(
            self._answer((packet.descriptor_set, descriptor), body)
            for packet in packets
            for descriptor, body in packet.fields
        )

    def _answer(self, command: mip.Command, body: bytes) -> bytes:
        match command:
            case mip.PING:
                return _ack(command)
            case mip.IDLE | mip.RESUME:
                self._unit.idle = command == mip.IDLE
                return _ack(command)
            case mip.DEVICE_INFO:
                texts = map(pack_text, (MODEL_NAME, MODEL_NUMBER, self._unit.serial, LOT, OPTIONS))
                return _ack(command, (mip.DEVICE_INFO_FIELD, _FIRMWARE.to_bytes(2, "big") + b"".join(texts)))
            case mip.DESCRIPTORS:
                return _ack(command, (_DESCRIPTORS_FIELD, b"".join(map(bytes, _SUPPORTED))))
            case mip.BASE_RATE:
                return _ack(command, (_BASE_RATE_FIELD, _BASE_RATE_HZ.to_bytes(2, "big")))
            case mip.POLL:
                return self._poll(body)
            case mip.STREAM_FORMAT:
                return self._stream_format(body)
            case mip.STREAM:
                return self._stream(body)
        return _ack(command, code=mip.UNKNOWN_COMMAND)

    def _poll(self, body: bytes) -> bytes:
        entries = body[2:] or self._unit.stream_format
        if not _is_list(body) or not entries:
            return _ack(mip.POLL, code=mip.BAD_PARAMETER)
        suppress_ack = body[0] == 1
        return (b"" if suppress_ack else _ack(mip.POLL)) + self._data(entries)

    def _stream_format(self, body: bytes) -> bytes:
        unit = self._unit
        if body[:1] == bytes([mip.READ_BACK]):
            count = len(unit.stream_format) // _ENTRY_BYTES
            return _ack(mip.STREAM_FORMAT, (_FORMAT_FIELD, bytes([count]) + unit.stream_format))
        descriptors = body[2::_ENTRY_BYTES]
        known_once_each = len(set(descriptors) & set(_DATA_FIELDS)) == len(descriptors)
        if _is_list(body) and body[0] == mip.APPLY and known_once_each:
            unit.stream_format = body[2:]
            return _ack(mip.STREAM_FORMAT)
        return _ack(mip.STREAM_FORMAT, code=mip.BAD_PARAMETER)

    def _stream(self, body: bytes) -> bytes:
        match tuple(body):
            case (mip.APPLY, 1, 0 | 1 as enable):
                self._unit.streaming = bool(enable)
                self._unit.idle = self._unit.idle and not enable
                return _ack(mip.STREAM)
            case (mip.READ_BACK, 1, *_):
                return _ack(mip.STREAM, (_STREAM_FIELD, bytes([1, self._unit.streaming])))
        return _ack(mip.STREAM, code=mip.BAD_PARAMETER)

    def _data(self, entries: bytes) -> bytes:
        """Descriptors that it does not know are left out."""
        matrix = self._unit.read_matrix()
        known = {
            mip.MATRIX_FIELD: pack_matrix(matrix),
            _EULER_FIELD: pack_euler(matrix),
            _TIMER_FIELD: self._unit.timer(),
        }
        fields = {key: known[key] for key in entries[::_ENTRY_BYTES] if key in known}
        return mip.Packet(mip.SENSOR_SET, tuple(fields.items())).encode() if fields else b""


def _is_list(body: bytes) -> bool:
    """An option byte, a count, and that many entries."""
    return len(body) >= 2 and len(body) == 2 + body[1] * _ENTRY_BYTES


def _ack(command: mip.Command, *fields: tuple[int, bytes], code: int = mip.OK) -> bytes:
    return mip.Packet(command[0], ((mip.ACK_FIELD, bytes([command[1], code])), *fields)).encode()
