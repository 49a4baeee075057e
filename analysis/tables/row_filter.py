"""From a file's lines to its data rows, each checked to be whole."""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import TOTAL_WORDS, VALUES, Row, filled, is_comment, is_total, kind_of
from analysis.tables.delimited import Splitter, unclosed_quote
from analysis.tables.layout import Layout
from analysis.tables.problems import Log
from analysis.tables.units import as_unit

Piece = tuple[bytes, NDArray[np.int64]]
"""Rows as text, and the file line of each."""

_ROW_BY_ROW_BYTES = 32_000
_CELLS_PER_PIECE = 100_000


class RowFilter:
    """Passes data rows, skips what else stands among them, and refuses rows of the wrong width."""

    def __init__(self, layout: Layout, separator: str, log: Log) -> None:
        self._layout, self._separator, self._log = layout, separator, log
        self._first_line = layout.sample[0].line
        self._kinds = {column.index: column.kind for column in layout.columns}
        self._unnamed = [index for index in range(layout.width) if index not in self._kinds]
        self._time = next((index for index, kind in self._kinds.items() if kind == "time"), None)
        self._repeats = {tuple(filled(cells)) for cells in (r.cells for r in layout.header_rows)}
        self._repeats |= {tuple(filled(list(cells))) for cells in layout.preamble}
        self._repeats.discard(())
        self._row_skeleton = (separator * (layout.width - 1) + "\n").encode()
        self._not_skeleton = bytes(set(range(256)) - set(f'{separator}\n"'.encode()))
        self._odd_row = self._odd_row_pattern()
        self._names = {column.header.casefold() for column in layout.columns}
        self._seen_totals = False
        # Programs leave empty remarks off a row's end, and some the columns that no row fills.
        longest = max(len(row.cells) for row in layout.sample)
        needed = [i for i, kind in self._kinds.items() if kind != "text" and i < longest]
        self._fewest_cells = max(needed, default=0) + 1

    def _odd_row_pattern(self) -> re.Pattern[bytes]:
        """Finds the start of any row that may be something other than data."""
        if self._kinds.get(0) in VALUES:
            return re.compile(rb'\n(?![0-9]|\Z|[ "]*+[-+]?[0-9])')
        edge = rf'[ "]*[\n{self._separator}]'
        starts = [re.escape(cells[0][:40]) + (edge if len(cells[0]) <= 40 else "") for cells in self._repeats]
        starts += [r"\n", "#", "//", "```", rf"(?i:{TOTAL_WORDS})[a-zA-Z]{{0,5}}(?![\w-])"]
        return re.compile(rf'\n[ \t"{self._separator}]*+(?:{"|".join(starts)})'.encode())

    def _has_odd_row(self, data: bytes) -> bool:
        if self._kinds.get(0) in VALUES:
            letters = np.frombuffer(data, np.uint8)
            if (
                data[:1].isdigit()
                and (letters[np.flatnonzero(letters[:-1] == ord("\n")) + 1] - ord("0") < 10).all()
            ):
                return False
        return bool(self._odd_row.search(b"\n" + data))

    def from_text(self, blocks: Iterable[bytes]) -> Iterator[Piece]:
        line, carried = 1, b""
        for block in blocks:
            data, carried = carried + block, b""
            if line < self._first_line:
                *above, data = data.split(b"\n", self._first_line - line)
                line += len(above)
            if line < self._first_line or not data:
                continue
            if not data.endswith(b"\n"):
                yield from self._unfinished_line(data, line)
                return
            line, carried = yield from self._pieces(data, line)
            if len(carried) > problems.MAX_LINE_BYTES:
                break
        if carried:
            raise unclosed_quote(self._log, line)

    def from_rows(self, rows: Iterable[Row]) -> Iterator[Piece]:
        text, lines = io.StringIO(), []
        writer = csv.writer(text, delimiter=self._separator, lineterminator="\n")
        for row in rows:
            if row.line >= self._first_line and (cells := self._data_cells(row)):
                writer.writerow(cells)
                lines.append(row.line)
            if len(lines) * self._layout.width >= _CELLS_PER_PIECE:
                yield text.getvalue().encode(), np.array(lines)
                lines.clear()
                text.seek(0)
                text.truncate()
        if lines:
            yield text.getvalue().encode(), np.array(lines)

    def _pieces(self, data: bytes, line: int) -> Generator[Piece, None, tuple[int, bytes]]:
        """Returns the next line's number, and the text of a last row whose quote is still open."""
        skeleton = data.translate(None, self._not_skeleton).replace(b'""', b"")
        count = skeleton.count(b"\n")
        regular = len(skeleton) == count * len(self._row_skeleton) and skeleton == self._row_skeleton * count
        if regular and not self._has_odd_row(data):
            yield data, np.arange(line, line + count)
            return line + count, b""
        middle = data.rfind(b"\n", 0, len(data) // 2) + 1
        if len(data) > _ROW_BY_ROW_BYTES and middle and b'"' not in skeleton:
            line, _ = yield from self._pieces(data[:middle], line)
            return (yield from self._pieces(data[middle:], line))
        splitter = Splitter(data.decode(), self._separator, line, self._log)
        yield from self.from_rows(splitter)
        if splitter.open_from:
            return splitter.open_from, data.split(b"\n", splitter.open_from - line)[-1]
        return line + count, b""

    def _unfinished_line(self, data: bytes, line: int) -> Iterator[Piece]:
        """A last line without a line end may be one that was still being written."""
        splitter = Splitter(data.decode() + "\n", self._separator, line, self._log)
        rows = list(splitter)
        if splitter.open_from and splitter.open_from < line + data.count(b"\n"):
            raise unclosed_quote(self._log, splitter.open_from)
        if splitter.open_from or (len(rows[-1].cells) < self._fewest_cells and not self._is_remark(rows[-1])):
            cut_line = splitter.open_from or rows.pop().line
            self._log.add("truncated_row", "the file ends within this row, which was skipped.", cut_line)
        elif self._looks_cut(rows[-1]):
            self._log.add("truncated_row", "the file may end within this row's last number. Check it.", line)
        yield from self.from_rows(rows)

    def _looks_cut(self, row: Row) -> bool:
        lengths = [len(r.cells[-1]) for r in self._layout.sample if r.line != row.line]
        is_number = self._kinds.get(len(row.cells) - 1) == "number"
        return is_number and len(lengths) > 5 and len(row.cells[-1]) < min(lengths)

    def _data_cells(self, row: Row) -> list[str] | None:
        cells, width = row.cells, self._layout.width
        if self._is_remark(row):
            return None
        if any("\n" in cell and self._holds_row(cell) for cell in cells):
            raise unclosed_quote(self._log, row.line)
        if len(cells) == width:
            return cells
        beyond = cells[width:] + [cells[index] for index in self._unnamed if index < len(cells)]
        if filled(beyond) or len(cells) < self._fewest_cells:
            raise InputError(
                f"{self._log.place(row.line)}, column {min(len(cells), width) + 1}: the row has {len(cells)} "
                f"cells, but the table has {width}. Mend or remove the row; a cell that holds "
                f"{self._separator!r} needs quotes."
            )
        if len(cells) <= self._layout.columns[-1].index:
            self._log.add("short_row", "the row ends early; its last columns were read as empty.", row.line)
        return cells[:width] + [""] * (width - len(cells))

    def _holds_row(self, cell: str) -> bool:
        """Two stray quotes make one cell of all the rows between them."""
        parts = cell.replace("\n", self._separator).split(self._separator)
        return len(parts) > self._layout.width and any(kind_of(part) in VALUES for part in parts)

    def _is_remark(self, row: Row) -> bool:
        cells = row.cells
        is_dated = self._time is not None and self._time < len(cells) and kind_of(cells[self._time]) in VALUES
        if is_dated and self._time == 0:
            return False
        content = filled(cells)
        if not content or is_comment(cells):
            return True
        if tuple(content) in self._repeats:
            self._log.add("repeated_header", "the header is repeated here, and was skipped.", row.line)
        elif is_dated:
            return False
        elif self._is_totals(cells, content):
            self._seen_totals = True
            self._log.add("totals_row", "a row of totals was skipped.", row.line)
        elif self._is_note(cells, content):
            self._log.add("text_row", "a line of text among the data was skipped.", row.line)
        else:
            return False
        return True

    def _is_totals(self, cells: list[str], content: list[str]) -> bool:
        is_a_name_too = content[0].lower() in ("max", "min") and self._kinds.get(0) == "text"
        return is_total(content[0]) and (not is_a_name_too or self._seen_totals or len(content) < len(cells))

    def _is_note(self, cells: list[str], content: list[str]) -> bool:
        """Such as a footnote. A header with other names or units is none: what follows would be misread."""
        first = self._layout.columns[0]
        # A legend below a table of times, whose sentences may hold the separator.
        is_sentence = first.kind == "time" and cells[0].count(" ") > 2 and not cells[0].strip()[:1].isdigit()
        if is_sentence and not any(kind_of(c) in VALUES or c.casefold() in self._names for c in content):
            return len(content) < len(self._kinds)
        if len(content) > 2 or len(self._kinds) == 1 or not filled(cells[: first.index + 1]):
            return False
        if any(
            kind_of(c) != "text" or c[0].isdigit() or as_unit(c) or c.casefold() in self._names
            for c in content
        ):
            return False
        if len(content) == 2:
            return first.kind == "time" and len(self._kinds) > 2
        return first.kind in VALUES or " " in content[0]
