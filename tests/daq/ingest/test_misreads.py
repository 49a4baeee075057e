"""Files that invite a wrong answer: it is avoided, or the cause is named and the cure works."""

import csv
import math
from datetime import timedelta
from functools import partial
from itertools import accumulate

import pytest

from analysis.meter_files import day_columns
from tests.daq.ingest.production import heating_kw, load_kw, sun_kw, table, times
from tests.support.shared import shared_path

TIMES = times(minutes=60)
KWH, LOAD, HEAT = sun_kw(TIMES), load_kw(TIMES), heating_kw(TIMES)
TOTAL = pytest.approx(sum(KWH), rel=1e-3)
DATES = [time.date() for time in TIMES[::24]]
DAYS = [round(sum(KWH[start : start + 24]), 3) for start in range(0, len(KWH), 24)]


def scaled(values, factor):
    return [round(value * factor, 4) for value in values]


def register(values, start=5000):
    return [round(total, 3) for total in accumulate(values, initial=start)][:-1]


def test_a_small_file_of_each_public_kind(tried):
    folder = shared_path("../cases/meter-files")
    with (folder / "index.csv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file))
    found = {case["file"]: tried(folder / case["file"], case["args"]) for case in cases}
    for case in cases:
        if case["expected_total_kwh"]:
            assert found[case["file"]].kwh == pytest.approx(float(case["expected_total_kwh"]), rel=1e-3), (
                case["file"]
            )
            assert sum(found[case["file"]].days.values()) == int(case["expected_days"]), case["file"]
    assert found["irradiance_kw.csv"].series[0].unit == "kW/m2"
    assert found["register_on_change.csv"].days == {"ok": 6}
    assert "Total yield" in found["fusionsolar.xlsx"].warnings["columns_disagree"]
    assert all("net_meter" in found[name].warnings for name in ("nem12.csv", "dsmr_gas.csv"))
    assert len(tried(folder / "two_inverters.csv").series) == 2


@pytest.mark.parametrize(
    ("header", "values", "arguments", "code"),
    [
        ("PV production (kWh)", LOAD, "", "runs_at_night"),
        ("kwh", HEAT, "", "not_sunlike"),
        ("total_kwh", register(LOAD), "", "runs_at_night"),
        ("Foo", LOAD, "--column Foo --unit kW", "runs_at_night"),
        ("kwh", KWH[10:] + KWH[:10], "", "not_daytime"),
        ("Yield (kWh)", register(KWH), "--kind interval", "kind_doubtful"),
        ("Yield (kWh)", KWH, "--kind register", "kind_doubtful"),
        ("value", register(KWH), "--unit kW", "kind_doubtful"),
        ("power", KWH, "--unit W", "unit_doubtful"),
        ("power", [round(1000 * kw) for kw in KWH], "--unit kW", "unit_doubtful"),
        ("kw", KWH[:48] + scaled(KWH[48:], 1000), "", "unit_changes"),
        ("kw", [*KWH[:12], 22, *KWH[13:]], "", "spike"),
        ("poa (W/m2)", scaled(KWH, 0.2), "--system s", "weather_implausible"),
        ("poa (kW/m2)", scaled(KWH, 200), "--system s", "weather_implausible"),
        ("module_temp", [290 + 5 * kw for kw in KWH], "--system s", "weather_implausible"),
    ],
)
def test_what_pv_cannot_do_is_doubted_whatever_was_said(tried, header, values, arguments, code):
    assert code in tried(table(f"time,{header}", TIMES, values), arguments).warnings


@pytest.mark.parametrize(
    "kw",
    [
        KWH,
        [min(kw, 1.5) for kw in KWH],
        [kw or -0.004 for kw in KWH],
        [4.0 * (4 < time.hour < 22) for time in TIMES],
        [kw * (time.hour < 12) for kw, time in zip(KWH, TIMES, strict=True)],
    ],
    ids=["plain", "clipped", "night draw", "tracker in the north", "east wall"],
)
def test_true_production_is_left_in_peace(tried, kw):
    assert tried(table("time,kw", TIMES, kw)).warnings == {}


def test_rows_of_days_are_held_against_the_seasons_and_each_other(tried):
    dates = [DATES[0] + timedelta(day) for day in range(365)]
    summer = [round(20 + 14 * math.cos((day - 38) / 58) + day % 3, 2) for day in range(365)]
    assert tried(table("date,kwh", dates, summer)).warnings == {}
    assert "not_sunlike" in tried(table("date,kwh", dates, summer), "--timezone Australia/Sydney").warnings
    assert "spike" in tried(table("date,kwh", dates[:5], [20, 24, 2300, 19, 25])).warnings


@pytest.mark.parametrize("code", [-1_000_000, -8888.8, -99, 65535, 9999.9, 2**31 - 1, 3.4e38])
@pytest.mark.parametrize("count", [1, 12])
def test_codes_are_left_out(tried, code, count):
    nights = [place for place, time in enumerate(TIMES) if time.hour < 3][:count]
    found = tried(table("time,kw", TIMES, [code if place in nights else kw for place, kw in enumerate(KWH)]))
    assert (found.kwh, set(found.warnings)) == (TOTAL, {"codes_left_out", "flagged"})


def test_a_limit_of_1000_w_is_no_code(tried):
    watts = [min(round(1000 * kw), 1000) for kw in KWH]
    assert tried(table("time,Power (W)", TIMES, watts)).kwh == pytest.approx(sum(watts) / 1000)


def test_an_unknown_word_needs_the_sun_on_its_side(tried):
    text = table("time,Kaasu (kWh)", TIMES, HEAT)
    assert "do not follow the sun" in tried(text).error
    assert "not_sunlike" in tried(text, "--column Kaasu").warnings
    assert tried(table("time,Katto (kWh)", TIMES, KWH)).kwh == TOTAL
    assert "'Katto'" in tried(table("time,DC power (kW),Katto", TIMES, KWH, KWH)).warnings["skipped_columns"]
    beside_export = tried(table("time,Kaasu (kWh),Export (kWh)", TIMES, HEAT, KWH))
    assert (beside_export.kwh, set(beside_export.warnings)) == (TOTAL, {"net_meter"})
    assert "column_assumed" in tried(table("date,Kaasu (kWh)", DATES, DAYS), "--system s").warnings
    assert "'Export (kWh)'" in tried(table("date,Kaasu (kWh),Export (kWh)", DATES, DAYS, DAYS)).error


def test_candidates_are_named_only_if_they_disagree(tried):
    header = "time,Total yield (kWh),Active power (kW)"
    assert tried(table(header, TIMES, register(KWH), KWH)).warnings == {}
    message = tried(table(header, TIMES, register(KWH), scaled(KWH, 0.5))).warnings["columns_disagree"]
    assert "'Total yield (kWh)' was read, but 'Active power (kW)' gives 50.0 %" in message
    assert (
        tried(table("date,Total yield (kWh),Daily yield (kWh)", DATES, register(DAYS), DAYS)).warnings == {}
    )


@pytest.mark.parametrize(
    "header",
    [
        "Inverter 1 (kWh),Inverter 2 (kWh),Inverter 3 (kWh)",
        "Energy | Symo (kWh),Energy | Primo (kWh),Energy | Galvo (kWh)",
        "Power L1 (kW),Power L2 (kW),Power L3 (kW)",
        "East (kWh),West (kWh),South (kWh)",
        "Pac (kW),Pac (kW),Pac (kW)",
        "Solar to grid (kWh),Solar to battery (kWh),Solar to home (kWh)",
        "Export T1 (kWh),Export T2 (kWh),Export T3 (kWh)",
        "2.8.1 (kWh),2.8.2 (kWh),2.8.3 (kWh)",
    ],
)
def test_parts_are_summed_and_the_result_says_so(tried, header):
    shares = [scaled(KWH, share) for share in (0.5, 0.3, 0.2)]
    if "2.8.1" in header:
        shares = list(map(register, shares))
    found = tried(table(f"time,{header},Consumption (kWh)", TIMES, *shares, LOAD), "--system s")
    assert (found.kwh, found.days, set(found.warnings) - {"net_meter"}) == (TOTAL, {"ok": 4}, {"summed"})


@pytest.mark.parametrize(
    "shares",
    [
        {"ac_power__315 (kW)": 1, "inv1_ac_power__1 (kW)": 0.6, "inv2_ac_power__2 (kW)": 0.4},
        {f"Inverter {n} power{p} (kW)": 0.25 if p else 0.5 for n in (1, 2) for p in (" L1", " L2", "")},
        {"Anlage (kWh)": 1, "Inverter 1 (kWh)": 0.5, "Inverter 2 (kWh)": 0.5},
        {"1-0:2.8.0 (kW)": 1, "1-0:2.8.1 (kW)": 0.7, "1-0:2.8.2 (kW)": 0.3},
        {"Production peak (kWh)": 0.7, "Production off-peak (kWh)": 0.3},
        {"DC power (kW)": 1.04, "AC power east (kW)": 0.5, "AC power west (kW)": 0.5},
        {"PV energy (kWh)": 1.04, "AC energy (kWh)": 1},
    ],
    ids=range(7),
)
def test_each_kwh_counts_once(tried, shares):
    columns = [scaled(KWH, share) for share in shares.values()]
    assert tried(table(",".join(["time", *shares]), TIMES, *columns), "--system s").kwh == TOTAL


def test_what_may_be_the_same_energy_twice_is_summed_only_on_request(tried):
    text = table("time,Yield portal (kWh),Yield logger (kWh)", TIMES, *[scaled(KWH, 0.5)] * 2)
    assert "with --system they are summed" in tried(text, "--system s").error
    assert tried(text, "--system s --column 2 --column 3").kwh == TOTAL
    assert "--column" in tried(table("date,s1,s2", DATES, DAYS, DAYS), "--system s3").error


@pytest.mark.parametrize("header", ["kw", "kwh", "total_kwh"])
@pytest.mark.parametrize("late_s", [0, 420])
def test_rows_of_inverters_are_summed(tried, header, late_s):
    lines = [f"time,SOURCE_KEY,{header}"]
    for name, share, delay_s in (("1BY6WEcLGh8", 0.6, 0), ("zVJPv84UY57", 0.4, late_s)):
        values = register(scaled(KWH, share)) if header == "total_kwh" else scaled(KWH, share)
        lines += [f"{t + timedelta(seconds=delay_s)},{name},{v}" for t, v in zip(TIMES, values, strict=True)]
    found = tried("\n".join(lines) + "\n", "--system s" + " --system-column SOURCE_KEY" * bool(late_s))
    assert (found.kwh, "summed" in found.warnings) == (TOTAL, True)


def test_rows_of_different_quantities_are_not_summed(tried):
    text = table("time,sensor,value", TIMES * 2, ["ac_power"] * 96 + ["dc_power"] * 96, KWH * 2)
    assert "name one" in tried(text, "--system s --unit kW").error
    assert tried(text, "--system ac_power --unit kW").kwh == TOTAL


@pytest.mark.parametrize("form", [list, register])
def test_a_day_that_lacks_an_inverter_is_not_ok(tried, form):
    half = form(scaled(KWH, 0.5))
    silent = ["" if 33 < place < 58 else value for place, value in enumerate(half)]
    found = tried(table("time,Inverter 1 (kWh),Inverter 2 (kWh)", TIMES, half, silent), "--system s")
    assert (found.days, "part_missing" in found.warnings) == ({"ok": 2, "gap": 2}, True)


def on_change(stamps, values, band):
    rows = [(stamps[0], values[0])]
    for time, value in zip(stamps, values, strict=True):
        if abs(value - rows[-1][1]) >= band or (not value and rows[-1][1]):
            rows.append((time, value))
    return rows


def test_power_logged_on_change_is_held_but_not_through_an_outage(tried):
    stamps = times(3, minutes=1)
    kw = sun_kw(stamps)
    rows = on_change(stamps, kw, 0.1)
    found = tried(table("time,kw", *zip(*rows, strict=True)))
    assert (found.kwh, found.days) == (pytest.approx(sum(kw) / 60, rel=0.01), {"ok": 3})
    rows = [(time, value) for time, value in rows if not (time.day == 15 and 8 <= time.hour < 13)]
    assert tried(table("time,kw", *zip(*rows, strict=True))).days == {"ok": 2, "gap": 1}


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("start", ["midnight", "dawn", "a blank"])
def test_a_log_on_change_that_is_regular_but_for_one_repeat_is_held(tried, minutes, start):
    stamps = times(3, minutes)
    kw = sun_kw(stamps)
    repeat = 16 * 60 // minutes
    kw[repeat] = kw[repeat - 1]
    rows = on_change(stamps, kw, 1e-6)[start == "dawn" :]
    rows[1:1] = [(stamps[1], ""), (stamps[2], 0)] if start == "a blank" else []
    found = tried(table("time,kw", *zip(*rows, strict=True)))
    assert found.kwh == pytest.approx(sum(kw) * minutes / 60, rel=0.001)
    assert "logged_on_change" in found.warnings


def test_a_register_logged_on_change_has_gaps_only_by_day(tried):
    rows = on_change(TIMES, register(KWH), 0.001)[1:]
    assert "gap" not in tried(table("time,total_kwh", *zip(*rows, strict=True))).days
    rows = [(time, value) for time, value in rows if not (time.day == 15 and time.hour > 15)]
    assert tried(table("time,total_kwh", *zip(*rows, strict=True))).days["gap"] == 2


def across(header, names, rows):
    return (
        "\n".join(",".join(map(str, [name, *row])) for name, row in zip(names, [header, *rows], strict=True))
        + "\n"
    )


BY_DAY = [KWH[start : start + 24] for start in range(0, 96, 24)]
BY_HOUR = [KWH[hour::24] for hour in range(24)]
SHAPES = {
    "hours from 0": across(range(24), ["date", *DATES], BY_DAY),
    "hours from 1": across([f"H{hour}" for hour in range(1, 25)], ["date", *DATES], BY_DAY),
    "daylight hours": across(range(5, 22), ["date", *DATES], [day[5:22] for day in BY_DAY]),
    "days across, hours down": across([f"{d:%d.%m.%Y}" for d in DATES], ["Stunde", *range(1, 25)], BY_HOUR),
    "days across, clocks down": across(DATES, ["Time", *(f"{h}:00" for h in range(24))], BY_HOUR),
    "days across, spans down": across(
        [f"{d:%m/%d/%Y}" for d in DATES], ["Hour", *(f"{h:02}:00-{h + 1:02}:00" for h in range(24))], BY_HOUR
    ),
    "days across, flows down": across(DATES, ["", "Production", "Consumption"], [DAYS, [9] * 4]),
    "times across": across(TIMES, ["meter", "PV"], [KWH]),
    "decimal hours down": table(
        "date,hour,kwh",
        [t.date() for t in times()],
        [n % 48 / 2 for n in range(192)],
        scaled([kwh for kwh in KWH for _ in "ab"], 0.5),
    ),
    "numbered intervals": table(
        "date,period,kwh", [t.date() for t in TIMES], [t.hour + 1 for t in TIMES], KWH
    ),
    "days of a month across": across(range(1, 32), ["Year,Month", "2023,5"], [[""] * 13 + DAYS + [""] * 14]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_tables_laid_out_across(tried, shape):
    found = tried(SHAPES[shape], "--unit kWh")
    assert (found.kwh, found.days, found.series[0].first) == (TOTAL, {"ok": 4}, DATES[0])


def test_years_of_months_across(tried):
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Total"]
    found = tried(
        across(months, ["Year", 2022], [[*range(100, 106), *range(111, 105, -1), 1266]]), "--unit kWh"
    )
    assert (found.kwh, found.days) == (pytest.approx(1266), {"gap": 365})


def test_a_long_table_of_days_across_keeps_each_rows_unit(tried, monkeypatch):
    monkeypatch.setattr(day_columns, "stream_table", partial(day_columns.stream_table, chunk_bytes=20))
    rows = [scaled(DAYS, 1000), DAYS]
    found = tried(across(DATES, ["system,unit", "barn,Wh", "shed,kWh"], rows))
    assert [each.total_kwh for each in found.series] == [TOTAL, TOTAL]


def test_numbered_systems_are_no_hours(tried):
    found = tried(across(range(24), ["date", *DATES], [[day + n % 5 for n in range(24)] for day in DAYS]))
    assert len(found.series) == 24


def test_a_part_with_two_values_for_one_time_is_a_conflict(tried):
    text = table("time,Inverter 1 (kWh),Inverter 2 (kWh)", TIMES, KWH, KWH) + f"{TIMES[12]},1,{KWH[12]}\n"
    found = tried(text, "--system s")
    assert found.kwh / 2 == TOTAL
    assert "1 readings of 'Inverter 1 (kWh)' differ" in found.warnings["conflict"]


def test_a_slip_in_a_very_wide_table_is_named_and_spares_the_other_systems(tried):
    text = across([f"s{n}" for n in range(210)], ["date", *DATES], [[day] * 210 for day in DAYS])
    text = text.replace(f",{DAYS[-1]}\n", ",1O\n")
    assert "line 5, column 's209': '1O' is not a number" in tried(text, "--system s209").error
    assert tried(text, "--system s7").kwh == TOTAL
