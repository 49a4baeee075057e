"""The rows of a workbook's sheet, as the text that its cells stand for."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from analysis.notices import InputError, listed
from analysis.tables import problems
from analysis.tables.cells import UNSAVED_FORMULA, VALUES, Row, kind_of
from analysis.tables.formats import WORKBOOKS, XLS_START, zipped_format
from analysis.tables.layout import no_rows, take_head
from analysis.tables.numbers import evident_mark
from analysis.tables.options import ReadOptions
from analysis.tables.problems import NO_SAVED_VALUE, Log, check_size, quoted, too_many_cells
from analysis.tables.source import Source
from analysis.tables.worksheets import Worksheet, other_worksheets, xlsx_worksheets


class Sheet:
    """The one sheet that is read."""

    def __init__(self, source: Source, options: ReadOptions, log: Log) -> None:
        self._mark = options.decimal or "."
        self._log = log
        self._rows_read = 0
        self.format = "xls" if source.start.startswith(XLS_START) else "xlsx"
        stream = source.seekable()
        with self._guard():
            if self.format == "xls":
                check_size(log.path, source.size, source.size, problems.MAX_WORKBOOK_TEXT_BYTES)
            else:
                self.format = self._checked_format(zipfile.ZipFile(stream), source.size)
            stream.seek(0)
            sheets = xlsx_worksheets(stream) if self.format == "xlsx" else other_worksheets(stream, log.path)
        self._sheet = self._named(sheets, options.sheet) if options.sheet else self._with_data(sheets)
        head = take_head(self._rows(self._sheet))
        if not options.decimal and evident_mark(cell for row in head for cell in row.cells) == ",":
            # Most numbers are text with a decimal comma, so the true numbers are spelled that way too.
            self._mark = ","
            head = take_head(self._rows(self._sheet))
        self._width = max((len(row.cells) for row in head), default=0)
        self.head = [self._padded(row) for row in head]

    def rows(self) -> Iterator[Row]:
        for row in self._rows(self._sheet):
            if UNSAVED_FORMULA in row.cells:
                self._log.add("unsaved_formula", NO_SAVED_VALUE, row.line)
            yield self._padded(row)

    def progress(self) -> float:
        return min(self._rows_read / max(self._sheet.stated_rows or problems.MAX_SHEET_ROWS, 1), 1.0)

    def _checked_format(self, book: zipfile.ZipFile, packed_size: int) -> str:
        path, found = self._log.path, zipped_format(book)
        if found not in WORKBOOKS:
            kind = found or "a zip archive under another name"
            raise InputError(f"{path} is {kind}. Give the table that it holds, as CSV or xlsx.")
        members = book.infolist()
        check_size(path, sum(m.file_size for m in members), packed_size, problems.MAX_WORKBOOK_BYTES)
        # All but an xlsx workbook's sheets is held in memory at once.
        held = (m for m in members if not re.match(r"xl/worksheets/.*xml$|xl/media/|Pictures/", m.filename))
        check_size(path, sum(m.file_size for m in held), packed_size, problems.MAX_WORKBOOK_TEXT_BYTES)
        return found

    def _padded(self, row: Row) -> Row:
        return Row(row.line, row.cells + [""] * (self._width - len(row.cells))) if row.cells else row

    def _named(self, sheets: list[Worksheet], wanted: str) -> Worksheet:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
        found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not found:
            titles = listed((quoted(sheet.title) for sheet in sheets), 40)
            raise InputError(f"{self._log.path} has no sheet {wanted!r}. --sheet can be {titles}.")
        return found[0]

    def _with_data(self, sheets: list[Worksheet]) -> Worksheet:
        """The first sheet of numbers, passing over notes and small summaries."""
        sheets = [sheet for sheet in sheets if sheet.is_visible] or sheets
        if len(sheets) < 2:
            if not sheets:
                raise no_rows(self._log)
            return sheets[0]
        heads = (take_head(self._rows(sheet)) for sheet in sheets)
        counts = [sum(kind_of(cell) in VALUES for row in head for cell in row.cells) for head in heads]
        chosen = next(s for s, count in zip(sheets, counts, strict=True) if 4 * count >= max(counts))
        if others := [quoted(s.title) for s, n in zip(sheets, counts, strict=True) if n and s is not chosen]:
            message = f"sheet {quoted(chosen.title)} was read. For {listed(others)}, give --sheet."
            self._log.add("sheet_assumed", message)
        return chosen

    def _rows(self, sheet: Worksheet) -> Iterator[Row]:
        rows, cell_count = sheet.rows(self._mark), 0
        for line in range(1, problems.MAX_SHEET_ROWS + 2):
            with self._guard():
                if (cells := next(rows, None)) is None:
                    return
            self._rows_read, cell_count = line, cell_count + len(cells)
            if cell_count > problems.MAX_SHEET_CELLS:
                break
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells)
        raise too_many_cells(self._log.path)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # damage raises anything, and calamine's panic is no Exception
            kind = "an xls workbook with a password, or another old Office file"
            kind = kind if self.format == "xls" else f"not an {self.format} workbook"
            raise InputError(f"{self._log.path} is {kind}, or is damaged. Save it as xlsx or CSV.") from error
