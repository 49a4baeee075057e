"""A station's check, with what only the sweep knows of its tracker: a crash, a hold, and room for a sweep."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from typing import Any

from analysis import Notice
from config import ConfigError, Station
from daq.errors import StoreError, SweepRefused
from daq.instruments.building import Drivers, tracker_of
from daq.instruments.checking import Checkup, Finding, check_station
from daq.instruments.interlock import Interlock
from daq.instruments.tracker_axes import TrackerAxes, limits_of
from daq.store.sweeps import SweepStore
from daq.sweep.plan import Planner
from daq.sweep.safety import make_tracker_safe
from daq.sweep.writer import side_files
from drivers import InstrumentError, NoAnswer
from drivers.clock import Clock
from drivers.manual import ManualTracker
from drivers.roles import Tracker, Travel


def check_with_tracker(
    station: Station,
    drivers: Drivers,
    clock: Clock,
    open_store: Callable[[], SweepStore],
    turn: Callable[[Any], AbstractContextManager[Any]] = nullcontext,
) -> Checkup:
    """It starts no move, and stops one that a crash left under way."""
    if station.tracker is None:
        return check_station(station, drivers, clock, turn)
    interlock = Interlock(station)
    motor = None if isinstance(drivers.tracker, ManualTracker) else drivers.tracker
    with turn(drivers.tracker):
        has_crashed = _recover_from_crash(station, interlock, clock, motor, open_store)
    checkup = check_station(station, drivers, clock, turn)
    finding = next(finding for finding in checkup.findings if finding.role == "tracker")
    warnings = interlock.notices()
    if motor and station.can_sweep and not finding.problems:
        with turn(motor), contextlib.suppress(InstrumentError):
            travel = TrackerAxes(motor, station.tracker).travel()
            warnings += _judge_travel(finding, station, travel, clock.now())
    finding.problems += [each.message for each in warnings if has_crashed and each.code == "tracker_crash"]
    return Checkup(checkup.findings, [*checkup.warnings, *warnings])


def planner_for_controller(station: Station) -> tuple[Planner, list[Notice] | None]:
    """It plans as the sweep would, inside the controller's own travel. It moves nothing.

    Without an answer it plans inside the station file's limits, as at a desk, and gives None for the warnings.
    """
    with contextlib.closing(tracker_of(station)) as tracker:
        if isinstance(tracker, ManualTracker):
            return Planner(station), []
        try:
            travel = TrackerAxes(tracker, station.rig().tracker).travel()
        except NoAnswer:
            return Planner(station), None
    return Planner(station, travel), _narrowing(station, travel)


def _recover_from_crash(
    station: Station,
    interlock: Interlock,
    clock: Clock,
    motor: Tracker | None,
    open_store: Callable[[], SweepStore],
) -> bool:
    """Whether it found a crash. A refusal shows that the process which drives the tracker lives."""
    has_crashed = False
    with contextlib.suppress(SweepRefused, StoreError, ConfigError):
        if interlock.read().driving:
            make_tracker_safe(station, clock, tracker=motor)
            has_crashed = True
        store, crash = open_store(), interlock.read().crash
        if store.running(station.name) or side_files(station):
            make_tracker_safe(station, clock, store, tracker=motor)
            has_crashed |= interlock.read().crash != crash
    return has_crashed


def _judge_travel(finding: Finding, station: Station, travel: Travel, now: datetime) -> list[Notice]:
    narrowing = _narrowing(station, travel)
    if narrowing and Planner(station).preview(now)[0]:
        try:
            Planner(station, travel).plan(now)
        except SweepRefused as refusal:
            finding.problems.append(f"{narrowing[0].message} {refusal}")
    return narrowing


def _narrowing(station: Station, travel: Travel) -> list[Notice]:
    if travel == limits_of(station.rig().tracker):
        return []
    (west, east), (low, high) = travel.azimuth_deg, travel.elevation_deg
    message = (
        f"The controller allows less than the station file: azimuth {west:g} to {east:g}°, "
        f"elevation {low:g} to {high:g}°."
    )
    return [Notice("travel_narrower", message)]
