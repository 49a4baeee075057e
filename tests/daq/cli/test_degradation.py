import csv
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from analysis.degradation import Settings, headline_rate
from daq.store import Database, ImportStore, Kind, Series, System
from daq.studies.stored_degradation import analyse_stored_system, load_system
from tests.analysis.degradation.records import RATE, record
from tests.support.cli import heliodaq
from tests.support.shared import shared_path


@pytest.fixture(scope="module")
def table():
    return record(years=2).round(2)


def store(path, table, power_days):
    """Power belongs to the system and weather to its site, on stamps ten minutes apart.

    Only the last `power_days` have power, and the days before them have their energy.
    """
    utc = (table.index + table.index.freq * 7).to_numpy()
    system = System("Roof", 5, "Yard", "Etc/GMT+7", 35, -105, hardware_changes=(date(2010, 1, 1),))
    first = max(len(table) - 24 * power_days, 0)
    with Database(path) as database, ImportStore(database).importing("record") as running:
        running.save_system(system)
        if first:
            kwh = table["power"][:first].resample("D").sum() / 1000
            running.add(Series("Roof", Kind.DAY), kwh.index.to_numpy(), kwh)
        if power_days:
            running.add(Series("Roof", Kind.POWER, 3600), utc[first:], table["power"][first:] / 1000)
        running.add(Series("", Kind.POA, site="Yard"), utc, table["poa"])
        running.add(
            Series("", Kind.MODULE_TEMP, site="Yard"), utc + np.timedelta64(10, "m"), table["module_temp"]
        )
    return str(path)


def test_plain_headers_need_no_option_and_the_report_is_written(table, tmp_path):
    path = tmp_path / "roof & wall.csv"
    table.to_csv(path)
    ran = heliodaq("degradation", path, "--json", "--out", tmp_path / "out")
    found = ran.json
    assert found["interval"][0] < found["rate"] < found["interval"][1]
    assert found["rate"] == pytest.approx(RATE, abs=3 * found["u"])
    assert (found["metric"], found["method"], found["warnings"]) == (
        "weather_corrected_pr",
        "year_on_year",
        [],
    )
    assert "Gamma" in found["assumptions"][0]
    assert found["sensor_check"]["rate"] == pytest.approx(0, abs=1)
    assert found["filters"][0].keys() >= {"name", "removed"}
    assert "Filtering" in ran.err
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "roof &amp; wall.csv" in page
    assert f"{found['rate']:.2f} %/yr" in page
    with (tmp_path / "out" / "rates.csv").open(encoding="utf-8-sig") as file:
        rates = [float(row["rate"]) for row in csv.DictReader(file) if row["rate"]]
    assert rates == pytest.approx([row["rate"] for row in found["results"]], abs=1e-4)


def test_irradiance_from_another_file_under_other_headers(table, tmp_path):
    table["power"].resample("D").sum().rename("Yield (Wh)").to_csv(tmp_path / "meter.csv")
    weather = table.assign(roof=table["poa"], mast=table["poa"] * 1.02)[["roof", "mast", "module_temp"]]
    weather.to_csv(tmp_path / "weather.csv")
    options = ("--power", "Yield", "--irradiance", tmp_path / "weather.csv", "--poa", "roof", "--poa", "mast")
    ran = heliodaq("degradation", tmp_path / "meter.csv", *options)
    assert float(ran.out.split()[0]) == pytest.approx(RATE, abs=0.3)
    assert "With irradiance from poa_mast" in ran.out


def test_from_the_store_with_its_nameplate_and_site(table, tmp_path):
    db = store(tmp_path / "lab.db", table, power_days=730)
    found = heliodaq("degradation", "--db", db, "--system", "Roof", "--json").json
    assert found["rate"] == pytest.approx(RATE, abs=0.3)
    assert found["metric"] == "weather_corrected_pr"
    assert not any("nameplate" in sentence for sentence in found["assumptions"])
    assert found["sensor_check"]["rate"] == pytest.approx(0, abs=1)
    assert "no system 'Wall'" in heliodaq("degradation", "--db", db, "--system", "Wall").err


@pytest.mark.parametrize("power_days", [0, 30])
def test_from_a_stored_meter_with_daily_energy_and_little_or_no_power(table, tmp_path, power_days):
    headline = analyse_stored_system(store(tmp_path / "lab.db", table, power_days), "Roof").headline
    assert (headline.rate, headline.start) == (pytest.approx(RATE, abs=0.3), date(2015, 1, 1))


def test_a_file_of_several_systems_is_never_blended(table, tmp_path):
    daily, path = table.resample("D").mean(), tmp_path / "yard.csv"
    failing = daily.assign(power=daily["power"] * np.linspace(1, 0.9, len(daily)))
    both = pd.concat([daily.assign(system="East"), failing.assign(system="=<b>West</b>")])
    both.to_csv(path)
    assert "Pick one of them with --system" in heliodaq("degradation", path).err
    found = heliodaq("degradation", path, "--system", "=<b>West</b>", "--json", "--out", tmp_path).json
    assert found["rate"] == pytest.approx(RATE - 5, abs=0.4)
    assert "<b>West" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    both.drop(columns="system").to_csv(path)
    assert "several systems" in heliodaq("degradation", path).err


def test_an_ingested_file_gives_the_rate_of_the_file(table, tmp_path):
    path, db = tmp_path / "roof.csv", tmp_path / "lab.db"
    zoned = table.index.tz_localize("Etc/GMT+7").tz_convert("America/Denver")
    table.set_axis(pd.Index(map(datetime.isoformat, zoned.to_pydatetime()), name="time")).to_csv(path)
    assert heliodaq("ingest", path, "--db", db, "--system", "Roof").status == 0
    stored, direct = headline_rate(*load_system(str(db), "Roof", Settings())), headline_rate(table)
    assert (stored.rate, *stored.interval) == pytest.approx((direct.rate, *direct.interval), abs=1e-6)


def test_system_33_works_as_it_is():
    columns = ("--power", "dc_power_measured", "--poa", "poa_irradiance_measured")
    path = shared_path("systems/pvdaq_33_hourly.csv.gz")
    found = heliodaq("degradation", path, *columns, "--start", "2020-06-01", "--json").json
    assert (found["start"], found["columns"]["module_temp"]) == ("2020-06-01", "module_temp_measured")
    assert found["interval"][0] < -0.29 < found["interval"][1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "too short"),
        (("--gamma", "-0.4"), "-0.4 %/°C is -0.004"),
        (("--start", "2020-01-01"), "runs from 2015-01-01"),
        (("--power", "watts"), "no column for"),
        (("--latitude", "35"), "--longitude"),
        (("--drift-u", "1"), "Give its rate or its dates"),
        (("--system", "Roof", "--system", "Wall"), "no readings of 'Roof'"),
        (("--db", "lab.db"), "Give a FILE"),
    ],
)
def test_bad_input_is_explained(table, tmp_path, options, message):
    table.head(500).to_csv(tmp_path / "short.csv")
    ran = heliodaq("degradation", tmp_path / "short.csv", *options)
    assert ran.status == 2
    assert message in ran.err
