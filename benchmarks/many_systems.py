"""`fleet` over many sites and `degradation` over many systems: in one process, and left to use the cores.

python -m benchmarks.many_systems [TIMES]      that many times 200 sites and 16 records (10)
"""

import os
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.fleet_speed import measure
from simulators.pv_record import PvSystem, simulate_record
from simulators.yard import simulate_yard

TIMES = int(sys.argv[1]) if sys.argv[1:] else 10
SITES, RECORDS = 200 * TIMES, 16 * TIMES


def compare(title, *arguments):
    (alone_s, alone_cpu_s, _), (spread_s, spread_cpu_s, _) = (
        measure(["-m", "daq", *arguments, "--json", *jobs]) for jobs in (["--jobs", "1"], [])
    )
    print(
        f"{title}: {alone_s:.1f} s in one process, {spread_s:.1f} s on {os.cpu_count()} cores: "
        f"{alone_s / spread_s:.2f} times faster ({alone_cpu_s:.0f} and {spread_cpu_s:.0f} s of CPU)",
        flush=True,
    )


def most_from_the_cores(*arguments):
    """Cores that share a cache, or are threads of one, slow each other even where processes share nothing."""
    command, cores = ["-m", "daq", *arguments, "--json", "--jobs", "1"], os.cpu_count()
    with ThreadPoolExecutor(cores) as threads:
        ratios = [
            cores * measure(command)[0] / max(run[0] for run in threads.map(measure, [command] * cores))
            for _ in range(3)
        ]
    print(f"{cores} separate commands at once do {statistics.median(ratios):.2f} times the work of one")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yards = [simulate_yard(site).daily_kwh.add_prefix(f"{site}-") for site in range(SITES)]
        daily_kwh = pd.concat(yards, axis=1)
        daily_kwh.to_csv(folder / "daily.csv")
        sites = {"system": daily_kwh.columns, "site": [f"site {n.partition('-')[0]}" for n in daily_kwh]}
        pd.DataFrame(sites).to_csv(folder / "systems.csv", index=False)
        compare(
            f"fleet, {SITES} sites of 16", "fleet", folder / "daily.csv", "--systems", folder / "systems.csv"
        )
        paths = [folder / f"{number}.csv" for number in range(RECORDS)]
        for seed, path in enumerate(paths):
            simulate_record(PvSystem(), seed).round(2).to_csv(path)
        compare(f"degradation, {RECORDS} hourly records of 5 years", "degradation", *paths)
        most_from_the_cores("degradation", *paths[:6])


if __name__ == "__main__":
    main()
