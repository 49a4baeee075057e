"""The known formats, written as their descriptions have them, from one known production."""

import json
import random
import re
import struct
from datetime import UTC, timedelta
from itertools import accumulate

import numpy as np
import pytest

from analysis import InputError
from analysis.meter_files import MeterOptions, open_meter_file
from tests.daq.ingest.production import START, load_kw, sun_kw, times

TIMES = times(2, minutes=30)
KW, LOAD = sun_kw(TIMES), load_kw(TIMES)
WH = [round(500 * kw) for kw in KW]
DAYS_WH = [sum(WH[:48]), sum(WH[48:])]
TOTAL = pytest.approx(sum(WH) / 1000, rel=2e-3)
UNIX = [int(time.replace(tzinfo=UTC).timestamp()) for time in TIMES]
ISO = [f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in TIMES]
ROWS = list(zip(ISO, WH, LOAD, strict=True))


def nem12(*channels, quality="A"):
    lines = ["100,NEM12,202306010900,MDP,RETAILER"]
    for nmi, suffix, unit, values in channels:
        lines.append(f"200,{nmi},B1E1,1,{suffix},N1,M1,{unit},30,")
        for day in (0, 1):
            cells = ",".join(map(str, values[48 * day : 48 * day + 48]))
            lines.append(f"300,202305{14 + day},{cells},{quality},,,20230601090000,")
    return "\n".join([*lines, "900", ""])


def solar_log_minutes():
    """An inverter with one string and a temperature, and one with two strings and none."""
    today = [total for day in (WH[:48], WH[48:]) for total in accumulate(day)]
    return "".join(
        f'm[mi++]="{t:%d.%m.%y %H:%M:%S}|{wh};{wh};{total // 2};{400 + wh % 9};30|'
        f'{wh};{wh // 2};{wh // 2};{total - total // 2};300;310"\n'
        for t, wh, total in reversed(list(zip(TIMES, WH, today, strict=True)))
    )


def fronius(values, series="Detail"):
    def device(share):
        channel = {
            "Unit": "Wh",
            "Values": {str(key): share * wh for key, wh in sorted(values.items(), key=str)},
        }
        return {"Data": {"EnergyReal_WAC_Sum_Produced": channel}, "Start": "2023-05-14T00:00:00+02:00"}

    body = {"Data": {"inverter/1": device(0.25), "inverter/2": device(0.75)}}
    return json.dumps({"Body": body, "Head": {"RequestArguments": {"SeriesType": series}}})


def history():
    states = [("sensor.pv_power", 2 * wh, time) for time, wh, _ in ROWS]
    states += [("sensor.house_power", round(1000 * kw, 1), time) for time, _, kw in ROWS]
    states += [
        ("sensor.pv_power", "unavailable", "2023-05-14T01:10:00Z"),
        ("sun.sun", "below_horizon", ISO[0]),
    ]
    return "entity_id,state,last_changed\n" + "".join(f"{n},{s},{t}\n" for n, s, t in states)


def energy():
    rows = [
        ["entity_id", "type", "unit", *ISO],
        ["sensor.grid", "grid_consumption", "kWh", *LOAD],
        *([f"sensor.{name}", "solar_production", "kWh", *(wh / 2000 for wh in WH)] for name in "ab"),
        ["", "calculated_solar_to_grid", "kWh", *(wh / 3000 for wh in WH)],
    ]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def tob3():
    head = [
        '"TOB3","roof","CR1000X","1","OS","CPU:a.cr1x","1","2023-05-14 00:00:00"',
        '"Half","30 MIN","48","96","4660","Sec100Usec","0","0","0"',
        *('"Power"', '"kW"', '"Avg"', '"IEEE4B"'),
    ]
    first_s = (START - START.replace(1990, 1, 1)).total_seconds() + 1800

    def frame(first, stamp):
        values = struct.pack(">8f", *KW[first : first + 8])
        return (
            struct.pack("<III", int(first_s) + 1800 * first, 0, first) + values + struct.pack("<HH", 0, stamp)
        )

    return (
        "\r\n".join([*head, ""]).encode() + b"".join(frame(n, 4660) for n in range(0, 96, 8)) + frame(16, 99)
    )


