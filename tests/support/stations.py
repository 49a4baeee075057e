"""Simulated stations for tests."""

import contextlib
import socket
import tempfile
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from config import Station
from config.examples import example_station
from daq.instruments import Instruments
from daq.store import Database, SweepStore
from daq.sweep import run_sweep
from drivers.clock import SimulatedClock
from simulators.station import SimulatedStation

SHORT_SWEEP = {"step_deg": 20, "max_aoi_deg": 60, "dwell_s": 16, "behind": False}


def simulated_station(**changes):
    """The example station with a short sweep, no clouds and no meters. Each keyword updates that table."""
    return Station.model_validate(simulated_tables(**changes))


def simulated_tables(**changes):
    drivers = {
        role: changes[role]["driver"]
        for role in ("logger", "tracker")
        if "driver" in (changes.get(role) or ())
    }
    tables = tomllib.loads(example_station(simulated=True, **drivers))
    tables["sweep"] |= SHORT_SWEEP
    tables["simulation"]["clouds_per_hour"] = 0
    del tables["meters"], tables["systems"]
    for key, change in changes.items():
        tables[key] = tables.get(key, {}) | change if isinstance(change, dict) else change
    return tables


def without_rig(*kept):
    """Changes that take away all that a sweep needs, but for these tables."""
    gone = {"logger": None, "orientation": None, "tracker": None, "radiometers": None, "modules": ()}
    return {key: nothing for key, nothing in gone.items() if key not in kept}


@cache
def empty_database():
    """Its bytes, since the migrations take longer than a sweep."""
    with tempfile.TemporaryDirectory() as folder:
        Database(Path(folder) / "empty.db").close()
        return (Path(folder) / "empty.db").read_bytes()


@dataclass
class Bench:
    station: Station
    clock: SimulatedClock
    simulated: SimulatedStation
    instruments: Instruments
    database: Database
    store: SweepStore

    @property
    def world(self):
        return self.simulated.world

    def sweep(self, station=None, **options):
        """Run a sweep, as `station` if that differs from the simulated one. Returns outcome and record."""
        outcome = run_sweep(station or self.station, self.instruments, self.store, self.clock, **options)
        return outcome, self.store.load(outcome.sweep_id)


@contextlib.contextmanager
def open_bench(folder, **changes):
    station = simulated_station(**changes)
    clock = SimulatedClock(station.simulation.start)
    if not (folder / "bench.db").exists():
        (folder / "bench.db").write_bytes(empty_database())
    with (
        SimulatedStation(station, clock) as simulated,
        Instruments.of(station, clock) as instruments,
        Database(folder / "bench.db") as database,
    ):
        yield Bench(station, clock, simulated, instruments, database, SweepStore(database))


def once(when, action):
    """A progress callback that acts the first time that `when(progress)` holds."""
    pending = [action]

    def on_progress(progress):
        if pending and when(progress):
            pending.pop()()

    return on_progress


def digital_radiometers(pyranometer="smp", address=None):
    """A [radiometers] table with both on one Modbus line, at a port that is free now."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = address or f"rtu+tcp://127.0.0.1:{listener.getsockname()[1]}"
    serial = "SMP10 17-0123" if pyranometer == "smp" else "2601"
    by_angle = simulated_tables()["radiometers"]["epoa"]["by_angle"]
    return {
        "epoa": {
            "field": "Epoa",
            "serial": serial,
            "by_angle": by_angle,
            "modbus": {"driver": pyranometer, "address": address},
        },
        "edni": {
            "field": "Edni",
            "serial": "170456",
            "modbus": {"driver": "shp1", "address": address, "unit": 2},
        },
    }
