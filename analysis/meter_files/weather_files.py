"""Weather that comes apart from a system's output: any table, or NASA POWER, PVGIS and Open-Meteo as CSV or JSON."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis import vocabulary
from analysis.energy.days import Floats
from analysis.meter_files.documents import Export
from analysis.meter_files.options import WEATHER_UNITS, MeterOptions
from analysis.meter_files.rows import SENTINELS
from analysis.notices import InputError, Notice
from analysis.tables import Column, ReadOptions, parse_zone, quantity_of, read_table
from analysis.tables.reading import table_in_text

_PROVIDERS = {"NASA POWER": "nasa/power", "PVGIS": "radiation database", "Open-Meteo": "utc_offset_seconds"}
# Minutes from an hourly stamp to the middle of its hour. PVGIS stamps the moment of the satellite's picture.
_TO_MIDDLE_MIN = {"NASA POWER": 30, "PVGIS": 0, "Open-Meteo": -30}
_PVGIS_PLANE = (("G(i)",), ("Gb(i)", "Gd(i)", "Gr(i)"), ("H(i)_m",))
_PVGIS_HORIZONTAL = (("H(h)_m",),)
_NASA_UNITS = {"kw-hr/m^2/day": "kWh/m2", "mj/m^2/day": "MJ/m2", "mj/hr": "MJ/m2"}
_DARK_AROUND_MIDNIGHT_S = 5 * 3600
_FIGURE = r"[^-\d\n]{0,30}(-?\d+(?:[.,]\d+)?)"


@dataclass(frozen=True)
class Place:
    """Where a provider's data is for. The azimuth is east of north."""

    latitude_deg: float
    longitude_deg: float
    tilt_deg: float | None = None
    azimuth_deg: float | None = None


class WeatherFile:
    """`index` holds the dates, or the middle of each row's time."""

    def __init__(self, path: Path, options: ReadOptions, time_column: str | None = None) -> None:
        text = _as_csv(path, options)
        self.table = table = read_table(path, options) if text is None else table_in_text(path, text)
        self._title = _title(table.preamble)
        self._provider = next((name for name, mark in _PROVIDERS.items() if mark in self._title), None)
        self._notices: list[Notice] = []
        if self._provider == "PVGIS" and table.matching("G(h)", "Gb(n)"):
            raise InputError(
                f"{path} is a typical year, which shows no change. Download PVGIS's hourly data."
            )
        self.place = self._place() if self._provider else None
        time = table.time_column(time_column if table.matching(time_column or "") else None, "--time")
        stamps = table.stamps(time)
        if stamps.date_only:
            self.index = stamps.wall
            if self.place and abs(self._offset_s(False) - self._solar_offset_s()) > _DARK_AROUND_MIDNIGHT_S:
                message = (
                    f"{path}: its days are cut in daylight at this longitude. Download it in local time."
                )
                self._notices.append(Notice("days_not_local", message))
        elif self._provider:
            written = stamps.wall.tz_localize(
                timezone(timedelta(seconds=self._offset_s(bool(stamps.has_offset.any()))))
            )
            self.index = self._local(written, options.timezone)
        else:
            self.index = table.times(time)
        steps = np.diff(np.unique(self.index.tz_localize(None))) / np.timedelta64(1, "h")
        self.step_h = float(np.median(steps)) if len(steps) else 24.0
        if self._provider and self.step_h < 24:
            self.index += pd.Timedelta(minutes=_TO_MIDDLE_MIN[self._provider] * self.step_h)

    @property
    def notices(self) -> list[Notice]:
        """A provider's legend is no fault."""
        usual = ("text_row", "rows_skipped") if self._provider else ()
        return [notice for notice in self.table.notices if notice.code not in usual] + self._notices

    def sensors(self, meaning: str) -> list[tuple[Column, ...]]:
        """The columns of each sensor of this kind, the surest first. PVGIS may give a plane's light in three parts."""
        if self._provider == "PVGIS" and meaning in ("poa", "ghi"):
            is_level = not self._figure("slope") and "axis" not in self._title
            forms = _PVGIS_HORIZONTAL * (meaning == "ghi") + _PVGIS_PLANE * ((meaning == "ghi") == is_level)
            named = {column.header: replace(column, unit=None) for column in self.table.columns}
            return [tuple(named[name] for name in form) for form in forms if named.keys() >= set(form)][:1]
        columns = [column for column in self.table.columns if column.kind in ("number", "empty", "text")]
        return [(column,) for column in vocabulary.columns_meaning(columns, meaning)]

    def values(self, meaning: str, columns: tuple[Column, ...]) -> Floats:
        """In the store's units, but light in Wh/m² where rows are a day or more apart."""
        columns = tuple(map(self._with_unit, columns))
        is_energy = quantity_of(columns[0].unit) == "insolation"
        values = self.table.numbers(columns, "Wh/m2" if is_energy else WEATHER_UNITS.get(meaning, "W/m2"))
        values[np.isin(self.table.numbers(columns), SENTINELS)] = np.nan
        return np.asarray(values.sum(axis=1) / (self.step_h if is_energy and self.step_h < 20 else 1))

    def _with_unit(self, column: Column) -> Column:
        """NASA POWER states its units above the table."""
        stated = re.search(rf"^{re.escape(column.header.lower())} .*\((.+)\)", self._title, re.MULTILINE)
        unit = stated and self._provider == "NASA POWER" and _NASA_UNITS.get(stated[1], stated[1])
        return column.with_unit(unit) if unit and quantity_of(unit) else column

    def _figure(self, name: str) -> float | None:
        found = re.search(name + _FIGURE, self._title)
        return float(found[1].replace(",", ".")) if found else None

    def _place(self) -> Place | None:
        latitude, longitude, tilt, azimuth = map(self._figure, ("latitude", "longitude", "slope", "azimuth"))
        if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
            return None
        # PVGIS counts from the south.
        return Place(
            latitude, longitude, *((tilt, (azimuth + 180) % 360) if tilt and azimuth is not None else ())
        )

    def _solar_offset_s(self) -> int:
        return 3600 * round(self.place.longitude_deg / 15) if self.place else 0

    def _offset_s(self, is_unix_time: bool) -> float:
        if self._provider == "NASA POWER" and not re.search(r"\bin utc\b", self._title):
            return self._solar_offset_s()
        stated_s = self._figure("utc_offset_seconds") or 0
        return 0 if is_unix_time or abs(stated_s) >= 86_400 else stated_s

    def _local(self, times: pd.DatetimeIndex, zone: str | None) -> pd.DatetimeIndex:
        """The site's clock, which is what a logger without a zone most likely keeps."""
        if zone:
            return times.tz_convert(parse_zone(zone))
        if times[0].utcoffset():
            return times
        return times.tz_convert(timezone(timedelta(seconds=self._solar_offset_s())))


