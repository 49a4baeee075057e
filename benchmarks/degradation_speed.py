"""The headline with its interval against RdTools' TrendAnalysis, in process; and the whole command."""

import subprocess
import sys
import time
import timeit
from functools import partial

from analysis.degradation import headline_rate
from benchmarks.degradation_records import GAMMA, RECORDS, rdtools_rate, tidied
from tests.support.shared import DATA


def main() -> None:
    print("PVDAQ  heliodaq  RdTools  times faster (target 5); CPU time, best of 5, on the same table")
    for number in (33, 50):
        record = RECORDS[number]
        table = tidied(record)
        ours, theirs = (
            min(timeit.repeat(run, number=1, repeat=5, timer=time.process_time))
            for run in (partial(headline_rate, table, record.settings), partial(rdtools_rate, table, GAMMA))
        )
        print(f"{number:<7}{ours:.3f} s   {theirs:.3f} s  {theirs / ours:.1f}")
    command = [sys.executable, "-m", "daq", "degradation", str(DATA / RECORDS[33].path), "--json"]
    seconds = timeit.timeit(partial(subprocess.run, command, check=True, capture_output=True), number=1)
    print(f"The whole command on 12 years of hourly readings: {seconds:.1f} s")


if __name__ == "__main__":
    main()
