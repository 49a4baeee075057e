"""A real service process through 30 simulated days of faults, over the start of daylight saving.

python -m benchmarks.faults [--days 30] [--kills 20] [--seed 1] [--sqlite]

The database outage stops a PostgreSQL server, or with --sqlite holds the file's write lock. All kills fall
in the first third, so that one process lives long enough to show whether its memory grows.
"""

import argparse
import contextlib
import itertools
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil

from config import load_station
from daq.store import DailyStore, Database, EventStore, LoggerStore, ReadingStore
from drivers.clock import SimulatedClock
from simulators.station import SimulatedStation
from tests.support.postgres import running_postgres
from tests.support.serving import has_read, meter_tables, served, until, write_station
from tests.support.stations import simulated_tables, without_rig

ZONE = ZoneInfo("America/Denver")
SHORT_DAY = datetime(2027, 3, 14, tzinfo=ZONE)
# The first meters also give false readings. Every reading of the others must be the true one.
LYING_METERS = 4
OUTAGE_S = 4 * 3600
LONGEST_DOWNTIME_S = 2 * 3600


@dataclass
class Findings:
    records_made: int = 0
    records_lost: int = 0
    records_twice: int = 0
    readings: int = 0
    wrong_readings: int = 0
    # As a share of what the meter's last digit allows.
    worst_total_error: float = 0.0
    worst_day_error: float = 0.0
    days: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    events: Counter = field(default_factory=Counter)
    open_outages: int = 0
    memory_mb: list = field(default_factory=list)
    exit_status: int | None = None


