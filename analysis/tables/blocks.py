"""Data rows only, checked to be whole, as blocks that pandas' C parser can take."""

import csv
import io
import re
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.notices import InputError
from analysis.tables import problems
from analysis.tables.cells import TOTAL_WORDS, VALUES, Row, filled, is_comment, is_total, kind_of
from analysis.tables.delimited import Splitter, unclosed_quote
from analysis.tables.layout import Layout
from analysis.tables.numbers import MISSING_SPELLINGS
from analysis.tables.problems import Log

Lines = NDArray[np.int64]
Piece = tuple[bytes, Lines]

_ROW_BY_ROW_BYTES = 32_000
_CELLS_PER_PIECE = 100_000


@dataclass
class Block:
    """Rows of equal width. The text is kept, since a name such as 007 does not survive being a number."""

    data: bytes
    lines: Lines
    separator: str
    layout: Layout
    progress: float
    _parsed: pd.DataFrame | None = None

    def parsed(self, decimal: str) -> pd.DataFrame:
        """Columns of plain numbers as numbers, and the others as text."""
        if self._parsed is None:
            self._parsed = self._read(
                dtype={c.index: object for c in self.layout.columns if c.kind in ("time", "clock", "text")},
                decimal=decimal,
                keep_default_na=False,
                na_values=MISSING_SPELLINGS,
            )
        return self._parsed

    def cells(self, indices: list[int]) -> list[NDArray[Any]]:
        """These columns as written."""
        found = {}
        if self._parsed is not None:
            columns = {i: self._parsed[i] for i in indices}
            found = {
                i: c.to_numpy()
                for i, c in columns.items()
                if pd.api.types.infer_dtype(c.to_numpy(), skipna=False) == "string"
            }
        if rest := [index for index in indices if index not in found]:
            frame = self._read(usecols=rest, dtype=object, na_filter=False)
            found |= {index: frame[index].to_numpy() for index in rest}
        return [found[index] for index in indices]

    def _read(self, **settings: Any) -> pd.DataFrame:
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(self.data),
            sep=self.separator,
            header=None,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **settings,
        )
        return frame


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
        starts = "|".join(re.escape(cells[0][:40]) for cells in self._repeats) or "#"
        odd = rf'\n(?=[^0-9])[ \t"{separator}]*+(?:\n|#|//|```|{starts}|(?i:{TOTAL_WORDS}))'
        if self._kinds.get(0) in VALUES:
            odd = r'\n(?![ "]*+[-+]?[0-9])'
        self._odd_row = re.compile(
            f"{odd}(?<!\\n\\Z)".encode() if self._kinds.get(0) in VALUES else odd.encode()
        )

    def from_text(self, blocks: Iterable[bytes]) -> Iterator[Piece]:
        line, carried = 1, b""
        for block in blocks:
            data, carried = carried + block, b""
            if line < self._first_line:
                *above, data = data.split(b"\n", self._first_line - line)
                line += len(above)
            if line < self._first_line or not data:
                continue
            count = data.count(b"\n")
            if not data.endswith(b"\n"):
                yield from self._unfinished_line(data, line)
                return
            open_from = yield from self._pieces(data, line)
            if open_from:
                carried, count = data.split(b"\n", open_from - line)[-1], open_from - line
                if len(carried) > problems.MAX_LINE_BYTES:
                    break
            line += count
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

    def _pieces(self, data: bytes, line: int) -> Generator[Piece, None, int | None]:
        """Returns the line of a last row whose quote is still open."""
        skeleton = data.translate(None, self._not_skeleton).replace(b'""', b"")
        count = skeleton.count(b"\n")
        regular = len(skeleton) == count * len(self._row_skeleton) and skeleton == self._row_skeleton * count
        if regular and not self._odd_row.search(b"\n" + data):
            yield data, np.arange(line, line + count)
            return None
        middle = data.rfind(b"\n", 0, len(data) // 2) + 1
        if len(data) > _ROW_BY_ROW_BYTES and middle and b'"' not in skeleton:
            yield from self._pieces(data[:middle], line)
            return (yield from self._pieces(data[middle:], line + data.count(b"\n", 0, middle)))
        splitter = Splitter(data.decode(), self._separator, line, self._log)
        yield from self.from_rows(splitter)
        return splitter.open_from

    def _unfinished_line(self, data: bytes, line: int) -> Iterator[Piece]:
        """A last line without a line end may be one that was still being written."""
        splitter = Splitter(data.decode() + "\n", self._separator, line, self._log)
        rows = list(splitter)
        if splitter.open_from and splitter.open_from < line + data.count(b"\n"):
            raise unclosed_quote(self._log, splitter.open_from)
        if splitter.open_from:
            self._log.add(
                "truncated_row", "the file ends within this row, which was skipped.", splitter.open_from
            )
        elif self._lacks_values(rows[-1].cells) and not self._is_remark(rows[-1]):
            self._log.add(
                "truncated_row", "the file ends within this row, which was skipped.", rows.pop().line
            )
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
        if any(
            "\n" in cell and cell.count(self._separator) >= max(width - 1, 2) and self._holds_row(cell)
            for cell in cells
        ):
            raise unclosed_quote(self._log, row.line)
        beyond = cells[width:] + [cells[i] for i in self._unnamed if i < len(cells) and len(cells) > width]
        if filled(beyond) or self._lacks_values(cells):
            raise InputError(
                f"{self._log.place(row.line)}, column {min(len(cells), width) + 1}: the row has {len(cells)} "
                f"cells, but the table has {width}. Mend or remove the row; a cell that holds "
                f"{self._separator!r} needs quotes."
            )
        return cells[:width] + [""] * (width - len(cells))

    def _holds_row(self, cell: str) -> bool:
        parts = cell.partition("\n")[2].replace("\n", self._separator).split(self._separator)
        return len(parts) >= self._layout.width and any(kind_of(part) in VALUES for part in parts)

    def _lacks_values(self, cells: list[str]) -> bool:
        """Only remarks may be left off a row's end."""
        return any(
            self._kinds.get(index, "text") != "text" for index in range(len(cells), self._layout.width)
        )

    def _is_remark(self, row: Row) -> bool:
        cells = row.cells
        time = cells[self._time] if self._time is not None and self._time < len(cells) else ""
        if kind_of(time) in VALUES and not cells[0].startswith("# ") and self._time == 0:
            return False
        content = filled(cells)
        if not content or is_comment(cells):
            return True
        if tuple(content) in self._repeats:
            self._log.add("repeated_header", "the header is repeated here, and was skipped.", row.line)
        elif kind_of(time) in VALUES:
            return False
        elif is_total(content[0]):
            self._log.add("totals_row", "a row of totals was skipped.", row.line)
        elif self._is_note(cells, content):
            self._log.add("text_row", "a line of text among the data was skipped.", row.line)
        else:
            return False
        return True

    def _is_note(self, cells: list[str], content: list[str]) -> bool:
        if (
            len(content) > 1
            or len(self._kinds) == 1
            or kind_of(content[0]) != "text"
            or content[0][0].isdigit()
        ):
            return False
        first = self._layout.columns[0]
        return cells[min(first.index, len(cells) - 1)].strip() != "" and (
            first.kind in VALUES or " " in content[0]
        )
