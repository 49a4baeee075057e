"""Console pages on 5 years of 15-minute polls from 100 meters, against the same pages on one month.

python -m benchmarks.console_pages [--meters 100] [--years 5] [--rounds 30]

Each day also has two sweeps of five specimens, without their readings, ten events and 144 logger records.
Two services run side by side on SQLite, and are asked in turn. Before each page every meter gets a new
reading, so the pages include making it into daily energy. The figure is the median, from request to last byte.
Run it on an idle computer: beside other work, a page that does not change can show a ratio from 0.5 to 2.
`rows` says how many each page lists. A month gives no rates, so its /fleet shows those of two years.
"""

import argparse
import contextlib
import itertools
import logging
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.fleet import analyse_fleet
from daq.service import FLEET_RESULT
from daq.store import (
    Database,
    Event,
    EventStore,
    LoggerStore,
    MeterReading,
    ReadingStore,
    ResultStore,
    System,
    SystemStore,
    schema,
)
from daq.store.derivation import refresh_series
from daq.store.record_blocks import Row, blocks
from daq.store.series import NOTE_ADDED, from_us, to_us
from daq.store.specimens import index_rows
from daq.store.sweeps import SweepHeader, SweepState
from drivers.cr1000 import Batch, Cursor
from drivers.roles import Record
from simulators.yard import simulate_yard
from tests.daq.service.rig import open_lab

POLL_US = 15 * 60 * 10**6
PAGES = (
    "/",
    "/sweep",
    "/history",
    "/history?q=SN-0000003",
    "/history?q=0000003",
    "/history?q=customer+7",
    "/history?start=2027-01-04&end=2027-01-08",
    "/history/{sweep}",
    "/specimens/{specimen}",
    "/mount",
    "/plots?span=day",
    "/events",
    "/events?kind=stow",
    "/meters",
    "/meters/daily?system={system}",
    "/meters/upload",
    "/fleet",
)


def store_polls(lab, daily_kwh):
    """Up to last midnight. Gives each meter's register then.

    The days follow from the midnight polls alone, so they are derived from those before the rest go in.
    """
    zone = lab.station.site.zone
    midnight = pd.Timestamp(lab.clock.now().astimezone(zone).date(), tz=zone)
    midnights_us = pd.date_range(end=midnight, periods=len(daily_kwh) + 1).as_unit("us").asi8.tolist()
    registers = 1000 + daily_kwh.fillna(0).cumsum()
    daylight = np.maximum(-np.cos((np.arange(96) + 0.5) / 96 * 2 * np.pi), 0)
    shares = [(n * POLL_US, float(daylight[:n].sum() / daylight.sum())) for n in range(96)]
    with Database(lab.station.database) as database:
        SystemStore(database).save([System(name, zone=zone.key) for name in daily_kwh])
        first = from_us(midnights_us[0])
        ReadingStore(database).add([MeterReading("lab", name, name, first, 1000.0) for name in daily_kwh])
        for number, name in enumerate(daily_kwh, 1):
            with database.writing() as connection:
                store_meter(connection, name, midnights_us, [1000.0, *registers[name]], shares)
            print(f"\r{len(daily_kwh)} days: {number} meters", end="", file=sys.stderr)
    print(file=sys.stderr)
    return registers.iloc[-1].to_dict()


def store_meter(connection, name, midnights_us, registers_kwh, shares):
    """The rows of `ReadingStore.add`, which would take too long for millions."""
    series = connection.execute(schema.series.select().filter_by(system=name)).one().id
    own = schema.polled_readings.c.series_id == series
    counter = connection.execute(schema.polled_readings.select().where(own)).one().counter_id
    sql = connection.connection.driver_connection
    insert = (
        f"INSERT INTO polled_readings (series_id, counter_id, time_us, value) SELECT {series}, {counter},"
    )
    midnights = list(zip(midnights_us, registers_kwh, strict=True))
    sql.executemany(f"{insert} ?, ?", midnights[1:])
    note = {"from_us": midnights_us[0], "until_us": midnights_us[-1], "newest": registers_kwh[-1]}
    connection.execute(NOTE_ADDED, {"series_id": series, "added": 96 * len(midnights[1:]), **note})
    refresh_series(connection, [series])
    connection.execute(schema.polled_readings.delete().where(own))
    sql.execute("CREATE TEMP TABLE IF NOT EXISTS day (after_us INTEGER PRIMARY KEY, share)")
    sql.executemany("INSERT OR IGNORE INTO day VALUES (?, ?)", shares)
    sql.executemany(
        f"{insert} ?1 + after_us, ?2 + (?4 - ?2) * share FROM day WHERE after_us < ?3 - ?1",
        (start + end for start, end in itertools.pairwise(midnights)),
    )
    sql.execute(f"{insert} ?, ?", midnights[-1])


