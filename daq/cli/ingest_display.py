"""What `ingest` shows in a terminal."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.notices import listed
from daq.cli.output import say, show

if TYPE_CHECKING:
    from daq.ingest import FileReport, IngestReport, SeriesReport
    from daq.store import System

_SERIES_SHOWN = 20
_NAMES_SHOWN = 5
_KINDS = {
    "register": "a register",
    "day": "daily energy",
    "today": "each day's running total",
    "interval": "interval energy",
    "power": "mean power",
}
_NAMED_BY = {"option": "", "column": " (named from the column)", "path": " (named from the file or folder)"}
_ZONE_FROM = {
    "option": "",
    "system": ", the system's",
    "file": ", as the file says",
    "offsets": ", from the offsets",
}


class ProgressLine:
    """Silent for short work; then a line every second in a terminal, and every five in a log."""

    def __init__(self) -> None:
        self._due = time.monotonic() + 2

    def __call__(self, path: Path, share: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + (1 if sys.stderr.isatty() else 5)
            say(f"{share:4.0%}  {path}")


def show_report(report: "IngestReport", systems: list["System"]) -> None:
    if systems:
        show(f"Systems: {_some([system.name for system in systems])}.")
    for file in report.files:
        _show_file(file, report.dry_run)
    if len(report.files) + len(report.refused) > 1:
        counts = _counts(**report.counts(), dry_run=report.dry_run)
        show(f"All files: {len(report.files)} read, {len(report.refused)} refused. {counts}")
    if report.dry_run and (report.files or systems):
        show("Dry run: nothing was changed.")


def _show_file(file: "FileReport", dry_run: bool) -> None:
    show(file.file + ("" if dry_run else f": import {file.import_id}"))
    for series in file.series[:_SERIES_SHOWN]:
        show("\n".join(_series_lines(series)))
    if len(file.series) > _SERIES_SHOWN:
        show(f"  and {len(file.series) - _SERIES_SHOWN:,} more; --json lists them all")
    if file.unused_columns:
        show(f"  Not used: {_some(file.unused_columns)}")
    show("  " + _counts(file.added, file.already_present, file.conflicting, file.flagged, dry_run))


def _series_lines(series: "SeriesReport") -> list[str]:
    form = f"{_KINDS.get(series.kind, series.kind)} in {series.unit}"
    if series.kind not in ("day", "today"):
        form += f", every {_duration(series.interval_s)}"
    if series.kind in ("interval", "power") or series.stamp == "end":
        form += f", stamped at the {series.stamp}"
    zone = f"zone {series.zone}{_ZONE_FROM[series.zone_from]}" if series.zone_from else "no zone"
    owner = f"{series.system}{_NAMED_BY[series.named_by]}" if series.system else f"site {series.site}"
    lines = [
        f"  {owner}: {series.column!r} is {form}",
        f"    {series.readings:,} readings, {series.first} to {series.last}, {zone}",
    ]
    if series.total_kwh is not None:
        days = ", ".join(f"{count:,} {name}" for name, count in series.days.items())
        lines.append(f"    {series.total_kwh:,.1f} kWh; days: {days or 'none'}")
    if series.gaps:
        gaps = [str(first) if first == last else f"{first} to {last}" for first, last in series.gaps]
        # The report keeps only the first gaps, so the rest cannot be counted.
        lines.append(f"    gaps: {', '.join(gaps[:_NAMES_SHOWN])}{', ...' * (len(gaps) > _NAMES_SHOWN)}")
    return lines


def _duration(seconds: int) -> str:
    size, unit = next(
        pair for pair in ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s")) if not seconds % pair[0]
    )
    return f"{seconds // size} {unit}"


def _counts(added: int, already_present: int, conflicting: int, flagged: int, dry_run: bool) -> str:
    return (
        f"{added:,} {'to add' if dry_run else 'added'}, {already_present:,} already present, "
        f"{conflicting:,} in conflict, {flagged:,} flagged."
    )


def _some(names: list[str]) -> str:
    return listed(names, _NAMES_SHOWN)


def show_imports(imports: list[dict[str, Any]]) -> None:
    for each in imports:
        show(
            f"{each['id']:>4}  {each['time']:%Y-%m-%d %H:%M} UTC  {each['added']:>10,} added  "
            f"{each['file']}  ({_some(each['systems'])})"
        )
    if not imports:
        show("There are no imports.")
