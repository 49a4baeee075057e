"""The one owner of a Modbus line.

An RTU reply does not say which request it answers, and a Modbus TCP gateway can put a late one under
the next transaction's number. So the bus remembers what each unit still owes. Before a request whose
reply would look like an owed one, it asks for another number of registers. A unit answers in order,
so once that reply is in, the older one has come or never will.
"""

import contextlib
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from drivers.errors import InstrumentError, NoAnswer
from drivers.link import Link, Parity
from drivers.modbus.frames import READ_HOLDING, READ_INPUT, WRITE, Reply, Request, split_replies
from drivers.modbus.line import default_port, framing_of

_MAX_READ, _MAX_WRITE = 125, 123
_BITS_PER_BYTE = 11
_MIN_FRAME_GAP_S = 0.00175
# Bounds what is remembered of a unit that stays dead.
_MAX_OWED_ALIKE = 3
_GATEWAY_CODES = (10, 11)
_MEANINGS = {
    1: "it lacks that function. Check the driver or register map",
    2: "it has no such register. Check the driver or register map, and the unit id",
    3: "it does not take that count or value. Check the driver or register map",
    4: "it failed. Check the unit id, and the device's own display or log",
    6: "it is busy. Try again, and check that no other program polls it",
}


class Refused(InstrumentError):
    """The unit answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class ModbusBus:
    """Opens on first use and again after a failure. Threads may share it; requests go one at a time.

    `address` is `tcp://HOST[:PORT]` for Modbus TCP, a serial port for RTU, or `rtu+tcp://HOST:PORT`
    (also `socket://`) for RTU through a transparent gateway. Register addresses count from 0.
    """

    def __init__(
        self,
        address: str,
        *,
        baud_rate: int = 9600,
        parity: Parity = "N",
        stop_bits: int = 1,
        timeout_s: float = 1.0,
    ) -> None:
        self.address = address
        self._framing = framing_of(address)
        self._line = Link(
            address,
            name="Modbus line",
            baud_rate=baud_rate,
            parity=parity,
            stop_bits=stop_bits,
            default_port=default_port(address),
            timeout_s=timeout_s,
        )
        self._timeout_s = timeout_s
        self._byte_s = _BITS_PER_BYTE / baud_rate if self._line.is_serial else 0.0
        self._frame_gap_s = max(3.5 * self._byte_s, _MIN_FRAME_GAP_S) if self._framing == "rtu" else 0.0
        self._owed: defaultdict[int, list[bytes]] = defaultdict(list)
        self._transaction = 0
        self._pending = b""
        self._last_traffic_s = time.monotonic()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(
        self,
        unit: int,
        function: int,
        address: int,
        count: int,
        *,
        timeout_s: float | None = None,
        quiet_s: float = 0.0,
    ) -> list[int]:
        """Holding (function 3) or input (4) registers, asked for after `quiet_s` of silence on the line."""
        if function not in (READ_HOLDING, READ_INPUT):
            raise ValueError(f"Function {function} reads no registers. Use 3 or 4.")
        request = _checked(Request(unit, function, address, count), _MAX_READ)
        timeout_s = timeout_s or self._timeout_s
        with self._lock:
            self._outwait_lookalikes(request, timeout_s, quiet_s)
            return self._exchange(request, timeout_s, quiet_s).registers

    def write(self, unit: int, address: int, registers: Sequence[int]) -> None:
        """Function 16. After the same write went unanswered, it is sent twice."""
        if not all(0 <= register <= 0xFFFF for register in registers):
            raise ValueError("A register holds 0 to 65535. Make registers with `encode`.")
        request = _checked(Request(unit, WRITE, address, len(registers), tuple(registers)), _MAX_WRITE)
        with self._lock:
            if request.shape in self._owed[unit]:
                # It may be a stop, so it goes out first, though this acknowledgement proves nothing.
                with contextlib.suppress(Refused):
                    self._exchange(request, self._timeout_s, 0.0)
                self._outwait_lookalikes(request, self._timeout_s, 0.0)
            self._exchange(request, self._timeout_s, 0.0)

    def close(self) -> None:
        with self._lock:
            self._line.close()

    def _outwait_lookalikes(self, request: Request, timeout_s: float, quiet_s: float) -> None:
        # Part of the same registers where possible: some meters act on a read, or insist on pairs.
        count = request.count - 2 if request.count > 2 else 3 - request.count
        function = READ_HOLDING if request.function == WRITE else request.function
        marker = replace(request, function=function, count=count, registers=())
        while request.shape in self._owed[request.unit]:
            with contextlib.suppress(Refused):
                self._exchange(marker, timeout_s, quiet_s)

    def _exchange(self, request: Request, timeout_s: float, quiet_s: float) -> Reply:
        self._await_silence(max(quiet_s, self._frame_gap_s), timeout_s)
        self._transaction = self._transaction % 0xFFFF + 1
        frame = request.frame(self._framing, self._transaction)
        self._line.write(frame)
        owed = self._owed[request.unit]
        if owed.count(request.shape) >= _MAX_OWED_ALIKE:
            owed.remove(request.shape)
        owed.append(request.shape)
        wire_s = (len(frame) + 5 + 2 * request.count) * self._byte_s
        reply = self._await_reply(request, timeout_s + wire_s)
        code = reply.exception_code
        if code in _GATEWAY_CODES:
            raise NoAnswer(
                f"The gateway at {self.address} cannot reach unit {request.unit} (exception {code}). "
                "Check the unit's power, wiring and id, and the gateway's serial settings."
            )
        if code is not None:
            meaning = _MEANINGS.get(code, "its manual tells why")
            raise Refused(
                f"Unit {request.unit} at {self.address} refused function {request.function} at register "
                f"{request.address} with exception {code}: {meaning}.",
                code,
            )
        return reply

    def _await_silence(self, quiet_s: float, limit_s: float) -> None:
        """Also takes in late replies, and finds out that the other end closed an idle connection."""
        give_up_s = time.monotonic() + quiet_s + limit_s
        with contextlib.suppress(NoAnswer):
            while self._line.is_open and time.monotonic() < give_up_s:
                chunk = self._line.read(self._last_traffic_s + quiet_s - time.monotonic())
                if not chunk:
                    break
                for reply in self._replies_in(chunk):
                    self._settle(reply)
        self._pending = b""
        time.sleep(max(self._last_traffic_s + quiet_s - time.monotonic(), 0.0))

    def _await_reply(self, request: Request, timeout_s: float) -> Reply:
        deadline_s = time.monotonic() + timeout_s
        refusal, heard_bytes = None, 0
        while (left_s := deadline_s - time.monotonic()) > 0:
            chunk = self._line.read(left_s)
            heard_bytes += len(chunk)
            answer = None
            for reply in self._replies_in(chunk):
                self._settle(reply)
                if reply.unit != request.unit or not reply.fits(request.shape):
                    continue
                final = reply.exception_code in (None, *_GATEWAY_CODES) or self._framing == "tcp"
                if final or not self._owed[reply.unit]:
                    answer = answer or reply
                else:
                    # An exception carries no count, so it may be an older request's. A better reply can follow.
                    refusal = reply
            if answer:
                return answer
        if refusal:
            return refusal
        if not self._line.is_serial:
            # A connection can die without a word, and only a new one tells.
            self._line.close()
        raise self._no_answer(request.unit, timeout_s, heard_bytes)

    def _replies_in(self, chunk: bytes) -> list[Reply]:
        if not chunk:
            return []
        self._last_traffic_s = time.monotonic()
        replies, self._pending = split_replies(self._pending + chunk, self._framing, self._transaction)
        return replies

    def _settle(self, reply: Reply) -> None:
        """Strike off the oldest request that this can answer, and all before it."""
        if reply.exception_code in _GATEWAY_CODES:
            return  # The gateway gave up, but the unit may yet answer.
        owed = self._owed[reply.unit]
        del owed[: next((place + 1 for place, shape in enumerate(owed) if reply.fits(shape)), 0)]

    def _no_answer(self, unit: int, timeout_s: float, heard_bytes: int) -> NoAnswer:
        if self._line.is_serial:
            setting = "the baud rate and parity"
        elif self._framing == "tcp":
            setting = "whether the gateway wants rtu+tcp://"
        else:
            setting = "whether the gateway wants tcp://"
        heard = (
            f" {heard_bytes} bytes came that were damaged or answered something else." if heard_bytes else ""
        )
        return NoAnswer(
            f"No answer from unit {unit} at {self.address} in {timeout_s:.2g} s.{heard} "
            f"Check its power, wiring and unit id, and {setting}. If it is slow, raise timeout_s."
        )


def _checked(request: Request, max_count: int) -> Request:
    if not 0 <= request.unit <= 255:
        raise ValueError(f"Unit id {request.unit} is not from 0 to 255.")
    if not 1 <= request.count <= max_count or not 0 <= request.address <= 0x10000 - request.count:
        raise ValueError(f"A request takes 1 to {max_count} registers, at addresses from 0 to 65535.")
    return request
