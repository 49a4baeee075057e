"""A real service process through 30 simulated days of faults, over the start of daylight saving.

python -m benchmarks.faults [--days 30] [--kills 20] [--seed 1] [--sqlite]

The database outage stops a PostgreSQL server, or with --sqlite holds the file's write lock. All kills fall
in the first third, so that one process lives long enough to show whether its memory grows. A run of four days
or more also has a start on a stale clock, and a poll that is stamped a year ahead. The exit status is 1 if
anything was lost, doubled or wrong.
"""

import argparse
import contextlib
import itertools
import math
import random
import sqlite3
import sys
import tempfile
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil

from analysis.notices import listed
from config import load_station
from daq.store import DailyStore, Database, EventStore, LoggerStore, ReadingStore
from daq.store.corrections import CorrectionStore
from drivers.clock import SimulatedClock
from simulators.station import SimulatedStation
from tests.support.postgres import running_postgres
from tests.support.serving import has_read, meter_tables, served, until, write_station
from tests.support.stations import simulated_tables, without_rig

ZONE = ZoneInfo("America/Denver")
SHORT_DAY = datetime(2027, 3, 14, tzinfo=ZONE)
# The first meters also give false readings. Every reading of the others must be the true one.
LYING_METERS = 4
# The next have one fault each that owners report, and the days that it touches must be right or flagged.
NEGATED, FREEZING, LEAPING, LOSING, SLEEPING, MISWIRED = range(LYING_METERS, LYING_METERS + 6)
# A meter that is silent at night leaves the energy of its dusk and dawn unseen: up to 0.5 % of a day.
SLEEPER_KWH = 0.1
# One count of the meter, and rounding.
LAST_DIGIT = 1.01
# Each request for the health costs the service as much as polling two meters.
ASK_EVERY_S = 0.04
OUTAGE_S = 4 * 3600
LONGEST_DOWNTIME_S = 2 * 3600
# From before midnight until the sun is well up, and less than the logger's ring holds.
STALE_HOURS = (23.25, 32.75)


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
    wrong_days: list = field(default_factory=list)
    days: Counter = field(default_factory=Counter)
    faults: Counter = field(default_factory=Counter)
    events: Counter = field(default_factory=Counter)
    open_outages: int = 0
    memory_mb: list = field(default_factory=list)
    exit_status: int | None = None

    def misses(self):
        counts = (
            "records_lost",
            "records_twice",
            "wrong_readings",
            "wrong_days",
            "open_outages",
            "exit_status",
        )
        errors = ("worst_total_error", "worst_day_error")
        return [name for name in counts if getattr(self, name)] + [
            name for name in errors if getattr(self, name) > LAST_DIGIT
        ]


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
        self._misdated = set()

    def run(self, kills, outage, on_step=lambda done, steps: None):
        self.simulated.logger.change_program(["Count"], lambda _: [next(self._numbers)])
        self.meters[0].roll_over_in(10)
        self.meters[3].roll_over_in(10)
        self.meters[1].zero_at_wake_up = True
        planned = self._plan_meter_faults()
        outage_steps = range(self.steps // 6, self.steps // 6 + OUTAGE_S // self.poll_s)
        stale, ahead_step = range(0), None
        if self.steps > self._step_at(90):
            day = math.ceil((outage_steps.stop * self.poll_s / 3600 + 2 - STALE_HOURS[0]) / 24)
            stale = range(*(self._step_at(24 * day + hours) for hours in STALE_HOURS))
            ahead_step = stale.stop + self._step_at(26)
        # One kill comes while readings wait in the spool.
        others = [step for step in range(1, self.steps // 3) if step not in outage_steps]
        others = [step for step in others if not stale.start - 10 < step <= stale.stop + 2 or not stale]
        kill_steps = {
            outage_steps[len(outage_steps) // 2],
            *self.random.sample(others, kills - 1),
            *stale[:1],
        }
        with self.simulated, contextlib.ExitStack() as away, contextlib.ExitStack() as running:
            service, down_until = running.enter_context(served(self.file)), 0
            self._settle(service)
            for step in range(1, self.steps + 1):
                if step == outage_steps.start:
                    away.enter_context(outage())
                elif step == outage_steps.stop:
                    away.close()
                if service is None and (step >= down_until or step in kill_steps):
                    if stale and step == stale.stop:
                        self._set_clock_off(-(len(stale) - 2) * self.poll_s, "stale clock")
                    service = running.enter_context(served(self.file))
                    self._settle(service)
                    self._set_clock_right(service)
                for name, inject in planned.get(step, ()):
                    inject()
                    self.found.faults[name] += 1
                if service and step == ahead_step:
                    self._set_clock_off(365 * 86400, "clock a year ahead")
                    self._settle(service, has_time_passed=False)
                    self._set_clock_right(service)
                if service and step < self.steps - 4:
                    self._spoil(step)
                self.clock.sleep(self.poll_s)
                if step in kill_steps:
                    time.sleep(self.random.uniform(0, 0.15))
                    running.close()
                    self.found.faults["kill -9"] += 1
                    service, self._failures, self.found.memory_mb = None, {}, []
                    down_until = step + self.random.randint(1, LONGEST_DOWNTIME_S // self.poll_s)
                    down_until = stale.stop if step in stale else down_until
                elif service:
                    self._settle(service)
                    self.found.memory_mb.append(psutil.Process(service.process.pid).memory_info().rss / 1e6)
                on_step(step, self.steps)
            self._catch_up(service)
            service.process.terminate()
            self.found.exit_status = service.process.wait()
        return self._judge()

    def _step_at(self, hours):
        return round(hours * 3600 / self.poll_s)

    def _set_clock_off(self, seconds, fault):
        self.simulated.clock_error = timedelta(seconds=seconds)
        self._misdated.add(self.clock.now() + self.simulated.clock_error)
        self.found.faults[fault] += 1

    def _set_clock_right(self, service):
        """The polls that this sets off must be over before time passes, or they would read the next step's count."""
        if self.simulated.clock_error:
            self.simulated.clock_error = timedelta()
            self._settle(service, has_time_passed=False)

    def _plan_meter_faults(self):
        """By step. Each comes about once a week."""
        meters, planned = dict(enumerate(self.meters)), defaultdict(list)
        for number, habits in (
            (NEGATED, {"negated": True, "when_idle": "all ones"}),
            (SLEEPING, {"when_idle": "silent"}),
        ):
            if number in meters:
                vars(meters[number]).update(habits)
        if MISWIRED in meters:
            meter = meters[MISWIRED]
            meter.generation = "import" if meter.generation == "export" else "export"
        last_hour = self.steps * self.poll_s / 3600 - 6
        for day in range(int(last_hour >= 90) * 2, int(last_hour / 24) + 1, 7):
            start = 24 * day + self.random.uniform(8, 11)
            end = min(start + self.random.uniform(20, 70), last_hour)
            for number, hour, name, inject in (
                (FREEZING, start, "frozen counter", lambda meter: meter.freeze()),
                (FREEZING, end, "catch-up", lambda meter: meter.thaw()),
                (LEAPING, 24 * day + 21.5, "leap at night", lambda meter: meter.leap(100)),
                (LOSING, start, "frozen counter", lambda meter: meter.freeze()),
                (LOSING, start + 3, "thaw without catch-up", lambda meter: meter.thaw(catch_up=False)),
            ):
                if number in meters and start < last_hour:
                    planned[self._step_at(hour)].append((name, partial(inject, meters[number])))
        return planned

    def _settle(self, service, *, has_time_passed=True):
        now = self.clock.now() + self.simulated.clock_error

        def is_read(instrument):
            if not has_time_passed and instrument["state"] in ("down", "asleep"):
                return True  # It is not yet due another try.
            return has_read(instrument, now) and not has_read(instrument, now + timedelta(days=1))

        def dealt_with():
            instruments = service.health()["instruments"]
            failures = {each["name"]: each["failures"] for each in instruments}
            before = self._failures
            waiting = [e for e in instruments if not is_read(e) and e["failures"] == before.get(e["name"], 0)]
            return None if waiting else failures

        self._failures = until(dealt_with, every_s=ASK_EVERY_S)

    def _catch_up(self, service):
        """Until every record that the logger has made is in the database."""

        def is_stored():
            self.simulated.logger.catch_up()
            with Database(self.station.database) as database:
                newest = next(LoggerStore(database).stream(self.station.name, "Sweep", newest=1), None)
            is_collected = newest and self.clock.now() - newest.time < timedelta(seconds=25)
            health = service.health()
            is_up = all(each["ok"] for each in health["instruments"]) and health["database"]["state"] == "ok"
            if is_collected and is_up and not health["database"]["spool_bytes"]:
                return True
            self.clock.sleep(self.poll_s)
            self._settle(service)

        until(is_stored)

    def _spoil(self, step):
        pick, simulated = self.random, self.simulated
        logger, meter = simulated.servers["logger"], pick.choice(self.meters)
        line = simulated.servers[pick.choice(self.station.meters).key]
        liar = pick.choice(self.meters[:LYING_METERS])
        # All are back before the last dusk, or one that sleeps would count as down until the morning.
        may_be_dead = step < self.steps - self._step_at(9)
        for each in self.meters:
            each.faults.silent &= pick.random() < 0.7 and may_be_dead
        faults = {
            "dropped link": lambda: pick.choice([logger, line]).drop_connections(),
            "garbled reply": lambda: setattr(meter.faults, "garbled_replies", 1),
            "late reply": lambda: vars(meter.faults).update(late_replies=1, late_by_s=0.2),
            "dead meter": lambda: setattr(meter.faults, "silent", may_be_dead),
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
                self._judge_meter(database, config, number)
        return found

    def _judge_meter(self, database, config, number):
        found, meter = self.found, self.simulated.meters[config.name]
        digit_kwh = 0.1 if config.driver == "wattnode" else 0.001
        origin_kwh, times, is_honest = None, [], number == SLEEPING or number > MISWIRED
        if number == MISWIRED:
            self._judge_days(database, config.name, digit_kwh)
            CorrectionStore(database).set_generation(
                config.name, meter.generation, "It is wired the other way."
            )
        for _, part in ReadingStore(database).stream(systems=[config.name]):
            if (part := part[~part["time"].isin(self._misdated)]).empty:
                continue
            offsets_kwh = part["value"] - [meter.true_kwh(at.to_pydatetime()) for at in part["time"]]
            origin_kwh = origin_kwh or offsets_kwh.iloc[0]
            found.readings += len(part)
            times += [at.to_pydatetime() for at in part["time"].iloc[[0, -1]]]
            found.wrong_readings += is_honest * int(
                ((offsets_kwh - origin_kwh).abs() > LAST_DIGIT * digit_kwh).sum()
            )
        sleeps = number in (NEGATED, SLEEPING)
        total_kwh = self._judge_days(database, config.name, SLEEPER_KWH if sleeps else digit_kwh)
        # One that sleeps is not read at the run's start or end.
        true_kwh = meter.true_kwh(max(times)) - meter.true_kwh(min(times)) if sleeps else meter.true_kwh()
        # What a counter never counted cannot be found again.
        if number != LOSING:
            error = abs(total_kwh - true_kwh) / digit_kwh
            found.worst_total_error = max(found.worst_total_error, error)

    def _judge_days(self, database, name, digit_kwh):
        """Gives their sum."""
        found, meter = self.found, self.simulated.meters[name]
        days = DailyStore(database).table(systems=[name])
        for day in days.itertuples():
            found.days[day.quality] += 1
            midnight = day.date.to_pydatetime().replace(tzinfo=ZONE)
            error = abs(day.kwh - meter.true_kwh(midnight + timedelta(days=1)) + meter.true_kwh(midnight))
            if day.quality == "ok":
                found.worst_day_error = max(found.worst_day_error, error / digit_kwh)
            if (
                day.quality == "ok" and error > LAST_DIGIT * digit_kwh
            ) or not self.start <= midnight <= self.clock.now():
                found.wrong_days.append(f"{name} {midnight:%Y-%m-%d} {day.quality}, {error:.3f} kWh off")
        return days["kwh"].sum()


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
    print(f"Events: {dict(found.events)}; outages left open: {found.open_outages}")
    print(f"Logger: {found.records_made} records, {found.records_lost} lost, {found.records_twice} twice")
    print(f"Meters: {found.readings} readings, {found.wrong_readings} wrong; days: {dict(found.days)}")
    print(f"Wrong days called ok, or days outside the run: {listed(found.wrong_days) or 'none'}")
    print(
        f"Worst error in units of the meter's last digit ({SLEEPER_KWH} kWh for a day of the two that sleep): "
        f"total {found.worst_total_error:.2f}, "
        f"measured day {found.worst_day_error:.2f}"
    )
    print(
        f"Memory over the last {len(memory_mb) * run.poll_s / 86400:.0f} days: {memory_mb[0]:.1f} MB, "
        f"{memory_mb[len(memory_mb) // 2]:.1f} MB, {memory_mb[-1]:.1f} MB. "
        f"Exit status {found.exit_status}"
    )
    if misses := found.misses():
        sys.exit(f"FAILED: {', '.join(misses)}")


if __name__ == "__main__":
    main()
