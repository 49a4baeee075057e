"""Table definitions: the logger's .TDF file."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

from drivers.pakbus.datatypes import ASCII, NSEC
from drivers.pakbus.framing import signature
from drivers.pakbus.wire import NS_PER_S, Malformed, Reader, pack_nsec, pack_text

_VERSION = 1
_MAX_RECORD_ELEMENTS = 200_000


@dataclass(frozen=True)
class Field:
    """A scalar or an array. For text, `dimension` counts bytes and the last of `shape` is one string's."""

    name: str
    type_code: int
    units: str = ""
    processing: str = ""
    description: str = ""
    first_index: int = 1
    dimension: int = 1
    shape: tuple[int, ...] = ()
    aliases: tuple[str, ...] = ()
    read_only: bool = True

    @property
    def text_bytes(self) -> int:
        """The length of each string; 1 for any other type."""
        if self.type_code != ASCII:
            return 1
        return self.shape[-1] if self.shape else self.dimension

    @property
    def columns(self) -> tuple[str, ...]:
        """A name for each value, as in a TOA5 file: `Edni`, `Isc(2)`, `T(1,2)`."""
        shape = self.shape[:-1] if self.type_code == ASCII else self.shape
        first = (self.first_index - 1) // self.text_bytes
        count = self.dimension // self.text_bytes
        if count == 1 and (self.name.endswith(")") or not (shape or first)):
            return (self.name,)
        return tuple(f"{self.name}({_subscripts(index, shape)})" for index in range(first, first + count))


def _subscripts(index: int, shape: tuple[int, ...]) -> str:
    subscripts: list[int] = []
    for length in reversed(shape[1:]):
        index, inner = divmod(index, length)
        subscripts.insert(0, inner)
    return ",".join(str(subscript + 1) for subscript in [index, *subscripts])


@dataclass(frozen=True)
class Table:
    """`size` is in records, and approximate. An event table has no interval."""

    name: str
    size: int
    interval_ns: int
    fields: tuple[Field, ...]
    time_type: int = NSEC
    time_into_ns: int = 0
    number: int = 0
    signature: int = 0

    @property
    def interval_s(self) -> float:
        return self.interval_ns / NS_PER_S

    @property
    def units(self) -> dict[str, str]:
        """Each column's name and units, in record order."""
        return {column: field.units for field in self.fields for column in field.columns}


def decode_tables(content: bytes) -> list[Table]:
    """Every table in a file, which must parse to its last byte."""
    reader = Reader(content)
    if (version := reader.unsigned(1)) != _VERSION:
        raise Malformed(f"table definitions of version {version} are not supported")
    tables: list[Table] = []
    while reader.remaining:
        start = reader.position
        name, size, time_type = reader.text(), reader.unsigned(4), reader.unsigned(1)
        time_into_ns, interval_ns = reader.nsec(), reader.nsec()
        fields = tuple(_decode_field(reader, flags) for flags in iter(lambda: reader.unsigned(1), 0))
        if sum(field.dimension for field in fields) > _MAX_RECORD_ELEMENTS:
            raise Malformed(f"a record of table {name!r} has over {_MAX_RECORD_ELEMENTS} elements")
        signed = signature(content[start : reader.position])
        tables.append(
            Table(name, size, interval_ns, fields, time_type, time_into_ns, len(tables) + 1, signed)
        )
    return tables


def _decode_field(reader: Reader, flags: int) -> Field:
    field = Field(
        name=reader.text(),
        aliases=tuple(iter(reader.text, "")),
        processing=reader.text(),
        units=reader.text(),
        description=reader.text(),
        first_index=reader.unsigned(4),
        dimension=reader.unsigned(4),
        shape=tuple(iter(lambda: reader.unsigned(4), 0)),
        type_code=flags & 0x7F,
        read_only=bool(flags & 0x80),
    )
    if not field.dimension or field.dimension % field.text_bytes:
        raise Malformed(f"field {field.name!r} has the impossible dimension {field.dimension}")
    return field


def encode_tables(tables: Iterable[Table]) -> bytes:
    """The file. Numbers and signatures are not in it: they follow from decoding it."""
    parts = [bytes([_VERSION])]
    for table in tables:
        parts += [pack_text(table.name), struct.pack(">IB", table.size, table.time_type)]
        parts += [pack_nsec(table.time_into_ns), pack_nsec(table.interval_ns)]
        parts += [*map(_encode_field, table.fields), b"\0"]
    return b"".join(parts)


def _encode_field(field: Field) -> bytes:
    texts = (field.name, *field.aliases, "", field.processing, field.units, field.description)
    numbers = (field.first_index, field.dimension, *field.shape, 0)
    flags = bytes([field.read_only << 7 | field.type_code])
    return flags + b"".join(map(pack_text, texts)) + struct.pack(f">{len(numbers)}I", *numbers)
