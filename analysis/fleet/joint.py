"""The robust joint fit: log kWh = day effect + each system's level, trend, season and steps."""

from collections.abc import Sequence

import numpy as np

from analysis.fleet.day_effect import Curves, solve_day_effect
from analysis.fleet.tracks import PASSES, Track, TrackFit, YardDays, has_moved
from analysis.trend.arrays import Array, robust_sd
from analysis.trend.envelope import REAL_SKY, Envelope, Sky, clear_day_curve, fit_envelope
from analysis.trend.regression import TREND, smooth_design
from analysis.trend.seasons import seasonal_scatter

# One system alone gets REAL_SKY, which holds the wander of one instrument. A fleet's mean averages that out.
# Whole months hold the cloud too, whose sum differs by about 4 % between years.
_FLEET_SKY = Sky(between_years=0.01, drift_per_year=0.002)
_MONTHLY_SKY = Sky(between_years=0.04, drift_per_year=0.003, quantile=0.5)

_HARMONICS, _MONTHLY_HARMONICS = 4, 2
_BINS, _BINS_IN_LARGE_YARD = 40, 26  # a large yard pools its noise well, and is in more of a hurry
_SEASON_REACH_WEEKS = 3
_SKY_CLASSES = 8
_SMALL_YARD, LARGE_YARD = 10, 100
_SHARE_LEFT_UNSETTLED = 0.05
_SHARE_JUMPING_TOGETHER = 0.2


