"""Whatever the bytes, the only exception is InputError."""

import contextlib
import gzip
import io
import random
import struct

import openpyxl
import pytest

from analysis.notices import InputError
from analysis.tables import read_table, stream_table
from tests.analysis.tables.test_layouts import SAVED

SPLINTERS = [
    *(bytes([byte]) for byte in b'",;\t|\n\r\0#-.:/ 09eT(\xff\xb0'),
    *(b"\xef\xbb\xbf", b"Total", b"1e999", b"9" * 25, b"\n\n", b'""', b"NaN", b"True", b"24:00", b"+99:99"),
    *("İ".encode(), "٣".encode(), "²".encode(), b"sep=", b"TOA5", b"\xc2\x85", b"\x0c", b"\\"),
]


def samples():
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in (["date", "kwh"], ["2024-01-01", 1.5]):
        book.active.append(row)
    book.save(packed)
    tob1 = b'"TOB1","s"\r\n"SECONDS","NANOSECONDS","a","b","c"\r\n"","","V","",""\r\n"","","Smp","",""\r\n'
    tob1 += (
        b'"ULONG","ULONG","FP2","IEEE4","ASCII(4)"\r\n' + struct.pack("<IIHf4s", 10**9, 0, 77, 1.5, b"ab") * 4
    )
    return [
        *(content.encode() if isinstance(content, str) else content for content in SAVED.values()),
        *(tob1, tob1, packed.getvalue(), gzip.compress(tob1)),
        b'"TOA5","s"\n"TIMESTAMP","a"\n"TS","V"\n"","Avg"\n"2024-10-27 02:00:00",1\n"2024-10-27 02:00:00","NAN"\n',
        b"Date;Time;P (kW)\n3/31/24;1:00 AM;1,234\n3/31/24;2:00 AM;2,345\n",
        b"1719828000,1\n1719828060,2\n",
        b"name\na\nb\n",
    ]


def damaged(data, rng):
    for _ in range(rng.randint(1, 5)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 0, 1, 1, 3, 15, len(data)])
        data = (
            data[:start]
            + rng.choice([*SPLINTERS, b"", rng.randbytes(3), data[start // 2 : start]])
            + data[end:]
        )
    return data


def use_fully(table):
    for column in table.columns:
        assert len(table.text(column)) == len(table)
        for call in (
            table.numbers,
            table.times,
            lambda c, bad: table.times(c, "Europe/Berlin", by=c, bad=bad),
        ):
            with contextlib.suppress(InputError):
                assert len(call(column, bad=[])) == len(table)
    table.time_column()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_damaged_files(save, seed):
    rng, originals = random.Random(seed), samples()
    for _ in range(40):
        path = save(damaged(rng.choice(originals), rng))
        with contextlib.suppress(InputError):
            for table in [read_table(path)] if rng.random() < 0.8 else stream_table(path, chunk_bytes=40):
                use_fully(table)
