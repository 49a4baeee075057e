"""Collecting a backlog from the simulated CR1000 over TCP, beside PyCampbellCR1000.

python -m benchmarks.logger_catch_up [--records 100000]

Each runs in a process of its own, and is timed from connecting to the last record, without its imports.
"""

import argparse
import subprocess
import sys
import tempfile
from datetime import UTC, datetime

from drivers.clock import SimulatedClock
from simulators.cr1000 import Cr1000Simulator
from simulators.server import TcpServer

FIELDS = [f"F{number}" for number in range(14)]
OURS = """
import sys, time
from daq.store import Database, LoggerStore
from drivers.cr1000 import Cr1000
store = LoggerStore(Database(sys.argv[2] + "/catch-up.db")) if sys.argv[2:] else None
began_s, records, cursor, more = time.perf_counter(), [], None, True
with Cr1000(f"tcp://127.0.0.1:{sys.argv[1]}") as logger:
    while more:
        batch = logger.collect("Sweep", cursor, 5120)
        if store:
            store.add("bench", batch)
        records += batch.records
        cursor, more = batch.cursor, batch.more
print(time.perf_counter() - began_s, len(records), sum(record.values["F0"] for record in records))
"""
THEIRS = """
import sys, time
from pycampbellcr1000 import CR1000
began_s = time.perf_counter()
logger = CR1000.from_url(f"tcp:127.0.0.1:{sys.argv[1]}", timeout=2)
records = [record for part in logger.get_data_generator("Sweep") for record in part]
print(time.perf_counter() - began_s, len(records), sum(record["b'F0'"] for record in records))
"""


def timed(script, *arguments):
    """Seconds, and the count and sum of what was collected."""
    output = subprocess.check_output([sys.executable, "-c", script, *map(str, arguments)], text=True)
    seconds, *collected = map(float, output.split())
    return seconds, collected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100_000)
    count = parser.parse_args().records
    logger = Cr1000Simulator(
        SimulatedClock(datetime(2020, 6, 1, tzinfo=UTC)),
        FIELDS,
        lambda at: [at.second + number / 8 for number in range(len(FIELDS))],
        size=count,
        history_s=count,
    )
    logger.catch_up()
    with TcpServer(logger.session) as server, tempfile.TemporaryDirectory() as folder:
        ours_s, ours = timed(OURS, server.port)
        stored_s, _ = timed(OURS, server.port, folder)
        print(f"heliodaq: {ours_s:.2f} s for {ours[0]:.0f} records; {stored_s:.2f} s into SQLite", flush=True)
        theirs_s, theirs = timed(THEIRS, server.port)
    if ours != theirs or ours[0] != count:
        raise SystemExit(f"The counts and sums differ: {ours} and {theirs}.")
    print(
        f"PyCampbellCR1000: {theirs_s:.2f} s. heliodaq is {theirs_s / ours_s:.1f} times faster, "
        f"and {theirs_s / stored_s:.1f} times when it also stores them."
    )


if __name__ == "__main__":
    main()
