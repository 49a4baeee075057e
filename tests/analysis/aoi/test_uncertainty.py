"""The expected rows were derived apart from this code, for a_r 0.16, Edni 900 and diffuse 130 W/m²."""

import numpy as np
import pytest

from analysis.aoi import Budget, analyse_sweep
from tests.analysis.aoi.sweeps import ALPHA, ANGLES, NO_RIG_ERRORS, QUICK, column, ideal, make_sweep, true_f2

TABLE_ANGLES = (0, 60, 70, 80, 85, 0)


def analyse(samples, **module):
    return analyse_sweep(samples, [ideal("m", **module)], options=QUICK).modules[0]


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
    moved = column(analyse(changed_samples(samples), **changed_module), "f2") - column(module, "f2")
    assert term(module, name) == pytest.approx(np.abs(moved), rel=0.02, abs=1e-12)


def test_drift_between_the_references_widens_u_where_there_are_no_times():
    samples = make_sweep((0, 5, 0)).drop(columns="time")
    samples.loc[samples.dwell == 2, "isc_m"] *= 1.01
    assert term(analyse(samples), "reference")[1] == pytest.approx(0.005 * 1030 / 900, rel=0.02)


def test_repeatability_is_the_standard_error_of_the_samples():
    module = analyse(make_sweep((0, 5, 0), per_dwell=900, noise=0.003))
    assert term(module, "repeatability")[1] == pytest.approx(0.003 / 30 * 1030 / 900, rel=0.1)


def test_the_second_side_cancels_only_part_of_the_error_of_a_r():
    one, both = (
        analyse_sweep(make_sweep((0, *range(start, 90, 5))), [ideal()]).modules[0].a_r[1]
        for start in (5, -85)
    )
    assert one / 3 < both < one


def test_one_rectangular_term_gives_its_own_interval():
    """95 % of a limit of 10 W/m² × sin² 80°, over the beam's 1000 × cos 80°, is 0.0531: 1.65 u, not 1.96 u."""
    only_directional = Budget(u_epoa_gain=0, u_edni_gain=0, aoi_limit_deg=0, **NO_RIG_ERRORS)
    (module,) = analyse_sweep(make_sweep(TABLE_ANGLES, per_dwell=1), [ideal("m")], only_directional).modules
    point = module.points[3]
    assert np.subtract(point.interval, point.f2) == pytest.approx([-0.0531, 0.0531], abs=6e-4)
    assert point.u_monte_carlo == pytest.approx(point.u, rel=0.02)
    assert point.largest_term == "directional"


def test_the_thesis_version_keeps_every_gain():
    """At 85°, by hand: Epoa 0.0372, Isc 0.0208, Edni 0.0064, and 0.85° of AOI 0.0982."""
    (module,) = analyse_sweep(make_sweep(TABLE_ANGLES), [ideal("m")], Budget(independent=True)).modules
    assert column(module, "u") == pytest.approx([0.020, 0.022, 0.024, 0.041, 0.107], abs=1.1e-3)


def test_single_rows_get_their_scatter_from_the_curve():
    module = analyse(make_sweep(np.arange(0, 85, 1.0), per_dwell=1, noise=0.003))
    assert term(module, "repeatability")[5] == pytest.approx(0.003 * 1030 / 900, rel=0.35)


@pytest.mark.parametrize(
    ("extra", "row", "offset_deg", "end"),
    [
        ({"ediff": 130.0}, 16, 0.95, 1),
        ({"ediff": 130.0}, 16, -0.95, 0),
        ({}, 17, 0.95, 0),
        ({}, 17, -0.95, 1),
    ],
)
def test_an_offset_at_95_percent_of_its_limit_puts_the_truth_at_the_interval_s_end(
    extra, row, offset_deg, end
):
    samples = make_sweep(np.array(ANGLES) + offset_deg, per_dwell=1).assign(**extra)
    only_aoi = Budget(u_epoa_gain=0, u_edni_gain=0, u_ediff_gain=0, directional_limit_w_m2=0, **NO_RIG_ERRORS)
    (module,) = analyse_sweep(samples.eval(f"aoi = aoi - {offset_deg}"), [ideal("m")], only_aoi).modules
    assert module.points[row].interval[end] == pytest.approx(true_f2(5 * row), abs=0.003)
