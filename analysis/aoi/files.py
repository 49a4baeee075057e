"""From users' files to the table of samples that `analyse_sweep` takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.aoi import headers as lookup
from analysis.aoi.arrays import Floats, Mask
from analysis.aoi.dwells import SETTLE_S, cut_dwells, listed_angles
from analysis.aoi.headers import Headers
from analysis.aoi.inputs import Site
from analysis.aoi.joining import BIN_DEG, estimate_clock_offset_s, join_log, on_fixed_plane
from analysis.aoi.samples import times_s
from analysis.notices import InputError, Notice
from analysis.tables import UNDATED_DAY, ReadOptions, Table, read_table

__all__ = ["FileSweep", "Headers", "read_sweep"]

# Far more than wind or a sensor's noise moves the angle of modules at rest.
_WIDEST_DWELL_DEG = 8.0


@dataclass
class FileSweep:
    """`clock_offset_s` is the logger's clock less the AOI log's. `facts` say how the rows were chosen."""

    samples: pd.DataFrame
    warnings: list[Notice] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    clock_offset_s: float | None = None
    unused_columns: list[str] = field(default_factory=list)

    @property
    def module_names(self) -> list[str]:
        return [name.removeprefix("isc_") for name in self.samples.columns if name.startswith("isc_")]


def read_sweep(
    paths: Sequence[Path | Table],
    headers: Headers | None = None,
    options: ReadOptions | None = None,
    *,
    site: Site | None = None,
    clock_offset_s: float | None = None,
    needs_dates: bool = False,
    calibrate: Callable[[Table], pd.DataFrame | None] = lambda _: None,
    indoors: bool = False,
) -> FileSweep:
    """All the files make one sweep. One with angles and no currents is an AOI log, joined to the rest by time.

    Without any angles, they are computed for the fixed plane of `site`, which must then give its tilt.
    `calibrate` turns a table of raw signals into channels, and gives None for any other table.
    `indoors` there is no diffuse light, and a lamp without an edni column is taken as steady.
    """
    headers = headers or Headers()
    tables = [p if isinstance(p, Table) else read_table(p, options or ReadOptions()) for p in paths]
    raw = {table: calibrate(table) for table in tables}
    logs = [t for t in tables if len(tables) > 1 and raw[t] is None and not lookup.has_currents(t, headers)]
    sources = [table for table in tables if table not in logs] or tables
    plane = site if site and site.tilt_deg is not None else None
    is_fixed = bool(plane) and not logs and not any(lookup.has_angles(table, headers) for table in sources)
    if clock_offset_s is not None and not (logs and np.isfinite(clock_offset_s)):
        raise InputError("--clock-offset takes seconds, and needs a logger's file and a separate AOI log.")

    def timed(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
        absolute = is_fixed or needs_dates
        times = lookup.read_times(table, headers, required=is_fixed or bool(logs), relative=not absolute)
        return frame if times is None else frame.assign(time=times)

    with_angles = not (logs or is_fixed)
    readings = _stack(
        sources, [timed(t, _channels(t, headers, raw[t], with_angles, indoors)) for t in sources]
    )
    if logs:
        log = _stack(logs, [timed(table, _angles(table, headers)) for table in logs])
        sweep = _joined(readings, _dated(log.dropna(subset="aoi"), readings), clock_offset_s)
    elif plane and is_fixed:
        sweep = FileSweep(on_fixed_plane(readings, plane))
        tilt_deg, azimuth_deg = plane.plane_deg
        sweep.facts["AOI"] = (
            f"From the sun, on a plane tilted {tilt_deg:g}° toward {azimuth_deg:g}°; steady sun only, "
            f"in bins of {BIN_DEG:g}°"
        )
    else:
        sweep = _in_dwells(readings)
    sweep.facts["Rows"] = f"{len(sweep.samples)} used of {len(readings)}"
    sweep.warnings[:0] = [notice for table in tables for notice in table.notices]
    sweep.unused_columns = list(dict.fromkeys(name for table in tables for name in table.unused_columns))
    return sweep


def _angles(table: Table, headers: Headers) -> pd.DataFrame:
    try:
        return pd.DataFrame(lookup.read_angles(table, headers))
    except InputError as error:
        others = "Or add a separate AOI log; or, for a fixed module, give --latitude, --longitude and --tilt."
        raise InputError(f"{error} {'' if lookup.has_angles(table, headers) else others}".strip()) from None


def _channels(
    table: Table, headers: Headers, calibrated: pd.DataFrame | None, with_angles: bool, indoors: bool
) -> pd.DataFrame:
    if calibrated is None:
        modules = lookup.read_modules(table, headers)
        shared = lookup.read_shared(table, ("epoa", "edni", "ediff", "airmass", "shaded", "tilt"), headers)
        if indoors:
            shared.pop("epoa", None)
            shared = {"edni": np.full(len(table), 1000.0), **shared, "ediff": np.zeros(len(table))}
        is_blocked = "shaded" in shared or any(name.startswith("blocked_") for name in modules)
        for channel in ("edni", *(() if is_blocked or "ediff" in shared else ("epoa",))):
            try:
                lookup.find_shared(table, channel, headers, required=channel not in shared)
            except InputError as error:
                raise InputError(f"{error} For a sweep under a lamp, give --indoor.") from None
        calibrated = pd.DataFrame(shared | modules)
    return calibrated.join(_angles(table, headers)) if with_angles else calibrated


def _stack(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table in the order of time. Rows that overlapping downloads share count once."""
    first = frames[0]
    for table, frame in zip(tables, frames, strict=True):
        if differing := sorted(set(frame.columns) ^ set(first.columns)):
            raise InputError(
                f"{table.path} and {tables[0].path} differ in {', '.join(differing)}. Files given together are "
                "one sweep: give them the same channels, or analyse each alone."
            )
        if "time" in frame.columns:
            _require_alike_clocks(frame, first, f"{table.path} and {tables[0].path}")
    stacked = pd.concat(frames, ignore_index=True)
    if len(frames) > 1:
        stacked = stacked.drop(columns="dwell", errors="ignore")
    if "time" not in stacked.columns:
        return stacked
    stacked = stacked.drop_duplicates() if len(frames) > 1 else stacked
    return stacked.sort_values("time", kind="stable", ignore_index=True)


