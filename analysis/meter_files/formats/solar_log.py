"""Solar-Log's js files: lines such as da[dx++]="14.05.23|9539;1362|24447;3492", with a block for each device.

A block of days*.js is Wh;peak W, and one of months.js is Wh. In min*.js it is AC power, each string's DC power, the
day's Wh so far, each string's voltage, and perhaps a temperature. base_vars.js says which devices are inverters.
"""

import csv
import re
from collections import defaultdict
from typing import Any

import numpy as np

from analysis.energy.days import Floats
from analysis.meter_files.documents import Document, Export
from analysis.meter_files.month_rows import MONTH_MINUTES
from analysis.notices import InputError, Notice, listed

_OPENING = r"\b(m|da|mo|ye)\[[mdy][ix]\+\+\] *= *"
_RECORD = re.compile(_OPENING + r"""["']([^"']*)["']""")
_DEVICE = re.compile(r"\s*WRInfo\[(\d{1,4})\] *= *new Array\((.*)\)")
_SHORT_DATE = re.compile(r"^(\d\d)\.(\d\d)\.(?:20)?(\d\d)(?!\d)")
_KINDS = {"m": "yield today", "da": "daily yield", "mo": "yield interval"}
# Places in a WRInfo. Type 0 is an inverter, 1 a sensor and 2 a meter; a meter in mode 0 stands for an inverter.
_TYPE, _METER_MODE = 11, 14


def read_solar_log(export: Export) -> Document | None:
    if re.search(r"^var (AnlagenKWP|AnzahlWR)\b", export.start, re.MULTILINE):
        raise InputError(
            f"{export.path} holds a Solar-Log's settings. Give the days_hist.js or min*.js beside it."
        )
    if not (first := re.search(_OPENING, export.start)):
        return None
    if (kind := first[1]) == "ye":
        raise InputError(f"{export.path} holds only a Solar-Log's years. Give its days_hist.js or months.js.")
    times, devices = _records(export, kind)
    notices: list[Notice] = []
    columns: dict[str, Floats] = {}
    for device in _inverters(export, len(devices), notices):
        fields = np.full((len(times), max(map(len, devices[device].values()))), np.nan)
        for row, values in devices[device].items():
            fields[row, : len(values)] = values
        if (place := _day_sum_place(fields, times) if kind == "m" else 0) is not None:
            columns[f"Inverter {device + 1} {_KINDS[kind]} (Wh)"] = fields[:, place]
        if kind == "m":
            columns[f"Inverter {device + 1} AC power (W)"] = fields[:, 0]
    rows: list[list[Any]] = [[time, *cells] for time, *cells in zip(times, *columns.values(), strict=True)]
    document = Document("solar_log", ["time", *columns], iter(rows), notices=notices)
    document.is_one_system = document.is_named_by_folder = True
    document.interval_minutes = {"da": 1440, "mo": MONTH_MINUTES}.get(kind)
    return document


def _records(export: Export, kind: str) -> tuple[list[str], dict[int, dict[int, list[float]]]]:
    """The times, and each device's fields by row."""
    times: list[str] = []
    devices: dict[int, dict[int, list[float]]] = defaultdict(dict)
    for line, text in enumerate(export.lines(), 1):
        records = _RECORD.findall(text)
        if len(records) < text.count("++]") or any("|" not in record for _, record in records):
            raise export.error(line, "this Solar-Log record is cut short. Correct it, or remove it.")
        for time, *blocks in (record.split("|") for name, record in records if name == kind):
            export.check_width(max(len(blocks), *(block.count(";") for block in blocks)))
            for device, block in enumerate(blocks):
                devices[device][len(times)] = [export.number(cell.strip(), line) for cell in block.split(";")]
            time = _SHORT_DATE.sub(r"20\3-\2-\1", time.strip())
            # A month bears the date of its latest day.
            times.append(f"{export.time(time):%Y-%m}-01" if kind == "mo" else time)
    if not times:
        raise InputError(f"{export.path} holds no Solar-Log record. Export it again.")
    return times, devices


def _day_sum_place(fields: Floats, times: list[str]) -> int | None:
    """The count of strings moves it, and old firmware leaves voltages out. It is the field that never falls."""
    order = np.argsort(times)
    dates = np.array([time.partition(" ")[0] for time in times])[order]
    steps = np.diff(fields[order], axis=0)[dates[1:] == dates[:-1]]
    usual = fields.shape[1] // 2
    for place in sorted(range(2, fields.shape[1]), key=lambda place: abs(place - usual)):
        rises, falls = (steps[:, place] > 0).sum(), (steps[:, place] < 0).sum()
        if falls <= 0.05 * rises and (rises or place == usual):
            return place
    return None


def _inverters(export: Export, count: int, notices: list[Notice]) -> list[int]:
    settings = {}
    try:
        for text in Export(export.path.with_name("base_vars.js"), export.options).lines():
            if device := _DEVICE.match(text):
                settings[int(device[1])] = next(csv.reader([device[2]], skipinitialspace=True))
    except (InputError, csv.Error):
        settings = {}

    def is_inverter(fields: list[str]) -> bool:
        kind, mode = fields[_TYPE : _TYPE + 1], fields[_METER_MODE : _METER_MODE + 1]
        return kind in ([], ["0"], ["null"]) or kind + mode == ["2", "0"]

    inverters = [device for device in range(count) if is_inverter(settings.get(device, []))] or [0]
    if count > max(len(settings), 1):
        message = (
            f"{export.path}: all {count} devices were taken for inverters. If one is a sensor or a meter of "
            "consumption, put the logger's base_vars.js beside the file."
        )
        notices.append(Notice("devices_assumed", message))
    if others := [device + 1 for device in range(count) if device not in inverters]:
        message = (
            f"{export.path}: device {listed(others)} is no inverter, says base_vars.js, and was not read."
        )
        notices.append(Notice("skipped_columns", message))
    return inverters
