"""A PV system whose true production is known, and the ways in which its register goes wrong."""

import numpy as np
import pandas as pd


def production(seed=0, *, days=6, minutes=15, zone="UTC", start="2025-03-06", peak_kw=5.0):
    """Times (one more than the steps), each step's kWh, and the true kWh of each local day."""
    first = pd.Timestamp(start)
    ends = [(first + pd.Timedelta(days=n)).tz_localize(zone) for n in (0, days)]
    times = pd.date_range(*ends, freq=f"{minutes}min", unit="us")
    local = times[:-1]
    hour = (local.hour + (local.minute + minutes / 2) / 60).to_numpy()
    random = np.random.default_rng(seed)
    day = pd.factorize(local.date)[0]
    sky = random.uniform(0.2, 1, days)[day] * random.uniform(0.7, 1, len(local))
    kwh = peak_kw * sky * np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * minutes / 60
    return times.asi8, kwh, np.bincount(day, kwh)


def register(kwh, start_kwh=12_345.0):
    return start_kwh + np.append(0, np.cumsum(kwh))


def with_glitches(total, random, count, peak_kw):
    """False readings that return, apart from each other and from the ends."""
    total = total.copy()
    for at in random.choice(np.arange(5, len(total) - 30, 30), count, replace=False):
        run = slice(at, at + random.choice([1, 1, 3, 12]))
        total[run] = (
            random.choice([0, 0.37, 2]) * total[run]
            if random.random() < 0.6
            else total[run] + random.choice([-100 * peak_kw, 16 * peak_kw, 4e6])
        )
    return total
