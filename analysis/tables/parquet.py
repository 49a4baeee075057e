"""A Parquet file as the lines of CSV that it stands for, so that it is understood like any other table."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from analysis.notices import InputError, listed
from analysis.tables import problems
from analysis.tables.delimited import Splitter
from analysis.tables.layout import take_head
from analysis.tables.problems import Log, check_size
from analysis.tables.source import Source

_CELLS_AT_ONCE = 200_000
_FEWEST_ROWS_AT_ONCE = 100
_BYTES_PER_CELL = 8
_PANDAS_INDEX = "__index_level_"


class ParquetText:
    """Line 1 holds the names, so a row's number is one more than its place in the file."""

    def __init__(self, source: Source, limit: int, log: Log) -> None:
        self._limit, self._log, self._rows_read = limit, log, 0
        log.line_word = "row"
        stream = source.seekable()
        with self._guard():
            self._file = pyarrow.parquet.ParquetFile(stream)
            facts, fields = self._file.metadata, list(self._file.schema_arrow)
            stated = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        check_size(log.path, stated, source.size, limit)
        # Repeated values take no room in the file.
        check_size(log.path, facts.num_rows * len(fields) * _BYTES_PER_CELL, limit, limit)
        if len(fields) > problems.MAX_COLUMNS:
            raise InputError(f"{log.path}: more than the limit of {problems.MAX_COLUMNS:,} columns.")
        if odd := [field.name for field in fields if not _is_plain(field.type)]:
            log.add("unused_columns", f"{listed(odd)} holds lists or raw bytes, and was not read.")
        self._names = {
            field.name: "time" if field.name.startswith(_PANDAS_INDEX) else field.name
            for field in fields
            if _is_plain(field.type)
            and (pa.types.is_temporal(field.type) or not field.name.startswith(_PANDAS_INDEX))
        }
        with self._guard():
            self._dates = {field.name for field in fields if self._holds_dates(field)}
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(self._names.values())
        self._rest = self._lines()
        self._first = header.getvalue().encode() + next(self._rest, b"")
        self.head = take_head(iter(Splitter(self._first.decode(), ",", 1, log)))

    def blocks(self) -> Iterator[bytes]:
        return chain([self._first], self._rest)

    def progress(self) -> float:
        return float(self._rows_read / max(self._file.metadata.num_rows, 1))

    def _batches(self, names: list[str]) -> Any:
        rows = max(_CELLS_AT_ONCE // max(len(names), 1), _FEWEST_ROWS_AT_ONCE)
        return self._file.iter_batches(rows, columns=names, use_threads=False) if names else ()

    def _holds_dates(self, field: Any) -> bool:
        """pandas stores dates as midnights."""
        return bool(pa.types.is_timestamp(field.type) and not field.type.tz) and all(
            pc.floor_temporal(batch[0], unit="day").equals(batch[0]) for batch in self._batches([field.name])
        )

    def _lines(self) -> Iterator[bytes]:
        given = 0
        with self._guard():
            for batch in self._batches(list(self._names)):
                columns = [self._spelled(name, batch[name]) for name in self._names]
                text = io.BytesIO()
                options = pyarrow.csv.WriteOptions(include_header=False)
                pyarrow.csv.write_csv(pa.table(columns, list(self._names)), text, options)
                self._rows_read, given = self._rows_read + len(batch), given + text.tell()
                check_size(self._log.path, given, self._limit, self._limit)
                lines = text.getvalue().replace(b"\r", b" ").replace(b"\0", b" ")
                yield lines.decode(errors="replace").encode()

    def _spelled(self, name: str, column: Any) -> Any:
        if name in self._dates:
            return column.cast(pa.date32())
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise InputError(
                f"{self._log.path} is a Parquet file that is damaged or incomplete, or has two columns of one "
                "name. Write it again, or save it as CSV."
            ) from None


def _is_plain(kind: Any) -> bool:
    return not (pa.types.is_nested(kind) or "binary" in str(kind) or isinstance(kind, pa.BaseExtensionType))
