"""Sweeps of known optics, built forwards from the physics without the code under test."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pvlib

from analysis.aoi import Module, Options

ANGLES = (0, *range(5, 90, 5), 0)
BOTH_SIDES = (*ANGLES, *range(-5, -90, -5), 0)
ALPHA = 0.0005
# The same points and u at a fifth of the cost, for a test that needs no interval, fit or warning of the curve.
QUICK = Options(quick=True)


# Leaves only the terms that a test sets.
NO_RIG_ERRORS = dict.fromkeys(
    (
        "coplanarity_limit_deg",
        "coplanarity_across_limit_deg",
        "thermal_offset_limit_w_m2",
        "lag_limit_percent",
    ),
    0,
)


def ideal(name="m", **changes):
    """The modules of `make_sweep` use all diffuse light, and the analysis is told so."""
    return Module(name, **{"alpha_isc_per_c": ALPHA, "fd": 1.0, "u_fd": 0.0, **changes})


def true_f2(aoi_deg, a_r=0.16):
    return np.expm1(-np.cos(np.radians(aoi_deg)) / a_r) / np.expm1(-1 / a_r)


def fresnel(aoi_deg, _=None):
    return pvlib.iam.physical(np.abs(aoi_deg))


def coated(aoi_deg, _=None):
    return pvlib.iam.physical(np.abs(aoi_deg), n_ar=1.25)


def make_sweep(
    angles=ANGLES,
    a_rs=None,
    *,
    optics=true_f2,
    per_dwell=4,
    fd=1.0,
    pyranometer=None,
    diffuse=130,
    noise=0.0,
    seed=0,
):
    """Edni 900 and diffuse 130 W/m² on 8 A modules that cool from 55 °C as they turn away."""
    rng = np.random.default_rng(seed)
    aoi = np.repeat(np.asarray(angles, dtype=float), per_dwell)
    beam = 900 * np.cos(np.radians(aoi))
    tc = 55 - 0.2 * np.abs(aoi)
    columns = {
        "time": pd.date_range("2026-06-01 19:00", periods=aoi.size, freq="s", tz="UTC"),
        "dwell": np.repeat(np.arange(len(angles)), per_dwell),
        "aoi": aoi,
        "epoa": beam * (pyranometer(aoi) if pyranometer else 1) + diffuse,
        "edni": 900.0,
    }
    for name, a_r in (a_rs or {"m": 0.16}).items():
        isc = 8 * (1 + ALPHA * (tc - 25)) * (beam * optics(aoi, a_r) + fd * diffuse) / 1000
        columns[f"isc_{name}"] = isc * rng.normal(1, noise, aoi.size)
        columns[f"tc_{name}"] = tc
    return pd.DataFrame(columns)


def make_stream(angles=ANGLES, *, dwell_s=25, deg_per_s=1.5, lag_s=1.2, noise_deg=0.0):
    """A row a second, through the moves. The pyranometer lags, so unsettled rows give a wrong f2."""
    path = [np.full(dwell_s, float(angles[0]))]
    for start, end in pairwise(angles):
        path += [np.arange(start, end, np.copysign(deg_per_s, end - start)), np.full(dwell_s, float(end))]
    stream = make_sweep(np.concatenate(path), per_dwell=1).drop(columns="dwell")
    return stream.assign(
        time=stream.time.dt.tz_localize(None),
        epoa=stream.epoa.ewm(alpha=1 - np.exp(-1 / lag_s), adjust=False).mean(),
        aoi=stream.aoi + np.random.default_rng(0).normal(0, noise_deg, len(stream)),
    )


def codes(result):
    """But for the one that every sweep of one side gets."""
    return [warning.code for warning in result.warnings if warning.code != "one_sided"]


def column(module, field):
    return np.array([getattr(point, field) for point in module.points])
