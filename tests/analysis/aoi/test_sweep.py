import json

import numpy as np
import pytest

from analysis import InputError
from analysis.aoi import (
    Budget,
    DirectionalResponse,
    Module,
    Options,
    analyse_sweep,
    check_tracker,
    generic_glass,
)
from tests.analysis.aoi.sweeps import ANGLES, QUICK, codes, column, ideal, make_sweep, true_f2

MODULE = ideal("m")
PAIR = {"m": 0.16, "n": 0.2}


def analyse_pair(samples):
    return analyse_sweep(samples, [MODULE, ideal("n")])


def assert_true_curve(module, a_r=0.16):
    assert column(module, "f2") == pytest.approx(true_f2(column(module, "aoi"), a_r), abs=2e-5)


def test_a_hot_module_gives_the_reference_curve():
    result = analyse_sweep(make_sweep((0.3, 60, 70, 80, 85, -0.4)), [MODULE])
    (module,) = result.modules
    assert column(module, "f2") == pytest.approx([1, 0.958, 0.884, 0.663, 0.421], abs=5e-4)
    assert module.iscr_a == pytest.approx(8)
    assert module.a_r[0] == pytest.approx(0.16, abs=1e-4)
    assert codes(result) == ["few_angles"]


def test_generic_glass_gives_the_published_values_on_both_sides():
    assert generic_glass([0, 30, 80, -80, 90]) == pytest.approx([1, 1.0078, 0.6100, 0.6100, 0], abs=1e-4)


@pytest.mark.parametrize("ediff", [False, True])
def test_partly_used_diffuse(ediff):
    samples = make_sweep(a_rs={"m": 0.12}, fd=0.9)
    if ediff:
        samples = samples.assign(ediff=130.0, epoa=np.nan)
    result = analyse_sweep(samples, [ideal("m", fd=0.9)], options=QUICK)
    assert result.diffuse_measured is ediff
    assert_true_curve(result.modules[0], 0.12)


def test_repeats_merge_and_the_two_sides_stay_apart():
    samples = make_sweep((0.2, 60.1, -60, 30, 59.8, -80, -0.3)).sample(frac=1, random_state=1)
    (module,) = analyse_sweep(samples, [MODULE]).modules
    assert column(module, "aoi") == pytest.approx([-80, -60, -0.05, 30, 59.95])
    assert list(column(module, "samples")) == [4, 4, 8, 4, 8]
    assert_true_curve(module)
    assert module.a_r[0] == pytest.approx(0.16, abs=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_a_calibration_by_angle_corrects_the_beam_and_sets_u(side):
    samples = make_sweep(side * np.array(ANGLES), pyranometer=lambda aoi: 1 - 0.001 * np.abs(aoi))
    table = DirectionalResponse((40, 85), (0.96, 0.915), (0.004, 0.0085))
    result = analyse_sweep(samples, [MODULE], Budget(directional_response=table))
    assert_true_curve(result.modules[0])
    for point in result.modules[0].points:
        assert point.budget["directional"] == pytest.approx(1e-4 * abs(point.aoi), abs=1e-6)
    assert codes(result) == []


def test_past_the_calibration_the_default_limit_returns():
    table = DirectionalResponse((0, 60), (1, 1), (0, 0.002))
    result = analyse_sweep(make_sweep((0, 30, 60, 80, 0)), [MODULE], Budget(directional_response=table))
    directional = [point.budget["directional"] for point in result.modules[0].points]
    assert directional == pytest.approx([0, 0.001, 0.002, 0.032], abs=5e-4)
    assert codes(result) == ["beyond_directional_calibration", "few_angles"]


@pytest.mark.parametrize(
    ("channel", "value"),
    [("isc_n", np.nan), ("isc_n", 0.0), ("isc_n", -8.0), ("tc_n", np.nan), ("tc_n", -7999.0)],
)
def test_a_dead_channel_loses_only_its_module(channel, value):
    result = analyse_pair(make_sweep(a_rs=PAIR).assign(**{channel: value}))
    assert_true_curve(result.modules[0])
    assert codes(result) == ["module_unusable"]
    dead = json.loads(json.dumps(result.to_dict(), allow_nan=False))["modules"][1]
    assert (dead["name"], dead["points"], dead["fits"]["martin_ruiz"]["a_r"]) == ("n", [], None)


def test_a_stuck_current_is_flagged():
    assert "not_flat_module" in codes(analyse_pair(make_sweep(a_rs=PAIR).assign(isc_n=0.02)))


def test_a_curve_of_another_shape_is_flagged():
    samples = make_sweep(optics=lambda aoi, _: 1 - 0.2 * np.sin(np.radians(aoi)) ** 2)
    result = analyse_sweep(samples, [MODULE])
    assert "poor_fit" in codes(result)
    assert result.modules[0].plain_glass.verdict == "other_shape"


def slowly(samples):
    return samples.assign(time=samples.time[0] + (samples.time - samples.time[0]) * 60)


def dimming(samples):
    return samples.assign(**{c: samples[c] * (1 - samples.dwell / 100) for c in ("epoa", "edni", "isc_m")})


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        (make_sweep(), []),
        (make_sweep(diffuse=200), ["sky_ratio_low"]),
        (dimming(make_sweep()), ["irradiance_unstable"]),
        (slowly(make_sweep()), ["sweep_long"]),
        (make_sweep(range(0, 70, 5)), ["single_reference", "few_angles"]),
        (make_sweep((*ANGLES[1:-1], 5)), ["reference_off_normal"]),
        (make_sweep().eval("isc_m = isc_m * (1 + dwell / 1000)"), ["reference_drift"]),
    ],
)
def test_each_shortfall_has_its_own_warning(samples, expected):
    assert codes(analyse_sweep(samples, [MODULE])) == expected


