"""Cumulative registers to energy: drop the false readings, take the steps, cut them at midnight."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.energy.days import (
    DAY_US,
    HOUR_US,
    MINUTE_US,
    NEGLIGIBLE_SHARE,
    SHORT_US,
    Days,
    Flags,
    Floats,
    Ints,
    Pieces,
    Quality,
)
from analysis.energy.false_readings import ACC32_KWH, LAST_DIGIT_KWH, codes, misdated, unnegated

# A step is judged by the readings within this time, or this count if they are sparse, on either side.
MEMORY_US = 7 * DAY_US
MEMORY_READINGS = 8

_NEAR_MIDNIGHT_US = 2 * HOUR_US
# A meter that is read once a day, this near midnight, is read in the dark.
_DARK_US = 3 * HOUR_US
_ABRUPT_KW = 5.0
_ABRUPT_RATIO = 10
_LIKELY_RATIO = 3
_IMPOSSIBLE_RATIO = 30
# A leap is more than one count of a register in whole kWh. Stamps may be minutes off, so no step counts as shorter.
_LEAST_LEAP_KWH, _SHORTEST_STEP_HOURS = 1.05, 0.25
_LONGEST_UPDATE_US = 28 * HOUR_US
_IMPOSSIBLE_ALONE_KW = 1e5
_USUAL_ROLLOVERS_KWH = np.sort([*10.0 ** np.arange(3, 10), 2**16, ACC32_KWH / 2, ACC32_KWH])


@dataclass(frozen=True)
class Leap:
    """A step far above those beside it and the system's typical power, which is infinite where nothing shows it."""

    step: int
    kwh: float
    typical_kw: float


@dataclass(frozen=True)
class Steps:
    """The energy between each believed reading and the next; `time_us` is one longer than the rest.

    `last_upset_us` is when the register last fell or leapt. Later readings may change the verdict on that.
    `believed` is the place of each time among the readings given.
    """

    time_us: Ints
    kwh: Floats
    quality: Ints
    jitter_kwh: Floats
    last_upset_us: int | None
    believed: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    leaps: tuple[Leap, ...] = ()


def register_steps(
    time_us: Ints,
    total_kwh: Floats,
    *,
    meter: Ints | None = None,
    rollover_kwh: Floats | float = np.nan,
    nameplate_kw: float | None = None,
) -> Steps:
    """`meter` changes where the meter was exchanged. `rollover_kwh` is NaN where it is not known."""
    rollover_kwh = np.broadcast_to(rollover_kwh, total_kwh.shape)
    is_code = codes(total_kwh)
    upsets: list[int] = time_us[is_code][-1:].tolist()
    places = np.flatnonzero(~is_code)
    exchanges = [] if meter is None else (np.flatnonzero(np.diff(meter[places])) + 1).tolist()
    believed: list[Ints] = []
    kwh, quality, jitter, leaps = [], [], [], []
    for start, end in pairwise([0, *exchanges, len(places)]):
        own = places[start:end]
        one = _Register(time_us[own], total_kwh[own], rollover_kwh[own], nameplate_kw)
        if start:
            kwh.append(np.zeros(1))
            quality.append(np.array([Quality.EXCHANGE]))
        step_kwh, step_quality = one.steps()
        earlier = sum(map(len, believed))
        leaps += [replace(leap, step=leap.step + earlier) for leap in one.leaps(step_quality)]
        believed.append(own[one.places])
        kwh.append(step_kwh)
        quality.append(step_quality)
        jitter.append(one.jitter_kwh)
        upsets += one.upsets_us
    places = np.concatenate(believed)
    return Steps(
        time_us[places],
        np.concatenate(kwh),
        np.concatenate(quality),
        np.concatenate(jitter)[1:],
        max(upsets, default=None),
        places,
        tuple(leaps),
    )


