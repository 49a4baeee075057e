"""The three experiments of Jordan and Kurtz (2010), on simulated records with a known rate.

Each figure is the RMS error in %/yr, on PVUSA ratings as in the paper. "plain line" is the paper's least
squares, without seasons.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis import InputError
from analysis.degradation import Settings
from analysis.degradation.comparison import ESTIMATORS
from analysis.degradation.preparation import prepare
from analysis.degradation.series import Series
from simulators.pv_record import PvSystem, simulate_record

SYSTEM = PvSystem(years=5, daily_noise=0.01, start="2015-04-01")
SEEDS = range(800_000, 800_030)
_OUTLIER_FACTOR = 0.8
_SHIFT_FACTOR = 1.1


def _plain_line(series: Series) -> float:
    slope, initial = np.polyfit(series.years, series.values, 1)
    return float(100 * slope / initial)


METHODS: dict[str, Callable[[Series], float]] = {"plain line": _plain_line} | {
    name: lambda series, estimator=estimator: estimator(series).rate
    for name, estimator in ESTIMATORS.items()
    if name != "multi_year"
}


def ratings(system: PvSystem, seed: int, period: str, settings: Settings) -> Series:
    prepared = prepare(simulate_record(system, seed), settings)
    return prepared.performance.series("pvusa", period, prepared.cleaned.chain.kept)


def with_outliers(series: Series, count: int, seed: int) -> Series:
    values = series.values.copy()
    values[np.random.default_rng(seed).permutation(len(values))[:count]] *= _OUTLIER_FACTOR
    return replace(series, values=values)


def rms_error(method: str, records: list[Series]) -> float | None:
    """None if a record is too short for the method."""
    try:
        return float(np.sqrt(np.mean([(METHODS[method](series) - SYSTEM.rate) ** 2 for series in records])))
    except InputError:
        return None


def _row(title: str, records: list[Series]) -> None:
    errors = (rms_error(method, records) for method in METHODS)
    print(f"{title:24}", *(f"{'too short' if x is None else f'{x:.2f}':>13}" for x in errors), flush=True)


def main() -> None:
    print(f"{f'{len(SEEDS)} records':24}", *(f"{name[:13]:>13}" for name in METHODS))
    as_is = Settings(find_shifts=False)
    monthly, weekly = (
        [ratings(SYSTEM, seed, period, as_is) for seed in SEEDS] for period in ("monthly", "weekly")
    )
    print("Months that read 20 % low. The paper: least squares fails at 1, decomposition at 2, ARIMA at 4.")
    for count in range(6):
        _row(
            f"  {count} outliers", [with_outliers(series, count, seed) for seed, series in enumerate(monthly)]
        )
    print("The first two years read 10 % high. The paper: the residual-minimising factor mends it.")
    shifted = replace(SYSTEM, steps=((0, _SHIFT_FACTOR), (2, 1 / _SHIFT_FACTOR)))
    for title, settings in (("  not corrected", as_is), ("  found and corrected", Settings())):
        _row(title, [ratings(shifted, seed, "monthly", settings) for seed in SEEDS])
    print("Shorter records. The paper: ARIMA needs 2 years (1.5 weekly), the others 3 to 5.")
    for records in (monthly, weekly):
        for years in (1.5, 2, 3, 4, 5):
            _row(f"  {years} years, {records[0].period}", [one.where(one.years < years) for one in records])


if __name__ == "__main__":
    main()
