"""The blocking driver: finds the protocol, reconnects, and lets only rotations through."""

import math
import time
from collections.abc import Callable
from itertools import chain
from typing import TypeVar

from drivers.errors import InstrumentError, NoAnswer
from drivers.gx3.dialogues import MipDialogue, SingleByteDialogue, no_answer
from drivers.link import Link
from drivers.roles import Identity, Matrix, Vector

_Dialogue = SingleByteDialogue | MipDialogue
_Result = TypeVar("_Result")

_GREETING_INTERVAL_S = 0.2
_LISTEN_S = 0.05
# A matrix this far from orthonormal can shift an angle by about 0.1°.
_ROTATION_TOLERANCE = 2e-3


class Gx3:
    """A 3DM-GX3-25 on a serial port or behind a serial server. One thread may use it at a time.

    `protocol` is "auto", "single-byte" or "mip". After the first answer the attribute names the one in use.
    `timeout_s` is the wait for each answer.
    """

    def __init__(
        self, address: str, *, protocol: str = "auto", baud_rate: int = 115200, timeout_s: float = 2.0
    ) -> None:
        self.protocol = protocol
        self._link = Link(address, name="orientation sensor", baud_rate=baud_rate, timeout_s=timeout_s)
        self._timeout_s = timeout_s
        # Single-byte goes first, because an old unit takes the bytes of a MIP packet for commands.
        dialogues: dict[str, _Dialogue] = {
            "single-byte": SingleByteDialogue(self._link, timeout_s),
            "mip": MipDialogue(self._link, timeout_s),
        }
        self._candidates = {name: each for name, each in dialogues.items() if protocol in ("auto", name)}
        if not self._candidates:
            raise ValueError(f"Unknown protocol {protocol!r}. Choose 'auto', 'single-byte' or 'mip'.")
        self._dialogue: _Dialogue | None = None

    def identify(self) -> Identity:
        return self._request(lambda dialogue: dialogue.identify())

    def read_matrix(self) -> Matrix:
        """The rotation from magnetic north-east-down to sensor axes, sampled after this call began."""
        matrix = self._request(lambda dialogue: dialogue.poll_matrix())
        if _has_nan(matrix):
            self._request(lambda dialogue: dialogue.wake())
            matrix = self._request(lambda dialogue: dialogue.poll_matrix())
        if _has_nan(matrix):
            raise InstrumentError(
                f"The {self._link.label} sends NaN, even when told to leave idle mode. "
                "Check with the maker's software that its magnetometer and orientation output are on."
            )
        if not _is_rotation(matrix):
            raise InstrumentError(
                f"The {self._link.label} sent a matrix that is not a rotation. Check with the maker's "
                "software that its orientation output is on and its floats are big-endian."
            )
        return matrix

    def close(self) -> None:
        self._dialogue = None
        self._link.close()

    def _request(self, ask: Callable[[_Dialogue], _Result]) -> _Result:
        """A sensor that was answering gets a second chance, on a new connection."""
        was_connected = self._dialogue is not None
        try:
            return self._attempt(ask)
        except NoAnswer:
            if not was_connected:
                raise
        return self._attempt(ask)

    def _attempt(self, ask: Callable[[_Dialogue], _Result]) -> _Result:
        try:
            if self._dialogue is None:
                self.protocol = self._detect()
                self._dialogue = self._candidates[self.protocol]
                self._dialogue.stop_stream()
            self._dialogue.fence()
            return ask(self._dialogue)
        except BaseException:
            self.close()
            raise

    def _detect(self) -> str:
        """Greet in each allowed protocol in turn, listening all the while for an answer in any."""
        greetings = [dialogue.GREETING for dialogue in self._candidates.values()]
        self._link.write(greetings[0])
        greeted_s, turn, heard = time.monotonic(), 0, b""
        deadline_s = greeted_s + self._timeout_s
        while time.monotonic() < deadline_s:
            if time.monotonic() - greeted_s >= min(_GREETING_INTERVAL_S, self._timeout_s / 4):
                greeted_s, turn = time.monotonic(), (turn + 1) % len(greetings)
                self._link.write(greetings[turn])
            chunk = self._link.read(_LISTEN_S)
            heard = heard or chunk
            for name, dialogue in self._candidates.items():
                if dialogue.is_greeted(chunk):
                    return name
        raise no_answer(self._link, self._timeout_s, heard)


def _has_nan(matrix: Matrix) -> bool:
    return any(map(math.isnan, chain(*matrix)))


def _is_rotation(matrix: Matrix) -> bool:
    """Its rows are of unit length, square to each other, and right-handed."""
    x, y, z = matrix
    errors = (_dot(x, x) - 1, _dot(y, y) - 1, _dot(z, z) - 1, _dot(x, y), _dot(y, z), _dot(z, x))
    across = (x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0])
    return all(abs(error) <= _ROTATION_TOLERANCE for error in errors) and _dot(across, z) > 0


def _dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
