"""Numbers and text in 16-bit registers. Within a register the high byte comes first."""

import struct
from collections.abc import Sequence
from typing import Literal

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["high-first", "low-first"]

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


def register_count(kind: RegisterType) -> int:
    return struct.calcsize(_FORMATS[kind]) // 2


def decode(registers: Sequence[int], kind: RegisterType, word_order: WordOrder = "high-first") -> int | float:
    """The number in exactly `register_count(kind)` registers."""
    if len(registers) != register_count(kind):
        raise ValueError(f"A {kind} takes {register_count(kind)} registers, not {len(registers)}.")
    value: int | float = struct.unpack(_FORMATS[kind], _as_bytes(_ordered(registers, word_order)))[0]
    return value


def encode(value: float, kind: RegisterType, word_order: WordOrder = "high-first") -> list[int]:
    """An integer type takes the nearest whole number. What does not fit raises ValueError."""
    try:
        packed = struct.pack(_FORMATS[kind], value if kind.startswith("float") else round(value))
    except (struct.error, OverflowError, ValueError):
        raise ValueError(f"{value} does not fit a {kind}.") from None
    return _ordered(struct.unpack(f">{len(packed) // 2}H", packed), word_order)


def decode_text(registers: Sequence[int]) -> str:
    """Up to the first NUL, without padding or anything unprintable."""
    text = _as_bytes(registers).partition(b"\0")[0].decode("utf-8", "ignore")
    return "".join(filter(str.isprintable, text)).strip()


def encode_text(text: str, count: int) -> list[int]:
    """Padded with NULs, or cut, to `count` registers."""
    return list(struct.unpack_from(f">{count}H", text.encode().ljust(2 * count, b"\0")))


def _ordered(registers: Sequence[int], word_order: WordOrder) -> list[int]:
    return list(registers)[:: {"high-first": 1, "low-first": -1}[word_order]]


def _as_bytes(registers: Sequence[int]) -> bytes:
    return struct.pack(f">{len(registers)}H", *registers)
