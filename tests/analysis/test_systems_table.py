from datetime import date

import pytest

from analysis import InputError
from analysis.systems_table import SystemFacts, read_systems_table


def read(folder, text):
    path = folder / "systems.csv"
    path.write_text(text, encoding="utf-8")
    return read_systems_table(path)


def test_facts_are_read_and_blanks_stay_unstated(tmp_path):
    systems, notices = read(
        tmp_path,
        "System,Nameplate (W),Site,In yard,Hardware changes,Owner\n"
        "007,1500,Tucson,no,2019-05-31; 2018-02-01,x\nb,,,,,y\n",
    )
    changes = (date(2018, 2, 1), date(2019, 5, 31))
    assert systems == {
        "007": SystemFacts("007", 1.5, "Tucson", in_yard=False, hardware_changes=changes),
        "b": SystemFacts("b"),
    }
    assert [notice.code for notice in notices] == ["unused_columns"]


def test_a_row_for_each_change_in_a_spreadsheets_dates(tmp_path):
    systems, _ = read(tmp_path, "system,hardware_change\na,31.05.2019\na,01.02.2018\nb,\n")
    assert systems["a"].hardware_changes == (date(2018, 2, 1), date(2019, 5, 31))


@pytest.mark.parametrize(
    "text",
    [
        "system,kw\na,1\nb,-2\n",
        "system,kw\na,1\na,2\n",
        "system,kw\na,1\n,2\n",
        "system,in_yard\na,yes\nb,maybe\n",
        "system,zone\na,UTC\nb,Mars/Olympus\n",
        "system,hardware_changes\na,2019-05-31\nb,last May\n",
    ],
)
def test_a_bad_cell_names_its_line(tmp_path, text):
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, text)
