"""Plans are checked with pvlib's own sun position and AOI."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pvlib
import pytest

from config import SweepSettings
from daq.errors import SweepRefused
from daq.instruments import geometry
from daq.sweep import Planner
from daq.sweep.plan import target_angles
from tests.support.stations import simulated_station

FULL_SWEEP = {"step_deg": 5, "max_aoi_deg": 85, "dwell_s": 30}
# The rig of Vasantha Janakeeraman (2013): 180° of azimuth, tilt from 11 to 74.5°.
THESIS_TRACKER = {"azimuth_limits_deg": [90, 270]}


def arizona(text):
    return datetime.fromisoformat(f"{text}-07:00")


def pvlib_sun(site, times):
    index = pd.DatetimeIndex(times)
    return pvlib.solarposition.get_solarposition(
        index, site.latitude_deg, site.longitude_deg, site.altitude_m
    )


@pytest.mark.parametrize(
    "start", ["2027-01-15T12:00", "2027-03-20T09:30", "2027-06-21T11:00", "2027-06-21T15:30"]
)
def test_steps_are_in_aoi_follow_the_sun_and_stay_inside_the_limits(start):
    station = simulated_station(sweep=FULL_SWEEP, tracker=THESIS_TRACKER)
    planner = Planner(station)
    plan = planner.plan(arizona(start))
    ends = [*(step.start for step in plan.steps[1:]), plan.end]
    sun = pvlib_sun(station.site, [end - timedelta(seconds=11) for end in ends])
    tilts, azimuths = np.array([(90 - s.pose.elevation_deg, s.pose.azimuth_deg) for s in plan.steps]).T
    aoi_deg = pvlib.irradiance.aoi(tilts, azimuths, sun.apparent_zenith, sun.azimuth)
    assert list(aoi_deg) == pytest.approx([step.aoi_deg for step in plan.steps], abs=0.06)
    assert all(planner.travel.contains(step.pose) for step in plan.steps)


def test_tilt_is_constant_where_the_limits_allow():
    plan = Planner(simulated_station(sweep=FULL_SWEEP)).plan(arizona("2027-01-15T12:00"))
    assert len({step.pose.elevation_deg for step in plan.steps[1:-1]}) == 1
    assert (plan.reach_deg, len(plan.steps)) == (85, 19)


def test_the_thesis_tracker_falls_short_near_noon_and_reaches_85_in_the_afternoon():
    planner = Planner(simulated_station(sweep=FULL_SWEEP, tracker=THESIS_TRACKER))
    near_noon = planner.plan(arizona("2027-04-01T12:30"))
    assert near_noon.reach_deg < 85
    assert 85 in near_noon.unreachable_deg
    assert planner.plan(arizona("2027-04-01T14:30")).reach_deg == 85
    best = planner.best_plan(date(2027, 4, 1))
    assert (best.reach_deg, best.tilt_change_deg) == (85, 0)


def test_no_plan_at_night():
    with pytest.raises(SweepRefused, match="cannot face the sun"):
        Planner(simulated_station()).plan(arizona("2027-01-15T23:00"))


@pytest.mark.parametrize(
    ("settings", "angles"),
    [
        ({"step_deg": 30, "max_aoi_deg": 80}, [0, 30, 60, 80, 0]),
        ({"step_deg": 30, "max_aoi_deg": 60, "out_and_back": True}, [0, 30, 60, 30, 0]),
        ({"step_deg": 30, "max_aoi_deg": 60, "both_sides": True}, [0, 30, 60, 0, -30, -60, 0]),
    ],
)
def test_target_angles(settings, angles):
    assert target_angles(SweepSettings(**settings)) == angles


def test_sensor_matrix_is_read_by_rows():
    # Pitch -30°, yaw 135°, from the matrix formulas of MicroStrain's protocol manual.
    matrix = ((-0.612372, 0.612372, 0.5), (-0.707107, -0.707107, 0), (0.353553, -0.353553, 0.866025))
    pose = geometry.sensed_pose(matrix, (0, 0, -1), declination_deg=10)
    assert (pose.azimuth_deg, pose.elevation_deg) == pytest.approx((145, 60), abs=1e-4)


def test_sun_matches_the_worked_example_of_the_nrel_solar_position_algorithm():
    site = simulated_station(
        site={"latitude_deg": 39.742476, "longitude_deg": -105.1786, "altitude_m": 1830.14}
    ).site
    sun = geometry.sun_pose(site, arizona("2003-10-17T12:30:30"))
    assert (sun.azimuth_deg, 90 - sun.elevation_deg) == pytest.approx((194.34024, 50.11162), abs=0.001)
