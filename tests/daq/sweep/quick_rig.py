"""A rig without sockets, on plain trigonometry, for tests that need many sweeps. Any reading can be made to stick."""

import contextlib
import math
import operator
import random
from dataclasses import dataclass
from datetime import timedelta
from functools import cache

from daq.instruments import Instruments, geometry
from daq.store import Database, SweepStore
from drivers import NoAnswer
from drivers.clock import SimulatedClock
from drivers.roles import Identity, Pose, Record, Travel
from simulators.mount import Mount
from tests.support.stations import Bench, empty_database, simulated_station, simulated_tables

DIFFUSE_W_M2 = 80.0


def _direction(azimuth_deg, elevation_deg):
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    return (
        math.cos(elevation) * math.cos(azimuth),
        math.cos(elevation) * math.sin(azimuth),
        -math.sin(elevation),
    )


@cache
def _sun(site, at):
    return _direction(*vars(geometry.sun_pose(site, at)).values())


class QuickRig:
    """It is logger, orientation sensor and tracker at once. Keys are those of `station.channels()`, or roles.

    `stuck` maps a key to the value that it gives, or to None for its last. `count_deg` makes the tracker coarse.
    """

    def __init__(self, station, clock):
        self.station, self.clock = station, clock
        stow = station.tracker.stow
        self.mount = Mount(
            clock,
            Pose(stow.azimuth_deg, stow.elevation_deg),
            Travel((-360, 720), (-90, 90)),
            slew_deg_s=station.tracker.slew_deg_per_s,
        )
        self.stuck, self.silent = {}, set()
        self.dni_w_m2, self.wind_m_s, self.soiling, self.noise = 900.0, 3.0, 1.0, 1.0
        self.count_deg = None
        self.on_move = lambda target: None
        self._last, self._number = {}, 0
        self._random = random.Random(1)

    def identify(self):
        return Identity("quick")

    def close(self):
        pass

    def travel(self):
        return None

    def position(self):
        self._answer("tracker")
        pose = self.mount.encoder_pose()
        if not self.count_deg:
            return pose
        return Pose(*(math.floor(angle / self.count_deg) * self.count_deg for angle in vars(pose).values()))

    def start_move(self, target):
        self._answer("tracker")
        self.on_move(target)
        self.mount.move_to(target)

    def stop(self):
        self._answer("tracker")
        self.mount.stop()

    def read_matrix(self):
        self._answer("orientation")
        pose = self.mount.true_pose()
        azimuth_deg, elevation_deg = (angle + self._noise(0.03) for angle in vars(pose).values())
        rows = (
            _direction(azimuth_deg, elevation_deg - 90),
            _direction(azimuth_deg + 90, 0),
            _direction(azimuth_deg + 180, -elevation_deg),
        )
        return self._sticking("orientation", rows)

    def read_clock(self):
        self._answer("logger")
        return self.clock.now()

    def latest_record(self):
        return self._record(0, self.read_clock())

    def start_sampling(self):
        self._next_scan = self.read_clock()

    def new_records(self):
        now, records = self.read_clock(), []
        while self._next_scan <= now:
            self._number += 1
            records.append(self._record(self._number, self._next_scan))
            self._next_scan += timedelta(seconds=1)
        return records

    def _record(self, number, at):
        sun = _sun(self.station.site, at.replace(second=at.second // 15 * 15, microsecond=0))
        cosine = sum(map(operator.mul, _direction(*vars(self.mount.true_pose(at)).values()), sun))
        plane_w_m2 = self.dni_w_m2 * max(cosine, 0) + DIFFUSE_W_M2
        raw = {}
        for key, channel in self.station.channels().items():
            if key.startswith("tc_"):
                raw[channel.field] = self._sticking(key, 25 + self._noise(0.05))
            elif key.startswith("isc_"):
                volts = self._sticking(key, 0.003 * plane_w_m2 * self.soiling + self._noise(0.001))
                raw[channel.field] = 1000 * (volts + channel.offset_v)
            else:
                w_m2 = {"epoa": plane_w_m2, "edni": self.dni_w_m2, "ediff": DIFFUSE_W_M2}[key] + self._noise(
                    0.4
                )
                raw[channel.field] = self._sticking(key, w_m2) * channel.sensitivity_uv_per_w_m2 / 1000
        return Record(number, at, raw | {"Wind": self.wind_m_s + self._noise(0.05)})

    def _noise(self, size):
        return self._random.gauss(0, size * self.noise)

    def _sticking(self, key, value):
        if key not in self.stuck:
            self._last[key] = value
        return self._last.setdefault(key, value) if self.stuck.get(key) is None else self.stuck[key]

    def _answer(self, role):
        if role in self.silent:
            raise NoAnswer(f"The {role} is silent.")


def quick_station(**changes):
    changes["tracker"] = {"slew_deg_per_s": 15} | changes.get("tracker", {})
    changes["sweep"] = {"dwell_s": 12} | changes.get("sweep", {})
    return simulated_station(
        **{"site": {"magnetic_declination_deg": 0}, "modules": simulated_tables()["modules"][:2]} | changes
    )


@dataclass
class QuickBench:
    rig: QuickRig
    database: Database
    store: SweepStore

    def __post_init__(self):
        self.station, self.clock, self.world = self.rig.station, self.rig.clock, self.rig
        self.instruments = Instruments(self.rig, self.rig, self.rig)

    sweep = Bench.sweep


@contextlib.contextmanager
def open_quick_bench(folder, **changes):
    station = quick_station(**changes)
    (folder / "quick.db").write_bytes(empty_database())
    with Database(folder / "quick.db") as database:
        yield QuickBench(
            QuickRig(station, SimulatedClock(station.simulation.start)), database, SweepStore(database)
        )
