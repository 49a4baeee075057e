import re
from pathlib import Path

import pytest

from config import ConfigError, Station, load_station
from config.crbasic import logger_program
from config.examples import example_station
from config.loading import parse_station

EXAMPLE = example_station()


def edited(old, new, text=EXAMPLE):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "latitude_deg",
            "lattitude_deg",
            "site.lattitude_deg: is not a known key; did you mean latitude_deg?",
        ),
        ("= 33.31", "= 133.31", "site.latitude_deg: must be less than or equal to 90"),
        ("= 33.31", '= "33,31"', "site.latitude_deg: must be a number"),
        ("= 33.31", "= nan", "site.latitude_deg: must be a finite number"),
        ("= 33.31", "= 33,31", "line 9"),
        ("America/Phoenix", "Arizona", "site.timezone: 'Arizona' is not a time zone"),
        (
            "= 0.0006",
            "= 0.06",
            "modules[2].alpha_isc_per_c: is a fraction per °C; for a data sheet's 0.06 %/°C write 0.0006",
        ),
        (
            "gain_a_per_v = 2.0",
            "gian_a_per_v = 2.0",
            "modules[1].isc.gian_a_per_v: is not a known key; did you mean gain_a",
        ),
        ("[45, 315]", "[315, 45]", "tracker.azimuth_limits_deg: must be [lowest, highest]"),
        (
            "elevation_deg = 79 }",
            "elevation_deg = 90 }",
            "stow.elevation_deg is 90, outside elevation_limits_deg",
        ),
        ("dwell_s = 30", "dwell_s = 7", "make it at least 10"),
        ("settle_s = 6", "settle_s = 2", "sweep.settle_s: must be greater than or equal to 6"),
        ('"Isc_2"', '"isc_1"', "field 'isc_1' is used twice"),
        ('"Isc_2"', '"Isc 2"', "modules[2].isc.field: must be a logger field name"),
        ("[0, 0, -1]", "[0, 0, 0]", "orientation.module_normal: has no direction"),
        ("format = 1", "format = 2", "newer heliodaq"),
    ],
)
def test_an_error_names_the_key_and_the_cure(old, new, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        parse_station(edited(old, new))


def test_a_false_clock_cannot_drive_a_real_instrument():
    with pytest.raises(ConfigError, match=r"delete \[simulation\]"):
        parse_station(EXAMPLE + '\n[simulation]\nclock_address = "tcp://127.0.0.1:1"')


def test_secrets_stay_out_of_errors_dumps_and_reprs():
    with pytest.raises(ConfigError) as refusal:
        parse_station(edited("security_code = 0", "security_code = 987654"))
    text = edited('"heliodaq.db"', '"postgresql://lab:hunter2@db/pv"', edited("code = 0", "code = 54321"))
    station = parse_station(text)
    assert not re.search("987654|54321|hunter2", f"{refusal.value} {station!r} {station.model_dump_json()}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows_load_and_the_database_lies_beside_them(tmp_path, encoding):
    (tmp_path / "station.toml").write_text(
        edited("my-station", "Prüfstand"), encoding=encoding, newline="\r\n"
    )
    station = load_station(tmp_path)
    assert (station.name, station.database) == ("Prüfstand", str(tmp_path / "heliodaq.db"))


def test_windows_1252_is_read_and_other_bytes_are_refused(tmp_path):
    (tmp_path / "station.toml").write_text(edited("my-station", "Prüfstand"), encoding="cp1252")
    assert load_station(tmp_path).name == "Prüfstand"
    (tmp_path / "station.toml").write_bytes(b"name = '\x81'")
    with pytest.raises(ConfigError, match="is not UTF-8"):
        load_station(tmp_path)


def test_the_program_measures_and_stores_every_channel():
    station = parse_station(EXAMPLE)
    program = logger_program(station).text
    for channel in station.channels().values():
        assert f"Sample(1,{channel.field},IEEE4)" in program
        assert len(re.findall(rf"(VoltDiff|TCDiff)\({channel.field},", program)) == 1
    assert "VoltDiff(Isc_5,1,mV5000,7,True,0,_60Hz,1,0)" in program


def test_the_program_steps_past_unused_multiplexer_sets():
    program = logger_program(parse_station(edited('"mux5"', '"mux7"'))).text
    assert program[: program.index("TCDiff(Tc_5")].count("PulsePort") == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"diff7"', '"diff8"', "multiplexer's common"),
        ('"diff7"', '"diff9"', "input of isc_CIGS"),
        ("full_scale_v = 5.0", "full_scale_v = 10.0", "voltage divider"),
        ("scan_s = 1.0", "scan_s = 0.2", "scan_s is too short"),
    ],
)
def test_wiring_that_a_cr1000_cannot_measure_is_refused(old, new, message):
    with pytest.raises(ConfigError, match=message):
        logger_program(parse_station(edited(old, new)))


def test_the_docs_list_every_key():
    page = (Path(__file__).parents[2] / "docs" / "station.md").read_text(encoding="utf-8")
    schema = Station.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())}
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page)))) == set()
