"""One table, saved in many ways."""

import gzip

import numpy as np
import pytest

from analysis.notices import InputError
from analysis.tables import EmptyTableError, problems, read_table, stream_table

HEADER = "date,system,kwh\n"
ROWS = "2024-01-13,007,1234.5\n2024-01-14,Café,-2.25\n2024-01-15,NA,\n2024-01-16,1.10,7\n"
CLEAN = HEADER + ROWS
GERMAN = (
    "Date;System;kWh\n13.01.2024;007;1.234,5\n14.01.2024;Café;−2,25\n15.01.2024;NA;-\n16.01.2024;1.10;7\n"
)

SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "german": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "title": "Yield report,,\n,,\n" + CLEAN,
    "details": "Site,Roof\nSerial,12345\n2024-02-01,exported\n\n" + CLEAN,
    "comments": '# a 5" pipe, "open\n'
    + CLEAN.replace("2024-01-15", "# checked\n#2024-01-14,x,9\n2024-01-15"),
    "commented header": "# " + CLEAN,
    "units row": HEADER + "-,-,[kWh]\n" + ROWS,
    "groups": "Details,,Values\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "totals": CLEAN + "Total,,1239.25\n",
    "footnote": CLEAN + "\nAll values are provisional\n",
    "repeated header": CLEAN.replace("2024-01-15", HEADER + "2024-01-15"),
    "padded": CLEAN.replace(",", " , "),
    "trailing separator": HEADER + ROWS.replace("\n", ",\n"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "capitals and unit": "DATE,SYSTEM,KWH (Wh)\n"
    + ROWS.replace("1234.5", "1234500").replace("2.25", "2250").replace(",7", ",7e3"),
    "unit in cells": CLEAN.replace(".5", ".5 kWh").replace("2.25", "2250 Wh").replace(",7", ",7 kWh"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("chunk_bytes", [1, 10_000])
def test_every_way_of_saving_gives_the_same_table(save, content, chunk_bytes):
    chunks = list(stream_table(save(content), chunk_bytes=chunk_bytes))
    assert [day for c in chunks for day in c.times(c.time_column()).day] == [13, 14, 15, 16]
    assert [name for c in chunks for name in c.text(c.find("system"))] == ["007", "Café", "NA", "1.10"]
    kwh = np.concatenate([c.numbers(c.find("kwh"), "kWh") for c in chunks])
    np.testing.assert_array_equal(kwh, [1234.5, -2.25, np.nan, 7])
    assert chunks[-1].progress == 1


def test_lines_preamble_and_notices(read):
    table = read('Report\n\nname,note,x\na,"two\nlines",1\n\nb,,2\nname,note,x\nMax,ok,3\nSum,,6\n')
    assert list(table.lines) == [4, 7, 9]
    assert table.preamble == (("Report",),)
    assert [(n.code, n.message.split(", ")[1][:7]) for n in table.notices] == [
        ("repeated_header", "line 8:"),
        ("totals_row", "line 10"),
    ]


def test_lines_stay_right_across_reads_of_a_large_file(save, monkeypatch):
    monkeypatch.setattr("analysis.tables.source.READ_BYTES", 1001)
    rows = [f'{n},"a\r\nb"' if n % 700 == 0 else f"{n},x" for n in range(1, 3000)]
    table = read_table(save("n,note\r\n" + "\r\n".join(rows) + "\r\n"))
    n = table.numbers(table.find("n"))
    np.testing.assert_array_equal(n, np.arange(1, 3000))
    np.testing.assert_array_equal(table.lines, n + 1 + (n - 1) // 700)


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        ("20240101,5\n20240102,6\n", ["column 1", "column 2"]),
        ("My roof\n01.02.2024;5,5\n02.02.2024;6,5\n", ["column 1", "column 2"]),
        ("date,101,102\n2024-01-01,5,6\n2024-01-02,5,6\n", ["date", "101", "102"]),
        (",101,102\n2024-01-01,5,6\n2024-01-02,5,6\n", ["column 1", "101", "102"]),
        ("Site,Roof\nsystem,kw,years\nx,5,6\ny,5,6\n", ["system", "kw", "years"]),
        ("Site,Roof\ndate,kwh\n2024-01-01,5\n2024-01-02,6\n", ["date", "kwh"]),
        ("From,2024-01-01,2024-01-02\nname,date,x\na,2024-01-01,5\na,2024-01-02,5\n", ["name", "date", "x"]),
        ("Source,Lat,Lon,Zone\nmodel,33,-112,-7\ntime,ghi\n2024-01-01,1\n2024-01-02,1\n", ["time", "ghi"]),
        ("aoi,isc\ndegrees,Ampere (DC)\n0,5\n10,4\n", ["aoi", "isc"]),
        ("name,size,site\nRoof,unknown,Tucson\nBarn,5,Tucson\n", ["name", "size", "site"]),
        ("#,isc\n#1,5\n#2,6\n", ["#", "isc"]),
        ("name,site\nRoof,Tucson\nBarn,Tempe\n", ["name", "site"]),
        ("name\nRoof\nBarn\n", ["name"]),
        ("date,kwh\nsoon,5\n2024-01-02,6\n", ["date", "kwh"]),
        ("aoi,isc\n,5\n10,6\n", ["aoi", "isc"]),
        (
            ",East,,West,\naoi,Isc,Tc,Isc,Tc\n0,1,2,3,4\n5,1,2,3,4\n",
            ["aoi", "Isc East", "Tc East", "Isc West", "Tc West"],
        ),
    ],
)
def test_the_header_is_found_and_no_row_is_lost(read, content, headers):
    table = read(content)
    assert ([column.header for column in table.columns], len(table)) == (headers, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2024-01-17,a\n2024-01-18,a,1\n", "line 6, column 3: the row has 2 cells"),
        (CLEAN + "2024-01-17,a,1,5\n", "line 6, column 4: the row has 4 cells"),
        ("date,kwh\n2024-01-01,12,5\n2024-01-02,13,5\n", "line 2, column 3: the row has 3 cells"),
        (CLEAN + '2024-01-17,"a,1\n2024-01-18,a,1\n', "line 6: a quote is never closed"),
        (CLEAN + '2024-01-17,"a,1\n2024-01-18,"a,1\n', "line 6: a quote is never closed"),
        (CLEAN + "date,kwh,system\n2024-01-18,1,2\n", "line 6, column 'kwh'"),
        (CLEAN + "2024-01-17,a,12\0\0\x0034\n", "line 6, column 'kwh'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip"),
        (bytes(range(256)) * 9, "not text"),
        ('{"values": [1, 2]}', "not a table"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as xlsx"),
    ],
)
def test_damage_is_refused(read, content, message):
    def energy():
        table = read(content)
        return table.numbers(table.find("kwh"))

    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        energy()


def test_a_last_row_that_was_cut_is_reported(read):
    table = read(CLEAN + "2024-01-17,a")
    assert (len(table), [n.code for n in table.notices]) == (4, ["truncated_row"])
    table = read("n,total\n" + "".join(f"{n},{4000 + n}\n" for n in range(9)) + "9,40")
    assert [n.code for n in table.notices] == ["truncated_row"]


def test_remarks_may_be_left_off_a_row(read):
    table = read("module,isc,defects\na,1,crack\nb,2\nc,3\n")
    assert list(table.text(table.find("defects"))) == ["crack", "", ""]
    assert [n.code for n in table.notices] == ["short_row"]


@pytest.mark.parametrize("content", ["", "\n\n", HEADER, "date,101,102\n", "# nothing\n"])
def test_a_file_without_rows(read, content):
    with pytest.raises(EmptyTableError):
        read(content)


def test_another_code_page_is_named_by_option(read):
    content = "name,kw\nЩиты,5\n".encode("cp1251")
    assert "--encoding" in read(content).notices[0].message
    table = read(content, encoding="cp1251")
    assert (table.text(table.columns[0])[0], table.notices) == ("Щиты", [])


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 250 times"):
        read(gzip.compress(b"1,2\n" * 5_000_000))
    with pytest.raises(InputError, match="line 2: longer than the limit of 4 MB"):
        read("a\n" + "1," * 2_600_000)
    with pytest.raises(InputError, match="limit of 50,000 columns"):
        read("1," * 50_001 + "\n")
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr(problems, "MAX_LOADED_BYTES", 5000)
    with pytest.raises(InputError, match="more than the limit"):
        read(gzip.compress(b"1,2\n" * 2000) + gzip.compress(b"1,2\n"))


@pytest.mark.parametrize("top", ["TOA5\tRoof\n", "TOA5\tRoof\n# checked\nReport\n", ""])
def test_a_logger_file_saved_again_by_another_program(read, top):
    header = top + "TIMESTAMP\tRECORD\tIsc\nTS\tRN\tmA\n\t\tAvg\n"
    table = read(header + "2024-01-01 24:00:00\t7\t1.250\n2024-01-02 00:01:00\t8\tNAN\n")
    np.testing.assert_array_equal(table.numbers(table.find("isc"), "A"), [0.00125, np.nan])
    assert str(table.times(table.time_column())[0]) == "2024-01-02 00:00:00"


@pytest.mark.parametrize("first", ["A,NaN,0.1", "A,n/a,n/a", "A,,", "A,oops,0.1", "A,0.3,oops"])
def test_a_faulty_first_row_is_neither_the_header_nor_skipped(read, first):
    table = read(f"system,relative_rate,u\n{first}\nB,0.1,0.2\nC,0.2,0.2\n")
    assert list(table.text(table.find("system"))) == ["A", "B", "C"]


def test_names_that_look_like_units_stay_the_names_above_a_missing_value(read):
    table = read("month,kwh\n2023-01,n/a\n2023-02,5\n2023-03,7\n")
    assert ([column.header for column in table.columns], len(table)) == (["month", "kwh"], 3)
