"""Diffuse light, lag and drift, on sweeps whose errors the analysis is not told."""

from dataclasses import replace

import numpy as np
import pvlib
import pytest

from analysis import InputError
from analysis.aoi import Method, Module, Options, analyse_sweep
from analysis.aoi.diffuse import technology_of
from tests.analysis.aoi.sweeps import (
    ALPHA,
    ANGLES,
    BOTH_SIDES,
    QUICK,
    codes,
    column,
    ideal,
    make_sweep,
    true_f2,
)
from tests.support.sky_sweeps import Rig, sky_sweep

UNTOLD = Module("m", ALPHA)


def with_behind(fd, angles=(*ANGLES[:-1], 95, 0), **options):
    samples = make_sweep(angles, fd=fd, **options)
    behind = samples.aoi.abs() > 90
    samples.loc[behind, "epoa"] = 130.0
    samples.loc[behind, "isc_m"] = 8 * (1 + ALPHA * (samples.tc_m - 25)) * fd * 0.13
    return samples


def with_shade(fd=1.3, growth_per_s=0.0, covered=("m",)):
    """Each angle open, then shaded, under diffuse light that may grow."""
    samples = make_sweep(np.repeat(ANGLES, 2), {"m": 0.16, "n": 0.2}, per_dwell=20, fd=0, diffuse=0)
    samples["shaded"] = samples.dwell % 2
    diffuse = 130 * (1 + growth_per_s * np.arange(len(samples)))
    for name in ("m", "n"):
        beam_a = samples[f"isc_{name}"] * (1 - samples.shaded * (name in covered))
        samples[f"isc_{name}"] = beam_a + 8 * (1 + ALPHA * (samples[f"tc_{name}"] - 25)) * fd * diffuse / 1000
    return samples.assign(epoa=samples.epoa + diffuse)


def assert_true(module, a_r=0.16, tolerance=0.002):
    assert column(module, "f2") == pytest.approx(true_f2(column(module, "aoi"), a_r), abs=tolerance)


@pytest.mark.parametrize("fd", [0.85, 1.0, 1.35])
def test_a_dwell_behind_the_sun_measures_fd_without_an_option(fd):
    result = analyse_sweep(with_behind(fd), [UNTOLD])
    (module,) = result.modules
    assert_true(module)
    assert (module.diffuse_response.source, codes(result)) == ("measured", [])
    assert module.diffuse_response.value == pytest.approx(fd, abs=module.diffuse_response.u)
    assert max(column(module, "aoi")) == 85


def test_a_measured_fd_wins_over_a_stated_one_and_says_so():
    result = analyse_sweep(with_behind(1.3), [ideal(fd=0.95, u_fd=0.015)])
    assert_true(result.modules[0])
    assert codes(result) == ["diffuse_response_differs"]


def test_a_dwell_behind_cancels_the_transducers_zero_and_the_thermal_offset():
    samples = with_behind(0.9).eval("isc_m = isc_m + 0.02").eval("epoa = epoa - 5")
    assert_true(analyse_sweep(samples, [UNTOLD], options=QUICK).modules[0])


def test_a_dead_reading_behind_the_sun_is_no_measure():
    samples = with_behind(0.9)
    samples.loc[samples.aoi > 90, "isc_m"] = 0.0
    result = analyse_sweep(samples, [UNTOLD])
    assert codes(result) == ["diffuse_response_assumed", "dwell_behind_unusable"]


@pytest.mark.parametrize(
    ("technology", "fd"), [(None, 0.9), ("Mono PERC", 0.9), ("mc-Si", 0.9), ("a-Si", 1.2), ("CdTe", 0.99)]
)
def test_an_unmeasured_fd_follows_the_technology(technology, fd):
    result = analyse_sweep(make_sweep(fd=fd), [replace(UNTOLD, technology=technology)])
    assert_true(result.modules[0])
    assert result.modules[0].diffuse_response.source == "assumed"
    assert {warning.code for warning in result.warnings} == {"diffuse_response_assumed", "one_sided"}


@pytest.mark.parametrize(
    ("text", "technology"),
    [
        ("Amorphous silicon/crystalline silicon (HIT)", "crystalline silicon"),
        ("a-Si / mono-Si", "crystalline silicon"),
        ("HJT", "crystalline silicon"),
        ("Multi-junction a-Si", "a-Si"),
        ("a-Si/µc-Si tandem", "a-Si"),
        ("Polycrystalline CdTe", "CdTe"),
        ("Polymer", None),
        ("Monolithic perovskite", None),
    ],
)
def test_a_technology_is_not_mistaken_for_a_part_of_its_name(text, technology):
    assert technology_of(text) == technology


