"""What an import understood and did."""

from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from analysis import Notice
from analysis.energy import Days, Quality
from daq.store import Conflict

_GAPS_KEPT = 20
_COUNTS = ("added", "already_present", "conflicting", "flagged")


@dataclass
class SeriesReport:
    """One column of one system. `first` and `last` are local dates; docs/ingest.md explains the rest."""

    system: str | None
    site: str | None
    named_by: str
    column: str
    kind: str
    unit: str
    interval_s: int
    stamp: str
    zone: str | None
    zone_from: str | None
    readings: int = 0
    flagged_readings: int = 0
    first: date | None = None
    last: date | None = None
    total_kwh: float | None = None
    days: dict[str, int] = field(default_factory=dict)
    gaps: list[tuple[date, date]] = field(default_factory=list)

    def describe_days(self, days: Days) -> None:
        self.total_kwh = round(float(days.kwh.sum()), 6)
        if not len(days.day):
            return
        counts = {Quality(q).name.lower(): n for q, n in enumerate(np.bincount(days.quality).tolist()) if n}
        counts["missing"] = int(days.day[-1] - days.day[0]) + 1 - len(days.day)
        self.days = {name: count for name, count in counts.items() if count}
        covered = np.concatenate([days.day[:1] - 1, days.day[days.quality != Quality.GAP], days.day[-1:] + 1])
        ends = np.array([covered[:-1] + 1, covered[1:] - 1], "M8[D]").T
        self.gaps = list(map(tuple, ends[ends[:, 0] <= ends[:, 1]][:_GAPS_KEPT].tolist()))

    @property
    def flagged_days(self) -> int:
        """A record's unfinished first and last day are no fault, and days without rows hold nothing to flag."""
        return sum(count for name, count in self.days.items() if name not in ("ok", "partial", "missing"))


@dataclass
class FileReport:
    file: str
    format: str
    import_id: int | None
    time_column: str
    unused_columns: list[str]
    added: int
    already_present: int
    conflicting: int
    conflicts: list[Conflict]
    series: list[SeriesReport]
    warnings: list[Notice]

    @property
    def flagged(self) -> int:
        return self.conflicting + sum(series.flagged_readings + series.flagged_days for series in self.series)

    def as_json(self) -> dict[str, Any]:
        conflicts = [
            {"system": c.series.system or None, "kind": c.series.kind.value}
            | {"time": c.time, "stored": c.stored, "offered": c.offered}
            for c in self.conflicts
        ]
        # `asdict` is slow on thousands of series.
        series = [dict(vars(each)) for each in self.series]
        rest = asdict(replace(self, series=[], conflicts=[]))
        return rest | {"series": series, "flagged": self.flagged, "conflicts": conflicts}


@dataclass
class IngestReport:
    dry_run: bool
    files: list[FileReport] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)
    """Why nothing of a file went in, by its path."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def warnings(self) -> list[Notice]:
        return [*self.notices, *(warning for file in self.files for warning in file.warnings)]

    def counts(self) -> dict[str, int]:
        return {name: sum(getattr(file, name) for file in self.files) for name in _COUNTS}

    def as_json(self) -> dict[str, Any]:
        """Dates and times are left as objects."""
        return self.counts() | {
            "dry_run": self.dry_run,
            "files": [file.as_json() for file in self.files],
            "refused": [{"file": file, "message": message} for file, message in self.refused.items()],
            "warnings": [asdict(warning) for warning in self.warnings],
        }
