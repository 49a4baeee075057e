"""The sensor's side of the single-byte protocol."""

import math
from collections.abc import Callable
from functools import partial

from drivers.gx3.single_byte import CONFIRMATIONS, Command, Mode, Reply
from drivers.gx3.wire import pack_matrix, pack_text
from drivers.roles import Matrix, Vector
from simulators.gx3.unit import LOT, MODEL_NAME, MODEL_NUMBER, OPTIONS, Unit, pack_euler, pack_floats
from simulators.server import Session

POWER_UP_STREAM = bytes([Command.MATRIX])
_FIRMWARE = 1127
_REQUEST_BYTES: dict[int, int] = {
    Command.STREAM: 4,
    Command.MODE: 4,
    Command.STOP_STREAM: 3,
    Command.ID_STRING: 2,
}
_NAN_MATRIX: Matrix = ((math.nan, math.nan, math.nan),) * 3
_NO_CHANGE: Matrix = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_GRAVITY_REACTION_G = (0.0, 0.0, -1.0)
_FIELD_GAUSS = (0.25, 0.0, 0.4)


def _in_sensor_axes(north_east_down: Vector, matrix: Matrix) -> bytes:
    return pack_floats(*(sum(a * b for a, b in zip(row, north_east_down, strict=True)) for row in matrix))


def _no_rates(_: Matrix) -> bytes:
    return pack_floats(0, 0, 0)


_acceleration, _field = (partial(_in_sensor_axes, vector) for vector in (_GRAVITY_REACTION_G, _FIELD_GAUSS))
# What packs each part of a data record, before its timer.
_RECORDS: dict[int, tuple[Callable[[Matrix], bytes], ...]] = {
    Command.MATRIX: (pack_matrix,),
    Command.UPDATE_MATRIX: (lambda _: pack_matrix(_NO_CHANGE),),
    Command.MAGNETOMETER: (_field,),
    Command.MOTION_AND_MATRIX: (_acceleration, _no_rates, pack_matrix),
    Command.ALL_AND_MATRIX: (_acceleration, _no_rates, _field, pack_matrix),
    Command.EULER: (pack_euler,),
    Command.EULER_AND_RATES: (pack_euler, _no_rates),
}


class SingleByteSession(Session):
    """Unknown bytes get silence. Bytes of a MIP packet that happen to be commands are obeyed."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._request = b""

    def receive(self, chunk: bytes) -> bytes:
        with self._unit.lock:
            output = self.unasked()
            for byte in chunk:
                self._request += bytes([byte])
                if len(self._request) == _REQUEST_BYTES.get(self._request[0], 1):
                    request, self._request = self._request, b""
                    output += self._answer(request[0], request[1:])
            return output

    def unasked(self) -> bytes:
        with self._unit.lock:
            return self._record(self._unit.stream_format[0]) if self._unit.streaming else b""

    def _answer(self, command: int, rest: bytes) -> bytes:
        unit = self._unit
        if not rest.startswith(CONFIRMATIONS.get(command, b"")):
            return Reply(Command.ERROR).encode()
        match command:
            case Command.STOP_STREAM:
                unit.streaming = False
                return b""
            case Command.STREAM:
                unit.streaming, unit.stream_format = rest[-1] != 0, rest[-1:]
                return Reply(command, rest[-1:] + unit.timer()).encode()
            case Command.MODE:
                return Reply(command, bytes([self._change_mode(rest[-1])])).encode()
            case Command.FIRMWARE:
                return Reply(command, _FIRMWARE.to_bytes(4, "big")).encode()
            case Command.ID_STRING:
                texts = dict(enumerate([MODEL_NUMBER, unit.serial, MODEL_NAME, OPTIONS, LOT]))
                return Reply(command, rest + pack_text(texts.get(rest[0], ""))).encode()
        return self._record(command)

    def _change_mode(self, mode: int) -> Mode:
        unit = self._unit
        if mode != Mode.QUERY:
            unit.idle, unit.streaming = mode >= Mode.IDLE, mode == Mode.CONTINUOUS
        if unit.idle:
            return Mode.IDLE
        return Mode.CONTINUOUS if unit.streaming else Mode.ACTIVE

    def _record(self, command: int) -> bytes:
        if command not in _RECORDS:
            return b""
        matrix = _NAN_MATRIX if self._unit.idle else self._unit.read_matrix()
        body = b"".join(pack(matrix) for pack in _RECORDS[command])
        return Reply(command, body + self._unit.timer()).encode()
