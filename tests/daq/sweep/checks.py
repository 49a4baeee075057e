"""What the tests of whole sweeps look for."""

import pvlib
import pytest

from daq.store.sweeps import Verdict
from daq.sweep import analyse_stored
from tests.support.stations import open_bench


def brisk(**changes):
    """These changes to a station, and a fast tracker with short dwells: a sweep costs by its simulated second."""
    fast = {"sweep": {"dwell_s": 14}, "tracker": {"slew_deg_per_s": 20}}
    return changes | {key: keys | changes.get(key, {}) for key, keys in fast.items()}


def open_brisk_bench(folder, **changes):
    return open_bench(folder, **brisk(**changes))


def moving_to(aoi_deg):
    return lambda progress: progress.target_aoi_deg == aoi_deg and progress.phase == "moving"


def sampling_at(aoi_deg):
    return lambda progress: progress.target_aoi_deg == aoi_deg and progress.phase == "sampling"


def good_angles(sweep):
    return [dwell.target_aoi_deg for dwell in sweep.dwells if dwell.verdict is Verdict.GOOD]


def warning_codes(sweep):
    return {warning.code for warning in analyse_stored(sweep, quick=True).warnings} - {"behind_recommended"}


def true_aoi_deg(bench, at):
    site, pose = bench.station.site, bench.world.mount.true_pose(at)
    sun = pvlib.solarposition.get_solarposition(
        at, site.latitude_deg, site.longitude_deg, site.altitude_m
    ).iloc[0]
    return pvlib.irradiance.aoi(90 - pose.elevation_deg, pose.azimuth_deg, sun.apparent_zenith, sun.azimuth)


def assert_near_truth(bench, sweep, tolerance=0.01):
    for module in analyse_stored(sweep, quick=True).result.modules:
        for point in module.points:
            true = bench.world.true_f2(module.name, point.aoi)
            assert point.f2 == pytest.approx(true, abs=max(tolerance, 2 * point.u))