class JointFit(TrackFit):
    """Finds the day effect together with the systems' curves. `envelope` has the day effect's own trend."""

    def __init__(self, tracks: Sequence[Track], day_count: int, is_monthly: bool) -> None:
        self._in_yard = np.array([track.sets_day_effect for track in tracks])
        is_large = self._in_yard.sum() >= LARGE_YARD
        running = np.zeros(day_count)
        for track in tracks:
            running[track.days] += track.sets_day_effect
        yard = YardDays(
            smooth_design(day_count, _MONTHLY_HARMONICS if is_monthly else _HARMONICS),
            is_monthly,
            _BINS_IN_LARGE_YARD if is_large else _BINS,
            tuple(day for track in tracks for day in track.declared),
            running,
            effect=np.zeros(day_count),
            scatter=np.ones(day_count),
            is_rain=np.zeros(day_count, dtype=bool),
        )
        super().__init__(tracks, yard)
        self._season_scatter = np.ones(day_count)
        self._total_weight: Array | None = None
        # In a small yard each system moves the day effect, which then takes more rounds to settle.
        self._rounds = 1 if is_large else 2
        self._start()
        self._settle()
        self.envelope = self._fit_envelope()

    def residuals(self, row: int) -> Array:
        """Against the other systems alone, so that a system cannot hide in the day effect."""
        track, total = self.tracks[row], self._total_weight
        if not track.sets_day_effect or total is None:
            return super().residuals(row)
        gain = total * (self.yard.running > 1) / np.maximum(total - self._weights[row], 1e-12)
        return np.asarray(super().residuals(row) * gain[track.days])

    def _start(self) -> None:
        """Medians, which no single system can pull, then each system's response to cloud."""
        yard = self.yard
        self.coefficients[:, 0] = [np.median(track.log_kwh) for track in self.tracks]
        for _ in range(self._rounds):
            yard.effect += self._median_residuals()
            self._solve()
        if yard.is_monthly:
            return
        cloud = 1 - np.exp(np.minimum(yard.effect - clear_day_curve(yard.known_effect()), 0.1))
        # Tilt matters less under cloud, and by how much depends on the season.
        yard.design = np.asfortranarray(
            np.column_stack([yard.design, cloud[:, None] * yard.design[:, [0, 2, 3]]])
        )
        self._curves, self.coefficients = Curves(yard.design), np.pad(self.coefficients, [(0, 0), (0, 3)])
        self._measure_scatter(cloud)
        self._solve()

    def _settle(self) -> None:
        """A system is searched for steps again while its own curve, or the day effect, still moves."""
        everyone = list(range(len(self.tracks))) if len(self.tracks) > 1 else []
        unsettled = everyone
        for number in range(PASSES):
            before = self.yard.effect.copy()
            unsettled = self._search_for_steps(unsettled)
            if has_moved((self.yard.effect - before)[self.yard.running > 0]):
                unsettled = everyone
                self._regular.clear()
            elif number and len(unsettled) <= _SHARE_LEFT_UNSETTLED * len(self.tracks):
                break

    def _find_steps(self, rows: list[int]) -> list[int]:
        found = {row: self._jumps(row) for row in rows}
        if len(rows) == len(self.tracks):
            in_yard = (jumps for row, (_, _, jumps) in found.items() if self._in_yard[row])
            starts = np.array([j.day for jumps in in_yard for j in jumps if not j.is_faint], dtype=int)
            nearby = np.convolve(
                np.bincount(starts, minlength=len(self.yard.design)), np.ones(5), mode="same"
            )
            self.yard.is_rain = nearby >= np.maximum(3, _SHARE_JUMPING_TOGETHER * self.yard.running)
        return [row for row in rows if self._changes_steps(row, *found[row])]

    def _refit(self, rows: list[int]) -> None:
        """Of every system, as each has a part in the others' day effect."""
        self._fit_envelope()
        self._level(range(len(self.tracks)))
        self.yard.effect += self._median_residuals()
        self._total_weight = None
        for _ in range(self._rounds):
            self._solve()

    def _fit_envelope(self) -> Envelope:
        yard, effect = self.yard, self.yard.known_effect()
        if yard.is_monthly:
            envelope = fit_envelope(effect, _MONTHLY_SKY)
        elif len(self.tracks) == 1:
            envelope = fit_envelope(effect, REAL_SKY, find_steps=True, declared=yard.declared)
        else:
            ends = [int(track.days[end]) for track in self.tracks if track.sets_day_effect for end in (0, -1)]
            envelope = fit_envelope(
                effect,
                _FLEET_SKY,
                find_steps=True,
                membership_changes=[day for day in ends if yard.running[day] <= _SMALL_YARD],
                trust=self._season_scatter**-2,
            )
        yard.common_slope = envelope.slope
        return envelope

    def _median_residuals(self) -> Array:
        rows, count = np.flatnonzero(self._in_yard).tolist(), self.yard.running.astype(np.intp)
        table = np.full((len(rows), len(count)), np.inf, dtype=np.float32)
        for line, row in zip(table, rows, strict=True):
            line[self.tracks[row].days] = super().residuals(row)
        table = np.ascontiguousarray(table.T)
        table.sort(axis=1)
        days = np.arange(len(table))
        middle = (table[days, np.maximum(count - 1, 0) // 2] + table[days, count // 2]) / 2
        return np.where(count > 0, middle, 0.0)

    def _measure_scatter(self, cloud: Array) -> None:
        """Systems agree best on clear days, and in the seasons that are alike every year, without dust or frost."""
        edges = np.quantile(cloud[self.yard.running > 0], np.linspace(0, 1, _SKY_CLASSES + 1)[1:-1])
        sky = np.searchsorted(edges, cloud)
        seen, scaled = [], []
        for row in np.flatnonzero(self._in_yard).tolist():
            shared = self.company(row) > 0
            seen.append(self.tracks[row].days[shared])
            scaled.append(self.residuals(row)[shared] / self.tracks[row].scatter)
        days, values = np.concatenate(seen), np.concatenate(scaled)
        groups = [values[sky[days] == number] for number in range(_SKY_CLASSES)]
        by_sky = np.array([max(robust_sd(group), 0.3) if len(group) > 20 else 1.0 for group in groups])[sky]
        by_season = seasonal_scatter(days, np.abs(values) / by_sky[days], len(sky), _SEASON_REACH_WEEKS)
        self._season_scatter = np.maximum(by_season / np.median(by_season[self.yard.running > 0]), 0.5)
        self.yard.scatter = by_sky * self._season_scatter

    def _solve(self) -> None:
        """With new weights. No system counts for more than a typical one, however smooth it is."""
        self._reweigh(range(len(self.tracks)))
        scatter = np.array([track.scatter for track in self.tracks])
        share = np.minimum(np.median(scatter[self._in_yard]) / scatter, 1)[:, None] ** 2
        self._weights *= share
        self._weighted_values *= share
        self.yard.effect, self.coefficients = solve_day_effect(
            self._weights, self._weighted_values, self._curves, self._in_yard, self.yard.effect
        )
        self.yard.usual_slope = float(np.median(self.coefficients[self._in_yard, TREND]))
        self._total_weight = self._in_yard.astype(float) @ self._weights
