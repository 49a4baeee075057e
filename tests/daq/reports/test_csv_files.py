import csv

import pytest

from daq.reports.csv_files import write_csv


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-a", "'-a"),
        ("@a", "'@a"),
        (" =1", "' =1"),
        ("a;=1", "a;'=1"),
        ('a-Si, "new"', 'a-Si, "new"'),
        (-1.5, "-1.5"),
        (float("nan"), ""),
        (None, ""),
    ],
)
def test_text_cannot_become_a_formula_and_numbers_stay_numbers(tmp_path, cell, written):
    path = tmp_path / "table.csv"
    write_csv(path, ["=title", "n"], [[cell, 1]])
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["'=title", "n"], [written, "1"]]
