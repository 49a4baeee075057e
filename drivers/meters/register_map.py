"""Where a meter keeps its values, and the fewest requests that fetch them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from drivers.modbus import RegisterType, WordOrder, decode, decode_text, register_count

COUNTERS = ("import_kwh", "export_kwh")
QUANTITIES = (*COUNTERS, "power_w", "serial")


@dataclass(frozen=True)
class Point:
    address: int
    type: RegisterType | Literal["text"]
    function: int
    word_order: WordOrder
    scale: float = 1.0
    magnitude: bool = False
    not_available: Sequence[float] = ()
    count: int = 0

    @property
    def end(self) -> int:
        return self.address + (self.count if self.type == "text" else register_count(self.type))

    def raw(self, registers: Sequence[int]) -> float | str | None:
        """Unscaled; None where the meter says that it has no value."""
        if self.type == "text":
            return decode_text(registers) or None
        value = decode(registers, self.type, self.word_order)
        if not math.isfinite(value) or value in self.not_available or value in _sentinels(self.type):
            return None
        return abs(value) if self.magnitude else value


@dataclass
class Block:
    """One request."""

    function: int
    address: int
    end: int
    points: dict[str, Point] = field(default_factory=dict)

    @property
    def has_counter(self) -> bool:
        return any(key in self.points for key in COUNTERS)


def points_of(register_map: Mapping[str, Any]) -> dict[str, Point]:
    defaults = {"function": register_map["function"], "word_order": register_map["word_order"]}
    return {key: Point(**defaults | register_map[key]) for key in QUANTITIES if key in register_map}


def plan_blocks(points: Mapping[str, Point], max_registers: int, max_gap: int) -> list[Block]:
    """Counters first. Many meters refuse a read that spans unlisted registers, hence `max_gap`."""
    blocks: list[Block] = []
    for key, point in sorted(points.items(), key=lambda item: (item[1].function, item[1].address)):
        last = blocks[-1] if blocks else None
        if not (
            last
            and last.function == point.function
            and point.address - last.end <= max_gap
            and point.end - last.address <= max_registers
        ):
            blocks.append(Block(point.function, point.address, point.end))
        blocks[-1].end = max(blocks[-1].end, point.end)
        blocks[-1].points[key] = point
    return sorted(blocks, key=lambda block: not block.has_counter)


def _sentinels(kind: RegisterType) -> tuple[int, ...]:
    """The far ends of an integer's range, with which meters mark a missing value."""
    span = 1 << 16 * register_count(kind)
    if kind.startswith("uint"):
        return (span - 1,)
    return (-span // 2, span // 2 - 1) if kind.startswith("int") else ()
