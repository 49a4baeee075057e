"""What the fit shows of one system: its slope and noise, its events, its level and what it has lost."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.fleet.attention import FAST_LOSS
from analysis.fleet.events import dips, step_events, stoppages
from analysis.fleet.joint import JointFit
from analysis.fleet.levels import log_level, lost_while_running
from analysis.fleet.result import Event, Trace
from analysis.fleet.sites import Site
from analysis.fleet.tracks import Track, TrackFit
from analysis.trend import bends
from analysis.trend.arrays import YEAR_DAYS, Array
from analysis.trend.regression import TREND, log_curvature
from analysis.trend.soiling import find_cleanings
from analysis.trend.steps import step_offsets

_HINT_OF_WANDER = 0.5


@dataclass(frozen=True)
class Findings:
    """`slope` is of log kWh, beyond the yard's. Its variance is `step_variance` + `noise` × `variance_per_noise`."""

    slope: float
    years: float
    step_variance: float
    events: list[Event]
    log_level: float
    lost_kwh: float
    trace: Trace | None
    noise: float = 0.0
    variance_per_noise: float = 0.0
    freedom: float = 1.0
    weather_correlation: float = 1.0
    segments: tuple[bends.Segment, ...] = ()
    soils: bool = False

    @property
    def is_down(self) -> bool:
        return any(event.ongoing and event.kind == "outage" for event in self.events)


def findings_of(site: Site, row: int, fit: TrackFit, place: int, traces: bool) -> Findings:
    """Of the system in `row` of the site, which has that `place` among the fit's tracks."""
    track, slope = fit.tracks[place], float(fit.coefficients[place, TREND])
    residuals, company = fit.residuals(place), fit.company(place)
    passing = stoppages(site, row, site.snow)
    passing += dips(site, track.days, residuals, track.scatter * fit.yard.scatter[track.days])
    series, waves = fit.series(place, residuals)
    levelled = series.residuals - step_offsets(track.steps, series.days)
    noise = waves.noise(levelled)
    # A bend or dirt would pass for wander, so most systems need no search for them.
    found = bends.find_bends(waves, levelled) if noise.chance_of_wander > _HINT_OF_WANDER else []
    absolute = slope + fit.yard.common_slope
    segments = []
    if found:
        line = absolute * series.days / YEAR_DAYS + log_curvature(series.days, absolute)
        segments = bends.segments(waves, levelled + line, found)
    # The residuals hold the day effect's noise as well as the system's own.
    is_shared = company > 0
    own_share = float((company / (company + 1)).sum() / np.count_nonzero(is_shared))
    curve = fit.yard.design @ fit.coefficients[place]
    of_yard = track.levelled - curve[track.days] - residuals
    likeliest = [step for step in track.steps if step.is_likeliest]
    # Ageing counts as lost beyond the neighbours', and beyond what a warranty allows.
    excess_slope = absolute - max(fit.yard.usual_slope + fit.yard.common_slope, FAST_LOSS / 100)
    lost_kwh = _lost_while_running(site, row, track, excess_slope)
    if passing:
        lost_kwh += _lost_in(site, row, passing, np.exp(curve + fit.yard.known_effect()), track)
    return Findings(
        slope,
        track.years,
        track.step_variance,
        passing + step_events(site, track.steps, track.declared),
        log_level(track.days, residuals + track.offsets, slope, likeliest, site.sample_days),
        lost_kwh,
        _trace(site, track, slope, residuals) if traces else None,
        waves.covariance(noise)[TREND, TREND] / waves.slope_variances[0],
        waves.slope_variances[0] * own_share,
        noise.freedom,
        _correlation_of_changes(track.log_kwh[is_shared], of_yard[is_shared]),
        tuple(segments),
        noise.wander > noise.white
        and not site.is_monthly
        and bool(find_cleanings(replace(series, residuals=levelled))),
    )


def findings_alone(site: Site, fit: JointFit, traces: bool) -> Findings:
    """With no neighbour to compare with, a system is set against its first year's clear days."""
    (track,), envelope = fit.tracks, fit.envelope
    years = fit.yard.design[track.days, TREND]
    offsets = step_offsets(envelope.steps, track.days)
    line = envelope.slope * (years - years[0]) + offsets
    values = line + (fit.yard.known_effect() - envelope.curve)[track.days]
    stopped = stoppages(site, 0, site.snow)
    usual_day = np.exp(envelope.curve) * np.exp(values - line).mean()
    lost_kwh = lost_while_running(
        track.days, np.exp(track.log_kwh), offsets, envelope.slope - FAST_LOSS / 100
    )
    return Findings(
        float(fit.coefficients[0, TREND]),
        track.years,
        track.step_variance,
        stopped + step_events(site, envelope.steps, track.declared),
        # Ordinary ageing stands in for the neighbours.
        float(offsets[-1] + min(envelope.slope - FAST_LOSS / 100, 0) * track.years),
        lost_kwh * site.sample_days + _lost_in(site, 0, stopped, usual_day, track),
        Trace.of(site.origin, track.days, np.exp(values), np.exp(line)) if traces else None,
    )


def _lost_while_running(site: Site, row: int, track: Track, excess_slope: float) -> float:
    days = np.flatnonzero(site.kwh[row] > 0) if site.is_monthly or site.snow.any() else track.days
    likeliest = [step for step in track.steps if step.is_likeliest]
    offsets = step_offsets(likeliest, days) if likeliest else 0.0
    return lost_while_running(days, site.kwh[row][days], offsets, excess_slope)


def _lost_in(site: Site, row: int, events: list[Event], expected_kwh: Array, track: Track) -> float:
    """In outages and dips, against the system's own level at the time. A gap in the readings loses nothing."""
    events_by_day = np.zeros(site.kwh.shape[1], dtype=np.intp)
    for event in (event for event in events if event.kind != "gap"):
        events_by_day[
            (event.start - site.origin).days : ((event.end or event.start) - site.origin).days + 1
        ] += 1
    if not len(days := np.flatnonzero(events_by_day)):
        return 0.0
    expected = expected_kwh[days] * np.exp(step_offsets(track.steps, days))
    return float(np.fmax(expected - site.kwh[row][days], 0) @ events_by_day[days]) * site.sample_days


def _correlation_of_changes(own: Array, of_yard: Array) -> float:
    """Of changes from one day to the next, clipped so that spikes do not decide it."""

    def clipped_changes(values: Array) -> Array:
        changes = values[1:] - values[:-1]
        limit = 2 * np.abs(changes).sum() / len(changes)
        return np.asarray(changes.clip(-limit, limit))

    first, second = clipped_changes(own), clipped_changes(of_yard)
    return float(first @ second) / max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-30)


def _trace(site: Site, track: Track, slope: float, residuals: Array) -> Trace:
    """Without the system's season, against the yard's mean, and 1 at the start."""
    line = slope * (track.days - track.days[0]) / YEAR_DAYS + track.offsets
    return Trace.of(site.origin, track.days, np.exp(line + residuals), np.exp(line))
