"""Enphase's lists, all in Wh: energy_lifetime's days, the intervals of its telemetry, and Enlighten's stats."""

import re
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from analysis.meter_files.documents import Document, Export, as_cell, member
from analysis.meter_files.shape import DAY_S
from analysis.notices import InputError

# Microinverters report enwh, and a production meter wh_del, which is the truer.
_ENERGY_KEYS = {"wh_del": "energy produced (Wh)", "enwh": "energy (Wh)"}
_LONGEST_S = 36_525 * DAY_S


def read_enphase(export: Export) -> Document | None:
    content = export.json
    # meter_intervals, where it stands beside these, holds the same energy again.
    if isinstance(records := member(content, "intervals"), list) and records and member(records[0], "end_at"):
        for key in (key for key in _ENERGY_KEYS if key in records[0]):
            rows = ([as_cell(member(each, "end_at")), as_cell(member(each, key))] for each in records)
            return Document("enphase", ["end time", _ENERGY_KEYS[key]], rows)
    stats = member(content, "stats")
    parts = stats if isinstance(stats, list) and stats else [content]
    if not all(map(_is_bare_list, parts)):
        return None
    days = [row for part in parts for row in _rows(export, part, is_alone=len(parts) == 1)]
    if not days:
        raise InputError(f"{export.path} holds no readings. Export days on which the system produced.")
    document = Document("enphase", ["start time", "energy produced (Wh)"], iter(days))
    document.interval_minutes = None if "T" in days[0][0] else 1440
    return document


def _is_bare_list(part: Any) -> bool:
    values = member(part, "production")
    is_dated = member(part, "start_date") or member(part, "start_time")
    return bool(is_dated) and isinstance(values, list) and not any(isinstance(v, dict | list) for v in values)


def _rows(export: Export, part: dict[str, Any], *, is_alone: bool) -> Iterator[list[str]]:
    length = as_cell(part.get("interval_length")) or str(DAY_S)
    if not re.fullmatch("[1-9][0-9]{0,4}", length):
        raise InputError(f"{export.path}: interval_length must be seconds, up to a day. Export days or less.")
    if len(part["production"]) * int(length) > _LONGEST_S:
        raise InputError(f"{export.path} has a list of over a century. Check its interval_length.")
    start_date = as_cell(part.get("start_date") or (is_alone and member(export.json, "start_date")))
    is_dated = int(length) == DAY_S and start_date
    first = export.time(start_date).date() if is_dated else export.time(as_cell(part.get("start_time")))
    for place, wh in enumerate(part["production"]):
        yield [(first + timedelta(seconds=place * int(length))).isoformat(), as_cell(wh)]
