"""Files laid out as portals and utilities do, made from known production across the clock changes."""

import math
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest

from tests.daq.ingest.commands import codes, daily, exported, ingest, refusal

ZONE = ZoneInfo("Europe/Berlin")
BERLIN = ("--timezone", ZONE.key)
HOUR = timedelta(hours=1)


def hours(first_day, days):
    """Local start and kWh of each hour."""
    start, weather = datetime.fromisoformat(first_day).replace(tzinfo=ZONE), random.Random(1)
    count = ((start + timedelta(days)).astimezone(UTC) - start.astimezone(UTC)) // HOUR
    times = [(start.astimezone(UTC) + step * HOUR).astimezone(ZONE) for step in range(count)]
    sun = [max(0, math.sin((time.hour - 6) / 12 * math.pi)) for time in times]
    return [(time, round(s * weather.uniform(1, 5), 3)) for time, s in zip(times, sun, strict=True)]


def by_day(rows):
    days = Counter()
    for time, kwh in rows:
        days[f"{time:%Y-%m-%d}"] += kwh
    return {day: round(kwh, 3) for day, kwh in days.items()}


def end_of(time):
    return (time.astimezone(UTC) + HOUR).astimezone(ZONE)


def with_totals(rows, start_kwh=12_345):
    """Each row with the register at its end."""
    totals = list(accumulate((kwh for _, kwh in rows), initial=start_kwh))[1:]
    return [(time, kwh, total) for (time, kwh), total in zip(rows, totals, strict=True)]


AUTUMN, SPRING, JUNE = hours("2023-10-27", 4), hours("2024-03-29", 4), hours("2023-06-01", 3)
DAYS = [(datetime.fromisoformat(day), kwh) for day, kwh in by_day(hours("2023-05-01", 20)).items()]

LAYOUTS = {
    "DST after the time": (
        "Period,PV Yield (kWh),Theoretical Yield (kWh),Export Loss (kWh)",
        lambda t, e, _: f"{t:%Y-%m-%d %H:%M:%S}{' DST' if t.dst() else ''},{e},{e * 1.2},0",
    ),
    "a span of times": (
        "Interval,Yield (kWh)",
        lambda t, e, _: f"{t:%d.%m.%Y %H:%M} - {end_of(t):%d.%m.%Y %H:%M},{e}",
    ),
    "a span that looks like an offset": (
        "Date,Time,Yield (kWh)",
        lambda t, e, _: f"{t:%Y-%m-%d},{t:%H:%M}-{end_of(t):%H:%M},{e}",
    ),
    "times kept as text": ("Time,Yield (kWh)", lambda t, e, _: f'"=""{t:%d/%m/%Y %H:%M}""",{e}'),
    "year, month, day and hour": (
        "Year,Month,Day,Hour,Yield (kWh)",
        lambda t, e, _: f"{t.year},{t.month},{t.day},{t.hour},{e}",
    ),
    "phases and their total": (
        "time,Power L1 (W),Power L2 (W),Total Power (W)",
        lambda t, e, _: f"{t:%Y-%m-%d %H:%M},{e * 400:.1f},{e * 600:.1f},{e * 1000:.0f}",
    ),
    "a coarse register beside finer rows": (
        "time,Total yield (MWh),Yield (kWh)",
        lambda t, e, total: f"{t:%Y-%m-%d %H:%M},{total / 1000:.3f},{e}",
    ),
    "rows of each flow, and a date of revision": (
        "USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,FLOW",
        lambda t, e, _: "\n".join(
            f"{t:%m/%d/%Y},05/30/2024 07:00,{t:%H:%M},{end_of(t):%H:%M},{kwh},{flow}"
            for kwh, flow in ((0.7, "Consumption"), (e, "Surplus Generation"))
        ),
    ),
    "flows with their unit, stamped at the end": (
        "Read Value,Read Type,Read Date and End Time",
        lambda t, e, _: "\n".join(
            f"{kw},Active {flow} Interval (kW),{end_of(t):%d-%m-%Y %H:%M}"
            for kw, flow in ((0.7, "Import"), (e, "Export"))
        ),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_hours_through_both_clock_changes(db, write, layout):
    header, line = LAYOUTS[layout]
    paths = [
        write(header, *(line(*row) for row in with_totals(rows)), name=f"roof_{year}.csv")
        for rows, year in ((AUTUMN, 2023), (SPRING, 2024))
    ]
    result = ingest(db, *paths, *BERLIN)
    assert (result["added"], result["flagged"]) == (len(AUTUMN + SPRING), 0)
    assert daily(db) == pytest.approx(by_day(AUTUMN + SPRING))
    assert ("net_meter" in codes(result)) == ("flow" in layout)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Date,Total Yield (kWh),Today Yield (kWh)", lambda t, e, total: f"{t:%Y-%m-%d},{total:.3f},{e}"),
        ("End Date,Generation (kWh)", lambda t, e, _: f"{t:%Y-%m-%d},{e}"),
        ("Period End,Generation (kWh)", lambda t, e, _: f"{t + timedelta(1)},{e}"),
        ("Jahr,Monat,Tag,Ertrag (kWh)", lambda t, e, _: f"{t.year},{t.month},{t.day},{e}"),
        (
            "Date,Energy | Symo (kWh),Energy | Primo (kWh),Total system (kWh)",
            lambda t, e, _: f"{t:%Y-%m-%d},{e * 0.7:.3f},{e * 0.3:.3f},{e}",
        ),
    ],
)
def test_days_keep_their_dates(db, write, header, line):
    ingest(db, write(header, *(line(*row) for row in with_totals(DAYS))))
    assert daily(db) == pytest.approx(by_day(DAYS))


