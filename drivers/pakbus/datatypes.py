"""The logger's data types, and how each becomes a Python value."""

import math
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from drivers.pakbus.wire import NS_PER_S, Malformed, decode_text, time_from_ns
from drivers.roles import Value

INT4, FP2, IEEE4, ASCII, SEC, NSEC = 6, 7, 9, 11, 12, 14
_FP2_SPECIALS = {0x9FFE: math.nan, 0x1FFF: math.inf, 0x9FFF: -math.inf}
_MISSING_INT4 = -(2**31)


def decode_fp2(word: int) -> float:
    """A sign bit, two bits of decimal places and 13 of magnitude."""
    if word in _FP2_SPECIALS:
        return _FP2_SPECIALS[word]
    magnitude = (word & 0x1FFF) / (1, 10, 100, 1000)[word >> 13 & 3]
    return -magnitude if word & 0x8000 else magnitude


class DataType(NamedTuple):
    """A big-endian `struct` code, and what turns its result into the value where that is not yet it."""

    layout: str
    convert: Callable[[Any], Value] | None = None


def _little_endian(code: str) -> DataType:
    layout = struct.Struct("<" + code)
    return DataType(f"{layout.size}s", lambda raw: layout.unpack(raw)[0])


def _time(byte_order: str) -> DataType:
    def convert(raw: bytes) -> Value:
        seconds, nanoseconds = struct.unpack(byte_order + "ii", raw)
        return time_from_ns(seconds * NS_PER_S + nanoseconds)

    return DataType("8s", convert)


_TYPES = {
    1: DataType("B"),
    2: DataType("H"),
    3: DataType("I"),
    4: DataType("b"),
    5: DataType("h"),
    INT4: DataType("i", lambda number: math.nan if number == _MISSING_INT4 else number),
    FP2: DataType("H", decode_fp2),
    IEEE4: DataType("f"),
    10: DataType("?"),
    SEC: DataType("i", lambda seconds: time_from_ns(seconds * NS_PER_S)),
    NSEC: _time(">"),
    17: DataType("B"),  # eight flags
    18: DataType("d"),
    19: _little_endian("h"),
    20: _little_endian("i"),
    21: _little_endian("H"),
    22: _little_endian("I"),
    23: _time("<"),
    24: _little_endian("f"),
    25: _little_endian("d"),
    27: DataType("H", bool),
    28: DataType("I", bool),
}


def data_type(code: int, text_bytes: int) -> DataType:
    if code == ASCII:
        return DataType(f"{text_bytes}s", lambda raw: decode_text(raw).rstrip(" "))
    if code not in _TYPES:
        raise Malformed(f"data type {code} is not supported, so store the field as IEEE4")
    return _TYPES[code]
