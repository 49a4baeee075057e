"""The whole job on a simulated station, in one process but through real sockets."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from config import Station
from config.examples import example_station
from config.loading import parse_station
from daq.instruments import Instruments
from daq.store import Database, SweepStore
from daq.sweep import Progress, SweepControl, SweepOutcome, run_sweep
from drivers.clock import SimulatedClock
from simulators.station import SimulatedStation


@dataclass(frozen=True)
class DemoSweep:
    outcome: SweepOutcome
    true_f2: Callable[[str, float], float]


def demo_station(database: Path) -> Station:
    return parse_station(example_station(simulated=True)).model_copy(update={"database": str(database)})


def run_demo_sweep(
    station: Station, database: Database, control: SweepControl, on_progress: Callable[[Progress], None]
) -> DemoSweep:
    assert station.simulation
    assert station.simulation.start
    clock = SimulatedClock(station.simulation.start)
    with SimulatedStation(station, clock) as simulated, Instruments.of(station, clock) as instruments:
        store = SweepStore(database)
        outcome = run_sweep(station, instruments, store, clock, control=control, on_progress=on_progress)
    return DemoSweep(outcome, simulated.world.true_f2)
