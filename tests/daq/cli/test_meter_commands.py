import pytest

from config.crbasic import logger_program
from config.examples import example_station
from config.loading import parse_station
from tests.daq.service.rig import open_lab
from tests.support.cli import heliodaq
from tests.support.serving import meter_tables
from tests.support.stations import simulated_station, without_rig

MAP = """
model = "Own"
function = 3
word_order = "low-first"
import_kwh = { address = 10, type = "uint32", scale = 0.01 }
serial = { address = 20, type = "text", count = 4 }
"""


def test_probe_and_check_read_each_kind_on_a_station_of_meters_alone(tmp_path):
    (tmp_path / "own.toml").write_text(MAP, encoding="utf-8")
    meters = meter_tables(5, 3, quiet_s=0)
    meters[4]["driver"] = "own.toml"
    with open_lab(tmp_path, **without_rig(), meters=meters) as lab:
        assert set(lab.simulated.endpoints) == {"clock", *(f"meter:m00{number}" for number in range(5))}
        for number, meter in enumerate(lab.station.meters):
            found = heliodaq("probe", meter.driver, meter.address, "--unit", meter.unit, "--json").json
            assert (found[f"{meter.generation}_kwh"], found["serial"]) == (1001 + number, f"{1001 + number}")
        lab.simulated.meters["m001"].faults.gateway_exception = True
        ran = heliodaq("check", lab.file, "--json")
        assert (ran.status, [each["ok"] for each in ran.json["instruments"]]) == (
            3,
            [True, False, True, True, True],
        )


def test_the_real_examples_comments_are_valid_once_uncommented():
    text = example_station()
    head, tail = text.split("# [wind]")
    lines = (line[2:] for line in f"# [wind]{tail}".splitlines() if "=" in line or line.startswith("# ["))
    station = parse_station(head + "\n".join(lines))
    assert parse_station(text).meters == ()
    assert [meter.driver for meter in station.meters] == ["sunspec", "sdm630", "sdm120", "wattnode"]
    assert "VoltDiff(Wind,1,mV5000,8" in logger_program(station).text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"meters": [*meter_tables(1, 1), *meter_tables(1, 1)]}, "used twice"),
        ({"meters": meter_tables(1, 1), "systems": [{"name": "M000"}]}, "differ in case"),
        ({"meters": meter_tables(1, 1, address="COM3")}, "false clock"),
        ({"service": {"backup_at": 230}}, "time of day"),
        ({"service": {"sweep_at": ["12:00"]}, "tracker": {"driver": "manual"}}, "motorised"),
        ({"wind": {"field": "Wind", "stow_above_m_s": 15}, **without_rig()}, "needs a .logger."),
    ],
)
def test_a_station_that_cannot_work_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        simulated_station(**changes)
