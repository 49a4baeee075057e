"""A header means the same to every command."""

import zipfile
from itertools import zip_longest

import pytest

from analysis import InputError, vocabulary
from analysis.aoi.files import read_sweep
from analysis.degradation import read_record
from analysis.meter_files import open_meter_file
from analysis.tables import read_table
from tests.support.cli import heliodaq

# As loggers and people write them, beside the lists' own spellings.
AS_WRITTEN = {
    "poa": ["GII", "Einstrahlung", "POA_Avg", "POA 1", "Irradiance (W/m2)", "Station 2: plane of array"],
    "module_temp": [
        "mod_temp",
        "BOM temp",
        "Modultemperatur",
        "module_temp_1",
        "Tmod_Avg",
        "PV Module Temp (°C)",
    ],
    "ghi": ["GHI_Avg"],
    "ambient_temp": ["AirTC_Avg", "Aussentemperatur"],
    "wind_speed": ["WS_ms_Avg"],
}
VALUES = {"poa": 900, "module_temp": 41, "ghi": 700, "ambient_temp": 22, "wind_speed": 3}


def write(path, **columns):
    rows = [
        f"2024-06-01 {hour}:00," + ",".join(str(value + hour % 2) for value in columns.values())
        for hour in range(10, 14)
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *rows]) + "\n", encoding="utf-8")
    return path


def test_every_spelling_is_read_by_ingest_degradation_and_aoi(tmp_path):
    """Each file has the next spelling of every meaning."""
    spellings = [(*vocabulary.spellings(meaning), *AS_WRITTEN[meaning]) for meaning in VALUES]
    for row in zip_longest(*spellings):
        headers = {meaning: header or meaning for meaning, header in zip(VALUES, row, strict=True)}
        columns = {header: VALUES[meaning] for meaning, header in headers.items()}
        path = write(tmp_path / "roof.csv", kw=5, **columns)
        with open_meter_file(path) as file:
            assert {c.kind: c.column.header for c in file.channels} == {"power": "kw", **headers}
        assert read_record(path).table[list(VALUES)].iloc[0].to_dict() == VALUES, headers
        sweep = read_sweep([write(tmp_path / "sweep.csv", aoi=10, dwell=1, edni=800, isc=9, **columns)])
        assert sweep.samples[["epoa", "tc_module"]].iloc[0].tolist() == [900, 41], headers
        assert sweep.unused_columns == [headers[meaning] for meaning in ("ghi", "ambient_temp", "wind_speed")]


def test_a_stated_unit_settles_a_tie(tmp_path):
    def poa(*headers):
        table = read_table(write(tmp_path / "a.csv", **dict.fromkeys(headers, 1)))
        return vocabulary.find(table, "poa").header

    assert poa("GTI", "Einstrahlung (W/m2)") == "Einstrahlung (W/m2)"
    assert poa("POA (mV)", "GII") == "GII"
    assert poa("poa", "GII (W/m2)") == "poa"
    with pytest.raises(InputError, match="several columns"):
        poa("GTI", "GII")


@pytest.mark.parametrize(
    "header",
    ["POA_Std", "poa_diffuse", "Irradiance sensor temp", "Rear irradiance", "IGBT module temp", "WS2"],
)
def test_lookalikes_are_no_weather(tmp_path, header):
    assert vocabulary.weather_kind(read_table(write(tmp_path / "a.csv", **{header: 1})).columns[1]) is None


def test_aoi_reads_a_zip_and_names_the_columns_that_it_left_unused(tmp_path):
    rows = (f"{aoi},{900 * cos + 100},900,{9 * cos + 1},25,50" for aoi, cos in ((0, 1), (60, 0.5), (0, 1)))
    text, path = "\n".join(["aoi,GII,dni,isc,BOM temp,humidity", *rows]) + "\n", tmp_path / "sweep.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("first.csv", "second.csv"):
            archive.writestr(name, text)
    assert "Columns not used: humidity." in heliodaq("aoi", path, "--alpha-isc", "0.0005").out
