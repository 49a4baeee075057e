"""Stops, stows, parks or reads a tracker for a command: through the station's service if one runs, or else here."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from analysis import Notice
from config import ConfigError, Station
from daq.errors import SweepRefused
from daq.instruments.building import station_clock, tracker_of
from daq.instruments.interlock import Interlock
from daq.instruments.tracker_axes import TrackerAxes
from daq.service.client import ServiceClient
from daq.sweep.control import SweepControl
from daq.sweep.lock import sole_driver
from daq.sweep.safety import NOT_STOPPED, make_tracker_safe, park_tracker, stow_tracker
from drivers import InstrumentError
from drivers.manual import ManualTracker

_ANSWER_S = 3.0
_STOP_PATIENCE_S = 30.0
_RETRIES_PATIENCE_S = 120.0
_POLL_S = 0.1


def confirm_stop(station: Station, path: str, body: dict[str, str]) -> bool | None:
    """Whether the tracker is now known to be at rest; None for a manual one.

    The Stop or lock-out is already in force. A service is told of it by the request `path` with `body`.
    """
    service = _answering_service(station)
    if service is None:
        with contextlib.suppress(SweepRefused):
            return make_tracker_safe(station, station_clock(station), patience_s=_STOP_PATIENCE_S)
        return False
    service.ask("POST", path, body)
    deadline_s = time.monotonic() + _STOP_PATIENCE_S
    while time.monotonic() < deadline_s:
        health = service.ask("GET", "/api/health")
        if (health["tracker"]["alarm"] or "").startswith(NOT_STOPPED):
            return False
        if not health["tracker_request"] and (not health["sweep"] or health["sweep"]["state"] == "ended"):
            return None if station.tracker and station.tracker.driver == "manual" else True
        time.sleep(_POLL_S)
    return False


def move(
    station: Station, action: str, reason: str, control: SweepControl, say: Callable[[str], None]
) -> bool:
    """`stow` or `park`. False after a Stop; a tracker that does not get there is an InstrumentError."""
    if station.tracker and station.tracker.driver == "manual":
        raise ConfigError(f"This tracker has no motor. {action.capitalize()} it by hand.")
    if service := ServiceClient.find(station):
        say(f"The service at {service.url} moves the tracker.")
        service.ask("POST", f"/api/tracker/{action}", {"reason": reason} if action == "stow" else None)
        return _await_move(service, control, say)
    try:
        return (stow_tracker if action == "stow" else park_tracker)(station, station_clock(station), control)
    except InstrumentError as error:
        # Whoever asked is about to look for the cause, and a service that starts must not try again meanwhile.
        Interlock(station, station_clock(station)).stop(str(error))
        raise InstrumentError(f"{error} It is held.") from None


def tracker_status(station: Station, *, reads_position: bool = True) -> dict[str, Any]:
    """As `tracker` in the service's health, with `warnings`. It changes nothing."""
    if service := _answering_service(station):
        health = service.ask("GET", "/api/health")
        warnings = [each for each in health["warnings"] if each["code"].startswith("tracker_")]
        return {**health["tracker"], "service": service.url, "warnings": warnings}
    interlock, position = Interlock(station), None
    notices, driving = interlock.notices(), interlock.read().driving
    if driving:
        with contextlib.suppress(SweepRefused), sole_driver(station):
            if interlock.read().driving:
                message = (
                    f"A heliodaq process crashed during {driving.why}, and THE TRACKER MAY STILL BE MOVING. "
                    "`heliodaq tracker stop` stops it."
                )
                notices.append(Notice("tracker_unsafe", message))
    if reads_position:
        try:
            position = _position(station)
        except InstrumentError as error:
            notices.append(Notice("tracker_silent", str(error)))
    about = {"position": position, "service": None, "wind_protection": False}
    return interlock.to_dict() | about | {"warnings": [asdict(notice) for notice in notices]}


def _position(station: Station) -> dict[str, float] | None:
    assert station.tracker
    with contextlib.closing(tracker_of(station)) as tracker:
        if isinstance(tracker, ManualTracker):
            return None
        pose = TrackerAxes(tracker, station.tracker).from_controller(tracker.position())
    return {"azimuth": pose.azimuth_deg, "elevation": pose.elevation_deg}


def _answering_service(station: Station) -> ServiceClient | None:
    """No hung service, missing token, unreadable address or older station file may stand in the way of a Stop."""
    with contextlib.suppress(InstrumentError, ConfigError, SweepRefused, OSError):
        return ServiceClient.find(station, timeout_s=_ANSWER_S)
    return None


def _await_move(service: ServiceClient, control: SweepControl, say: Callable[[str], None]) -> bool:
    alarm, alarm_s, is_halted = None, 0.0, False
    while True:
        if control.halt_reason and not is_halted:
            service.ask("POST", "/api/tracker/stop", {"reason": control.halt_reason})
            is_halted = True
        tracker = service.ask("GET", "/api/tracker")
        if not tracker["request"]:
            if tracker["last_move"] == "failed":
                raise InstrumentError(tracker["alarm"] or tracker["hold"]["why"])
            return bool(tracker["last_move"] == "arrived")
        if tracker["last_move"] == "failed" and tracker["alarm"]:
            if alarm is None:
                alarm, alarm_s = tracker["alarm"], time.monotonic()
                say(alarm)
            elif time.monotonic() - alarm_s > _RETRIES_PATIENCE_S:
                raise InstrumentError(tracker["alarm"])
        time.sleep(_POLL_S)
