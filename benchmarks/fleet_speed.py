"""Time and peak memory of the whole `fleet` command, beside a bare pandas.read_csv of the same file.

python -m benchmarks.fleet_speed [--systems 1000 10000] [--repeats 3] [--long]
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from simulators.yard import simulate_yard


def measure(arguments):
    """Seconds, and peak resident MB."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        if process.returncode:
            raise SystemExit(f"Failed: {arguments}")
    return time.perf_counter() - started, peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--long", action="store_true", help="Write the file as date, system, kwh.")
    options = parser.parse_args()
    print(
        "Targets: at 1,000 systems, 8 times read_csv and 1500 MB; at 10,000, 12 times the time and memory of that."
    )
    first = None
    for systems in options.systems:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "daily.csv"
            table = simulate_yard(systems=systems, years=10).daily_kwh
            (table.rename_axis(columns="system").stack().rename("kwh") if options.long else table).to_csv(
                path
            )
            del table
            commands = (
                ["-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", str(path)],
                ["-m", "daq", "fleet", str(path), "--json"],
            )
            runs = [[measure(command) for command in commands] for _ in range(options.repeats)]
        (bare_s, _), (seconds, megabytes) = (min(same) for same in zip(*runs, strict=True))
        first = first or (seconds, megabytes)
        print(
            f"{systems} systems x 10 years: {seconds:.2f} s, {seconds / bare_s:.1f} times read_csv ({bare_s:.2f} s), "
            f"{megabytes:.0f} MB; {seconds / first[0]:.1f} times the time and {megabytes / first[1]:.1f} times the "
            f"memory of {options.systems[0]}",
            flush=True,
        )


if __name__ == "__main__":
    main()
