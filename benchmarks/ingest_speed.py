"""Time and peak memory of the whole `ingest` command, beside pandas' read_csv and to_sql into a keyed table.

python -m benchmarks.ingest_speed [--millions 2 20] [--repeats 3]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.fleet_speed import measure

PEER = """
import sqlite3, sys, pandas
table = pandas.read_csv(sys.argv[1])
with sqlite3.connect(sys.argv[2]) as db:
    db.execute("CREATE TABLE readings (time TEXT, system TEXT, total_kwh REAL, PRIMARY KEY (system, time))")
    table.to_sql("readings", db, if_exists="append", index=False)
"""
# Beyond this the peer needs gigabytes.
PEER_UP_TO_MILLIONS = 2
ROWS_PER_SYSTEM = 100_000


def write_registers(path, systems):
    """Quarter-hourly registers, system after system: the order that suits the peer's key best."""
    step = np.arange(ROWS_PER_SYSTEM)
    times = np.datetime_as_string(np.datetime64("2020-01-01T00:00:00") + step * 900).tolist()
    sun = np.maximum(0, -np.cos(step % 96 / 96 * 2 * np.pi))
    random = np.random.default_rng(0)
    with path.open("w", encoding="utf-8") as file:
        file.write("time,system,total_kwh\n")
        for system in range(systems):
            totals = 1000 + np.cumsum(sun * random.uniform(0.2, 1.2, len(step)))
            file.writelines(
                f"{t},s{system:03},{kwh:.3f}\n" for t, kwh in zip(times, totals.tolist(), strict=True)
            )


def described(runs):
    seconds, cpu_s, _ = np.min(runs, axis=0)
    return f"{seconds:.1f} s, {cpu_s:.1f} s of CPU, peak {np.max(runs, axis=0)[2]:.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[2, 20])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for millions in options.millions:
        is_compared = millions <= PEER_UP_TO_MILLIONS
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "registers.csv"
            write_registers(path, millions * 1_000_000 // ROWS_PER_SYSTEM)
            ours, peers = [], []
            for run in range(options.repeats if is_compared else 1):
                command = ["-m", "daq", "ingest", str(path), "--timezone", "America/Phoenix", "--json"]
                ours.append(measure([*command, "--db", f"{folder}/ours{run}.db"]))
                if is_compared:
                    peers.append(measure(["-c", PEER, str(path), f"{folder}/peer{run}.db"]))
        line = f"{millions} million readings: {described(ours)}"
        if peers:
            clock, cpu, _ = np.min(ours, axis=0) / np.min(peers, axis=0)
            line += f"; {clock:.2f} times pandas, {cpu:.2f} by CPU (pandas: {described(peers)})"
        print(line, flush=True)


if __name__ == "__main__":
    main()
