"""Campbell Scientific's binary TOB1 files, as the rows that a TOA5 file of the same records has."""

import csv
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import Row
from analysis.tables.problems import Log, quoted
from analysis.tables.source import READ_BYTES, Source

HEADER_ROWS = 4
# The byte order is mixed.
_TYPES = {
    **{"ULONG": "<u4", "LONG": "<i4", "IEEE4": "<f4", "IEEE4L": "<f4", "IEEE8L": "<f8", "SECNANO": "(2,)<u4"},
    **{"USHORT": "<u2", "SHORT": "<i2", "FP2": ">u2", "UINT2": ">u2", "UINT4": ">u4", "INT2": ">i2"},
    **{"INT4": ">i4", "IEEE4B": ">f4", "IEEE8": ">f8", "IEEE8B": ">f8", "NSEC": "(2,)>u4"},
    **{"BOOL": "u1", "BOOL2": ">u2", "BOOL4": ">u4", "BOOL8": "u1"},
}
_EPOCH = np.datetime64("1990-01-01", "us")


def tob1_rows(source: Source, log: Log) -> Iterator[Row]:
    """The header as rows -3 to 0, then the records, numbered from 1."""
    about, names, units, processing, types = header_lines(source, 5, log)
    if names[:2] == ["SECONDS", "NANOSECONDS"] and types[:2] == ["ULONG", "ULONG"]:
        names, units, types = ["TIMESTAMP", *names[2:]], ["TS", *units[2:]], ["SECNANO", *types[2:]]
        processing = processing[1:]
    record = record_type(names, types, 5, log)
    log.line_word = "record"
    for line, cells in enumerate([["TOA5", *about[1:]], names, units, processing], 1 - HEADER_ROWS):
        yield Row(line, cells)
    number = 1
    while data := source.read(max(READ_BYTES // 8 // record.itemsize, 1) * record.itemsize):
        records = np.frombuffer(data, record, len(data) // record.itemsize)
        columns = [cell_texts(records[f"f{index}"], kind) for index, kind in enumerate(types)]
        for values in zip(*columns, strict=True):
            yield Row(number, list(values))
            number += 1
        if len(data) % record.itemsize:
            log.add("truncated_row", "the file ends within this record, which was skipped.", number)


def record_type(names: list[str], types: list[str], line: int, log: Log) -> "np.dtype[Any]":
    """With the fields f0, f1 and so on. `line` is the header's line of types."""
    formats = [_format(kind, log.place(line, name)) for kind, name in zip(types, names, strict=True)]
    if sum(np.dtype(f).itemsize for f in formats) > problems.MAX_LINE_BYTES:
        raise InputError(f"{log.place(line)}: a record is longer than the limit. The file is damaged.")
    return np.dtype([(f"f{index}", f) for index, f in enumerate(formats)])


def header_lines(source: Source, count: int, log: Log) -> list[list[str]]:
    """The last four have each field's name, unit, processing and type."""
    *lines, types = (_header_line(source, line, log) for line in range(1, count + 1))
    if not types or any(len(cells) != len(types) for cells in lines[-3:]):
        raise InputError(f"{log.place(count)}: the header's lines differ in length. The file is damaged.")
    return [*lines, [name.strip().upper() for name in types]]


def _header_line(source: Source, line: int, log: Log) -> list[str]:
    data = source.stream.readline(problems.MAX_LINE_BYTES)
    try:
        if data.endswith(b"\n"):
            return next(csv.reader([_decoded(data).strip()]))
    except csv.Error:
        pass
    raise InputError(f"{log.place(line)}: the header is incomplete. Collect the file again.")


def _decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _format(kind: str, place: str) -> str:
    if text := re.fullmatch(r"ASCII\(([1-9][0-9]{0,4})\)", kind):
        return f"S{text[1]}"
    if kind not in _TYPES:
        raise InputError(f"{place}: the type {quoted(kind)} is unknown. Convert the file to TOA5.")
    return _TYPES[kind]


def cell_texts(values: NDArray[Any], kind: str) -> list[str]:
    if kind in ("SECNANO", "NSEC"):
        since_us = values[:, 0].astype(np.int64) * 1_000_000 + values[:, 1] // 1000
        stamps = (_EPOCH + since_us.astype("m8[us]")).astype(str).tolist()
        return [stamp.replace("T", " ").rstrip("0").rstrip(".") for stamp in stamps]
    if kind.startswith("ASCII"):
        return [re.sub("[\r\ufeff]", "", _decoded(text.partition(b"\0")[0])) for text in values.tolist()]
    if kind == "BOOL8":
        return [f"{flags:08b}" for flags in values.tolist()]
    if kind.startswith("BOOL"):
        return ["-1" if value else "0" for value in values.tolist()]
    if kind == "FP2":
        values = _from_fp2(values)
    if values.dtype.kind != "f":
        return [str(value) for value in values.tolist()]
    # The logger's own text has these many digits.
    digits = 7 if values.dtype.itemsize == 4 else 15
    return [f"{value:.{digits}G}" for value in values.tolist()]


def _from_fp2(words: NDArray[Any]) -> NDArray[np.float64]:
    values: NDArray[np.float64] = np.where(words >> 15, -1, 1) * (words & 0x1FFF) / 10.0 ** (words >> 13 & 3)
    for word, value in ((0x9FFE, np.nan), (0x1FFF, np.inf), (0x9FFF, -np.inf)):
        values[words == word] = value
    return values
