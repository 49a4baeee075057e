import datetime
import zipfile

import openpyxl
import pytest

from analysis.notices import InputError
from analysis.tables import ReadOptions, read_table


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_a_table_behind_notes_and_off_the_corner(workbook):
    rows = [[None, datetime.date(2024, 1, day), datetime.time(6, 30), "007", 1.234] for day in (2, 3)]
    path = workbook(Notes=[["Read me"]], Data=[["Title"], [], [None, "Date", "Time", "Name", "kWh"], *rows])
    table = read_table(path)
    assert str(table.times(table.time_column())[0]) == "2024-01-02 06:30:00"
    assert (table.text(table.find("name"))[0], table.numbers(table.find("kwh"))[0]) == ("007", 1.234)
    assert (list(table.lines), table.notices) == ([4, 5], [])


def test_true_numbers_beside_text_with_decimal_commas(workbook):
    table = read_table(workbook(Data=[["x"], ["2.194"], ["1.000,5"], ["0,25"], [1.234]]))
    assert list(table.numbers(table.find("x"))) == [2194, 1000.5, 0.25, 1.234]


def test_choosing_a_sheet(workbook):
    path = workbook(East=[["x"], [1]], West=[["x"], [2]])
    assert "'West', give --sheet" in read_table(path).notices[0].message
    for sheet in ("west", "2"):
        table = read_table(path, ReadOptions(sheet=sheet))
        assert table.numbers(table.find("x"))[0] == 2
    with pytest.raises(InputError, match="'East', 'West'"):
        read_table(path, ReadOptions(sheet="North"))


def test_a_workbook_that_unpacks_too_far(workbook):
    path = workbook(Data=[["x"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="limit of 250 times"):
        read_table(path)


def test_a_formula_without_a_saved_value_is_an_error_only_where_it_is_read(workbook):
    table = read_table(workbook(Data=[["wh", "kwh"], [1000, 1], [2000, "=A3/1000"]]))
    assert list(table.numbers(table.find("wh"))) == [1000, 2000]
    with pytest.raises(InputError, match=r"3, column 'kwh': a formula has no saved value"):
        table.numbers(table.find("kwh"))
    assert [notice.code for notice in table.notices] == ["unsaved_formula"]
