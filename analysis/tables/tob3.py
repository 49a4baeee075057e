"""Campbell Scientific's TOB3 card files, as the rows that a TOA5 file of the same records has.

Six lines of text are followed by frames of one size. A frame has a head with the time and number of its first record,
then records a fixed interval apart, then a foot. A frame whose foot lacks the file's stamp is old data on the card.
"""

import re
import struct
from collections.abc import Iterator

import numpy as np

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import Row
from analysis.tables.problems import Log
from analysis.tables.source import Source
from analysis.tables.tob1 import HEADER_ROWS, cell_texts, header_lines, record_type

_HEAD = struct.Struct("<III")
"""Seconds since 1990, their fraction in the file's resolution, and the record number."""
_FOOT = struct.Struct("<HH")
"""Flags above a length of 12 bits, and the stamp."""
_LENGTH_BITS, _IS_EMPTY, _IS_SPLIT = 0x0FFF, 0x4000, 0x8000
_NANOSECONDS = {"NSEC": 1, "USEC": 10**3, "MSEC": 10**6, "SEC": 10**9, "MIN": 60 * 10**9, "HR": 3600 * 10**9}
_NANOSECONDS |= {"HOUR": _NANOSECONDS["HR"], "DAY": 24 * _NANOSECONDS["HR"]}
_SPAN = re.compile(rf"(?:SEC(?=.))?(\d{{0,9}}) ?({'|'.join(_NANOSECONDS)})S?")
_RECORDS_AT_ONCE = 2000


def tob3_rows(source: Source, log: Log) -> Iterator[Row]:
    """The header as rows -3 to 0, then the records, numbered from 1."""
    about, table, names, units, processing, types = header_lines(source, 6, log)
    record = record_type(names, types, 6, log)
    interval_ns, frame_bytes, stamp, tick_ns = _framing(table, record.itemsize, log)
    log.line_word = "record"
    top = [
        ["TOA5", *about[1:7], table[0]],
        ["TIMESTAMP", "RECORD", *names],
        ["TS", "RN", *units],
        ["", "", *processing],
    ]
    for line, cells in enumerate(top, 1 - HEADER_ROWS):
        yield Row(line, cells)
    count, expected = 0, None
    for batch in _batches(source, frame_bytes, stamp, record.itemsize, log):
        times: list[tuple[int, int]] = []
        numbers: list[str] = []
        for run in batch:
            seconds, ticks, first = _HEAD.unpack_from(run)
            if expected is not None and first > expected:
                log.add("records_missing", "the card lacks records before this one.", count + len(times) + 1)
            length = (len(run) - _HEAD.size) // record.itemsize
            times += [
                divmod(seconds * 10**9 + ticks * tick_ns + n * interval_ns, 10**9) for n in range(length)
            ]
            numbers += map(str, range(first, expected := first + length))
        if max(times)[0] >= 2**32:
            raise InputError(
                f"{log.place(count + 1)}: a time is out of range. Convert the file with CardConvert."
            )
        records = np.frombuffer(b"".join(run[_HEAD.size :] for run in batch), record)
        columns = [cell_texts(records[f"f{index}"], kind) for index, kind in enumerate(types)]
        for values in zip(cell_texts(np.array(times), "SECNANO"), numbers, *columns, strict=True):
            yield Row(count := count + 1, list(values))


def _framing(table: list[str], record_bytes: int, log: Log) -> tuple[int, int, int, int]:
    """The interval in ns, the bytes of a frame, the stamp, and the ns in a fraction of a second."""
    cells = [cell.strip().upper() for cell in table] + [""] * 6
    interval, tick = _SPAN.fullmatch(cells[1]), _SPAN.fullmatch(cells[5])
    if interval and tick and all(re.fullmatch("[0-9]{1,9}", cells[place]) for place in (2, 4)):
        body = int(cells[2]) - _HEAD.size - _FOOT.size
        if 0 < body < problems.MAX_LINE_BYTES and not body % record_bytes:
            interval_ns, tick_ns = (int(span[1] or 1) * _NANOSECONDS[span[2]] for span in (interval, tick))
            return interval_ns, int(cells[2]), int(cells[4]), tick_ns
    raise InputError(
        f"{log.place(2)}: these frames are not understood. Convert the file to TOA5 with CardConvert."
    )


def _batches(
    source: Source, frame_bytes: int, stamp: int, record_bytes: int, log: Log
) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    while len(frame := source.read(frame_bytes)) == frame_bytes:
        flags, own_stamp = _FOOT.unpack_from(frame, frame_bytes - _FOOT.size)
        # The stamp's bits are inverted each time that the file wraps round.
        if own_stamp in (stamp, stamp ^ 0xFFFF):
            batch += _runs(frame, flags, record_bytes, log)
            size += frame_bytes
        if batch and size >= _RECORDS_AT_ONCE * record_bytes:
            yield batch
            batch, size = [], 0
    if frame:
        log.add("truncated_row", "the file ends within a frame, which was skipped.")
    if batch:
        yield batch


def _runs(frame: bytes, flags: int, record_bytes: int, log: Log) -> list[bytes]:
    """Each head with its records. After a lapse a frame is split, and each part's foot gives the part's length."""
    if not flags & _IS_SPLIT:
        return [] if flags & _IS_EMPTY else [frame[: -_FOOT.size]]
    runs: list[bytes] = []
    end = len(frame)
    while end > 0:
        flags = _FOOT.unpack_from(frame, end - _FOOT.size)[0] if end >= _FOOT.size else 0
        start = end - (flags & _LENGTH_BITS)
        body = end - start - _HEAD.size - _FOOT.size
        if not 0 <= start < end or not (flags & _IS_EMPTY or (body >= 0 and not body % record_bytes)):
            log.add("records_missing", "a damaged part of a frame was skipped.")
            break
        if body and not flags & _IS_EMPTY:
            runs.insert(0, frame[start : end - _FOOT.size])
        end = start
    return runs
