"""heliodaq tracker"""

import getpass
from enum import StrEnum
from typing import Annotated, Any

import typer

from config import ConfigError, Station, load_station
from daq.cli.output import (
    INSTRUMENT_FAULT,
    STOPPED,
    Json,
    StationFile,
    new_app,
    on_stop_signals,
    outliving_the_terminal,
    print_json,
    say,
    show,
    warn,
)
from daq.instruments.building import send_stop, station_clock
from daq.instruments.interlock import Interlock

# The sweep and the service take seconds to load, and a Stop comes first. So they are imported where they are used.

app = new_app()
_LONGEST_TEXT = 400


class Action(StrEnum):
    STATUS = "status"
    STOP = "stop"
    STOW = "stow"
    PARK = "park"
    RELEASE = "release"
    LOCK = "lock"
    UNLOCK = "unlock"


@app.command()
def tracker(
    action: Annotated[Action, typer.Argument(metavar="ACTION", help=", ".join(Action))],
    station_file: StationFile,
    who: Annotated[
        str | None, typer.Option("--who", "--by", help="Whose lock it is. Default: your login name.")
    ] = None,
    why: Annotated[
        str | None, typer.Option("--why", "--reason", help="Shown with a lock-out, a stop or a stow.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Stop, move or lock out a station's tracker, with or without its service.

    \b
    status   where it stands, and who may move it
    stop     halt it, and hold it: wind and set sweeps no longer move it
    stow     drive it to its stow pose; this ends a hold
    park     drive it to the mounting pose tracker.park, and hold it there
    release  end a hold
    lock     halt it, and refuse every move until it is unlocked
    unlock   take a lock off; with none on, end a hold
    """
    station = load_station(station_file)
    interlock = Interlock(station, station_clock(station))
    who, why = ((text or "").strip()[:_LONGEST_TEXT] for text in (who, why))
    result: dict[str, Any] = {}
    status = 0
    with outliving_the_terminal():
        if action in (Action.STOP, Action.LOCK):
            result, status = _halt(station, interlock, action, who or _login_name(), why)
        elif action in (Action.STOW, Action.PARK):
            result, status = _move(station, action, why or f"Stowed by {who or _login_name()}.")
        elif action is Action.RELEASE:
            interlock.release()
        elif action is Action.UNLOCK:
            interlock.unlock(who or None)
        if not interlock.is_saved:
            raise ConfigError(
                f"The {action} could not be written to any disk, so it binds no other process. If anyone is at the "
                "tracker, cut its power. Then free some space, and try again."
            )
        from daq.service.tracker_commands import tracker_status

        content = tracker_status(station, reads_position=result.get("stopped") is not False) | result
        if as_json:
            print_json(content)
        else:
            _show(content)
    is_unsafe = any(warning["code"] == "tracker_unsafe" for warning in content["warnings"])
    raise typer.Exit(INSTRUMENT_FAULT if is_unsafe and action is Action.STATUS else status)


def _halt(
    station: Station, interlock: Interlock, action: Action, who: str, why: str
) -> tuple[dict[str, Any], int]:
    was_driven = interlock.read().driving is not None
    if action is Action.STOP:
        body = {"reason": f"Stopped by {who}{f': {why}' if why else '.'}"}
        interlock.stop(body["reason"])
    else:
        body = {"who": who, "why": why or "Work on the rig."}
        interlock.lock(**body)
    send_stop(station)
    from daq.service.tracker_commands import confirm_stop
    from daq.sweep.safety import NOT_STOPPED

    stopped = confirm_stop(station, f"/api/tracker/{action}", body)
    if stopped is not False:
        return {"stopped": stopped}, 0
    if action is Action.LOCK and not was_driven:
        # Cutting the power first is good practice.
        say(
            "The lock-out is on. The tracker could not be confirmed at rest, as is usual when its power is off."
        )
        return {"stopped": False}, 0
    say(f"Error: {NOT_STOPPED}")
    return {"stopped": False, "error": {"code": "instrument_fault", "message": NOT_STOPPED}}, INSTRUMENT_FAULT


def _move(station: Station, action: Action, reason: str) -> tuple[dict[str, Any], int]:
    from daq.service.tracker_commands import move
    from daq.sweep import SweepControl

    control = SweepControl()
    with on_stop_signals(control.stop):
        has_arrived = move(station, action, reason, control, say)
    return {f"{action}ed": has_arrived}, 0 if has_arrived else STOPPED


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "an unknown user"


def _show(content: dict[str, Any]) -> None:
    for done, words in (("stopped", "at rest"), ("stowed", "stowed"), ("parked", "parked")):
        if content.get(done):
            show(f"The tracker is {words}.")
    show(f"State:           {content['state']}")
    for lock in content["locks"]:
        show(f"Lock-out:        {lock['who']}: {lock['why']}")
    if content["hold"]:
        show(f"Hold:            {content['hold']['why']}")
    if content["driving"]:
        show(f"Under way:       {content['driving']}")
    if position := content["position"]:
        show(f"Position:        azimuth {position['azimuth']:.1f}°, elevation {position['elevation']:.1f}°")
    show(f"Service:         {content['service'] or 'not running'}")
    show(f"Wind protection: {'on' if content['wind_protection'] else 'off'}")
    warn(content["warnings"])
