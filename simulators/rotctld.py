"""Hamlib's rotctld in front of a simulated mount, with the quirks of version 4.5.4."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from drivers.roles import Pose
from simulators.mount import Mount
from simulators.server import HangUp, Session

__all__ = ["RotctldSimulator"]

_OK, _BAD_PARAMETER, _TIMEOUT = 0, -1, -5
_MAX_PENDING_BYTES = 1024
_WORD = re.compile(rb"\s*(\S+)\s")
_LONG_NAMES = {"P": "set_pos", "p": "get_pos", "S": "stop", "K": "park", "R": "reset", "_": "get_info"}
_ARGUMENT_COUNTS = {"set_pos": 2, "reset": 1}


@dataclass(frozen=True)
class _Answer:
    """Each line is its prefix in the extended form, its prefix in the plain form, and its value."""

    code: int = _OK
    lines: tuple[tuple[str, str, str], ...] = ()

    def plain(self) -> str:
        return "".join(f"{prefix}{value}\n" for _, prefix, value in self.lines) or f"RPRT {self.code}\n"

    def extended(self, name: str, arguments: list[str]) -> str:
        lines = [" ".join([f"{name}:", *arguments]), *(prefix + value for prefix, _, value in self.lines)]
        return "\n".join([*lines, f"RPRT {self.code}\n"])


class RotctldSimulator:
    """With `controller_dead` set, moves and stops are acknowledged but not made, and only `p` fails."""

    def __init__(self, mount: Mount) -> None:
        self.controller_dead = False
        self._mount = mount

    def session(self) -> Session:
        return _RotctldSession(
            {
                "set_pos": self._set_position,
                "get_pos": self._get_position,
                "stop": self._stop,
                "park": lambda: self._move(Pose(0, 0)),
                "reset": lambda _kind: self._stop(),
                "get_info": lambda: _Answer(lines=(("Info: ", "", "Simulated rotator"),)),
                "dump_state": self._dump_state,
            }
        )

    def _set_position(self, azimuth: str, elevation: str) -> _Answer:
        try:
            target = Pose(float(azimuth), float(elevation))
        except ValueError:
            return _Answer(_BAD_PARAMETER)
        travel = self._mount.travel
        axes = ((target.azimuth_deg, travel.azimuth_deg), (target.elevation_deg, travel.elevation_deg))
        # Not Travel.contains: like Hamlib's, this test lets NaN through.
        if any(angle < low or angle > high for angle, (low, high) in axes):
            return _Answer(_BAD_PARAMETER)
        return self._move(target)

    def _move(self, target: Pose) -> _Answer:
        if not self.controller_dead:
            self._mount.move_to(target)
        return _Answer()

    def _stop(self) -> _Answer:
        if not self.controller_dead:
            self._mount.stop()
        return _Answer()

    def _get_position(self) -> _Answer:
        if self.controller_dead:
            return _Answer(_TIMEOUT)
        pose = self._mount.encoder_pose()
        azimuth, elevation = f"{pose.azimuth_deg:.2f}", f"{pose.elevation_deg:.2f}"
        return _Answer(lines=(("Azimuth: ", "", azimuth), ("Elevation: ", "", elevation)))

    def _dump_state(self) -> _Answer:
        travel = self._mount.travel
        return _Answer(
            lines=(
                ("rotctld Protocol Ver: ", "", "1"),
                ("Rotor Model: ", "", "1"),
                ("Minimum Azimuth: ", "min_az=", f"{travel.azimuth_deg[0]:f}"),
                ("Maximum Azimuth: ", "max_az=", f"{travel.azimuth_deg[1]:f}"),
                ("Minimum Elevation: ", "min_el=", f"{travel.elevation_deg[0]:f}"),
                ("Maximum Elevation: ", "max_el=", f"{travel.elevation_deg[1]:f}"),
                ("South Zero: ", "south_zero=", "0"),
                ("", "", "rot_type=AzEl"),
                ("", "", "done"),
            )
        )


class _RotctldSession(Session):
    """Reads words, not lines, so a command short of an argument swallows the next command."""

    def __init__(self, handlers: dict[str, Callable[..., _Answer]]) -> None:
        self._handlers = handlers
        self._pending = b""
        self._words: list[str] = []

    def receive(self, chunk: bytes) -> bytes:
        self._pending += chunk
        output = ""
        while match := _WORD.match(self._pending):
            if not self._words and match[1] in (b"q", b"Q"):
                if output:
                    break  # Send this first; `unasked` then meets the q again.
                raise HangUp
            self._pending = self._pending[match.end() :]
            self._words.append(match[1].decode("latin-1"))
            output += self._run_if_complete()
        if len(self._pending) > _MAX_PENDING_BYTES:
            raise HangUp
        return output.encode("latin-1")

    @property
    def may_speak(self) -> bool:
        return bool(self._pending)

    def unasked(self) -> bytes:
        return self.receive(b"")

    def _run_if_complete(self) -> str:
        first, *arguments = self._words
        command = first.removeprefix("+")
        name = command[1:] if command.startswith("\\") else _LONG_NAMES.get(command, "")
        if len(arguments) < _ARGUMENT_COUNTS.get(name, 0):
            return ""
        self._words = []
        if name not in self._handlers:
            return ""
        answer = self._handlers[name](*arguments)
        return answer.extended(name, arguments) if first.startswith("+") else answer.plain()
