"""Named filters. Each says which readings it rejects, given those that earlier filters kept."""

from dataclasses import dataclass, field

import numpy as np

from analysis.degradation.arrays import Floats, Mask, median_by, running_median, runs
from analysis.degradation.readings import Readings
from analysis.trend.arrays import YEAR_DAYS

RULES = {
    "missing": "no power or no irradiance",
    "sentinels": "a logger's code for no value, or an impossible irradiance",
    "excluded": "in a period that was given to exclude",
    "irradiance": "outside 200 to 1200 W/m²",
    "temperature": "no usable temperature",
    "outage": "under an eighth of the usual power per irradiance, or over 8 times it",
    "clipping": "bright enough to reach the inverter's limit in any year",
    "stuck": "power or irradiance unchanged for over 3 hours and 4 readings",
    "outliers": "power per irradiance a third below or a half above the 41-day median",
    "dkasc_steps": "irradiance or temperature moved by more than the mean + 1 sd of its steps",
    "dkasc_irradiance": "outside 600 to 1200 W/m²",
    "dkasc_performance_ratio": "performance ratio outside 0.5 to 1.1",
    "dkasc_quantiles": "outside the 12-month moving 20 % and 80 % quantiles",
}
_MAX_CLIPPED_ELASTICITY = 0.3


@dataclass
class Chain:
    """`after` maps each filter applied so far to the readings left by it."""

    kept: Mask
    after: dict[str, Mask] = field(default_factory=dict)

    def reject(self, name: str, rejected: Mask) -> None:
        self.kept = self.after[name] = self.kept & ~rejected


def outside(values: Floats, low: float | Floats, high: float | Floats) -> Mask:
    return ~((values >= low) & (values <= high))


def is_stuck(values: Floats, step_days: float, hours: float) -> Mask:
    run = np.cumsum(np.diff(values, prepend=np.nan) != 0)
    return np.asarray(np.bincount(run)[run] > max(4, hours / 24 / step_days))


def stuck(readings: Readings, kept: Mask) -> Mask:
    rejected = np.zeros(len(kept), dtype=bool)
    for values in (readings.power, readings.poa):
        found = is_stuck(values, readings.step_days, hours=3)
        # Totals that are steady throughout were normalised or rounded, and are not stuck.
        if not readings.is_totals or found[kept].mean() < 0.5:
            rejected |= found
    return rejected


def outage(readings: Readings, ratio: Floats, kept: Mask) -> Mask:
    """Weeks far from the usual level that still follow the sun are a shift, and are judged by their own level."""
    running = kept & (ratio > 0)
    if not running.any():
        return kept
    days, daily = median_by(readings.day[running], ratio[running])
    typical = np.quantile(daily, 0.6)
    usual = np.full(len(ratio), typical)
    level = running_median(daily, readings.width(41)) / typical
    for start, stop in runs(np.sign(np.log(level)) * outside(level, 1 / 4, 4)):
        is_far = not 1 / 4 <= level[start] <= 4
        if is_far and readings.is_live(rows := running & readings.between(days[start], days[stop - 1])):
            usual[rows] = np.median(daily[start:stop])
    return outside(ratio, usual / 8, usual * 8)


def clipping(readings: Readings, expected: Floats, kept: Mask) -> Mask:
    """Rejects by the light, not the power: else ageing would let ever brighter readings through."""
    if readings.is_totals:
        return np.zeros(len(kept), dtype=bool)
    power, light = readings.power[kept], expected[kept]
    year = (readings.day[kept] - readings.day[0]) // YEAR_DAYS
    onset = min(_clipping_onset(power[year == one], light[year == one]) for one in np.unique(year))
    return expected > 0.95 * onset


def _clipping_onset(power: Floats, expected: Floats) -> float:
    """The expected output at which power stops rising; infinite if it never does."""
    if len(power) < 300:
        return np.inf
    limit = _hard_limit(power, expected) or _soft_limit(power, expected)
    below = (power < 0.9 * limit) & (power > 0.4 * limit)
    return limit / float(np.quantile(power[below] / expected[below], 0.75)) if below.any() else np.inf


