"""A second fleet generator, unlike simulators.yard on purpose: statistical, cloudy and untidy.

No geometry, a two-state sky, compounding loss, heavy-tailed noise, spikes and stray zeros.
"""

import numpy as np
import pandas as pd


def rough_fleet(seed, rates, *, years=5, clear_share=0.3, noise=0.02, between_years=0.01, faults=True):
    """Daily kWh, and each system's mean change in % of its initial output per year."""
    rng = np.random.default_rng(seed)
    days = round(years * 365.25)
    time = np.arange(days) / 365.25
    phase = 2 * np.pi * (time + rng.random())
    spell = np.cumsum(rng.random(days) < 0.45)
    is_clear = rng.random(days + 1)[spell] < clear_share * (1 + 0.5 * np.cos(phase))
    sky = np.where(is_clear, rng.normal(1, 0.02, days), 0.08 + 0.9 * rng.beta(2, 1.6, days))
    sky *= (1 + 0.5 * np.cos(phase)) * (1 + rng.normal(0, between_years, int(years) + 2))[time.astype(int)]
    kwh, truth = {}, {}
    for number, rate in enumerate(rates):
        first = int(rng.uniform(0, days - 800)) if number % 4 == 3 and days > 800 else 0
        age = time - time[first]
        season = 1 + rng.uniform(-0.15, 0.15) * np.cos(phase + rng.normal(0, 0.5))
        drift = np.convolve(rng.normal(size=days + 29), 0.8 ** np.arange(30), "valid") * 0.6
        scatter = np.exp(noise * (0.7 * rng.standard_t(4, days) + 0.6 * drift))
        values = rng.uniform(5, 900) * sky * season * (1 + rate / 100) ** age * scatter
        if faults:
            for _ in range(rng.poisson(2)):
                start = rng.integers(days)
                values[start : start + rng.integers(3, 90)] *= rng.choice([0, np.nan, 0.5, 0.75])
            odd = rng.random(days) < 0.03
            values[odd] *= rng.choice([0, np.nan, np.nan, 0.3, 3, 100], odd.sum())
        values[:first] = np.nan
        name = f"S{number}"
        kwh[name], truth[name] = values, 100 * ((1 + rate / 100) ** age[-1] - 1) / age[-1]
    return pd.DataFrame(kwh, index=pd.date_range("2012-03-10", periods=days, name="date")), truth
