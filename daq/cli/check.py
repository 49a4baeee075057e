"""heliodaq check"""

import typer

from config import load_station
from daq.checkup import Finding, check_station
from daq.cli.output import INSTRUMENT_FAULT, Json, StationFile, new_app, print_json, say, show, warn
from daq.instruments import Drivers, station_clock
from drivers import NoAnswer
from drivers.clock import SystemClock

app = new_app()


@app.command()
def check(station_file: StationFile, as_json: Json = False) -> None:
    """Try every instrument, channel and clock. Nothing moves. A scanner is set up anew."""
    station = load_station(station_file)
    clock = station_clock(station)
    try:
        clock.now()
    except NoAnswer as error:
        say(str(error))
        clock = SystemClock()
    with Drivers.of(station, clock) as drivers:
        checkup = check_station(station, drivers, clock)
    content = checkup.to_dict()
    if as_json:
        print_json(content)
    else:
        for finding in checkup.findings:
            _show(finding)
        warn(content["warnings"])
    if not checkup.ok:
        failed = ", ".join(finding.name for finding in checkup.findings if finding.problems)
        say(f"Error: the check failed for {failed}.")
        raise typer.Exit(INSTRUMENT_FAULT)


def _show(finding: Finding) -> None:
    identity = " ".join(part for part in finding.identity.values() if part)
    place = f" at {finding.address}" if finding.address else ""
    show(f"{'FAIL' if finding.problems else 'ok  '}  {finding.name}{place}  {identity}")
    for name, value in finding.readings.items():
        show(f"        {name:<20}{value:>12.3f} {finding.units[name]}")
    for problem in finding.problems:
        show(f"        {problem}")
