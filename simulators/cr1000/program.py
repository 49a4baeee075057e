"""The tables that a simulated program declares, and their records' bytes."""

import math
import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from drivers.pakbus.datatypes import ASCII, IEEE4, INT4, NSEC
from drivers.pakbus.tables import Field, Table
from drivers.pakbus.wire import NS_PER_S, pack_nsec

Measure = Callable[[datetime], Sequence[float]]
_MAX_IEEE4 = 3.4028234e38


def _text(name: str, length: int) -> Field:
    return Field(name, ASCII, dimension=length, shape=(length,))


# Like the real one, its record is too long for a packet.
STATUS = Table(
    "Status",
    size=1,
    interval_ns=0,
    fields=(
        _text("OSVersion", 32),
        _text("SerialNumber", 8),
        _text("ProgName", 64),
        Field("StartTime", NSEC, "date"),
        Field("ProgSignature", INT4),
        Field("Battery", IEEE4, "Volts"),
        Field("PanelTemp", IEEE4, "DegC"),
        Field("LithiumBattery", IEEE4),
        Field("WatchdogErrors", INT4),
        Field("Low12VCount", INT4),
        Field("VarOutOfBound", INT4),
        Field("SkippedScan", INT4),
        Field("SkippedRecord", INT4),
        _text("CompileResults", 256),
        _text("Messages", 1024),
    ),
)


def pack_status(field: Field, status: Mapping[str, Any]) -> bytes:
    if field.type_code == ASCII:
        return struct.pack(f"{field.dimension}s", status.get(field.name, "").encode("utf-8"))
    value = status.get(field.name, 0)
    if field.type_code == NSEC:
        return pack_nsec(value)
    return struct.pack(">f" if field.type_code == IEEE4 else ">i", value)


@dataclass(frozen=True)
class DataTable:
    """IEEE4 samples, one record a scan. An event table stamps each record and declares no interval."""

    name: str
    columns: tuple[str, ...]
    measure: Measure
    scan_s: float
    size: int
    event: bool = False

    def __post_init__(self) -> None:
        if not self.columns or self.size < 1 or not self.scan_s >= 0.01:
            raise ValueError(
                f"Table {self.name!r} needs a field, a size of 1 or more and a scan of 10 ms up."
            )

    @property
    def scan_ns(self) -> int:
        return round(self.scan_s * NS_PER_S)

    def definition(self) -> Table:
        return Table(self.name, self.size, 0 if self.event else self.scan_ns, _fields(self.columns))

    def sample(self, true_time: datetime) -> bytes:
        values = self.measure(true_time)
        layout = f">{len(self.columns)}f"
        try:
            return struct.pack(layout, *values)
        except OverflowError:
            return struct.pack(layout, *(v * math.inf if abs(v) > _MAX_IEEE4 else v for v in values))


def _fields(columns: Sequence[str]) -> tuple[Field, ...]:
    """Consecutive elements such as Isc(1) and Isc(2) become one array, as on the logger."""
    fields: list[Field] = []
    for column in columns:
        element = re.fullmatch(r"(\w+)\(([1-9]\d*)\)", column)
        if not element:
            fields.append(Field(column, IEEE4, processing="Smp"))
            continue
        name, index = element[1], int(element[2])
        if fields and (fields[-1].name, fields[-1].shape) == (name, (index - 1,)):
            fields[-1] = replace(fields[-1], dimension=fields[-1].dimension + 1, shape=(index,))
        else:
            fields.append(Field(name, IEEE4, processing="Smp", first_index=index, shape=(index,)))
    return tuple(fields)