def store_bench(lab, days):
    """Specimens are numbered back from today, so that a search finds the same ones in any length of record."""
    station, now = lab.station, lab.clock.now()
    snapshot, values = station.snapshot(), {channel.field: 5.0 for channel in station.channels().values()}
    sweeps, index = [], []
    for number, ago in enumerate(range(2 * days, 0, -1), 1):
        about = {"job": f"J-{ago // 4}", "customer": f"Customer {ago // 4 % 15}"}
        modules = [
            module | about | {"serial": f"SN-{ago // 2 * 5 + place:07}"}
            for place, module in enumerate(snapshot["modules"])
        ]
        started, stored = now - timedelta(hours=12 * ago), snapshot | {"modules": modules}
        header = SweepHeader(station.name, started, "", "", "0", stored, {}, {}, 0.0, SweepState.COMPLETE)
        sweeps.append(vars(header))
        index += index_rows(number, station.name, started, stored)
    times = [now - timedelta(minutes=10 * ago) for ago in range(144 * days, 0, -1)]
    kinds = itertools.cycle(["outage"] * 4 + ["stow"])
    earlier = blocks(Row(to_us(at), 0, number, values) for number, at in enumerate(times[:-1]))
    last = Batch(
        [Record(len(times) - 1, times[-1], values)], Cursor(station.logger.table, 0, 0, ""), more=False
    )
    with Database(station.database) as database:
        EventStore(database).add([Event(station.name, "bench", next(kinds), at, at) for at in times[::14]])
        LoggerStore(database).add(station.name, last)
        with database.writing() as connection:
            connection.execute(schema.sweeps.insert(), sweeps)
            connection.execute(schema.sweep_specimens.insert(), index)
            ids = {"table_id": 1, "layout_id": 1}
            connection.execute(schema.logger_blocks.insert(), [block | ids for _, block in earlier])


@contextlib.contextmanager
def console_on(daily_kwh, rates):
    """Gives a function that times a page."""
    with (
        tempfile.TemporaryDirectory() as folder,
        open_lab(Path(folder), service={"refresh_fleet": False}) as lab,
    ):
        registers, polls = store_polls(lab, daily_kwh), itertools.count(1)
        store_bench(lab, len(daily_kwh))
        with lab.browsing() as client:
            client.post(
                "/api/channels/1/mount", json={"specimen": {"serial": "new", "alpha_isc_per_c": 5e-4}}
            )
            sweep = lab.sweep()
            specimen = client.get(f"/api/sweeps/{sweep}").json()["specimens"][0]["specimen_id"]
            ResultStore(lab.service.database()).save(FLEET_RESULT, lab.clock.now(), rates.to_dict())
            readings = ReadingStore(lab.service.database())
            last = readings.summaries()[0].last_time

            def time_page_s(path):
                """Also gives the number of rows that it lists."""
                # A minute apart, so that they all fall before the service's own time.
                at = last + timedelta(minutes=(count := next(polls)))
                readings.add(
                    [MeterReading("lab", n, n, at, kwh + count / 1000) for n, kwh in registers.items()]
                )
                if path.startswith("/plots"):
                    # As a minute later, when the plots are worked out anew.
                    lab.app.state.background._answers.clear()
                began_s = time.perf_counter()
                reply = client.get(
                    path.format(sweep=sweep, specimen=specimen, system=daily_kwh.columns[0])
                ).raise_for_status()
                return time.perf_counter() - began_s, reply.text.count("</li>")

            yield time_page_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=100)
    parser.add_argument("--years", type=float, default=5)
    parser.add_argument("--rounds", type=int, default=30)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    daily_kwh = simulate_yard(systems=options.meters, years=options.years).daily_kwh
    ratios = []
    with (
        console_on(daily_kwh[-31:], analyse_fleet(daily_kwh[-731:])) as month,
        console_on(daily_kwh, analyse_fleet(daily_kwh)) as years,
    ):
        print(f"{'Page':42} {'a month':>10} {f'{options.years:g} years':>10}  ratio  rows")
        for path in PAGES:
            # The first round starts the worker and compiles the templates.
            _, *rounds = [(month(path), years(path)) for _ in range(options.rounds + 1)]
            (month_s, month_rows), (years_s, years_rows) = np.median(rounds, axis=0)
            ratios.append(years_s / month_s)
            rows = f"{month_rows:.0f}, {years_rows:.0f}"
            times = f"{month_s * 1e3:7.1f} ms {years_s * 1e3:7.1f} ms"
            print(f"{path:42} {times}  {ratios[-1]:5.2f}  {rows}")
    print(f"{options.meters} meters: the worst ratio is {max(ratios):.2f}")


if __name__ == "__main__":
    main()