class _Register:
    """One meter's readings, less the false ones."""

    def __init__(self, time_us: Ints, total: Floats, rollover: Floats, nameplate_kw: float | None) -> None:
        self.time_us, self.total, self._rollover, self._nameplate_kw = time_us, total, rollover, nameplate_kw
        self.places = np.arange(len(total))
        self.upsets_us: list[int] = []
        # A zero from a meter that has counted says nothing. After a true reset, the next reading shows it.
        self._keep((total != 0) | ~np.logical_or.accumulate(total != 0))
        self.total = unnegated(self.total, self._rollover)
        while run := misdated(self.time_us, self.total, MEMORY_US):
            self.upsets_us.append(int(self.time_us[run.start or run.stop]))
            self._keep(~np.isin(self.places, self.places[run]))
        self._take_steps()
        if len(self._falls):
            self.upsets_us.append(int(self.time_us[self._falls[-1]]))
            self._keep(self._without_excursions())
            self._take_steps()

    def _keep(self, chosen: Flags) -> None:
        if not chosen.all():
            self.time_us, self.total = self.time_us[chosen], self.total[chosen]
            self._rollover, self.places = self._rollover[chosen], self.places[chosen]

    def _take_steps(self) -> None:
        self._kwh, self._hours = np.diff(self.total), np.diff(self.time_us) / HOUR_US
        self._kw = np.maximum(self._kwh, 0) / self._hours
        self._beside_kw = np.append(0, self._kw[:-1]), np.append(self._kw[1:], 0)
        # Two steps of a 32-bit float, or the last digit of a display.
        self.jitter_kwh = np.maximum(np.abs(self.total) * 2.4e-7, LAST_DIGIT_KWH)
        self._falls = np.flatnonzero(self._kwh < -self.jitter_kwh[:-1]) + 1

    def _memory(self, index: int) -> tuple[int, int]:
        low, high = np.searchsorted(self.time_us, self.time_us[index] + np.array([-MEMORY_US, MEMORY_US]))
        return max(0, min(int(low), index - MEMORY_READINGS)), max(int(high), index + MEMORY_READINGS)

    def _without_excursions(self) -> Flags:
        """Each fall may begin a dip that leaps back, or end a spike that leapt up."""
        believed = np.ones(len(self.total), bool)
        for fall in self._falls.tolist():
            low, high = self._memory(fall)
            while believed[fall] and len(earlier := low + np.flatnonzero(believed[low:fall])):
                if self.total[earlier[-1]] - self.total[fall] <= self.jitter_kwh[earlier[-1]]:
                    break
                likely_kw = self._limits_kw(fall - 1)[0]
                later = np.arange(fall, min(high, len(believed)))
                stretches = [self._dip(earlier[-1], later, likely_kw), self._spike(earlier, fall, likely_kw)]
                if not any(map(len, stretches)):
                    break
                # Where both fit, as between two glitches, blame the shorter stretch.
                believed[min(filter(len, stretches), key=len)] = False
        return believed

    def _follows(self, first: Any, second: Any, likely_kw: float, *, wrapped: bool = False) -> Flags:
        """Whether the register could truly go from the first readings to the second."""
        gain_kwh = self.total[second] - self.total[first] + (self._rollover[first] if wrapped else 0)
        hours = np.maximum((self.time_us[second] - self.time_us[first]) / HOUR_US, 1)
        return np.asarray((gain_kwh >= -self.jitter_kwh[first]) & (gain_kwh <= likely_kw * hours))

    def _dip(self, last_true: int, later: Ints, likely_kw: float) -> Ints:
        depth = self.total[last_true] - self.total[later[0]]
        back = int(np.argmax(self._follows(last_true, later, likely_kw)))
        if back and np.diff(self.total[later[: back + 1]]).max() >= depth / 2:
            return later[:back]
        back = int(np.argmax(self._follows(last_true, later, likely_kw, wrapped=True)))
        return later[: back if back and not self._follows(later[back - 1], later[back], likely_kw) else 0]

    def _spike(self, earlier: Ints, fall: int, likely_kw: float) -> Ints:
        height = self.total[earlier[-1]] - self.total[fall]
        below = np.flatnonzero(self._follows(earlier, fall, likely_kw))
        if len(below) and np.diff(self.total[earlier[below[-1] :]]).max(initial=0) >= height / 2:
            return earlier[below[-1] + 1 :]
        below = np.flatnonzero(self._follows(earlier, fall, likely_kw, wrapped=True))
        false = earlier[below[-1] + 1 :] if len(below) else earlier[:0]
        return false[:0] if len(false) and self._follows(earlier[below[-1]], false[0], likely_kw) else false

    def steps(self) -> tuple[Floats, Ints]:
        kwh, quality = self._kwh.copy(), np.zeros(len(self._kwh), np.int64)
        # Some registers move only once an hour.
        hours = np.maximum(self._hours, 1)
        beside_kw = np.minimum(*self._beside_kw)
        leaps = np.flatnonzero(kwh / hours > np.maximum(_ABRUPT_KW, _ABRUPT_RATIO * beside_kw))
        for step in leaps.tolist():
            if kwh[step] > self._limits_kw(step)[1] * hours[step]:
                kwh[step], quality[step] = 0, Quality.JUMP
        self.upsets_us += self.time_us[leaps[-1:] + 1].tolist()
        for step in (self._falls - 1).tolist():
            kwh[step], quality[step] = self._fall(step, self._limits_kw(step)[0] * hours[step])
        return kwh, quality

    def leaps(self, quality: Ints) -> list[Leap]:
        """The jumps, and lesser leaps that the sun or the meter's power may yet explain."""
        kwh, hours = self._kwh, np.maximum(self._hours, _SHORTEST_STEP_HOURS)
        beside_kw = np.maximum(*self._beside_kw)
        is_abrupt = kwh > np.maximum(_LEAST_LEAP_KWH, _LIKELY_RATIO * beside_kw * hours)
        abrupt = np.flatnonzero(is_abrupt | (quality == Quality.JUMP))
        self.upsets_us += self.time_us[abrupt[-1:] + 1].tolist()
        found = []
        for step in abrupt.tolist():
            typical_kw, rises = self._typical_kw(step)
            if rises < MEMORY_READINGS and quality[step] != Quality.JUMP:
                if self._still_us(step) > _LONGEST_UPDATE_US:
                    found.append(Leap(step, kwh[step], np.inf))
            elif kwh[step] > _LIKELY_RATIO * typical_kw * hours[step] or quality[step] == Quality.JUMP:
                found.append(Leap(step, kwh[step], typical_kw or self._nameplate_kw or np.inf))
        return found

    def _still_us(self, step: int) -> int:
        """For how long the register had stood before this step."""
        other = np.flatnonzero(self.total[:step] != self.total[step])
        return int(self.time_us[step] - self.time_us[other[-1] + 1 if len(other) else 0])

    def _typical_kw(self, step: int) -> tuple[float, int]:
        """The 90th percentile of power in the other steps around that rose, and their number."""
        low, high = self._memory(step)
        others = np.concatenate([self._kw[low:step], self._kw[step + 1 : high]])
        others = others[others > 0]
        rank = int(0.9 * (len(others) - 1))
        return float(np.partition(others, rank)[rank]) if len(others) else 0.0, len(others)

    def _limits_kw(self, step: int) -> tuple[float, float]:
        """The most that the system is likely to make, and the most it can, by its nameplate and the steps around."""
        typical_kw = self._typical_kw(step)[0]
        likely_kw = max(_LIKELY_RATIO * typical_kw, 2 * (self._nameplate_kw or 0), _ABRUPT_KW)
        if self._nameplate_kw or (not typical_kw and self.total[step] == 0):
            return likely_kw, likely_kw
        return likely_kw, _IMPOSSIBLE_RATIO * typical_kw or _IMPOSSIBLE_ALONE_KW

    def _fall(self, step: int, likely_kwh: float) -> tuple[float, Quality]:
        before, after, rollover = self.total[step], self.total[step + 1], self._rollover[step]
        widest_kwh = rollover / 2
        if np.isnan(rollover):
            rollover = _USUAL_ROLLOVERS_KWH[np.searchsorted(_USUAL_ROLLOVERS_KWH[:-1], before)]
            widest_kwh = rollover / 20
        if 0 <= rollover - before + after <= min(likely_kwh, widest_kwh):
            return float(rollover - before + after), Quality.OK
        # The newest reading may yet prove false.
        from_zero = step + 2 < len(self.total) and 0 <= after <= min(likely_kwh, before / 2)
        return float(after) if from_zero else 0.0, Quality.RESET


