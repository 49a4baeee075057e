"""How often the 95 % interval holds a simulated truth, and the RMS error, beside RdTools on the same records.

The noise has a day-to-day correlation of 0.8. Neither program is told the true gamma.
"""

import argparse

import numpy as np

from analysis.degradation import Settings, headline_rate
from benchmarks.degradation_other_world import OtherSystem, other_record
from benchmarks.degradation_records import GAMMA, rdtools_rate_alone
from simulators.pv_record import PvSystem, simulate_record

CASES: dict[str, PvSystem | OtherSystem] = {
    "2 years": PvSystem(years=2.01),
    "5 years": PvSystem(years=5),
    "other, 3, south": OtherSystem(years=3, latitude_deg=-33.9, longitude_deg=151.2, zone="Etc/GMT-10"),
    "other, 5 years": OtherSystem(years=5),
    "4 years, cloudy": PvSystem(years=4, cloudiness=0.65, latitude_deg=-48, start="2015-08-20"),
    "10 years": PvSystem(years=10),
}
# Faults beyond the correlated noise.
HARD_CASES: dict[str, PvSystem | OtherSystem] = {
    "dirt and rain": PvSystem(soiling_per_day=0.001, rains_per_year=10),
    "a shift of 8 %": PvSystem(steps=((2.3, 0.92),)),
    "a shift of 3 %": PvSystem(steps=((2.3, 0.97),)),
}


def _rms(errors: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _row(system: PvSystem | OtherSystem, seeds: range, peer_records: int) -> str:
    theirs: list[float] = []
    ours, held, shifted = [], [], []
    for seed in seeds:
        record = simulate_record(system, seed) if isinstance(system, PvSystem) else other_record(system, seed)
        headline = headline_rate(record, Settings(gamma=GAMMA))
        ours.append(headline.rate - system.rate)
        held.append(headline.interval[0] <= system.rate <= headline.interval[1])
        shifted.append(bool(headline.shifts))
        if len(theirs) < peer_records:
            theirs.append(rdtools_rate_alone(record, GAMMA) - system.rate)
    row = f"{np.mean(held):6.1%}{_rms(ours):7.3f}{np.mean(shifted):14.1%}"
    return f"{row}{_rms(ours[: len(theirs)]):14.3f}{_rms(theirs):9.3f}" if theirs else row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=300, help="for each case")
    parser.add_argument("--peer-records", type=int, default=100, help="how many of them RdTools runs on")
    parser.add_argument("--first-seed", type=int, default=900_000)
    parser.add_argument("--hard", action="store_true", help="records with dirt or a shift")
    options = parser.parse_args()
    print("RMS errors are in %/yr.")
    print(f"{'':18}all {options.records:<27}RMS of the first {options.peer_records}")
    print(f"{'':18}held    RMS  shifts found      heliodaq  RdTools")
    for number, (name, system) in enumerate((HARD_CASES if options.hard else CASES).items()):
        first = options.first_seed + number * options.records
        print(
            f"{name:16}{_row(system, range(first, first + options.records), options.peer_records)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
