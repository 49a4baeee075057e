"""Wide rows of plain numbers, parsed as one long column. pandas pays for each column, and pyarrow here for none."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from analysis.tables.numbers import MISSING_SPELLINGS

# What a thread parses at once stays in the processor's cache.
_PIECE_BYTES = 500_000


class WideRows(NamedTuple):
    labels: bytes
    """The cells before the numbers, as lines."""
    numbers: NDArray[np.float64]


def parse_wide_rows(data: bytes, separator: str, decimal: str, labels: int, width: int) -> WideRows | None:
    """`data` has whole rows of `width` cells without quotes. None unless all after the first `labels` are plain."""
    mark = separator.encode()
    lines, spans, start = [], [], 0
    while start < len(data):
        first = start
        for _ in range(labels):
            first = data.index(mark, first) + 1
        lines.append(data[start : first - 1] or b"-")  # a blank line would be no row
        start = data.index(b"\n", first) + 1
        spans.append(slice(first, start))
    numbers, view = np.empty((len(spans), width - labels)), memoryview(data)
    step = max(_PIECE_BYTES * len(spans) // len(data), 1)
    settings = (
        pyarrow.csv.ReadOptions(column_names=["cell"], use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types={"cell": pa.float64()}, null_values=MISSING_SPELLINGS, decimal_point=decimal
        ),
    )

    def fill(row: int) -> None:
        text = b"".join(view[span] for span in spans[row : row + step]).replace(mark, b"\n")
        cells = pyarrow.csv.read_csv(pa.BufferReader(text), *settings, pa.system_memory_pool())["cell"]
        values = cells.to_numpy()
        if np.count_nonzero(np.isnan(values)) != cells.null_count:
            raise ValueError("pyarrow takes more spellings for NaN than the table reader does")
        numbers[row : row + step].reshape(-1)[:] = values

    try:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            list(pool.map(fill, range(0, len(spans), step)))
    except ValueError:
        return None
    return WideRows(b"\n".join(lines), numbers)