class FaultRun:
    """The clock stands still until the service has dealt with each poll, so a busy machine loses none."""

    def __init__(self, folder, database, *, days, meters=20, poll_s=900, fault_rate=0.025, seed=1):
        first_day = SHORT_DAY - timedelta(days=days // 2)
        self.start = first_day.astimezone(UTC)
        self.steps = int(
            ((first_day + timedelta(days=days)).astimezone(UTC) - self.start).total_seconds() / poll_s
        )
        self.poll_s, self.fault_rate, self.random = poll_s, fault_rate, random.Random(seed)
        tables = simulated_tables(
            **without_rig("logger"),
            database=database,
            site={"timezone": ZONE.key},
            logger={"scan_s": 10.0, "timeout_s": 0.3},
            meters=meter_tables(meters, 5, poll_s=poll_s, timeout_s=0.15, quiet_s=0),
            service={"collect_s": poll_s, "clock_check_s": 21600, "backups_kept": 2},
            simulation={"start": self.start, "seed": seed},
        )
        self.file = write_station(folder, tables)
        self.station = load_station(self.file)
        self.clock = SimulatedClock(self.start)
        self.simulated = SimulatedStation(self.station, self.clock)
        self.meters = list(self.simulated.meters.values())
        self.found = Findings()
        self._numbers = itertools.count()
        self._failures = {}

    def run(self, kills, outage, on_step=lambda done, steps: None):
        self.simulated.logger.change_program(["Count"], lambda _: [next(self._numbers)])
        self.meters[0].roll_over_in(10)
        self.meters[3].roll_over_in(10)
        self.meters[1].zero_at_wake_up = True
        outage_steps = range(self.steps // 6, self.steps // 6 + OUTAGE_S // self.poll_s)
        # One kill comes while readings wait in the spool.
        others = [step for step in range(1, self.steps // 3) if step not in outage_steps]
        kill_steps = {outage_steps[len(outage_steps) // 2], *self.random.sample(others, kills - 1)}
        with self.simulated, contextlib.ExitStack() as away, contextlib.ExitStack() as running:
            service, down_until = running.enter_context(served(self.file)), 0
            self._settle(service)
            for step in range(1, self.steps + 1):
                if step == outage_steps.start:
                    away.enter_context(outage())
                elif step == outage_steps.stop:
                    away.close()
                if service is None and (step >= down_until or step in kill_steps):
                    service = running.enter_context(served(self.file))
                    self._settle(service)
                if service and step < self.steps - 4:
                    self._spoil(step)
                self.clock.sleep(self.poll_s)
                if step in kill_steps:
                    time.sleep(self.random.uniform(0, 0.15))
                    running.close()
                    self.found.faults["kill -9"] += 1
                    service, self._failures, self.found.memory_mb = None, {}, []
                    down_until = step + self.random.randint(1, LONGEST_DOWNTIME_S // self.poll_s)
                elif service:
                    self._settle(service)
                    self.found.memory_mb.append(psutil.Process(service.process.pid).memory_info().rss / 1e6)
                on_step(step, self.steps)
            self._catch_up(service)
            service.process.terminate()
            self.found.exit_status = service.process.wait()
        return self._judge()

    def _settle(self, service):
        now = self.clock.now()

        def dealt_with():
            instruments = service.health()["instruments"]
            failures = {each["name"]: each["failures"] for each in instruments}
            before = self._failures
            waiting = [
                e for e in instruments if not has_read(e, now) and e["failures"] == before.get(e["name"], 0)
            ]
            return None if waiting else failures

        self._failures = until(dealt_with)

    def _catch_up(self, service):
        """Until every record that the logger has made is in the database."""

        def is_stored():
            self.simulated.logger.catch_up()
            with Database(self.station.database) as database:
                newest = next(LoggerStore(database).stream(self.station.name, "Sweep", newest=1), None)
            is_collected = newest and self.clock.now() - newest.time < timedelta(seconds=25)
            health = service.health()
            if is_collected and health["ok"] and not health["database"]["spool_bytes"]:
                return True
            self.clock.sleep(self.poll_s)
            self._settle(service)

        until(is_stored)

    def _spoil(self, step):
        pick, simulated = self.random, self.simulated
        logger, meter = simulated.servers["logger"], pick.choice(self.meters)
        line = simulated.servers[pick.choice(self.station.meters).key]
        liar = pick.choice(self.meters[:LYING_METERS])
        for each in self.meters:
            each.faults.silent &= pick.random() < 0.7
            each.faults.silent &= step < self.steps - 8
        faults = {
            "dropped link": lambda: pick.choice([logger, line]).drop_connections(),
            "garbled reply": lambda: setattr(meter.faults, "garbled_replies", 1),
            "late reply": lambda: vars(meter.faults).update(late_replies=1, late_by_s=0.2),
            "dead meter": lambda: setattr(meter.faults, "silent", step < self.steps - 8),
            "corrupt logger frame": lambda: setattr(logger.faults, "corrupt_replies", 1),
            "late logger frame": lambda: vars(logger.faults).update(late_replies=1, late_by_s=0.4),
            "false reading": lambda: pick.choice([liar.read_zero, lambda: liar.misread(5000)])(),
            "logger power cut": simulated.logger.power_cycle,
        }
        for name, inject in faults.items():
            if pick.random() < self.fault_rate:
                inject()
                self.found.faults[name] += 1

    def _judge(self):
        found = self.found
        with Database(self.station.database) as database:
            records = LoggerStore(database).stream(self.station.name, "Sweep")
            counts = Counter(int(record.values["Count"]) for record in records)
            found.records_made = next(self._numbers)
            found.records_lost = len(set(range(found.records_made)) - counts.keys())
            found.records_twice = counts.total() - len(counts)
            events = list(EventStore(database).stream())
            found.events = Counter(event.kind for event in events)
            found.open_outages = sum(event.kind == "outage" and not event.ended for event in events)
            for number, config in enumerate(self.station.meters):
                self._judge_meter(database, config, is_honest=number >= LYING_METERS)
        return found

    def _judge_meter(self, database, config, is_honest):
        found, meter = self.found, self.simulated.meters[config.name]
        digit_kwh = 0.1 if config.driver == "wattnode" else 0.001
        origin_kwh = None
        for _, part in ReadingStore(database).stream(systems=[config.name]):
            offsets_kwh = part["value"] - [meter.true_kwh(at.to_pydatetime()) for at in part["time"]]
            origin_kwh = origin_kwh or offsets_kwh.iloc[0]
            found.readings += len(part)
            found.wrong_readings += is_honest * int(
                ((offsets_kwh - origin_kwh).abs() > 1.01 * digit_kwh).sum()
            )
        days = DailyStore(database).table(systems=[config.name])
        found.worst_total_error = max(
            found.worst_total_error, abs(days["kwh"].sum() - meter.true_kwh()) / digit_kwh
        )
        for day in days.itertuples():
            found.days[day.quality] += 1
            if day.quality == "ok":
                midnight = day.date.to_pydatetime().replace(tzinfo=ZONE)
                true_kwh = meter.true_kwh(midnight + timedelta(days=1)) - meter.true_kwh(midnight)
                found.worst_day_error = max(found.worst_day_error, abs(day.kwh - true_kwh) / digit_kwh)


@contextlib.contextmanager
def stopped(postgres):
    postgres.stop()
    try:
        yield
    finally:
        postgres.start()


@contextlib.contextmanager
def locked(path):
    with contextlib.closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def show_progress(done, steps):
    if done % max(steps // 30, 1) == 0:
        print(f"{done / steps:.0%}", end=" ", file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sqlite", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        postgres = None if options.sqlite else stack.enter_context(running_postgres())
        database = postgres.new_database() if postgres else str(folder / "faults.db")
        run = FaultRun(folder, database, days=options.days, seed=options.seed)
        found = run.run(
            options.kills, lambda: stopped(postgres) if postgres else locked(database), show_progress
        )
    memory_mb = found.memory_mb[len(found.memory_mb) // 10 :]
    print(f"\nFaults: {dict(found.faults)}, and a database outage of {OUTAGE_S / 3600:g} h")
    print(f"Events: {dict(found.events)}; outages left open: {found.open_outages} (target 0)")
    print(
        f"Logger: {found.records_made} records, {found.records_lost} lost, {found.records_twice} twice (targets 0)"
    )
    print(
        f"Meters: {found.readings} readings, {found.wrong_readings} wrong (target 0); days: {dict(found.days)}"
    )
    print(
        f"Worst error in units of the meter's last digit: total {found.worst_total_error:.2f}, "
        f"measured day {found.worst_day_error:.2f} (targets 1)"
    )
    print(
        f"Memory over the last {len(memory_mb) * run.poll_s / 86400:.0f} days: {memory_mb[0]:.1f} MB, "
        f"{memory_mb[len(memory_mb) // 2]:.1f} MB, {memory_mb[-1]:.1f} MB (target: flat). "
        f"Exit status {found.exit_status}"
    )


if __name__ == "__main__":
    main()