def step_days(steps: Steps, zone: str) -> Days:
    if not len(steps.kwh):
        return Days.joined()
    pieces = Pieces(steps.time_us[:-1], steps.time_us[1:], zone)
    kwh = steps.kwh[pieces.span] * pieces.share
    quality = steps.quality[pieces.span]
    unsure = _unsure(steps, pieces, pieces.day_sums(kwh))
    quality[unsure] = np.maximum(quality[unsure], Quality.GAP)

    step_us = np.diff(steps.time_us)
    unseen_us = (pieces.start[0] - pieces.day_start[0], pieces.day_end[-1] - pieces.end[-1])
    for edge in (0, -1):
        if unseen_us[edge] > np.clip(step_us[edge], 5 * MINUTE_US, _NEAR_MIDNIGHT_US):
            quality[edge] = max(quality[edge], Quality.PARTIAL)
    days = pieces.days(kwh, quality)
    # A reading just past midnight closes a day; it does not open an empty one.
    seen_us = np.add.reduceat(pieces.end - pieces.start, pieces.day_firsts())
    return Days(days.day, np.maximum(days.kwh, 0), days.quality).where(
        (seen_us > _NEAR_MIDNIGHT_US) | (days.kwh > 0) | (days.quality > Quality.PARTIAL)
    )


def _unsure(steps: Steps, pieces: Pieces, day_kwh: Floats) -> Ints:
    """The pieces that begin or end at a midnight when the register is not known."""
    cut = pieces.cut
    span = pieces.span[cut]
    start, end = steps.time_us[span], steps.time_us[span + 1]
    is_daily = np.abs(end - start - DAY_US) <= _DARK_US
    near_us = np.where(is_daily, _DARK_US, np.minimum((end - start) // 10, _NEAR_MIDNIGHT_US))

    def is_known(midnight: Ints) -> Flags:
        return np.asarray(np.minimum(midnight - start, end - midnight) <= near_us)

    known = (is_known(pieces.day_start[cut]) & is_known(pieces.day_end[cut])) | (end - start <= SHORT_US)
    has_reading = (pieces.start[cut] == start) | (pieces.end[cut] == end)
    still = steps.kwh[span] <= NEGLIGIBLE_SHARE * day_kwh[cut] + steps.jitter_kwh[span]
    return np.asarray(cut[~(known | (still & has_reading))])
