import csv
import json
import subprocess
import sys

import pandas as pd
import pytest

from analysis.fleet import analyse_fleet
from daq.reports import fleet as fleet_report
from simulators.yard import simulate_yard
from tests.support.cli import heliodaq

ODD_NAME = "=<b>$roof$</b>"


@pytest.fixture(scope="module")
def yard():
    return simulate_yard(1, systems=4, years=4)


@pytest.fixture
def daily(yard, tmp_path):
    yard.daily_kwh.to_csv(tmp_path / "daily.csv")
    return tmp_path / "daily.csv"


def rates(ran):
    assert ran.status == 0, ran.err
    return {system["name"]: system["rate"] for system in ran.json["systems"]}


def test_json_has_the_promised_keys_and_nothing_is_written(daily, yard, monkeypatch):
    monkeypatch.chdir(daily.parent)
    ran = heliodaq("fleet", daily, "--json")
    assert rates(ran) == pytest.approx(yard.rates, abs=0.7)
    assert {"value", "u"} <= ran.json["shift"].keys()
    assert {"relative_rate", "u_relative", "u", "interval", "events"} <= ran.json["systems"][0].keys()
    events = [event for system in ran.json["systems"] for event in system["events"]]
    longest = max(
        (fault for fault in yard.faults if not fault.factor), key=lambda fault: fault.end - fault.start
    )
    assert f"{longest.start:%Y-%m-%d}" in [event["date"] for event in events]
    assert (ran.json["excluded"], list(daily.parent.iterdir())) == ([], [daily])


def test_the_store_gives_the_rates_of_the_file(daily, tmp_path):
    systems = tmp_path / "systems.csv"
    systems.write_text("system,site\nPV01,east\nPV02,east\n", encoding="utf-8")
    assert heliodaq("ingest", daily, "--db", tmp_path / "a.db", "--systems", systems).status == 0
    stored = rates(heliodaq("fleet", "--db", tmp_path / "a.db", "--site", "east", "--json"))
    from_file = rates(heliodaq("fleet", daily, "--systems", systems, "--site", "east", "--json"))
    assert list(stored) == ["PV01", "PV02"]
    assert stored == pytest.approx(from_file, abs=0.02)


def test_the_report_leads_with_attention_and_keeps_names_as_text(yard, tmp_path):
    table = yard.daily_kwh.rename(columns={"PV01": ODD_NAME}).assign(new=yard.daily_kwh.PV01[-100:])
    table.loc["2018-12-01":, ODD_NAME] = 0
    table.to_csv(tmp_path / "daily.csv")
    yard.insolation_kwh_m2.to_csv(tmp_path / "sun.csv")
    ran = heliodaq("fleet", tmp_path / "daily.csv", "--insolation", tmp_path / "sun.csv", "--out", tmp_path)
    assert f"{ODD_NAME}: Outage since 2018-12-01." in ran.out
    assert "Excluded new" in ran.out
    assert "(best systems " in ran.out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert page.index("Outage since 2018-12-01") < page.index("Ranked rates") < page.index("With insolation")
    with (tmp_path / "rates.csv").open(encoding="utf-8-sig") as file:
        rows = {row["system"]: row for row in csv.DictReader(file)}
    first = json.loads((tmp_path / "fleet.json").read_text(encoding="utf-8"))["systems"][0]
    assert float(rows["'" + ODD_NAME]["rate"]) == pytest.approx(first["rate"], abs=1e-4)
    assert "too short" in rows["new"]["excluded"]
    assert "2018-12-01" in pd.read_csv(tmp_path / "events.csv").start.tolist()


def test_a_large_fleets_charts_are_spread_over_pages(yard, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet_report, "_CHARTS_PER_PAGE", 3)
    result = analyse_fleet(yard.daily_kwh, method="pulver", traces=True)
    first = fleet_report.write_fleet_report(result, tmp_path, "Yard", yard.rates).read_text(encoding="utf-8")
    second = (tmp_path / "systems-2.html").read_text(encoding="utf-8")
    assert (first.count("<figure"), second.count("<figure")) == (3, 1)
    assert 'href="systems-2.html#system-1"' in first


def test_rates_alone_are_shifted(tmp_path):
    path = tmp_path / "relative.csv"
    path.write_text("system,relative_rate,u\na,1,0.1\nb,0,0.1\nc,-1,0.2\n", encoding="utf-8")
    ran = heliodaq("fleet", "--rates", path, "--shift-model", "best_system", "--json", "--out", tmp_path)
    assert rates(ran) == pytest.approx({"a": 0, "b": -1, "c": -2}, abs=1e-6)


def test_a_period_too_short_gives_reasons_and_a_report(daily, tmp_path):
    ran = heliodaq(
        "fleet", daily, "--start", "2018-01-01", "--end", "2018-12-31", "--json", "--out", tmp_path
    )
    assert (rates(ran), len(ran.json["excluded"])) == ({}, 4)
    assert "No system could be given a rate" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "options",
    [
        ["--db", "a.db"],
        ["--shift-model", "lognormal"],
        ["--site", "nowhere"],
        ["--start", "May"],
        ["--end", "2001-01-01"],
    ],
)
def test_bad_options_exit_with_2(daily, options):
    ran = heliodaq("fleet", daily, *options)
    assert (ran.status, ran.out) == (2, "")
    assert options[0] in ran.err or "site" in ran.err


def test_a_plain_run_loads_no_heavy_library(daily):
    script = (
        "import sys; from daq.cli import main; assert main(['fleet', sys.argv[1], '--json']) == 0; "
        "sys.exit(sorted({'matplotlib', 'pvlib', 'scipy.stats', 'sqlalchemy'} & set(sys.modules)) or 0)"
    )
    ran = subprocess.run([sys.executable, "-c", script, daily], capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
