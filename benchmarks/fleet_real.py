"""`fleet` on real records: known changes put into the UCSD fleet, and Las Vegas beside rates with irradiance.

python -m benchmarks.fleet_real FOLDER, which holds ucsd_daily_kwh.csv and las-vegas/pvdaq_*_hourly.csv.gz
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.fleet import analyse_fleet

# RdTools 3.2.1, sensor year-on-year, DC power, to 2018-08-03.
WITH_IRRADIANCE = {"34": (-0.36, -0.57, -0.13), "1276": (-0.02, -0.29, 0.17), "1277": (0.12, -0.14, 0.45)}


def rate_of(daily_kwh, name):
    return next(system.rate for system in analyse_fleet(daily_kwh).systems if system.name == name)


def with_extra_loss(daily_kwh, system):
    years = (daily_kwh.index - pd.Timestamp(system.start)).days / 365.25
    return daily_kwh.assign(**{system.name: daily_kwh[system.name] * (1 - 0.01 * years)})


def with_low_year(daily_kwh, name, first):
    changed = daily_kwh.copy()
    changed.loc[first : first + pd.Timedelta(days=364), name] *= 2 / 3
    return changed


def las_vegas_daily(folder):
    """Sums of hourly DC power on complete days. The unit changes on 2018-08-04."""
    columns = {}
    for name in WITH_IRRADIANCE:
        table = pd.read_csv(folder / f"pvdaq_{name}_hourly.csv.gz", usecols=["time", "dc_power_measured"])
        power = table.dc_power_measured.set_axis(pd.to_datetime(table.time))[:"2018-08-03"]
        columns[name] = power.where(power > -1000).clip(lower=0).resample("D").sum(min_count=24)
    return pd.DataFrame(columns)


def main():
    folder = Path(sys.argv[1])
    daily_kwh = pd.read_csv(folder / "ucsd_daily_kwh.csv", index_col=0, parse_dates=True)
    print("Change of rate by an extra 1 %/yr, and by each year at two-thirds")
    moves = defaultdict(list)
    for system in analyse_fleet(daily_kwh).systems:
        extra = rate_of(with_extra_loss(daily_kwh, system), system.name) - system.rate
        firsts = pd.date_range(system.start, system.end - pd.Timedelta(days=365), freq="2QS")
        own = [
            rate_of(with_low_year(daily_kwh, system.name, first), system.name) - system.rate
            for first in firsts
        ]
        print(f"{system.name:18}{extra:6.2f} |", *(f"{move:6.2f}" for move in own), flush=True)
        for first, move in zip(firsts, own, strict=True):
            margin_days = min((first.date() - system.start).days, (system.end - first.date()).days - 365)
            moves["mid-record" if margin_days > 182 else "within half a year of an end"].append(
                (abs(move), abs(move) / system.u)
            )
    for place, pairs in moves.items():
        sizes, in_u = np.transpose(pairs)
        print(
            f"Low years {place}: {np.sum(sizes < 0.3)} of {len(sizes)} under 0.3; "
            f"median {np.median(sizes):.2f}, largest {sizes.max():.2f}, and at most {in_u.max():.1f} u"
        )
    for system in analyse_fleet(las_vegas_daily(folder / "las-vegas")).systems:
        both = (system.rate, *system.interval, *WITH_IRRADIANCE[system.name])
        print(
            "Las Vegas {}: {:.2f} ({:.2f} to {:.2f}); with irradiance {:.2f} ({:.2f} to {:.2f})".format(
                system.name, *both
            )
        )


if __name__ == "__main__":
    main()
