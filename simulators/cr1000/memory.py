"""A table's ring memory, and the Collect Data replies that come out of it."""

import struct
from bisect import bisect_left

from drivers.pakbus.messages import Mode
from drivers.pakbus.records import RECORD_NUMBERS
from drivers.pakbus.tables import Table
from drivers.pakbus.wire import Malformed, Reader, pack_nsec
from simulators.cr1000.faults import Cr1000Faults

_OVERHEAD_BYTES = 14  # header, type, transaction, result, final flag and nullifier
_BLOCK_BYTES, _FRAGMENT_BYTES, _STAMP_BYTES = 8, 10, 8


class Ring:
    def __init__(self, table: Table, first_number: int = 0) -> None:
        self.table = table
        self.contents: list[bytes] = []
        self._stamps_ns: list[int] = []
        self._oldest = first_number
        self._in_time_order = True

    def store(self, stamp_ns: int, content: bytes) -> None:
        if self._stamps_ns and stamp_ns < self._stamps_ns[-1]:
            self._in_time_order = False
        self._stamps_ns.append(stamp_ns)
        self.contents.append(content)

    def trim(self, skipped: int = 0) -> None:
        """Overwrite down to the table's size. `skipped` more were overwritten before being made."""
        excess = max(len(self.contents) - self.table.size, 0)
        del self.contents[:excess], self._stamps_ns[:excess]
        self._oldest += excess + skipped

    def reply(self, mode: int, parameters: Reader, faults: Cr1000Faults) -> bytes:
        """The blocks and the final flag."""
        room = faults.max_packet_bytes - _OVERHEAD_BYTES
        wanted = self._select(mode, parameters)
        offset = parameters.unsigned(4) if mode == Mode.FRAGMENT else 0
        if parameters.rest() != b"\0\0":
            raise Malformed("only every field of one table can be collected")
        if not wanted:
            return self._empty(faults.empty_reply) + b"\0"
        if mode == Mode.FRAGMENT or _BLOCK_BYTES + _STAMP_BYTES + len(self.contents[0]) > room:
            return self._fragment(wanted, offset, room)
        blocks, index = b"", wanted.start
        while count := self._fitting(range(index, wanted.stop), room - len(blocks)):
            blocks += self._block(index, count)
            index += count
        return blocks + bytes([index < wanted.stop])

    def _select(self, mode: int, parameters: Reader) -> range:
        held = len(self.contents)
        if mode == Mode.ALL:
            return range(held)
        if mode == Mode.TIME_RANGE:
            return self._between(parameters.nsec(), parameters.nsec())
        first = parameters.unsigned(4)
        index = (first - self._oldest) % RECORD_NUMBERS
        if mode == Mode.NEWEST:
            return range(max(held - first, 0), held)
        if mode == Mode.FROM_NUMBER:
            return range(index if index <= held else 0, held)
        if mode == Mode.FRAGMENT:
            return range(index, min(index + 1, held))
        if mode == Mode.NUMBER_RANGE:
            oldest = self._oldest % RECORD_NUMBERS
            return range(max(first - oldest, 0), min(parameters.unsigned(4) - oldest, held))
        raise Malformed(f"there is no collection mode {mode}")

    def _between(self, start_ns: int, end_ns: int) -> range:
        stamps = self._stamps_ns
        if self._in_time_order:
            return range(bisect_left(stamps, start_ns), bisect_left(stamps, end_ns))
        matches = [index for index, stamp_ns in enumerate(stamps) if start_ns <= stamp_ns < end_ns]
        return range(matches[0], matches[-1] + 1) if matches else range(0)

    def _fitting(self, wanted: range, room: int) -> int:
        """How many records the next block takes. In an interval table, a step in time ends it."""
        size, interval_ns = len(self.contents[0]), self.table.interval_ns
        if not interval_ns:
            return len(wanted[: max((room - _BLOCK_BYTES) // (_STAMP_BYTES + size), 0)])
        wanted = wanted[: max((room - _BLOCK_BYTES - _STAMP_BYTES) // size, 0)]
        stamps = self._stamps_ns
        for index in wanted[1:]:
            if stamps[index] - stamps[index - 1] != interval_ns:
                return index - wanted.start
        return len(wanted)

    def _block(self, index: int, count: int) -> bytes:
        head = self._head(index) + count.to_bytes(2)
        if self.table.interval_ns:
            return head + pack_nsec(self._stamps_ns[index]) + b"".join(self.contents[index : index + count])
        return head + b"".join(map(self._stamped, range(index, index + count)))

    def _fragment(self, wanted: range, offset: int, room: int) -> bytes:
        whole, end = self._stamped(wanted.start), offset + room - _FRAGMENT_BYTES
        more = end < len(whole) or len(wanted) > 1
        return self._head(wanted.start) + (1 << 31 | offset).to_bytes(4) + whole[offset:end] + bytes([more])

    def _empty(self, form: str) -> bytes:
        if form == "no block":
            return b""
        return self._head(len(self.contents)) + bytes(2 if form == "count 0" else 2 + _STAMP_BYTES)

    def _head(self, index: int) -> bytes:
        return struct.pack(">HI", self.table.number, (self._oldest + index) % RECORD_NUMBERS)

    def _stamped(self, index: int) -> bytes:
        return pack_nsec(self._stamps_ns[index]) + self.contents[index]
