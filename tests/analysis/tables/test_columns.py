"""Finding columns, and their numbers and units."""

import numpy as np
import pytest

from analysis.notices import InputError
from analysis.tables import stream_table


@pytest.mark.parametrize(
    ("header", "alias", "value", "unit", "expected"),
    [
        ("Power (kW)", "power", "1.5", "W", 1500),
        ("POWER [MW]", "power", "1.5", "kW", 1500),
        ("power_w", "power", "1500", "kW", 1.5),
        ("Energy in MWH", "energy", "2", "kWh", 2000),
        ("total_kwh", "total_kwh", "2", "Wh", 2000),
        ("Isc / mA", "isc", "250", "A", 0.25),
        ("Module Temp (°F)", "module_temp", "212", "°C", 100),
        ("module_temp_f", "module_temp", "32", "°C", 0),
        ("ModuleTemp (K)", "module_temp", "298.15", "degC", 25),
        ("POA (kW/m²)", "poa", "0.8", "W/m2", 800),
        ("poa (W m-2)", "poa", "800", "kW/m2", 0.8),
        ("poa", "poa", "800", "W/m2", 800),
        ("Power (kW) AC", "power kw ac", "1.5", "W", 1500),
        ("Wh produced", "wh_produced", "1500", "kWh", 1.5),
        ("Barn 12 kWp", "barn 12 kwp", "40", "kWh", 40),
        ("tc_F", "tc_f", "40", "°C", 40),
    ],
)
def test_names_and_units(read, header, alias, value, unit, expected):
    table = read(f"n,{header}\n1,{value}\n")
    assert table.numbers(table.find(alias), unit)[0] == pytest.approx(expected)


@pytest.mark.parametrize("unit", ["kW", "BTU", "kWh/kWp", "kVAh"])
def test_another_quantity_is_refused(read, unit):
    table = read(f"n,energy ({unit})\n1,2\n")
    with pytest.raises(InputError, match=f"line 1, column .*{unit}, which cannot be converted to kWh"):
        table.numbers(table.find("energy"), "kWh")


def test_no_silent_choice_among_columns(read):
    table = read("poa,POA (W/m2),ac,dc,isc_A,isc_B,Roof (East)\n1,2,3,4,5,6,7\n")
    with pytest.raises(InputError, match=r"'poa' \(column 1\), 'POA \(W/m2\)' \(column 2\).*--poa"):
        table.find("poa", option="--poa")
    with pytest.raises(InputError, match="several"):
        table.find("power", "ac", "dc")
    with pytest.raises(InputError, match=r"no column for 'wind'.*'ac', 'dc'.*--wind"):
        table.find("wind", option="--wind")
    assert table.find("isc", required=False) is None
    assert [table.find(chosen=word).index for word in ("poa", "poa (w/m2)", "4", " AC")] == [0, 1, 3, 2]
    assert table.columns[-1].label == "Roof (East)"


def test_bad_cells_as_a_list(read):
    table = read("a,b\n1,y\n#DIV/0!,2\nn/a,inf\n4,5\n6,7\n")
    bad = []
    values = table.numbers(table.columns, bad=bad)
    assert [(cell.line, cell.column, cell.text) for cell in bad] == [(2, "b", "y"), (3, "a", "#DIV/0!")]
    np.testing.assert_array_equal(values[:4], [[1, np.nan], [np.nan, 2], [np.nan, np.nan], [4, 5]])
    assert [n.code for n in table.notices] == ["infinite_value"]


@pytest.mark.parametrize(
    "content",
    ["n;x\n31.01.2024;1.234\n", "n;x\n1;1.234\n2;987\n", 'n,x\n1,"1,234"\n2,987\n', "n\tx\n1\t1,234\n"],
)
def test_an_open_decimal_mark_is_refused_and_settled(read, content):
    table = read(content)
    with pytest.raises(InputError, match=r"line 2, column 'x'.*--decimal"):
        table.numbers(table.find("x"))
    tables = [read(content, decimal=mark) for mark in ".,"]
    assert sorted(t.numbers(t.find("x"))[0] for t in tables) == [1.234, 1234]


def test_three_decimals_throughout_are_decimals_with_a_notice(read):
    table = read("n;x\n1;1,234\n2;5,678\n")
    assert list(table.numbers(table.find("x"))) == [1.234, 5.678]
    assert "--decimal point" in table.notices[0].message


@pytest.mark.parametrize(("last", "first"), [("0,5", 1234), ("0.5", 1.234)])
def test_the_end_of_the_file_settles_the_mark_of_its_first_chunk(save, last, first):
    path = save("x;y\n" + "1.234;7\n987;7\n" * 1000 + f"1;{last}\n")
    chunk = next(stream_table(path, chunk_bytes=100))
    assert chunk.numbers(chunk.find("x"))[0] == first


def test_a_wide_table_with_late_starters(read):
    names = ",".join(f"{n:03}" for n in range(300))
    table = read(f"date,{names}\n" + f"20240101{',1.5' * 299},\n" * 200 + f"20240102{',2' * 300}\n")
    values = table.numbers(table.columns[1:])
    assert (values.shape, np.nansum(values)) == ((201, 300), 200 * 299 * 1.5 + 600)
    assert table.columns[8].label == "007"
    assert table.times(table.time_column())[-1].day == 2


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *[("", np.nan), ("n/a", np.nan), (" NA", np.nan), ("inf", np.nan), ("+7", 7), ("1 250", 1250)],
        *[("1e3", 1000), ("nan(1)", None), ("0x10", None), ("7 V", None)],
    ],
)
def test_a_wide_table_gives_each_cell_as_a_narrow_one_would(read, separator, mark, cell, expected):
    truth = np.random.default_rng(0).uniform(0, 90, (4, 120)).round(2)
    rows = [[f"2024-01-0{n + 1}", *(f"{v}".replace(".", mark) for v in own)] for n, own in enumerate(truth)]
    rows[-1][-1], truth[-1, -1] = cell, expected
    table, bad = (
        read("".join(separator.join(r) + "\n" for r in [["date", *(f"s{n}" for n in range(120))], *rows])),
        [],
    )
    np.testing.assert_array_equal(table.numbers(table.columns[1:], bad=bad), truth)
    assert [(each.line, each.text) for each in bad] == [(5, cell)] * (expected is None)
    np.testing.assert_array_equal(table.numbers(table.columns[9:2:-3]), truth[:, 8:1:-3])
    assert table.text(table.columns[1])[0] == rows[0][1]
    assert table.stamps(table.columns[0]).wall.day.tolist() == [1, 2, 3, 4]


def test_names_that_become_numbers_after_the_first_rows_stay_as_written(save):
    path = save("system,x\n" + "Roof,1\n" * 1200 + "007,1\n" * 900 + "TRUE,1\n" * 900)
    chunks = stream_table(path, chunk_bytes=2000)
    assert {name for chunk in chunks for name in chunk.text(chunk.columns[0])} == {"Roof", "007", "TRUE"}


def test_a_letter_in_brackets_is_a_name_beside_days_unless_a_quantity_precedes_it(read):
    table = read("date,Barn (A),Barn (W),Shed [east],Current (A)\n2024-01-01,1,2,3,4\n2024-01-02,1,2,3,4\n")
    found = [(column.label, column.unit) for column in table.columns[1:]]
    assert found == [("Barn (A)", None), ("Barn (W)", None), ("Shed [east]", None), ("Current", "A")]