def test_times_that_are_plain_numbers_give_no_duration():
    samples = make_sweep().assign(time=np.arange(76.0))
    assert analyse_sweep(samples, [MODULE], options=QUICK).conditions.duration_s is None
    assert analyse_sweep(make_sweep(), [MODULE], options=QUICK).conditions.duration_s == 75


def test_a_missing_tracker_angle_is_no_disagreement():
    samples = make_sweep()
    assert check_tracker(samples.assign(aoi_tracker=np.nan)) == []
    (warning,) = check_tracker(samples.assign(aoi_tracker=samples.aoi * 1.025))
    assert "2.1° in AOI, at 85°." in warning.message


def test_the_quick_form_has_the_same_points_and_u():
    samples = make_sweep(noise=0.002)
    full, quick = (
        analyse_sweep(samples, [MODULE], options=Options(quick=q)).modules[0] for q in (False, True)
    )
    assert [(p.f2, p.u) for p in quick.points] == [(p.f2, p.u) for p in full.points]
    assert (quick.fits, quick.points[-1].interval) == ({}, None)


def test_gaps_lose_only_their_own_samples():
    samples = make_sweep(a_rs=PAIR).assign(ediff=130.0)
    samples.loc[samples.aoi == 40, "isc_n"] = np.nan
    samples.loc[samples.aoi == 50, "ediff"] = np.nan
    for row, channel in enumerate(["aoi", "edni", "epoa"]):
        samples.loc[4 * row, channel] = np.nan
    result = analyse_pair(samples)
    assert [len(module.points) for module in result.modules] == [18, 17]
    assert_true_curve(result.modules[0])
    assert_true_curve(result.modules[1], 0.2)
    assert codes(result) == ["diffuse_unusable", "samples_unusable", "module_samples_unusable"]


@pytest.mark.parametrize("angles", [(0.3,), (0.3, 5, 10, 15)])
def test_an_interrupted_sweep_keeps_its_points(angles):
    result = analyse_sweep(make_sweep(angles, per_dwell=1), [MODULE])
    assert column(result.modules[0], "aoi") == pytest.approx(angles)
    assert codes(result) == ["single_reference", "few_angles", "single_sample", "no_fit"]
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (make_sweep((25, 30)), "AOI 0"),
        (make_sweep().iloc[:0], "AOI 0"),
        (make_sweep().assign(edni=np.nan), "radiometers"),
        (make_sweep().assign(epoa=0.4), "radiometers"),
        (make_sweep().assign(tc_m=np.nan), "m has no usable temperature"),
        (make_sweep().assign(aoi="high"), "Column aoi"),
        (make_sweep().drop(columns="isc_m"), "isc_m"),
    ],
)
def test_unusable_samples_are_refused(samples, message):
    with pytest.raises(InputError, match=message):
        analyse_sweep(samples, [MODULE])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Module("m", 0.05), "fraction per °C"),
        (lambda: Budget(u_epoa_gain=np.nan), "u_epoa_gain"),
        (lambda: DirectionalResponse((0, 60), (1,), (0, 0)), "each angle"),
        (lambda: DirectionalResponse((60, 0), (1, 1), (0, 0)), "rising"),
        (lambda: DirectionalResponse((60,), (98,), (0,)), "fractions"),
        (lambda: analyse_sweep(make_sweep(), [MODULE, MODULE]), "different name"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
