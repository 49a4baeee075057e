"""heliodaq simulate"""

import time

from config import load_station
from daq.cli.output import Json, StationFile, new_app, on_stop_signals, print_json, say
from drivers.clock import SimulatedClock, SystemClock
from simulators.station import SimulatedStation, simulation_of

app = new_app()


@app.command()
def simulate(station_file: StationFile, as_json: Json = False) -> None:
    """Serve this station's instruments on loopback until stopped.

    Once they are ready, it prints their addresses as one line of JSON, with or without --json.
    """
    station = load_station(station_file)
    simulation = simulation_of(station)
    clock = SimulatedClock(simulation.start or SystemClock().now(), speed=simulation.speed, free_running=True)
    stops: list[str] = []
    with on_stop_signals(stops.append), SimulatedStation(station, clock) as simulated:
        print_json({"endpoints": simulated.endpoints, "serial_ports": simulated.open_serial_ports()})
        say(f"Simulated time is {clock.now().astimezone(station.site.zone):%Y-%m-%d %H:%M %Z}. Ctrl-C stops.")
        while not stops:
            time.sleep(0.1)