def _title(preamble: Iterable[tuple[str, ...]]) -> str:
    """The rows above the table, in lower case. Open-Meteo's row of names and row of values become a line each."""
    rows = [row for row in preamble if any(row)]
    if len(rows) > 1 and "utc_offset_seconds" in rows[0]:
        rows = list(zip(rows[0], rows[1], strict=False))
    return "\n".join(" ".join(row) for row in rows).lower()


def _as_csv(path: Path, options: ReadOptions) -> str | None:
    """A provider's JSON, laid out as its CSV is. None for a file that is no JSON."""
    if (content := Export(path, MeterOptions(table=options)).json) is None:
        return None
    try:
        read = _nasa_power if "properties" in content else _pvgis if "outputs" in content else _open_meteo
        title, columns = read(content)
        text = io.StringIO()
        csv.writer(text).writerows([*title, [], list(columns), *zip(*columns.values(), strict=True)])
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration):
        raise InputError(
            f"{path} is not hourly or daily JSON from NASA POWER, PVGIS or Open-Meteo. Download it again as CSV."
        ) from None
    return text.getvalue()


_Layout = tuple[list[list[Any]], dict[str, list[Any]]]
"""Rows above the table, and the columns by header."""


def _nasa_power(content: Any) -> _Layout:
    longitude, latitude = content["geometry"]["coordinates"][:2]
    series, clock = content["properties"]["parameter"], content.get("header", {}).get("time_standard", "LST")
    title = [f"NASA/POWER in {clock}", f"Latitude {latitude} Longitude {longitude}"]
    title += [f"{name} ({about['units']})" for name, about in content.get("parameters", {}).items()]
    keys = list(next(iter(series.values())))
    times = [f"{key[:8]}T{key[8:]}00" if key[8:] else key for key in keys]
    columns = {name: [values.get(key) for key in keys] for name, values in series.items()}
    return [[line] for line in title], {"time": times} | columns


def _pvgis(content: Any) -> _Layout:
    place, rows = content["inputs"]["location"], content["outputs"]["hourly"]
    title = [f"Latitude: {place['latitude']}", f"Longitude: {place['longitude']}", "Radiation database"]
    for mounting, angles in content["inputs"].get("mounting_system", {}).items():
        title += [
            mounting,
            *(f"{name}: {angles[name]['value']}" for name in ("slope", "azimuth") if name in angles),
        ]
    return [[line] for line in title], {name: [row.get(name) for row in rows] for name in rows[0]}


def _open_meteo(content: Any) -> _Layout:
    facts = ["latitude", "longitude", "utc_offset_seconds"]
    steps = [step for step in ("hourly", "minutely_15", "daily") if step in content]
    step = max(steps, key=lambda step: any(re.search("radiation|irradiance", name) for name in content[step]))
    units = content.get(f"{step}_units", {})
    columns = {f"{n} ({units[n]})" if n != "time" and n in units else n: v for n, v in content[step].items()}
    return [facts, [content[name] for name in facts]], columns
