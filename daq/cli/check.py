"""heliodaq check"""

import contextlib
import math
from typing import Annotated, Any

import typer

from config import ConfigError, Station, load_station
from daq.cli.output import INSTRUMENT_FAULT, Json, StationFile, new_app, print_json, say, show, warn
from daq.cli.tracing import ReplayFile, TraceFile, refuse_beside_service, traced
from daq.instruments.building import Drivers, station_clock
from daq.instruments.checking import check_station
from daq.instruments.logger_clock import set_clock
from daq.service import ServiceClient
from daq.store import Database, SweepStore
from daq.store.database import file_of
from daq.store.sqlite_file import network_warning
from daq.sweep.checkup import check_with_tracker
from drivers import NoAnswer
from drivers.clock import SystemClock

app = new_app()


@app.command()
def check(
    station_file: StationFile,
    sets_clock: Annotated[
        bool, typer.Option("--set-clock", help="First set the logger's clock, however far off it is.")
    ] = False,
    trace: TraceFile = None,
    replay: ReplayFile = None,
    as_json: Json = False,
) -> None:
    """Try every instrument, channel and clock. Nothing moves. A scanner is set up anew.

    A tracker that a crash left moving is stopped, and the check then fails once to say so.
    If the station's service runs, it does the check on the ports that it holds.
    """
    station = load_station(station_file)
    if sets_clock and not (station.logger and station.logger.driver == "cr1000"):
        raise ConfigError("--set-clock needs a [logger] with a clock of its own, which a scanner lacks.")
    service = None if replay else ServiceClient.find(station)
    if service and (trace or sets_clock):
        raise refuse_beside_service(service.url, "--trace" if trace else "--set-clock")
    with traced("check", trace, replay):
        content = service.check() if service else _check_here(station, sets_clock, is_replay=bool(replay))
    if (file := file_of(station.database)) and (message := network_warning(file)):
        content["warnings"].append({"code": "database_on_network", "message": message})
    if as_json:
        print_json(content)
    else:
        for finding in content["instruments"]:
            _show(finding)
        shown = {problem for finding in content["instruments"] for problem in finding["problems"]}
        warn(warning for warning in content["warnings"] if warning["message"] not in shown)
    if not content["ok"]:
        failed = ", ".join(finding["name"] for finding in content["instruments"] if finding["problems"])
        say(f"Error: the check failed for {failed}.")
        raise typer.Exit(INSTRUMENT_FAULT)


def _check_here(station: Station, sets_clock: bool, *, is_replay: bool) -> dict[str, Any]:
    clock = station_clock(station)
    try:
        clock.now()
    except NoAnswer as error:
        if sets_clock:
            raise
        say(str(error))
        clock = SystemClock()
    with Drivers.of(station, clock) as drivers, contextlib.ExitStack() as stack:
        if sets_clock and station.logger and drivers.logger:
            offset_s = set_clock(station.logger, drivers.logger, clock)
            say(f"The logger's clock was moved by {-offset_s:+.1f} s.")
        if is_replay:
            return check_station(station, drivers, clock).to_dict()

        def open_store() -> SweepStore:
            return SweepStore(stack.enter_context(Database(station.database, create=False)))

        return check_with_tracker(station, drivers, clock, open_store).to_dict()


def _show(finding: dict[str, Any]) -> None:
    parts = [*finding["identity"].values(), "asleep, so not read" if finding.get("asleep") else ""]
    identity = " ".join(filter(None, parts))
    place = f" at {finding['address']}" if finding["address"] else ""
    show(f"{'FAIL' if finding['problems'] else 'ok  '}  {finding['name']}{place}  {identity}")
    for name, value in finding["readings"].items():
        unit = finding["units"][name]
        show(
            f"        {name:<24}{math.nan if value is None else value:>12.{3 if unit else 0}f} {unit}".rstrip()
        )
    for problem in finding["problems"]:
        show(f"        {problem}")
