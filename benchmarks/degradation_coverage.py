"""How often the 95 % interval holds a simulated truth, and the RMS error, beside RdTools on the same records.

The noise has a day-to-day correlation of 0.8. Neither program is told the true gamma.
"""

import argparse

import numpy as np

from analysis.degradation import Settings, headline_rate
from benchmarks.degradation_other_world import OtherSystem, other_record
from benchmarks.degradation_records import GAMMA, rdtools_rate
from simulators.pv_record import PvSystem, simulate_record

CASES: dict[str, PvSystem | OtherSystem] = {
    "2 years": PvSystem(years=2.01),
    "5 years": PvSystem(years=5),
    "10 years": PvSystem(years=10),
    "4 years, cloudy": PvSystem(years=4, cloudiness=0.65, latitude_deg=-48, start="2015-08-20"),
    "other, 2 years": OtherSystem(years=2),
    "other, 5 years": OtherSystem(years=5),
    "other, 3, south": OtherSystem(years=3, latitude_deg=-33.9, longitude_deg=151.2, zone="Etc/GMT-10"),
}


def _figures(found: list[tuple[float, tuple[float, float]]], truth: float) -> str:
    held = np.mean([low <= truth <= high for _, (low, high) in found])
    rms = np.sqrt(np.mean([(rate - truth) ** 2 for rate, _ in found]))
    return f"{held:6.1%} {rms:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=300, help="for each case")
    parser.add_argument("--peer-records", type=int, default=60, help="how many of them RdTools runs on")
    parser.add_argument("--first-seed", type=int, default=700_000)
    options = parser.parse_args()
    print("Targets: 92 to 98 % held, and an RMS error (%/yr) no worse than RdTools'.")
    print(f"{'':17}all {options.records:<24}the first {options.peer_records}")
    print(f"{'':17}held   RMS   false shifts   heliodaq       RdTools")
    for name, system in CASES.items():
        ours, theirs, shifted = [], [], 0
        for number in range(options.records):
            seed = options.first_seed + number
            record = (
                simulate_record(system, seed) if isinstance(system, PvSystem) else other_record(system, seed)
            )
            headline = headline_rate(record, Settings(gamma=GAMMA))
            ours.append((headline.rate, headline.interval))
            shifted += bool(headline.shifts)
            # RdTools refuses a record of just two years.
            if number < options.peer_records and system.years > 2:
                theirs.append(rdtools_rate(record, GAMMA))
        paired = (_figures(found, system.rate) for found in (ours[: len(theirs)], theirs) if theirs)
        print(f"{name:16}{_figures(ours, system.rate)}  {shifted:<13}", "   ".join(paired), flush=True)


if __name__ == "__main__":
    main()