ENPHASE_INTERVALS = [
    {"end_at": s + 1800, "devices_reporting": 1, "wh_del": wh} for s, wh in zip(UNIX, WH, strict=True)
]
TEXTS = {
    "nem12": nem12(
        ("N1", "B1", "KWH", [wh / 1000 for wh in WH]), ("N1", "E1", "KWH", LOAD), ("N1", "Q1", "KVARH", LOAD)
    ),
    "nem12 in two channels": nem12(*(("N1", suffix, "Wh", [wh / 2 for wh in WH]) for suffix in ("B1", "B2"))),
    "solar-log days": "".join(
        f'da[dx++]="{14 + n}.05.23|{wh - 900};77|900;11"\n' for n, wh in enumerate(DAYS_WH)
    ),
    "solar-log months": f'mo[mx++]="15.05.23|{DAYS_WH[0]}"\nmo[mx++]="30.04.23|{DAYS_WH[1]}"\n',
    "solar-log minutes": solar_log_minutes(),
    "history": history(),
    "energy": energy(),
    "fronius": fronius({1800 * (n + 1): wh for n, wh in enumerate(WH)}),
    "fronius days": fronius({86_400 * n: wh for n, wh in enumerate(DAYS_WH)}, "DailySum"),
}
TEXTS |= {
    name: json.dumps(content)
    for name, content in {
        "enphase days": {"start_date": "2023-05-14", "production": DAYS_WH, "micro_production": [1, 2]},
        "enphase meter": {
            "intervals": ENPHASE_INTERVALS,
            "meter_intervals": [{"intervals": ENPHASE_INTERVALS}],
        },
        "enphase stats": {"stats": [{"start_time": UNIX[0], "interval_length": 1800, "production": WH}]},
        "nested": {
            "data": [{"time": t, "power": {"solar": {"w": 2 * wh}, "load": {"w": kw}}} for t, wh, kw in ROWS]
        },
        "value and unit": [{"at": t, "production": {"value": wh, "unit": "Wh"}} for t, wh, _ in ROWS],
        "channels": [
            {
                "logDateTime": t,
                "channels": [{"channelName": "EnergyProductionTotal", "unit": "Wh", "value": wh}],
            }
            for t, wh, _ in ROWS
        ],
        "keyed by time": {
            "unit": "Wh",
            "production": dict(zip(ISO, WH, strict=True)),
            "consumption": dict(zip(ISO, LOAD, strict=True)),
        },
        "pairs": {"unit": "Wh", "production": [[1000 * s, wh] for s, wh in zip(UNIX, WH, strict=True)]},
        "side by side": {"hourly": {"time": ISO, "yield_wh": WH, "load_kw": LOAD}},
        "columns and rows": {"columns": ["time", "yield_wh"], "values": [row[:2] for row in ROWS]},
        "a list for each inverter": [
            {"sn": sn, "rows": [{"date": t, "wh": wh / 2} for t, wh, _ in ROWS]} for sn in "AB"
        ],
        "history reply": [
            [
                {
                    "entity_id": "sensor.pv",
                    "state": str(2 * wh),
                    "last_changed": t,
                    "attributes": {"unit_of_measurement": "W"},
                }
                for t, wh, _ in ROWS
            ]
        ],
    }.items()
}
TEXTS["json lines"] = "".join(json.dumps({"time": time, "yield_wh": wh}) + "\n" for time, wh, _ in ROWS)
UNITS = {"history": "--unit W", "nested": "--unit W"}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {"tob3": tob3()}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_total(tried, name):
    found = tried(FILES[name], f"--system s {UNITS.get(name, '')}")
    assert found.kwh == TOTAL
    assert not found.warnings.keys() & {"columns_disagree", "runs_at_night", "not_daytime", "spike"}