def _require_alike_clocks(one: pd.DataFrame, other: pd.DataFrame, names: str) -> None:
    if (one["time"].dt.tz is None) != (other["time"].dt.tz is None):
        raise InputError(f"Of {names}, only one has times with a zone. Give --timezone for the other.")


def _has_angle(frame: pd.DataFrame) -> Mask:
    return np.asarray(frame["aoi"].abs() <= 360)


def _dwells_of(frame: pd.DataFrame) -> tuple[Floats, list[Notice]]:
    """Each row's dwell, from the file's own column or else cut from its angles; and any doubts."""
    known = _has_angle(frame)
    if "dwell" not in frame.columns:
        dwell = np.full(len(frame), np.nan)
        time_s = times_s(frame)[known] if "time" in frame.columns else None
        dwell[known], doubts = cut_dwells(frame["aoi"].to_numpy()[known], time_s)
        return dwell, doubts
    ends_deg = frame[known].groupby("dwell")["aoi"].agg(["min", "max"])
    for number, low_deg, high_deg in ends_deg[
        ends_deg["max"] - ends_deg["min"] > _WIDEST_DWELL_DEG
    ].itertuples():
        raise InputError(
            f"Dwell {number:g} holds angles from {low_deg:g} to {high_deg:g}°. In column dwell, give each stay at one "
            "angle a number of its own; or rename that column, and the stays are found from the angles."
        )
    return frame["dwell"].to_numpy(), []


def _in_dwells(readings: pd.DataFrame) -> FileSweep:
    dwell, doubts = _dwells_of(readings)
    if "dwell" in readings.columns:
        return FileSweep(readings)
    moving, has_times = _has_angle(readings) & np.isnan(dwell), "time" in readings.columns
    sweep = FileSweep(readings.assign(dwell=dwell)[~moving], doubts)
    if moving.any():
        wait = f"{SETTLE_S:g} s" if has_times else "third"
        sweep.facts["Dwells"] = f"Cut from a stream, without the moves or the first {wait} of each"
        if not has_times:
            message = (
                f"The file has no times, so {moving.sum()} of {moving.size} rows were taken for moves and settling, "
                "and left out. If all were read at rest, add a column dwell that numbers each stay."
            )
            sweep.warnings.append(Notice("dwells_assumed", message))
    return sweep


def _dated(log: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """A log with only times of day takes the logger's date, if that has just one."""
    wall, days = log["time"].dt.tz_localize(None), readings["time"].dt.date.unique()
    if len(days) != 1 or not (wall.dt.date == UNDATED_DAY).all():
        return log
    return log.assign(time=(wall + (days[0] - UNDATED_DAY)).dt.tz_localize(log["time"].dt.tz))


def _joined(readings: pd.DataFrame, log: pd.DataFrame, given_s: float | None) -> FileSweep:
    if log.empty:
        raise InputError("The AOI log holds no angles. Check its AOI column, or name another with --aoi.")
    offset_s, warnings, source = given_s, [], "given"
    if offset_s is None:
        offset_s, source = estimate_clock_offset_s(readings, log), "estimated from the moves"
    if offset_s is None:
        offset_s, source = 0.0, "assumed"
        message = (
            "The files cannot show their clock offset, so it was taken as 0. If not, give --clock-offset."
        )
        warnings.append(Notice("clock_offset_assumed", message))
    facts = {"Logger clock less AOI log": f"{offset_s:+.1f} s, {source}"}
    dwell, doubts = _dwells_of(log)
    # A log's own numbers need not rise, and may come again.
    dwell = np.where(np.isnan(dwell), np.nan, np.cumsum(np.diff(dwell, prepend=np.nan) != 0))
    samples = join_log(readings, log.assign(dwell=dwell), offset_s)
    warnings += doubts
    if (unmet := ~np.isnan(dwell) & ~np.isin(dwell, samples["dwell"])).any():
        angles = listed_angles(log["aoi"][unmet])
        warnings.append(
            Notice("angles_without_readings", f"The logger's file has no row for the stay at {angles}.")
        )
    return FileSweep(samples, warnings, facts, offset_s)
