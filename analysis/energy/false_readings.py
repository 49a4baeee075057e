"""Readings that are not what they seem: codes for "no value", negated counts, and stamps from a wrong clock."""

import numpy as np

from analysis.energy.days import DAY_US, Flags, Floats, Ints

# The ends of 32- and 64-bit integers, in every unit from 0.1 Wh to 1 MWh.
_ENDS = np.array([2**31 - 1, 2**31, 2**32 - 1, 2**32, 2**63, 2**64], float)
_CODES_KWH = np.sort(np.outer(_ENDS, 10.0 ** np.arange(-4, 4)), axis=None)
# Where a counter of Wh in 32 bits, as SunSpec has, returns to zero.
ACC32_KWH = 2**32 / 1000
# Just over the last digit of a display.
LAST_DIGIT_KWH = 0.011
# More than a register that restarts each day loses at midnight, on most roofs.
_FAR_KWH = 100.0
_LONG_GAP_US, _LONG_GAP_STEPS = 2 * DAY_US, 20


def codes(total_kwh: Floats) -> Flags:
    """Readings that mean "no value": all ones, or any one number to which the register keeps leaping and back."""
    is_code: Flags = total_kwh > _CODES_KWH[0] - 1
    large = total_kwh[is_code]
    nearest = _CODES_KWH[np.searchsorted(_CODES_KWH[:-1], large * (1 - 1e-12))]
    is_code[is_code] = np.abs(large - nearest) <= 1e-12 * large

    runs = total_kwh[total_kwh != 0]
    runs = runs[np.diff(runs, prepend=np.nan) != 0]
    change = np.diff(runs)
    is_far = np.abs(change) > np.maximum(np.maximum(np.abs(runs[1:]), np.abs(runs[:-1])) / 2, _FAR_KWH)
    if is_far.sum() < 2:
        return is_code
    leaps = np.sign(change) * is_far
    into, out = np.append(-leaps[0], leaps), np.append(leaps, -leaps[-1])
    values, counts = np.unique(runs[into * out < 0], return_counts=True)
    # The true value of a night stands between such leaps too, but the register also reaches it by counting.
    return is_code | np.isin(total_kwh, np.setdiff1d(values[counts > 1], runs[into * out >= 0]))


def unnegated(total_kwh: Floats, rollover_kwh: Floats) -> Floats:
    """A negated counter falls from zero or, read as unsigned, from its rollover. This gives its magnitude."""
    top_kwh = np.where(total_kwh < 0, 0, np.where(np.isnan(rollover_kwh), ACC32_KWH, rollover_kwh))
    could_be = (total_kwh < 0) | ((total_kwh > top_kwh / 2) & (total_kwh < top_kwh))
    change = np.diff(total_kwh[could_be])
    if np.count_nonzero(change < 0) < max(2, 1 + 2 * int(np.count_nonzero(change > 0))):
        return total_kwh
    return np.where(could_be, top_kwh - total_kwh, total_kwh)


def misdated(time_us: Ints, total_kwh: Floats, longest_us: int) -> slice | None:
    """A short run at either end of the record, far from the rest in time, whose counts belong within the rest.

    A clock that was briefly a year ahead, or in 1970, leaves such a run.
    """
    step_us = np.diff(time_us)
    gaps = np.flatnonzero(step_us > _LONG_GAP_US)
    if len(gaps):
        gaps = gaps[step_us[gaps] > _LONG_GAP_STEPS * np.quantile(step_us, 0.5, method="lower")]
    found = []
    for gap in gaps.tolist():
        before, after = total_kwh[: gap + 1], total_kwh[gap + 1 :]
        beside = np.append(np.diff(before[-4:]), np.diff(after[:4]))
        slack_kwh = 2 * beside.max(initial=0) + LAST_DIGIT_KWH
        # Runs of a day or more must not look like the two sides of a reset.
        for run, is_out_of_order, is_no_reset in (
            (slice(gap + 1, None), after.max() <= before[-1] + slack_kwh, after[0] >= before[-1] / 2),
            (slice(gap + 1), before.min() >= after[0] - slack_kwh, before[-1] <= after[-1]),
        ):
            run_us = np.ptp(time_us[run])
            if is_out_of_order and run_us < (min(longest_us, step_us[gap]) if is_no_reset else DAY_US):
                found.append(run)
    return min(found, key=lambda run: len(time_us[run]), default=None)