def with_semicolons(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def with_dots(text):
    return re.sub(r"2023-?05-?(1\d)T?", r"\1.05.2023 ", text).replace("2023 ,", "2023,")


@pytest.mark.parametrize(
    "name", ["nem12", "history", "energy", "solar-log minutes", "fronius", "enphase days"]
)
def test_another_encoding_separator_or_date_spelling(tried, name):
    text = TEXTS[name]
    saved = [text.encode("utf-16"), text.encode("utf-16-be"), text.replace("\n", "\r\n").encode("utf-8-sig")]
    if name in ("nem12", "history", "energy"):
        saved += [
            with_semicolons(text),
            text.replace(",", "\t"),
            with_dots(text),
            "Export März\n\n".encode("cp1252") + text.encode(),
        ]
    elif name in ("fronius", "enphase days"):
        saved += [text.replace("2023-05-14", date) for date in ("14.05.2023", "5/14/2023", "14 May 2023")]
    elif name == "solar-log minutes":
        saved += [text.replace(".05.23", ".05.2023"), text.replace(".05.23", "/05/2023")]
    assert [tried(each, f"--system s {UNITS.get(name, '')}").kwh for each in saved] == [TOTAL] * len(saved)


def test_nem12_keeps_market_time_meters_and_qualities(tried, tmp_path):
    text = nem12(("N1", "B1", "Wh", WH), ("N2", "B1", "Wh", WH), quality="V")
    found = tried(
        text.replace("\n900", "\n400,1,24,S14,,\n400,25,48,N,,\n900"), "--timezone Australia/Sydney"
    )
    assert {each.system: each.total_kwh for each in found.series} == pytest.approx(
        {"N1": sum(WH) / 1000, "N2": sum(WH[:72]) / 1000}
    )
    assert "1 days, the first 2023-05-15" in found.warnings["estimated"]
    (tmp_path / "summer.csv").write_text(TEXTS["nem12"].replace("202305", "202301"), encoding="utf-8")
    with open_meter_file(tmp_path / "summer.csv") as file:
        first = next(file.readings())[1].time_us.view("M8[us]")[0]
    assert first.item() == START.replace(month=1) - timedelta(hours=10)


def test_enphase_with_a_meter_beside_its_inverters_gives_the_meter(tried):
    intervals = [{"end_at": 1684058400 + 900 * n, "enwh": 110, "wh_del": 100} for n in range(4)]
    assert tried({"intervals": intervals}).kwh == pytest.approx(0.4)


def test_solar_log_settings_keep_a_consumption_meter_out(tried, tmp_path):
    assert "base_vars.js" in tried(TEXTS["solar-log days"]).warnings["devices_assumed"]
    device = 'WRInfo[{}]=new Array("SB, 5000","1",5000,1,"A",1,null,null,0,null,1,{},0,1000,{})\n'
    (tmp_path / "base_vars.js").write_text(
        "var AnzahlWR = 2\n" + device.format(0, 0, "null") + device.format(1, 2, 2)
    )
    (tmp_path / "roof.csv").rename(tmp_path / "days_hist.js")
    found = tried(tmp_path)
    assert (found.kwh, found.series[0].system) == (pytest.approx(sum(WH) / 1000 - 1.8), tmp_path.name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXTS["nem12"].replace(",30,", ",15,"), "line 3: this day should have 96 values"),
        (TEXTS["nem12"].replace("300,20230515,0.0", "300,20230515,O.0"), "line 4: 'O.0' is not a number"),
        ("100,NEM13,2023,A,B\n250,N1\n", "NEM13.*Ask"),
        (TEXTS["solar-log days"][:-9], "line 2.*cut short"),
        ('ye[yx++]="31.12.23|5000"', "days_hist.js"),
        ('{"Body": {"Data": {"PAC": {"Value": 1}}}, "Head": {"Status": 0}}', "GetArchiveData"),
        ('{"start_date": "soon", "production": [1]}', "'soon' is not a date"),
        (TEXTS["energy"][:300].rpartition(",")[0] + "\n", "solar_production"),
        (TEXTS["energy"] + TEXTS["energy"].replace("2023-05", "2023-06"), "line 6: a second download"),
    ],
    ids=range(9),
)
def test_damage_is_named(tried, text, cause):
    assert re.search(cause, tried(text).error)


def with_another_node(node, noise):
    if not (node and isinstance(node, dict | list)) or noise.random() < 0.12:
        return noise.choice(
            [None, True, [], {}, [[]], [{}], [1, 2], {"value": []}, "", "soon", -1, 10**30, 0, 0.5]
        )
    key = noise.choice(list(node) if isinstance(node, dict) else [0, noise.randrange(len(node))])
    node[key] = with_another_node(node[key], noise)
    return node


def damaged(data, noise):
    if data[:1] in b"[{" and b"\n" not in data and noise.random() < 0.8:
        return json.dumps(with_another_node(json.loads(data), noise)).encode()
    data = bytearray(data)
    pieces = [
        b"",
        b",",
        b";",
        b"|",
        b'"',
        b"\n",
        b"-",
        b"9" * 30,
        b"1e999",
        b"null",
        b"[]",
        b"{}",
        b"0",
        b"\0",
        b"\xff",
        b"\xc2\xb2",
    ]
    for _ in range(noise.randint(1, 3)):
        tokens = [token.span() for token in re.finditer(rb'"[^"\n]*"|[\w.]+|\W', data)]
        start, end = noise.choice(tokens[: noise.choice([15, 60, None])])
        data[start:end] = noise.choice(pieces) if noise.random() < 0.7 else data[slice(*noise.choice(tokens))]
    return data[: noise.randrange(len(data))] if noise.random() < 0.1 else data


def read_damaged(path, name, seed):
    """The error, if there is one."""
    path.write_bytes(damaged(FILES[name], random.Random(f"{name} {seed}")))
    try:
        with open_meter_file(path, MeterOptions(system="s", any_unit=True)) as file:
            assert all(np.isfinite(each.values).all() for _, each in file.readings())
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("name", FILES)
def test_damaged_files_end_in_readings_or_an_error_that_names_them(tmp_path, name):
    errors = filter(None, (read_damaged(tmp_path / "roof.dat", name, seed) for seed in range(6)))
    assert all("roof.dat" in error for error in errors)
