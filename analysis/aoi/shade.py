"""Pairs readings taken behind a screen with the open ones at the same angle, allowing for the time between."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats, Indices, Mask, known_means
from analysis.aoi.equation import at_25_c, temperature_factor
from analysis.aoi.inputs import Budget, Module
from analysis.aoi.models import PLAIN_GLASS_A_R, martin_ruiz
from analysis.aoi.samples import (
    BEHIND_DEG,
    REFERENCE_WITHIN_DEG,
    SAME_ANGLE_WITHIN_DEG,
    column,
    cosine,
    current_a,
    temperature_c,
    times_s,
)
from analysis.notices import InputError, Notice

_SCREEN_MOVES_S = 2.0
_USUAL_GAP_S = 30.0
# Under a clear sky, diffuse light wanders by about this share of itself in a minute.
_U_WANDER = 0.005
# Two cells of one make differ by this much in their response to diffuse light.
_U_MATCH = 0.02
# A screen that covers a module takes away at least this share of what plain glass would make of the beam.
_LEAST_BLOCKED_SHARE = 0.5
_MOST_MISSED_SHARE = 0.25


def pair_shaded_rows(
    samples: pd.DataFrame, modules: Sequence[Module], budget: Budget, matched_cell: str | None
) -> tuple[pd.DataFrame, list[Notice]]:
    """The open rows, and a warning for each module that the screen missed.

    For the others, the rows gain `blocked_NAME` [A] and its relative uncertainties: `u_screen_NAME`, which all
    angles share, and `u_wander_NAME`, which they do not.
    """
    names = [module.name for module in modules]
    if matched_cell is not None and matched_cell not in names:
        raise InputError(f"The matched cell {matched_cell!r} must be one of the modules: {', '.join(names)}.")
    flag = column(samples, "shaded")
    if not np.isin(flag[np.isfinite(flag)], (0, 1)).all():
        raise InputError("Column shaded must hold 1 where the beam was blocked, and 0 or nothing elsewhere.")
    if not (flag == 1).any():
        if matched_cell:
            raise InputError("A matched cell needs readings behind a screen. Sweep with --shade.")
        return samples, []
    pairs = _Pairs(samples, flag == 1)
    warnings, added = [], {}
    found = {module.name: pairs.blocked(module) for module in modules}
    for module in modules:
        own, u_screen = found[module.name], budget.screen_limit_percent / 100 / 3**0.5
        if own is None and matched_cell and (cell := found[matched_cell]):
            ratio = pairs.at_normal_a(module) / pairs.at_normal_a(modules[names.index(matched_cell)])
            own, u_screen = (cell[0] * ratio, *cell[1:]), float(np.hypot(u_screen, _U_MATCH))
        if own is None:
            message = (
                f"{module.name}: its current hardly fell behind the screen, so its shaded readings were not used. "
                "Cover it wholly, or name a matched cell that was covered."
            )
            warnings.append(Notice("shade_unusable", message))
            continue
        blocked_a, u_trend, u_wander = own
        to_own_temperature = temperature_factor(temperature_c(samples, module), module.alpha_isc_per_c)
        added[f"blocked_{module.name}"] = blocked_a * to_own_temperature
        added[f"u_screen_{module.name}"] = np.hypot(u_screen, u_trend)
        added[f"u_wander_{module.name}"] = u_wander
    return samples.assign(**added)[pairs.open], warnings


class _Pairs:
    """A visit is one stay at one angle, with its open and shaded rows in any order."""

    def __init__(self, samples: pd.DataFrame, shaded: Mask) -> None:
        self._samples, self._aoi_deg, self._time_s = samples, column(samples, "aoi"), times_s(samples)
        dwell = pd.Series(column(samples, "dwell"))
        dwell_deg = pd.Series(self._aoi_deg).groupby(dwell).mean()
        visits = (~(dwell_deg.diff().abs() <= SAME_ANGLE_WITHIN_DEG)).cumsum()
        self._visit: Indices = np.asarray(dwell.map(visits).fillna(0), dtype=np.intp)
        settled = self._settled(shaded, dwell)
        self.open, self._shaded = ~shaded & settled, shaded & settled

    def _settled(self, shaded: Mask, dwell: "pd.Series[float]") -> Mask:
        """Without the rows on either side of a change within a dwell, if that leaves any."""
        time_s, changed = pd.Series(self._time_s), np.r_[False, shaded[1:] != shaded[:-1]]
        change_s = time_s.where(changed & (dwell.diff() == 0))
        near = (time_s - change_s.ffill() < _SCREEN_MOVES_S) | (change_s.bfill() - time_s <= _SCREEN_MOVES_S)
        return np.asarray(~near | near.groupby([self._visit, shaded]).transform("all"))

    def _mean(self, values: Floats, rows: Mask) -> Floats:
        """Of these rows of each row's visit."""
        return known_means(np.where(rows, values, np.nan), self._visit)[self._visit]

    def _at_25_a(self, module: Module) -> Floats:
        isc_a = current_a(self._samples, f"isc_{module.name}")
        return at_25_c(isc_a, temperature_c(self._samples, module), module.alpha_isc_per_c)

    def at_normal_a(self, module: Module) -> float:
        return float(pd.Series(self._at_25_a(module))[self.open & self._at_normal].mean())

    @property
    def _at_normal(self) -> Mask:
        return np.abs(self._aoi_deg) <= REFERENCE_WITHIN_DEG

    def blocked(self, module: Module) -> tuple[Floats, Floats, Floats] | None:
        """For each row: the shaded current at 25 °C, and its relative u from the trend and from wandering."""
        isc_a = self._at_25_a(module)
        shaded_a, open_a = self._mean(isc_a, self._shaded), self._mean(isc_a, self.open)
        beam_a = (
            self.at_normal_a(module) * cosine(self._aoi_deg) * martin_ruiz(self._aoi_deg, PLAIN_GLASS_A_R)
        )
        # A quarter of the light at AOI 0 may be diffuse.
        covered = open_a - shaded_a > _LEAST_BLOCKED_SHARE * 0.75 * beam_a
        wanted = self.open & (np.abs(self._aoi_deg) < BEHIND_DEG)
        if not (covered & self._at_normal).any() or np.mean(~covered[wanted]) > _MOST_MISSED_SHARE:
            return None
        rows = self._shaded & covered & np.isfinite(isc_a)
        since_s = self._time_s - self._mean(self._time_s, rows)
        gap_s = np.nan_to_num(self._mean(since_s, self.open), nan=_USUAL_GAP_S)
        relative = isc_a / shaded_a - 1
        trend_per_s, u_trend_per_s = _trend(since_s[rows], relative[rows])
        count = np.bincount(self._visit, rows)[self._visit]
        noise = float(np.std(relative[rows])) / np.sqrt(np.where(count > 0, count, np.nan))
        return (
            np.where(covered, shaded_a * (1 + trend_per_s * np.nan_to_num(since_s)), np.nan),
            u_trend_per_s * np.abs(gap_s),
            np.hypot(_U_WANDER * np.sqrt(np.abs(gap_s) / 60), noise),
        )


def _trend(since_s: Floats, relative: Floats) -> tuple[float, float]:
    """The relative change per second that all shaded stays share, if they show it better than it is known anyway."""
    information, u_per_s = float(since_s @ since_s), _U_WANDER / 60
    if not information > 0:
        return 0.0, u_per_s
    slope = float(since_s @ relative) / information
    error = float(np.std(relative - slope * since_s)) / information**0.5
    return (slope, error) if error < max(u_per_s, abs(slope) / 3) else (0.0, u_per_s)
