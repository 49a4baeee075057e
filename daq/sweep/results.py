"""From a stored sweep to f2, with the warnings that only the sweep's own record can give."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from analysis import Notice
from analysis.aoi import (
    Budget,
    DirectionalResponse,
    Module,
    Options,
    Site,
    SweepResult,
    analyse_sweep,
    check_tracker,
)
from analysis.aoi.inputs import FD_NOT_STATED, U_FD_NOT_STATED
from config import Station
from daq.instruments.calibration import overdue_calibrations
from daq.instruments.recalibration import BUDGET_KEYS, radiometers_of, recalibrated
from daq.store.specimens import described
from daq.store.sweeps import StoredSweep, SweepState, Verdict
from daq.sweep.instrument_notes import instrument_notices, with_tracker_pointing
from daq.sweep.module_watch import without_dead_channels
from daq.sweep.plan import recommend_dwell_behind, target_angles
from daq.sweep.samples import SweepSamples, sittings, station_of, sweep_samples

_LARGE_HEADING_CORRECTION_DEG = 15.0
_HIGH_SUN_DEG = 75.0
_LARGE_CLOCK_CHANGE_S = 1.0


@dataclass(frozen=True)
class AnalysedSweep:
    """`station` holds the calibrations that were applied. `warnings` add to those of `result`.

    `recalibrated` and `adjusted` say that a station file, or options, made it differ from the stored revision.
    """

    sweep: StoredSweep
    station: Station
    samples: SweepSamples
    result: SweepResult
    warnings: list[Notice]
    recalibrated: bool = False
    adjusted: bool = False

    def to_dict(self) -> dict[str, Any]:
        content = self.result.to_dict()
        content["warnings"] = [*map(asdict, self.warnings), *content["warnings"]]
        specimens = {m.name: described(self.station.name, m.model_dump()) for m in self.station.modules}
        content["modules"] = [specimens[module["name"]] | module for module in content["modules"]]
        about = {"revision": len(self.sweep.revisions), "raw_sha256": self.sweep.raw_sha256()}
        return {"sweep_id": self.sweep.id, "state": self.sweep.header.state, **about, **content}


def analyse_stored(
    sweep: StoredSweep,
    *,
    quick: bool = False,
    calibration: Station | None = None,
    analyse: Callable[[pd.DataFrame, list[Module], Budget, Options], SweepResult] = analyse_sweep,
) -> AnalysedSweep:
    """Raises InputError until the sweep has a good step at AOI 0.

    quick: points and u only, without Monte Carlo, fits or the checks of a finished sweep.
    calibration: a station whose calibrations and module data replace those stored with the sweep.
    analyse: stands in for `analyse_sweep`, to change the method or the budget.
    """
    stored = station_of(sweep)
    station, mismatches = recalibrated(stored, calibration) if calibration else (stored, [])
    is_recalibrated = station != stored
    if calibration and calibration.laboratory:
        station = station.model_copy(update={"laboratory": calibration.laboratory})
    samples = sweep_samples(sweep, station)
    cell = station.sweep.matched_cell if "shaded" in samples.table.columns else None
    options = Options(site=site_of(station), quick=quick, matched_cell=cell)
    table, dead_channels = without_dead_channels(samples.table, station)
    result = analyse(table, modules_of(station), budget_of(station), options)
    warnings = [*mismatches, *dead_channels, *_warnings(sweep, station, samples)]
    return AnalysedSweep(sweep, station, samples, result, warnings, recalibrated=is_recalibrated)


def site_of(station: Station) -> Site:
    return Site(station.site.latitude_deg, station.site.longitude_deg, station.site.altitude_m)


def modules_of(station: Station) -> list[Module]:
    return [
        Module(
            module.name,
            module.alpha_isc_per_c,
            # A stored station holds every default, so fd = 1 with no uncertainty is no statement.
            fd=module.fd if module.fd != 1 or module.fd_uncertainty else FD_NOT_STATED,
            u_fd=module.fd_uncertainty or U_FD_NOT_STATED,
            technology=module.technology,
            u_alpha_per_c=module.alpha_uncertainty_per_c,
            u_isc_gain=module.isc.uncertainty_percent / 100,
            u_isc_offset_a=module.isc.offset_uncertainty_a,
            tc_limit_c=module.tc.limit_c,
        )
        for module in station.modules
    ]


def budget_of(station: Station) -> Budget:
    radiometers = radiometers_of(station)
    response = None
    if by_angle := radiometers.epoa.by_angle:
        u_response = tuple(percent / 100 for percent in by_angle.uncertainty_percent)
        response = DirectionalResponse(by_angle.aoi_deg, by_angle.response, u_response)
    budget = Budget(
        u_epoa_gain=radiometers.epoa.uncertainty_percent / 100,
        u_edni_gain=radiometers.edni.uncertainty_percent / 100,
        u_ediff_gain=(radiometers.ediff or radiometers.epoa).uncertainty_percent / 100,
        thermal_offset_limit_w_m2=radiometers.epoa.thermal_offset_limit_w_m2,
        lag_limit_percent=radiometers.epoa.lag_limit_percent,
        **station.sweep.model_dump(include=BUDGET_KEYS),
        directional_limit_w_m2=radiometers.epoa.directional_limit_w_m2,
        directional_response=response,
    )
    return with_tracker_pointing(budget, station)


def _warnings(sweep: StoredSweep, station: Station, samples: SweepSamples) -> Iterator[Notice]:
    yield from _completeness(sweep, station)
    yield from recommend_dwell_behind(station.sweep)
    yield from _pointing(sweep, station, samples)
    yield from instrument_notices(sweep, station, samples.table)
    yield from overdue_calibrations(station, sweep.header.started.astimezone(station.site.zone).date())
    yield from _constant_beam(samples)
    parts = [sitting for sitting in sittings(sweep) if sitting.dwells]
    if len(parts) > 1:
        yield Notice(
            "sweep_resumed",
            f"The sweep was measured in {len(parts)} sittings, each with its own reference and zero on the sun.",
        )
    checks = [part.clock_checks for part in parts if "after" in part.clock_checks]
    change_s = max(
        (each["after"].offset_s - each["before"].offset_s for each in checks), key=abs, default=0.0
    )
    if abs(change_s) > _LARGE_CLOCK_CHANGE_S:
        yield Notice(
            "logger_clock_moved",
            f"The logger's clock moved by {change_s:+.1f} s during the sweep, which was treated as even drift.",
        )


def _constant_beam(samples: SweepSamples) -> Iterator[Notice]:
    """Under a steady sky a coarse instrument cannot be told from a frozen one, so the sweep went on."""
    table = samples.table
    if table["dwell"].nunique() > 2 and table["edni"].nunique() == 1:
        yield Notice(
            "radiometer_constant",
            f"The pyrheliometer gave {table['edni'].max():.1f} W/m² in every reading. It is coarse or frozen: "
            "cover it, and see that the reading falls.",
        )


def _completeness(sweep: StoredSweep, station: Station) -> Iterator[Notice]:
    header = sweep.header
    if header.state is not SweepState.COMPLETE:
        yield Notice("sweep_incomplete", f"The sweep's state is {header.state}. {header.reason}".strip())
        return
    measured = {dwell.target_aoi_deg for dwell in sweep.dwells if dwell.verdict is Verdict.GOOD}
    missing = sorted(set(target_angles(station.sweep)) - measured)
    if angles := ", ".join(f"{angle:g}°" for angle in missing if abs(angle) < 90):
        yield Notice("angles_unreachable", f"The tracker's limits kept it from AOI {angles}.")
    if angles := " and ".join(f"{angle:g}°" for angle in missing if abs(angle) > 90):
        message = f"The tracker's limits kept it from the dwell behind the sun, at AOI {angles}."
        yield Notice("behind_unreachable", message)


def _pointing(sweep: StoredSweep, station: Station, samples: SweepSamples) -> Iterator[Notice]:
    yield from check_tracker(samples.table, station.rig().orientation.agreement_deg)
    correction_deg = samples.sun_zero.heading_correction_deg
    if abs(correction_deg) > _LARGE_HEADING_CORRECTION_DEG:
        yield Notice(
            "heading_correction_large",
            f"Zeroing on the sun turned the heading by {correction_deg:+.0f}°. "
            "Look for steel near the sensor, and check tracker.azimuth_zero_deg.",
        )
    if sweep.dwells[0].target_elevation_deg > _HIGH_SUN_DEG:
        yield Notice(
            "sun_too_high", "With the sun so near the zenith, zeroing the heading on it is unreliable."
        )
