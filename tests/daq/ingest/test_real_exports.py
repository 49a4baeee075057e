"""Owners' real exports, against sums that the standard library works out from the same files."""

import csv
import gzip
import json
import re
import zipfile
from collections import Counter

import pytest

from tests.daq.ingest.commands import codes, daily, exported, ingest, refusal
from tests.support.shared import shared_path


def rows_of(path, separator=","):
    """The rows that start with a digit."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
        return [row for row in csv.reader(file, delimiter=separator) if row and row[0][:1].isdigit()]


def export(name):
    return shared_path(f"meter-exports/{name}")


def by_day(pairs):
    days = Counter()
    for day, kwh in pairs:
        days[day] += kwh
    return pytest.approx(dict(days), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "date_of", "kwh_per_unit"),
    [
        ("enphase_hourly.csv", [], lambda t: f"{t[6:10]}-{t[:2]}-{t[3:5]}", 1e-3),
        (
            "enphase_hourly.csv",
            ["--timezone", "Europe/Amsterdam"],
            lambda t: f"{t[6:10]}-{t[:2]}-{t[3:5]}",
            1e-3,
        ),
        ("solaredge_portal_daily_de.csv", [], lambda t: f"{t[6:10]}-{t[3:5]}-{t[:2]}", 1e-3),
        ("tesla_daily.csv", [], lambda t: t[:10], 1),
        ("tesla_daily.csv", ["--timezone", "America/Los_Angeles"], lambda t: t[:10], 1),
    ],
)
def test_energy_rows_give_each_day(db, name, options, date_of, kwh_per_unit):
    rows = rows_of(export(name))
    assert ingest(db, export(name), *options)["added"] == len(rows)
    assert daily(db) == by_day((date_of(row[0]), float(row[1]) * kwh_per_unit) for row in rows)


@pytest.mark.parametrize("options", [[], ["--timezone", "Europe/Amsterdam"]])
@pytest.mark.parametrize(("name", "kwh"), [("daily_cumulative.csv", 35_557), ("5min_cumulative.csv.gz", 601)])
def test_sma_registers(db, name, kwh, options):
    path = export(f"sma_webui_{name}")
    totals_wh = [int(row[1]) for row in rows_of(path) if row[1] != "NaN"]
    series = ingest(db, path, *options)["files"][0]["series"][0]
    assert sum(daily(db).values()) == pytest.approx((totals_wh[-1] - totals_wh[0]) / 1000, abs=0.02)
    assert (series["kind"], series["unit"], round(series["total_kwh"])) == ("register", "Wh", kwh)


def test_a_folder_of_day_files_is_one_register(db):
    rows = [row for path in sorted(export("sunnybeam").iterdir()) for row in rows_of(path, ";")]
    totals = [float(row[1].replace(",", ".")) for row in rows if row[1]]
    ingest(db, export("sunnybeam"), "--timezone", "UTC+1")
    assert {row["system"] for row in exported(db)} == {"sunnybeam"}
    assert sum(daily(db).values()) == pytest.approx(totals[-1] - totals[0], abs=1e-3)


def test_year_files_without_a_header_need_their_unit(db):
    assert "--unit Wh" in refusal(db, export("metern"))
    assert exported(db) == []
    ingest(db, export("metern"), "--unit", "Wh")
    rows = [row for path in export("metern").iterdir() for row in rows_of(path)]
    assert {row["system"] for row in exported(db)} == {"2Solaredge"}
    assert daily(db) == by_day((f"{day[:4]}-{day[4:6]}-{day[6:]}", float(wh) / 1000) for day, wh in rows)


def test_solaredge_json_through_both_clock_changes(db):
    paths = [export("solaredge_api_2024_10.json"), export("solaredge_api_2025_03.json")]
    values = [each for path in paths for each in json.loads(path.read_bytes())["energy"]["values"]]
    ingest(db, *paths)
    assert daily(db) == by_day((each["date"][:10], (each["value"] or 0) / 1000) for each in values)
    assert {row["quality"] for row in exported(db)} == {"ok"}


def test_solarman_workbook_gives_production_only(db):
    with zipfile.ZipFile(export("solarman_daily.xlsx")) as book:
        sheet, strings = (
            book.read(f"xl/{part}.xml").decode() for part in ("worksheets/sheet1", "sharedStrings")
        )
    texts = re.findall(r"<t[^>]*?(?:/>|>([^<]*)</t>)", strings)
    cells = re.findall(r'<c r="D\d+"[^>]*>(?:<v>(\d+)</v>|<is><t[^>]*>([^<]*))', sheet)
    header, *values = (inline or texts[int(place)] for place, inline in cells)
    assert header.startswith("Production")
    ingest(db, export("solarman_daily.xlsx"))
    assert list(daily(db).values()) == pytest.approx([float(value) for value in values])


@pytest.mark.parametrize(
    ("options", "kwh"), [([], (11.0, 29.52)), (["--column", "Delivered interval"], (49.6, 23.03))]
)
def test_green_button_is_said_to_be_no_generation(db, options, kwh):
    """The figures are the file's own, in Wh. Its net readings are delivered less received."""
    assert {"net_meter", "multiplier_ignored"} <= codes(
        ingest(db, export("green_button_net_meter.xml"), *options)
    )
    assert daily(db) == pytest.approx(dict(zip(("2025-10-19", "2025-10-20"), kwh, strict=True)))


def test_every_ucsd_file_gives_its_total_and_each_complete_day(db):
    folder = shared_path("fleet/ucsd")
    result = ingest(db, folder, "--timezone", "America/Los_Angeles")
    assert (len(result["files"]), result["already_present"], result["conflicting"]) == (16, 0, 0)
    days = {(row["system"], row["date"]): (float(row["kwh"]), row["quality"]) for row in exported(db)}
    totals = Counter()
    for (system, _), (kwh, _) in days.items():
        totals[f"{system}.csv.gz"] += kwh
    for path in folder.iterdir():
        kw = gzip.decompress(path.read_bytes()).replace(b"\n", b",").split(b",")[3::2]
        assert totals[path.name] == pytest.approx(sum(map(float, kw)) / 4, abs=0.1)
    with shared_path("fleet/ucsd_daily_kwh.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    complete = {(name, row["date"]): float(row[name]) for row in rows for name in list(row)[1:] if row[name]}
    assert {("CUP_PV", "2017-03-12"), ("CUP_PV", "2017-11-05")} <= complete.keys()
    assert [
        key for key, kwh in complete.items() if abs(days[key][0] - kwh) > 1.1e-3 or days[key][1] != "ok"
    ] == []
