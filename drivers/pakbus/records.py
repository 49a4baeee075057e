"""Collect Data replies, and the records in them."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from drivers.pakbus.datatypes import NSEC, SEC, data_type
from drivers.pakbus.tables import Field, Table
from drivers.pakbus.wire import NS_PER_S, Malformed, Reader, time_from_ns
from drivers.roles import Record, Value

RECORD_NUMBERS = 2**31
_STAMP_BYTES = {NSEC: 8, SEC: 4}

Row = tuple[int, int, bytes]
"""A record as stored: its number, its time in nanoseconds since 1990, and its values' bytes."""


class Fragment(NamedTuple):
    """Part of a record too long for one packet. The offset counts from the start of its time stamp."""

    number: int
    offset: int
    content: bytes


class Page(NamedTuple):
    rows: list[Row]
    more: bool
    fragment: Fragment | None = None


class ValueDecoder:
    """Turns the bytes of some fields into named values, with one `struct` call."""

    def __init__(self, fields: Iterable[Field]) -> None:
        columns = [
            (column, data_type(field.type_code, field.text_bytes))
            for field in fields
            for column in field.columns
        ]
        self._names = [column for column, _ in columns]
        if len(set(self._names)) != len(columns):
            raise Malformed("two columns share a name, so rename one in the logger's program")
        self._layout = struct.Struct(">" + "".join(kind.layout for _, kind in columns))
        self._conversions = [(column, kind.convert) for column, kind in columns if kind.convert]
        self.size_bytes = self._layout.size

    def decode(self, content: bytes) -> dict[str, Value]:
        if len(content) != self.size_bytes:
            raise Malformed(f"it has {len(content)} bytes of values, where {self.size_bytes} are defined")
        values = dict(zip(self._names, self._layout.unpack(content), strict=False))
        for column, convert in self._conversions:
            values[column] = convert(values[column])
        return values


class RecordDecoder:
    """Reads one table's replies."""

    def __init__(self, table: Table) -> None:
        if table.time_type not in _STAMP_BYTES:
            raise Malformed(f"time stamps of type {table.time_type} are not supported")
        self.table = table
        self._values = ValueDecoder(table.fields)
        self._stamp_bytes = _STAMP_BYTES[table.time_type]
        self.stamped_bytes = self._stamp_bytes + self._values.size_bytes

    def page(self, body: bytes) -> Page:
        """Split a reply, given from after its result code."""
        if not body:
            raise Malformed("it lacks the flag that ends a reply")
        reader, more = Reader(body[:-1]), bool(body[-1])
        rows: list[Row] = []
        while reader.remaining:
            table_number, first, count = reader.unpack(">HIH")
            if table_number != self.table.number:
                raise Malformed(f"it holds table {table_number}, where {self.table.number} was asked for")
            if count & 0x8000:
                offset = (count & 0x7FFF) << 16 | reader.unsigned(2)
                return Page(rows, more, Fragment(first % RECORD_NUMBERS, offset, reader.rest()))
            if count:
                rows += self._block(reader, first, count)
            elif reader.remaining == self._stamp_bytes:
                reader.rest()
        return Page(rows, more)

    def joined(self, number: int, content: bytes) -> Row:
        """The row that a record's fragments add up to."""
        reader = Reader(content)
        return number, self._stamp_ns(reader), reader.rest()

    def records(self, rows: Sequence[Row]) -> list[Record]:
        decode = self._values.decode
        return [Record(number, time_from_ns(stamp_ns), decode(content)) for number, stamp_ns, content in rows]

    def _block(self, reader: Reader, first: int, count: int) -> list[Row]:
        size, interval_ns = self._values.size_bytes, self.table.interval_ns
        if not interval_ns:
            return [
                ((first + i) % RECORD_NUMBERS, self._stamp_ns(reader), reader.take(size))
                for i in range(count)
            ]
        start_ns, content = self._stamp_ns(reader), reader.take(count * size)
        return [
            ((first + i) % RECORD_NUMBERS, start_ns + i * interval_ns, content[i * size : (i + 1) * size])
            for i in range(count)
        ]

    def _stamp_ns(self, reader: Reader) -> int:
        return reader.nsec() if self.table.time_type == NSEC else reader.unpack(">i")[0] * NS_PER_S
