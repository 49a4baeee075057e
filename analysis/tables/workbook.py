"""The rows of an xlsx sheet, as the text that its cells stand for."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import IO, Any, cast

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import UNSAVED_FORMULA, VALUES, Row, kind_of
from analysis.tables.layout import no_rows, take_head
from analysis.tables.numbers import evident_mark
from analysis.tables.options import ReadOptions
from analysis.tables.problems import NO_SAVED_VALUE, Log, check_size, quoted
from analysis.tables.source import Source

_MAX_ROWS = 1_048_576
_MAX_CELLS = 50_000_000
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]{0,200}/>)\s*+(?!<(?:\w+:)?v>[^<])")


class Sheet:
    def __init__(self, source: Source, options: ReadOptions, log: Log) -> None:
        self._mark = options.decimal or "."
        self._log = log
        self._rows_read = 0
        with self._guard():
            import openpyxl

            stream = cast(IO[bytes], source.stream)
            members = zipfile.ZipFile(stream).infolist()
            packed_size = log.path.stat().st_size
            check_size(log.path, sum(m.file_size for m in members), packed_size, problems.MAX_WORKBOOK_BYTES)
            # All but the sheets is held in memory at once.
            held = sum(
                m.file_size for m in members if not m.filename.startswith(("xl/worksheets/", "xl/media/"))
            )
            check_size(log.path, held, packed_size, problems.MAX_WORKBOOK_TEXT_BYTES)
            sheets = openpyxl.load_workbook(
                stream, read_only=True, data_only=True, keep_links=False
            ).worksheets
            # openpyxl gives values or formulas, never both, so such a workbook is read twice over.
            self._formulas: dict[str, Any] = {}
            if _may_lack_values(zipfile.ZipFile(stream)):
                book = openpyxl.load_workbook(stream, read_only=True, keep_links=False)
                self._formulas = {sheet.title: sheet for sheet in book.worksheets}
            self._stated_rows = {sheet.title: sheet.max_row for sheet in sheets}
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
            if self._formulas and UNSAVED_FORMULA in row.cells:
                self._log.add("unsaved_formula", NO_SAVED_VALUE, row.line)
            yield self._padded(row)

    def progress(self) -> float:
        return min(self._rows_read / max(self._stated_rows[self._sheet.title] or _MAX_ROWS, 1), 1.0)

    def _padded(self, row: Row) -> Row:
        return Row(row.line, row.cells + [""] * (self._width - len(row.cells))) if row.cells else row

    def _named(self, sheets: list[Any], wanted: str) -> Any:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
        found += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not found:
            titles = ", ".join(quoted(sheet.title) for sheet in sheets)
            raise InputError(f"{self._log.path} has no sheet {wanted!r}. --sheet can be {titles}.")
        return found[0]

    def _with_data(self, sheets: list[Any]) -> Any:
        """The first sheet of numbers, passing over notes and small summaries."""
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        if len(sheets) < 2:
            if not sheets:
                raise no_rows(self._log)
            return sheets[0]
        heads = (take_head(self._rows(sheet)) for sheet in sheets)
        counts = [sum(kind_of(cell) in VALUES for row in head for cell in row.cells) for head in heads]
        chosen = next(s for s, count in zip(sheets, counts, strict=True) if 4 * count >= max(counts))
        if others := [quoted(s.title) for s, n in zip(sheets, counts, strict=True) if n and s is not chosen]:
            message = f"sheet {quoted(chosen.title)} was read. For {', '.join(others)}, give --sheet."
            self._log.add("sheet_assumed", message)
        return chosen

    def _rows(self, sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size
        rows, cell_count = iter(sheet.iter_rows()), 0
        written: Iterator[Any] = repeat(())
        if twin := self._formulas.get(sheet.title):
            twin.reset_dimensions()
            written = iter(twin.iter_rows())
        for line in range(1, _MAX_ROWS + 2):
            with self._guard():
                if (row := next(rows, None)) is None:
                    return
                cells = [_text(cell, self._mark) for cell in row]
                for index, cell in enumerate(next(written)):
                    # A formula that gave empty text has that as its saved value.
                    if cell.data_type == "f" and not cells[index] and row[index].data_type == "n":
                        cells[index] = UNSAVED_FORMULA
            self._rows_read, cell_count = line, cell_count + len(cells)
            if cell_count > _MAX_CELLS:
                break
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells)
        raise InputError(
            f"{self._log.path} has more than the limit of {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells. Save it as CSV."
        )

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:  # a damaged workbook fails in openpyxl with any kind of exception
            raise InputError(
                f"{self._log.path} is not an xlsx workbook, or is damaged. Unpack it if it is a zip "
                "archive; otherwise save it again as xlsx or CSV."
            ) from error


def _may_lack_values(book: zipfile.ZipFile) -> bool:
    for name in book.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with book.open(name) as sheet:
                tail = b""
                while data := sheet.read(1 << 20):
                    if _FORMULA_WITHOUT_VALUE.search(tail + data):
                        return True
                    tail = data[-300:]
    return False


def _text(cell: Any, mark: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return (
            value.isoformat(" ")
            if "h" in cell.number_format.lower() or value.time() != datetime.time()
            else str(value.date())
        )
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if cell.number_format.endswith("%") and "\\%" not in cell.number_format:
            return f"{value * 100:.15g}%".replace(".", mark)
        if set(cell.number_format) == {"0"} and value == int(value):
            return f"{int(value):0{len(cell.number_format)}}"
        return repr(value).removesuffix(".0").replace(".", mark)
    return str(value).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