def test_a_total_that_is_not_the_sum_of_the_rest_is_asked_about(db, write):
    rows = (f"{t:%Y-%m-%d %H:%M},{e},{e},{3 * e}" for t, e in JUNE)
    assert "--column" in refusal(db, write("time,Power L1 (kW),Power L2 (kW),Total Power (kW)", *rows))


def test_a_register_with_dates_alone_says_when_it_was_read(db, write):
    path = write("date,total_kwh", *(f"{t:%Y-%m-%d},{total:.3f}" for t, _, total in with_totals(DAYS)))
    assert "stamp_assumed" in codes(ingest(db, path, "--dry-run"))
    assert "stamp_assumed" not in codes(ingest(db, path, "--stamp", "end"))
    assert daily(db) == pytest.approx(by_day(DAYS[1:]))


@pytest.mark.parametrize(("clock", "quality"), [("21:00", "ok"), ("23:59", "ok"), ("14:00", "gap")])
def test_a_register_read_once_a_day_measures_days_only_in_the_dark(db, write, clock, quality):
    rows = (f"{t:%Y-%m-%d} {clock},{total % 2**16:.3f}" for t, _, total in with_totals(DAYS, 65_400))
    ingest(db, write("time,total_kwh", *rows), *BERLIN)
    assert {row["quality"] for row in exported(db)[1:-1]} == {quality}
    assert sum(daily(db).values()) == pytest.approx(sum(kwh for _, kwh in DAYS[1:]), abs=0.01)


def test_a_coarse_register_is_pointed_out(db, write):
    rows = (f"{t:%Y-%m-%d %H:%M},{e},{total / 1000:.3f}" for t, e, total in with_totals(JUNE))
    assert "coarse_register" in codes(ingest(db, write("time,Power (kW),Total yield (MWh)", *rows), *BERLIN))


@pytest.mark.parametrize("header", ["kwh", "barn", "Energy (kWh)"])
def test_clear_days_that_only_rise_are_no_register(db, write, header):
    days = [(datetime(2023, 1, 1) + timedelta(n), round(20 - 8 * math.cos(n / 58), 3)) for n in range(90)]
    ingest(db, write(f"date,{header}", *(f"{t:%Y-%m-%d},{kwh}" for t, kwh in days)))
    assert daily(db) == pytest.approx(by_day(days))