def test_a_stated_fd_that_the_technology_cannot_have_is_doubted():
    stated = ideal(fd=0.95, u_fd=0.015, technology="a-Si")
    assert codes(analyse_sweep(make_sweep(fd=1.25), [stated])) == ["diffuse_response_unlikely"]


def test_a_thin_film_of_unknown_make_is_not_said_to_lose_less():
    module = analyse_sweep(make_sweep(BOTH_SIDES, fd=1.15), [UNTOLD]).modules[0]
    assert module.plain_glass.verdict == "not_distinguishable"


def test_a_slow_pyranometer_is_measured_and_corrected():
    samples = make_sweep(per_dwell=30, noise=2e-4)
    samples["epoa"] = samples.epoa.ewm(alpha=1 - np.exp(-1 / 6), adjust=False).mean()
    samples = samples[(samples.index % 30 >= 7) & (samples.dwell < samples.dwell.max())]
    assert_true(
        analyse_sweep(samples, [ideal()], options=QUICK).modules[0], tolerance=0.006
    )  # this one has no tail
    means = samples.groupby("dwell", as_index=False).mean()
    assert analyse_sweep(means, [ideal()], options=QUICK).modules[0].points[16].f2 < true_f2(80) - 0.02


def test_short_dwells_do_not_hide_a_slow_pyranometer():
    samples = make_sweep(per_dwell=12, noise=2e-4)
    samples["epoa"] = samples.epoa.ewm(alpha=1 - np.exp(-1 / 6), adjust=False).mean()
    samples = samples[(samples.index % 12 >= 7) & (samples.dwell < samples.dwell.max())]
    point = analyse_sweep(samples, [ideal()], options=QUICK).modules[0].points[14]
    assert point.f2 == pytest.approx(true_f2(70), abs=2 * point.budget["lag"])
    assert point.budget["lag"] < 0.03


def test_an_even_drift_of_the_spectrum_is_taken_out():
    samples = make_sweep(BOTH_SIDES)
    samples["isc_m"] *= np.linspace(1, 0.97, len(samples))
    result = analyse_sweep(samples, [ideal()], options=QUICK)
    assert_true(result.modules[0], tolerance=0.003)
    assert result.modules[0].drift == pytest.approx(-0.029, abs=0.001)


@pytest.mark.parametrize("growth_per_s", [0, 2e-4])
def test_shaded_rows_need_no_fd_and_the_method_is_named(growth_per_s):
    result = analyse_sweep(with_shade(growth_per_s=growth_per_s), [UNTOLD])
    assert_true(result.modules[0])
    assert (result.method, result.to_dict()["modules"][0]["method"]) == ("reference-cell", "reference-cell")
    assert result.modules[0].diffuse_response.value == pytest.approx(1.3, abs=0.02)


def test_a_module_that_the_screen_missed_falls_back_or_borrows_from_a_matched_cell():
    modules = [UNTOLD, replace(UNTOLD, name="n")]
    alone = analyse_sweep(with_shade(), modules, options=QUICK)
    assert [module.method for module in alone.modules] == ["reference-cell", "sandia"]
    assert "shade_unusable" in codes(alone)
    assert_true(
        analyse_sweep(with_shade(), modules, options=replace(QUICK, matched_cell="m")).modules[1], a_r=0.2
    )


def test_an_angle_at_which_the_screen_missed_is_named():
    samples, missed = with_shade(), with_shade(covered=())
    samples.loc[samples.aoi == 60, "isc_m"] = missed.isc_m
    result = analyse_sweep(samples, [UNTOLD], options=QUICK)
    assert 60 not in column(result.modules[0], "aoi")
    assert any("Angles lost: 60°" in warning.message for warning in result.warnings)


def test_sandia_can_still_be_asked_for():
    result = analyse_sweep(with_shade(fd=1), [ideal()], options=Options(Method.SANDIA, quick=True))
    assert result.method == "sandia"
    assert_true(result.modules[0])


def test_a_shade_column_of_other_values_is_refused():
    with pytest.raises(InputError, match="shaded must hold 1"):
        analyse_sweep(with_shade().assign(shaded=7), [UNTOLD])


@pytest.mark.parametrize(
    ("rig", "cell"),
    [
        (Rig(), "c-Si, UV cut"),
        (Rig(behind=True, certificate=True), "a-Si"),
        (Rig(shade=True), "a-Si"),
    ],
)
def test_u_is_the_size_of_the_real_error_under_a_sky_of_radiance(rig, cell):
    random, scores = np.random.default_rng(0), []
    for _ in range(25):
        sweep = sky_sweep(random, rig, cells=[cell], glass=pvlib.iam.physical)
        points = analyse_sweep(sweep.samples, sweep.modules, rig.budget, QUICK).modules[0].points
        scores.append([(p.f2 - sweep.true_f2(cell, p.aoi)) / p.u for p in points[12:17:2]])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.35)