def _hard_limit(power: Floats, expected: Floats) -> float:
    """The power at which readings pile up, though the light differs between them; 0 if there is none."""
    limit = float(np.quantile(power, 0.995))
    at_limit, just_below = (np.abs(power / limit - centre) < 0.003 for centre in (1, 0.985))
    if at_limit.mean() < 0.01 or at_limit.sum() < 3 * just_below.sum():
        return 0
    low, high = np.quantile(expected[at_limit], [0.1, 0.9])
    return limit if high > 1.02 * low else 0


def _soft_limit(power: Floats, expected: Floats) -> float:
    """The level of a noisy plateau under the brightest light; 0 if there is none."""
    order = np.argsort(expected)
    top, bright = order[int(0.97 * len(order)) :], order[int(0.88 * len(order)) : int(0.94 * len(order))]
    rise, more_light = (
        np.median(values[top]) / np.median(values[bright]) - 1 for values in (power, expected)
    )
    limit = float(np.median(power[top]))
    # A faulty irradiance sensor also stops power rising with the light, but leaves no plateau.
    is_level = np.mean(np.abs(power[top] / limit - 1) < 0.03) > 0.6
    return limit if is_level and rise < _MAX_CLIPPED_ELASTICITY * more_light else 0


def outliers(readings: Readings, ratio: Floats, kept: Mask) -> Mask:
    days, daily = median_by(readings.day[kept], ratio[kept])
    level = np.interp(readings.day, days, running_median(daily, readings.width(41)))
    return outside(ratio, level / 1.5, level * 1.5)


def apply_dkasc(chain: Chain, readings: Readings, temperature_c: Floats, performance_ratio: Floats) -> None:
    """The filters of the Desert Knowledge Australia Solar Centre study, in its order."""
    chain.reject("dkasc_steps", _jumps(readings, readings.poa) | _jumps(readings, temperature_c))
    chain.reject("dkasc_irradiance", outside(readings.poa, 600, 1200))
    chain.reject("dkasc_performance_ratio", outside(performance_ratio, 0.5, 1.1))
    chain.reject("dkasc_quantiles", _outside_moving_quantiles(readings, performance_ratio, chain.kept))


def _jumps(readings: Readings, values: Floats) -> Mask:
    steps = np.abs(np.diff(values, prepend=np.nan))
    steps[np.diff(readings.time, prepend=np.nan) > 1.5 * readings.step_days] = np.nan
    by_day = steps[np.isfinite(steps) & (readings.poa > 20)]
    return np.asarray(steps > (by_day.mean() + by_day.std() if len(by_day) else np.inf))


def _outside_moving_quantiles(readings: Readings, ratio: Floats, kept: Mask) -> Mask:
    """The band of each whole year, month by month, carried on to the ends along its own slope.

    A window cut short at the ends would lag the trend there, and flatten it.
    """
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(readings.day[rows], kind="stable")]
    day, values = readings.day[rows], ratio[rows]
    if not len(day) or np.ptp(day) < 430:
        return np.zeros(len(kept), dtype=bool)
    middles = np.arange(day[0] + 182, day[-1] - 181, 30)
    windows = np.searchsorted(day, middles[:, None] + [-182, 183])
    is_filled = windows[:, 1] > windows[:, 0]
    middles = middles[is_filled]
    band = np.array([np.quantile(values[first:stop], [0.2, 0.8]) for first, stop in windows[is_filled]])
    slope = np.polyfit(middles, band.mean(axis=1), 1)[0] if len(middles) > 1 else 0
    beyond = slope * (readings.day - readings.day.clip(middles[0], middles[-1]))
    low, high = (np.interp(readings.day, middles, edge) + beyond for edge in band.T)
    return outside(ratio, low, high)
