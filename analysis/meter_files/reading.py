"""Opens a meter file: one pass to understand it, and another to read it."""

import csv
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from analysis.meter_files.channel import Channel, Readings
from analysis.meter_files.choice import candidates
from analysis.meter_files.day_columns import day_columns, read_day_columns
from analysis.meter_files.day_rows import read_day_rows, times_of_day
from analysis.meter_files.documents import Document
from analysis.meter_files.finishing import finished
from analysis.meter_files.first_pass import scan_file
from analysis.meter_files.folders import day_of, folder_name, system_of
from analysis.meter_files.formats import known_format
from analysis.meter_files.layout import find_layout, unit_in_title
from analysis.meter_files.meaning import Interpreter
from analysis.meter_files.month_rows import (
    MONTH_MINUTES,
    has_months,
    month_column,
    read_calendar,
    read_month_rows,
)
from analysis.meter_files.numbered_rows import read_numbered_rows
from analysis.meter_files.options import WEATHER_UNITS, MeterOptions
from analysis.meter_files.values import read_values
from analysis.notices import InputError, Notice
from analysis.system_facts import SystemFacts
from analysis.tables import Table, stream_table
from analysis.tables.reading import CHUNK_BYTES

Progress = Callable[[float], None]


class MeterFile:
    """`channels` is what was understood, and `unused` the headers of the other columns of numbers.

    `unread` names every column that gave nothing, text and weather too. `systems` has those of the channels, and a
    fleet's systems that have no readings. `sites` has each system's site, where its rows state one.
    """

    def __init__(
        self,
        path: Path,
        table_path: Path,
        first_pass: Iterable[Table],
        document: Document | None,
        options: MeterOptions,
        known: Mapping[str, SystemFacts],
        path_name: str,
        progress: Progress,
    ) -> None:
        self._path, self._table_path, self._options, self._progress = path, table_path, options, progress
        self._only_chunk: Table | None = None
        tables = self._followed(first_pass, 0)
        first = next(tables)
        self.format = document.format if document else first.format
        self._layout = layout = find_layout(first, options)
        columns = [header.column for header in candidates(layout, options)] + [c for _, c in layout.weather]
        scanned = scan_file(chain([first], tables), layout, columns)
        if self._latest is first:
            self._only_chunk = first
        interpreter = Interpreter(path, layout, scanned, options, known, path_name, document)
        self.channels = interpreter.channels()
        self.sites = {
            c.system: scanned.sites[c.row_name] for c in self.channels if c.row_name in scanned.sites
        }
        self._notices = [*(document.notices if document else ()), *interpreter.notices]
        used = {source.column.index for channel in self.channels for source in channel.sources}
        self.time_column = layout.time.header
        self.unused = [header.column.header for header in layout.headers if header.column.index not in used]
        self.span_us = scanned.span_us
        self.systems = list(dict.fromkeys(c.system for c in self.channels if c.kind not in WEATHER_UNITS))
        if self.systems and layout.names and not options.system:
            self.systems = [name for name in scanned.names if name]
        elif layout.is_fleet and len(self.systems) > 1:
            blank = {c.index for c in columns if not scanned.shapes[c.index]}
            used |= blank
            self.systems = [h.column.label for h in layout.headers if h.column.index in used]
        described = (layout.time, layout.names, layout.site, layout.serial, layout.quality, layout.units)
        used |= {c.index for c in (*described, layout.flow.column if layout.flow else None) if c}
        self.unread = [
            c.header for c in first.columns if c.index not in used and c.index != layout.time.clock_index
        ]

    def _followed(self, tables: Iterable[Table], passes_done: int) -> Iterator[Table]:
        for table in tables:
            self._latest = table
            yield table
            self._progress((passes_done + table.progress) / 2)

    def readings(self) -> Iterator[tuple[Channel, Readings]]:
        """Call it once. Any piece may raise InputError."""
        tables = (
            [self._only_chunk] if self._only_chunk else stream_table(self._table_path, self._options.table)
        )
        sources = [source for channel in self.channels for source in channel.sources]
        pieces = read_values(self._followed(tables, 1), self._layout, sources)
        return finished(self._path, pieces, self.channels, self._notices)

    @property
    def notices(self) -> list[Notice]:
        own = [
            Notice(n.code, _renamed(n.message, self._table_path, self._path)) for n in self._latest.notices
        ]
        return own + self._notices


@contextmanager
def open_meter_file(
    path: Path,
    options: MeterOptions | None = None,
    *,
    known: Mapping[str, SystemFacts] | None = None,
    path_name: str | None = None,
    progress: Progress = lambda share: None,
    chunk_bytes: int = CHUNK_BYTES,
) -> Iterator[MeterFile]:
    """`known` gives systems' zones and nameplates. `path_name` names the system if nothing else does.

    A file of up to `chunk_bytes` is parsed once, and a longer one twice.
    """
    options, table_path = options or MeterOptions(), path
    options = replace(options, table=replace(options.table, day=options.table.day or day_of(path)))
    with ExitStack() as stack:
        document = known_format(path, options)
        tables: Iterable[Table] = ()
        if not document:
            rest = stack.enter_context(closing(stream_table(path, options.table, chunk_bytes=chunk_bytes)))
            first = next(rest)
            if document := _reshaped(path, first, options):
                options = replace(options, time_column=None)
            else:
                tables = chain([first], rest)
                if has_months(first):
                    options = replace(options, interval_minutes=options.interval_minutes or MONTH_MINUTES)
            del first
        if document:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            table_path = Path(folder) / "records.csv"
            with table_path.open("w", encoding="utf-8", errors="replace", newline="") as file:
                csv.writer(file).writerows(chain([document.header], document.rows))
            # JSON's numbers in quotes may have any decimal mark.
            decimal = options.table.decimal if document.format == "json" else "."
            options = replace(
                options,
                interval_minutes=options.interval_minutes or document.interval_minutes,
                table=replace(options.table, encoding=None, sheet=None, decimal=decimal),
            )
        try:
            tables = tables or stream_table(table_path, options.table)
            name = (
                folder_name(path)
                if document and document.is_named_by_folder
                else path_name or system_of(path)
            )
            yield MeterFile(path, table_path, tables, document, options, known or {}, name, progress)
        except InputError as error:
            if document:
                raise InputError(_renamed(str(error), table_path, path)) from None
            raise


def _reshaped(path: Path, first: Table, options: MeterOptions) -> Document | None:
    """A row for each reading, from a table that is laid out otherwise."""
    unit = unit_in_title(first)
    if days := day_columns(first):
        return read_day_columns(path, first, days, options.table, unit)
    if calendar := read_calendar(path, first, options.table, unit):
        return calendar
    if slots := times_of_day(first):
        return read_day_rows(path, first, slots, options, unit)
    if months := month_column(first):
        return read_month_rows(path, first, months, options.table, unit)
    return read_numbered_rows(path, first, options.table, unit)


def _renamed(message: str, table_path: Path, path: Path) -> str:
    if table_path == path:
        return message
    place = re.escape(str(table_path)) + r"(?:, line (\d+))?"
    return re.sub(
        place, lambda m: f"{path}, record {int(m[1]) - 1}" if int(m[1] or 0) > 1 else str(path), message
    )
