"""Gives a logger's rows their angles: from a separate log, or from the sun on a fixed plane."""

import numpy as np
import pandas as pd

from analysis.aoi.arrays import Floats
from analysis.aoi.inputs import Site
from analysis.aoi.samples import times_s
from analysis.aoi.sun import sun_at
from analysis.notices import InputError

BIN_DEG = 2.0
MIN_FIXED_EDNI_W_M2 = 300.0
_MAX_EDNI_STEP = 0.05
_NEIGHBOUR_WITHIN_S = 300.0
_STEEPEST_DEG = 87.0
_DENSE_S = 5.0
_GRID_S = 0.5
_MAX_SPAN_S = 14 * 86400.0
_MIN_CORRELATION = 0.6


def estimate_clock_offset_s(readings: pd.DataFrame, log: pd.DataFrame) -> float | None:
    """The logger's clock less the log's, from when the light steps and when the angle does.

    None if either file is too sparse to show a move. Raises InputError if the two do not match.
    """
    # It takes as long to import as pandas does, and few sweeps need it.
    from scipy.signal import correlate, correlation_lags

    current = next(name for name in readings.columns if name.startswith("isc_"))
    light = readings["epoa" if "epoa" in readings.columns else current]
    lit = readings.assign(light=light / readings["edni"].clip(lower=MIN_FIXED_EDNI_W_M2)).dropna(
        subset="light"
    )
    light_s, angle_s = times_s(lit), times_s(log)
    for time_s in (light_s, angle_s):
        if time_s.size < 10 or np.median(np.diff(time_s)) > _DENSE_S or np.ptp(time_s) > _MAX_SPAN_S:
            return None
    felt = _steps(light_s, lit["light"].to_numpy())
    expected = _steps(angle_s, np.cos(np.radians(log["aoi"].to_numpy())).clip(0))
    products = correlate(felt, expected)
    # Only the overlap counts, or a cloud elsewhere in a long file could outweigh the sweep.
    felt_energy = correlate(felt**2, np.ones(expected.size))
    expected_energy = correlate(np.ones(felt.size), expected**2)
    floor = 0.25 * min(felt @ felt, expected @ expected) ** 2 + 1e-12
    correlation = products / np.sqrt(np.maximum(felt_energy * expected_energy, floor))
    best = int(np.argmax(np.where(expected_energy > 0.25 * expected_energy.max(), correlation, 0.0)))
    if correlation[best] < _MIN_CORRELATION:
        raise InputError(
            "The steps of the AOI log match none in the logger's file, so the clock offset cannot be "
            "estimated. Check that both hold the same sweep, or give --clock-offset."
        )
    return float(light_s[0] - angle_s[0] + _GRID_S * correlation_lags(felt.size, expected.size)[best])


def join_log(readings: pd.DataFrame, log: pd.DataFrame, clock_offset_s: float) -> pd.DataFrame:
    """The readings that fall inside the log's dwells, with its angles. Both are in the order of time."""
    log_s, reading_s = times_s(log), times_s(readings) - clock_offset_s
    at_rest = log.assign(at_s=log_s).dropna(subset="dwell").drop(columns="time")
    spans = at_rest.groupby("dwell")["at_s"].agg(["min", "max"])
    # A dwell of one row, as in a log kept by hand, takes the logger's nearest row.
    half_scan_s = 0.501 * min(float(np.median(np.diff(reading_s))), 60.0) if reading_s.size > 1 else 0.0
    margin_s = np.where(spans["min"] == spans["max"], half_scan_s, 0.0)
    index = np.searchsorted(spans["min"] - margin_s, reading_s, side="right") - 1
    inside = (index >= 0) & (reading_s <= (spans["max"] + margin_s).to_numpy()[index])
    if not inside.any():
        raise InputError(
            f"With a clock offset of {clock_offset_s:g} s, no logger row falls in a dwell of the AOI log. The "
            f"logger's file starts at {readings['time'].iloc[0]} and the log at {log['time'].iloc[0]}. "
            "Give the logger's clock less the log's with --clock-offset."
        )
    kept = readings.drop(columns=at_rest.columns, errors="ignore")[inside].assign(at_s=reading_s[inside])
    return pd.merge_asof(kept, at_rest, on="at_s", direction="nearest").drop(columns="at_s")


def on_fixed_plane(readings: pd.DataFrame, site: Site) -> pd.DataFrame:
    """The rows in steady sun, with the sun's angle on the site's plane, in bins of BIN_DEG."""
    times = pd.DatetimeIndex(readings["time"])
    if times.tz is None:
        raise InputError("To compute AOI, the times need a zone. Give --timezone, such as Europe/Madrid.")
    aoi_deg, edni_w_m2 = sun_at(site, times)["aoi"].to_numpy(), readings["edni"].to_numpy()
    jumps = np.abs(np.diff(edni_w_m2)) > _MAX_EDNI_STEP * edni_w_m2[1:]
    jumps &= np.diff(times_s(readings)) <= _NEIGHBOUR_WITHIN_S
    steady = (edni_w_m2 >= MIN_FIXED_EDNI_W_M2) & ~np.r_[False, jumps] & ~np.r_[jumps, False]
    bin_deg = BIN_DEG * np.round(aoi_deg / BIN_DEG)
    dwell = np.cumsum(np.r_[0, np.diff(bin_deg) != 0])
    return readings.assign(aoi=aoi_deg, aoi_bin=bin_deg, dwell=dwell).iloc[
        np.flatnonzero(steady & (aoi_deg < _STEEPEST_DEG))
    ]


def _steps(time_s: Floats, values: Floats) -> Floats:
    """Changes over a few seconds, which forgives a radiometer's lag, on an even grid."""
    even = np.interp(np.arange(time_s[0], time_s[-1] + _GRID_S, _GRID_S), time_s, values)
    return np.convolve(np.diff(even), np.hanning(round(8 / _GRID_S)))