def test_zeros_in_the_missing_hour_are_flagged_and_left_out(db, write):
    lines = sorted([f"{t:%Y-%m-%d %H:%M},{kwh}" for t, kwh in SPRING] + ["2024-03-31 02:00,0"])
    result = ingest(db, write("time,kwh", *lines), *BERLIN)
    assert (result["added"], result["flagged"]) == (len(SPRING), 1)
    assert daily(db) == pytest.approx(by_day(SPRING))


@pytest.mark.parametrize(
    ("name", "spelling", "code"),
    [
        ("roof/%Y-%m-%d.csv", "%H:%M", "date_from_name"),
        ("roof/%Y/%m/%d.csv", "%I:%M %p", "date_from_name"),
        ("roof/%Y%m%d.csv", "%d/%m/%Y %H:%M", "date_order_assumed"),
    ],
)
def test_a_day_files_name_gives_what_its_rows_leave_open(db, write, tmp_path, name, spelling, code):
    for start in range(0, len(JUNE), 24):
        rows = JUNE[start : start + 24]
        write("Time,Power (kW)", *(f"{t:{spelling}},{kw}" for t, kw in rows), name=f"{rows[0][0]:{name}}")
    assert code in codes(ingest(db, tmp_path / "roof", *BERLIN))
    assert daily(db) == pytest.approx(by_day(JUNE))


def test_a_last_row_at_midnight_closes_the_day_of_the_files_name(db, write):
    rows = (f"{end_of(t):%H:%M},{total:.3f}" for t, _, total in with_totals(JUNE[:24]))
    result = ingest(db, write("time,total_kwh", *rows, name="2023-06-01.csv"), *BERLIN)
    assert (result["flagged"], daily(db)) == (0, pytest.approx(by_day(JUNE[:24])))


def test_each_meter_and_flow_passes_the_repeated_hour(db, write):
    kinds = [(meter, flow) for meter in "ab" for flow in ("Import", "Export")]
    rows = (f"{t:%Y-%m-%d %H:%M},{meter},{flow},{e}" for t, e in AUTUMN for meter, flow in kinds)
    assert ingest(db, write("time,meter,flow,kwh", *rows), *BERLIN)["added"] == 2 * len(AUTUMN)


@pytest.mark.parametrize(
    ("names", "systems"),
    [
        (("roof_May_2023", "roof_06-2023"), {"roof"}),
        (("site_2011", "site_2012"), {"site_2011", "site_2012"}),
    ],
)
def test_only_dates_leave_a_files_name(db, write, names, systems):
    ingest(db, *(write("date,kwh", "2023-05-31,9", name=f"{name}.csv") for name in names))
    assert {row["system"] for row in exported(db)} == systems


def day_rows(lead, rows=JUNE):
    days = [rows[start : start + 24] for start in range(0, len(rows), 24)]
    return [f"{lead},{day[0][0]:%Y-%m-%d}," + ",".join(str(kwh) for _, kwh in day) for day in days]


@pytest.mark.parametrize(
    "slots",
    [
        [f"{time:%I:%M %p}" for time, _ in JUNE[:24]],
        [f"{end_of(time):%H:%M}" for time, _ in JUNE[:24]],
        [f"Hour {hour}" for hour in range(1, 25)],
    ],
    ids=["starts", "ends", "numbers"],
)
def test_a_column_for_each_time_of_day(db, write, slots):
    load = day_rows("Consumption,kWh", [(time, 0.7) for time, _ in JUNE])
    ingest(db, write(",".join(["Type,Unit,Date", *slots]), *day_rows("Generation,kWh"), *load), *BERLIN)
    assert daily(db) == pytest.approx(by_day(JUNE))
    assert {row["quality"] for row in exported(db)} == {"ok"}


def test_faults_among_times_of_day_name_their_place(db, write):
    slots, rows = [f"{hour:02}:00" for hour in range(24)], day_rows("kWh")
    assert "evenly" in refusal(db, write(",".join(["Unit,Date", *slots[:-1], "23:30"]), *rows))
    slip = rows[2].removesuffix(",0.0") + ",O.1"
    assert "line 4, column '23:00'" in refusal(db, write(",".join(["Unit,Date", *slots]), *rows[:2], slip))
