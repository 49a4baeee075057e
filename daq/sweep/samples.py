"""Joins a stored sweep's two streams, by corrected time, into the table that the analysis takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from analysis import InputError
from config import Station
from config.loading import validate
from daq.instruments.calibration import calibrated
from daq.instruments.geometry import apart_deg, sun_pose
from daq.store.sweeps import ClockCheck, Dwell, PoseReading, StoredSweep, Verdict
from daq.sweep.heading import Pointing, SunZero
from drivers.roles import Pose

_USED = (Verdict.GOOD, Verdict.SHADED)


@dataclass(frozen=True)
class SweepSamples:
    """`table` has a row for each record of a good dwell, in W/m², A, °C and degrees. `sun_zero` is the first."""

    table: pd.DataFrame
    sun_zero: SunZero


@dataclass(frozen=True)
class Sitting:
    """One unbroken run, with its own clock checks and zero on the sun. A resumed sweep has several."""

    clock_checks: dict[str, ClockCheck]
    dwells: list[Dwell]


def station_of(sweep: StoredSweep) -> Station:
    """As it is stored with the sweep."""
    return validate(Station, sweep.header.station_snapshot, source=f"The station of sweep {sweep.id}")


def phase_name(phase: str, sitting: int) -> str:
    """As a clock check is stored."""
    return phase if sitting == 1 else f"{phase} {sitting}"


def sittings(sweep: StoredSweep) -> list[Sitting]:
    """In order. One that ended before its first clock check is empty."""
    numbered: dict[int, dict[str, ClockCheck]] = {}
    for check in sweep.clock_checks:
        phase, _, number = check.phase.partition(" ")
        numbered.setdefault(int(number or 1), {})[phase] = check
    found = [Sitting(numbered.get(number + 1, {}), []) for number in range(max(numbered, default=1))]
    for dwell in sweep.dwells:
        begun = (
            s for s in reversed(found) if (c := s.clock_checks.get("before")) and c.time <= dwell.usable_from
        )
        next(begun, found[0]).dwells.append(dwell)
    return found


def sweep_samples(sweep: StoredSweep, station: Station) -> SweepSamples:
    rows: list[dict[str, float]] = []
    sun_zeros = []
    for sitting in sittings(sweep):
        dwells = [(dwell, _poses_in(sweep, dwell)) for dwell in sitting.dwells if dwell.verdict in _USED]
        dwells = [(dwell, poses) for dwell, poses in dwells if poses]
        if dwells and dwells[0][0].target_aoi_deg == 0:
            pointing = Pointing(station, sweep.header.declination_deg)
            sun_zeros.append(pointing.zero_on_sun(dwells[0][1]))
            record_s = _corrected_unix_s(sweep, sitting)
            for dwell, poses in dwells:
                rows += _dwell_rows(sweep, station, dwell, poses, pointing, record_s)
    if not rows:
        raise InputError(f"Sweep {sweep.id} has no good step at AOI 0, so f2 has no reference. Sweep again.")
    table = pd.DataFrame(rows)
    table["time"] = pd.to_datetime(table["time"], unit="ms", utc=True)
    shaded = table["dwell"].isin([dwell.number for dwell in sweep.dwells if dwell.verdict is Verdict.SHADED])
    if shaded.any():
        # The tracker stands still for the screen, so these rows belong to the angle of the open ones.
        angles = table.groupby("dwell")[["aoi", "aoi_tracker"]].transform("mean").mask(shaded).ffill()
        table.update(angles[shaded])
        table["shaded"] = shaded.astype(int)
    return SweepSamples(table, sun_zeros[0])


def _poses_in(sweep: StoredSweep, dwell: Dwell) -> list[PoseReading]:
    return [pose for pose in sweep.poses if dwell.usable_from <= pose.time <= dwell.usable_until]


def _corrected_unix_s(sweep: StoredSweep, sitting: Sitting) -> np.ndarray:
    """Each record's time in UTC, with the logger's drift spread evenly between the two clock checks."""
    checks = [sitting.clock_checks[phase] for phase in ("before", "after") if phase in sitting.clock_checks]
    logger_s = np.array([record.time.timestamp() for record in sweep.records])
    offsets_s = [check.offset_s for check in checks]
    checked_logger_s = [check.time.timestamp() + check.offset_s for check in checks]
    return np.asarray(logger_s - np.interp(logger_s, checked_logger_s, offsets_s))


def _dwell_rows(
    sweep: StoredSweep,
    station: Station,
    dwell: Dwell,
    poses: list[PoseReading],
    pointing: Pointing,
    record_s: np.ndarray,
) -> Iterator[dict[str, float]]:
    # The modules stand still, so the mean of the sensor's readings is the best estimate of their normal.
    normal = pointing.mean_pose(poses)
    axes = np.array([(pose.tracker_azimuth_deg, pose.tracker_elevation_deg) for pose in poses], dtype=float)
    reported = Pose(*axes.mean(axis=0))
    side = -1 if dwell.target_aoi_deg < 0 else 1
    inside = (record_s >= dwell.usable_from.timestamp()) & (record_s <= dwell.usable_until.timestamp())
    for index in np.flatnonzero(inside):
        sun = sun_pose(station.site, datetime.fromtimestamp(record_s[index], UTC))
        yield {
            "time": round(record_s[index] * 1000),
            "dwell": dwell.number,
            "aoi": side * apart_deg(normal, sun),
            "aoi_tracker": side * apart_deg(reported, sun),
            **calibrated(station, sweep.records[index].values),
            "tilt": 90 - normal.elevation_deg,
        }
