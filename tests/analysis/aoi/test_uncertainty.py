"""The expected rows were derived apart from this code, for a_r 0.16, Edni 900 and diffuse 130 W/m²."""

import numpy as np
import pytest

from analysis.aoi import Module, analyse_sweep
from tests.analysis.aoi.sweeps import ALPHA, column, make_sweep, true_f2

TABLE_ANGLES = (0, 60, 70, 80, 85, 0)


def analyse(samples, **module):
    return analyse_sweep(samples, [Module("m", ALPHA, **module)]).modules[0]


def term(module, *names):
    return np.array([np.linalg.norm([point.budget[name] for name in names]) for point in module.points])


def test_shared_gains_mostly_cancel():
    module = analyse(make_sweep(TABLE_ANGLES))
    gains = term(module, "isc_gain", "epoa_gain", "edni_gain")
    assert gains == pytest.approx([0, 0.001, 0.002, 0.006, 0.010], abs=6e-4)
    assert term(module, *module.points[0].budget) == pytest.approx(column(module, "u"))


def test_default_directional_limit():
    directional = term(analyse(make_sweep(TABLE_ANGLES)), "directional")
    assert directional == pytest.approx([0, 0.009, 0.015, 0.032, 0.066], abs=5e-4)


@pytest.mark.parametrize(
    ("extra", "row"),
    [({}, [0, 0.002, 0.003, 0.001, 0.032]), ({"ediff": 130.0}, [0, 0.017, 0.028, 0.053, 0.079])],
)
def test_half_a_degree_moves_the_point_off_the_curve(extra, row):
    samples = make_sweep(TABLE_ANGLES).assign(**extra)
    high, low = (analyse(samples.assign(aoi=samples.aoi + shift)) for shift in (0.5, -0.5))
    high, low = (np.abs(column(m, "f2") - true_f2(column(m, "aoi"))) for m in (high, low))
    assert high == pytest.approx(row, abs=6e-4)
    # The row is for +0.5°. A standard uncertainty stands for both directions.
    per_half_degree = term(analyse(samples), "aoi") * 0.5 * 3**0.5
    assert per_half_degree == pytest.approx((high + low) / 2, abs=8e-4)


@pytest.mark.parametrize(
    ("name", "setting", "changed_samples", "changed_module"),
    [
        ("isc_offset", {"u_isc_offset_a": 0.005}, lambda s: s.assign(isc_m=s.isc_m + 0.005), {}),
        ("tc", {"tc_limit_c": 3**0.5}, lambda s: s.assign(tc_m=s.tc_m + 1), {}),
        ("fd", {"u_fd": 0.01}, lambda s: s, {"fd": 1.01}),
        ("alpha", {"u_alpha_per_c": 1e-4}, lambda s: s, {"alpha_isc_per_c": ALPHA + 1e-4}),
    ],
)
def test_a_term_is_the_effect_of_that_error(name, setting, changed_samples, changed_module):
    samples = make_sweep(TABLE_ANGLES)
    module = analyse(samples, **setting)
    wrong = Module("m", **{"alpha_isc_per_c": ALPHA, **changed_module})
    moved = column(analyse_sweep(changed_samples(samples), [wrong]).modules[0], "f2") - column(module, "f2")
    assert term(module, name) == pytest.approx(np.abs(moved), rel=0.02, abs=1e-12)


def test_drift_between_the_references_widens_u():
    samples = make_sweep((0, 5, 0))
    samples.loc[samples.dwell == 2, "isc_m"] *= 1.01
    assert term(analyse(samples), "reference")[1] == pytest.approx(0.005 * 1030 / 900, rel=0.02)


def test_repeatability_is_the_standard_error_of_the_samples():
    module = analyse(make_sweep((0, 5, 0), per_dwell=900, noise=0.003))
    assert term(module, "repeatability")[1] == pytest.approx(0.003 / 30 * 1030 / 900, rel=0.1)


def test_the_second_side_does_not_halve_the_variance_of_a_r():
    one, both = (analyse(make_sweep((0, *range(start, 90, 5)))).martin_ruiz.u_a_r for start in (5, -85))
    assert one / 2**0.5 < both < one


def sweep_with_budget_errors(seed):
    """The directional error is a smooth curve of random size and shape that stays inside the limit."""
    rng = np.random.default_rng(seed)
    size, power = rng.uniform(-0.01, 0.01), rng.uniform(1, 4)

    def pyranometer(aoi):
        return 1 + size * np.sin(np.radians(aoi)) ** power / np.cos(np.radians(aoi))

    samples = make_sweep(pyranometer=pyranometer, noise=0.002, per_dwell=10, seed=seed)
    return samples.assign(
        aoi=samples.aoi + rng.uniform(-1, 1),
        tc_m=samples.tc_m + rng.uniform(-1, 1),
        epoa=samples.epoa * rng.normal(1, 0.014),
        edni=samples.edni * rng.normal(1, 0.011),
        isc_m=samples.isc_m * rng.normal(1, 0.01),
    )


def test_u_is_the_size_of_the_real_error():
    scores = []
    for seed in range(60):
        module = analyse(sweep_with_budget_errors(seed))
        f2_scores = [(p.f2 - true_f2(p.aoi)) / p.u for p in (module.points[i] for i in (12, 14, 16, 17))]
        scores.append([*f2_scores, (module.martin_ruiz.a_r - 0.16) / module.martin_ruiz.u_a_r])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.3)
