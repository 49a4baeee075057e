"""Lays charts out in per cent of their box, so that text and marks keep their size on any screen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

from analysis.aoi import COVERAGE_FACTOR

STYLES = 8
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Axis:
    """From `low` at 0 % to `high` at 100 %; upside down if it is `upright`, as y runs down a screen."""

    low: float
    high: float
    step: float
    upright: bool = False

    @classmethod
    def around(cls, values: Iterable[float], *, upright: bool = False, steps: int = 5) -> "Axis":
        low, high = min(values := list(values)), max(values)
        rough = (high - low or 1.0) / steps
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
        first = math.floor(low / step + 1e-9)
        return cls(first * step, max(math.ceil(high / step - 1e-9), first + 1) * step, step, upright)

    def share(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return 1 - share if self.upright else share

    def at(self, value: float) -> str:
        return f"{self.share(value):.2%}"

    def length(self, start: float, end: float) -> str:
        return f"{abs(self.share(end) - self.share(start)):.2%}"

    @property
    def ticks(self) -> list[tuple[str, str]]:
        numbers = range(math.ceil(self.low / self.step - 1e-9), math.floor(self.high / self.step + 1e-9) + 1)
        return [(self.at(n * self.step), f"{n * self.step:zg}".replace("-", "−")) for n in numbers]


def error_bar(point: Row) -> tuple[float, float]:
    reach = COVERAGE_FACTOR * (point["u"] or 0.0)
    return point["f2"] - reach, point["f2"] + reach


def f2_axes(curves: Sequence[Row], both_sides: bool = False) -> tuple[Axis, Axis]:
    """They change only for a point that would not fit, so a live chart stands still."""
    points = [point for curve in curves for point in curve["points"] if point["f2"] is not None]
    ends = [end for point in points for end in error_bar(point)]
    has_left = both_sides or any(point["aoi"] < -2 for point in points)
    low, high = max(min([0.4, *ends]), -0.2), min(max([1.05, *ends]), 1.6)
    y = Axis(math.floor(low * 10 + 1e-9) / 10, high, 0.1 if high - low < 0.9 else 0.2, upright=True)
    return Axis(-90, 90, 30) if has_left else Axis(0, 90, 15), y


def path_axes(steps: Sequence[Row]) -> tuple[Axis, Axis]:
    return Axis.around((step["azimuth"] for step in steps), steps=4), Axis(0, 90, 30, upright=True)


def energy_axes(days: Sequence[Row]) -> tuple[Axis, Axis]:
    return Axis(0, len(days), 1), Axis.around([0, *(day["kwh"] or 0 for day in days)], upright=True, steps=4)


def bar_class(day: Row) -> str:
    return str(day["quality"]) if day["quality"] in ("ok", "partial") else "flagged"


def small_bars(days: Sequence[Row]) -> dict[str, str]:
    """SVG paths by class, in a box that is a unit wide for each day and 100 high. Missing days lie below."""
    top = max(day["kwh"] or 0 for day in days)
    paths = dict.fromkeys(("ok", "partial", "flagged", "missing"), "")
    for place, day in enumerate(days):
        if day["quality"] and day["kwh"] is None:
            paths["missing"] += f"M{place} 106v12h.8v-12z"
        elif day["quality"]:
            share = max(day["kwh"] / top if top > 0 else 0, 0.04)
            paths[bar_class(day)] += f"M{place} 100v-{share * 100:.0f}h.8V100z"
    return paths


def rate_axis(systems: Sequence[Row]) -> Axis:
    return Axis.around(
        [0, *(end for system in systems for end in system["interval"] if end is not None)], steps=4
    )


def known_values(lines: Sequence[Row]) -> list[float]:
    return [value for line in lines for value in line["values"] if value is not None]


def level_axis(lines: Sequence[Row], unit: str, limit: float | None) -> Axis:
    """Irradiance and wind start at zero. Temperature spans at least 4 °C, so that noise looks like noise."""
    values = known_values(lines)
    ends = [min(values) - 2, max(values) + 2] if unit == "°C" else [0, limit or 10, max(values)]
    return Axis.around(ends, upright=True, steps=4)


def trace(values: Sequence[float | None], y: Axis) -> str:
    """An SVG path in a box that is a unit wide for each value and 1000 high. A lone value is a dot."""
    path, is_joined = "", False
    for place, value in enumerate(values):
        if value is not None:
            point = f"{place + 0.5} {1000 * y.share(value):.0f}"
            path += f"L{point}" if is_joined else f"M{point}h0"
        is_joined = value is not None
    return path


def time_ticks(start: str, end: str, zone: tzinfo) -> list[tuple[str, str]]:
    """At each quarter of an hour, or over a longer time at every sixth hour, of the site's clock."""
    first, last = datetime.fromisoformat(start), datetime.fromisoformat(end)
    every_min = 15 if last - first <= timedelta(hours=1) else 360
    minutes = (
        first.replace(second=0) + timedelta(minutes=n)
        for n in range(1, (last - first) // timedelta(minutes=1))
    )
    local = ((time, time.astimezone(zone)) for time in minutes)
    return [
        (f"{(time - first) / (last - first):.2%}", f"{at:%H:%M}")
        for time, at in local
        if (60 * at.hour + at.minute) % every_min == 0
    ]
