"""Time and peak memory of the whole `fleet` command, beside a bare pandas.read_csv of the same file.

python -m benchmarks.fleet_speed [--systems 1000 10000] [--repeats 3] [--long]
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np
import psutil

from simulators.yard import simulate_yard


def measure(arguments):
    """Seconds by the clock, seconds of CPU (steadier on a busy machine), and peak resident MB of all its processes."""
    started, cpu_s, peak, workers = time.perf_counter(), 0, 0, []
    with psutil.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        for look in count():
            if process.poll() is not None:
                break
            with contextlib.suppress(psutil.Error):
                if look % 20 == 0:  # it reads every process of the machine
                    workers = process.children()
                cpu_s = sum(process.cpu_times()[:4])
                peak = max(peak, sum(part.memory_info().rss for part in (process, *workers)))
            time.sleep(0.02)
        if process.returncode:
            raise SystemExit(f"Failed: {arguments}")
    return time.perf_counter() - started, cpu_s, peak / 1e6


def compare(systems, repeats, is_long):
    """The least of each measure, for read_csv and for `fleet`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "daily.csv"
        table = simulate_yard(systems=systems, years=10).daily_kwh
        (table.rename_axis(columns="system").stack().rename("kwh") if is_long else table).to_csv(path)
        del table
        commands = (
            ["-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", str(path)],
            ["-m", "daq", "fleet", str(path), "--json"],
        )
        return np.min([[measure(command) for command in commands] for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--long", action="store_true", help="Write the file as date, system, kwh.")
    options = parser.parse_args()
    first = None
    for systems in options.systems:
        bare, ours = compare(systems, options.repeats, options.long)
        print("{} systems x 10 years: {:.2f} s, {:.2f} s of CPU, {:.0f} MB".format(systems, *ours))
        ratios = "  {:.1f} times the time, {:.1f} times the CPU and {:.1f} times the memory of {}"
        print(ratios.format(*ours / bare, f"read_csv ({bare[0]:.2f} s)"), flush=True)
        if first is None:
            first = ours
        else:
            print(ratios.format(*ours / first, f"{options.systems[0]} systems"), flush=True)


if __name__ == "__main__":
    main()
