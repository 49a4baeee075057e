import numpy as np
import pandas as pd
import pvlib
import pytest

from analysis import InputError
from analysis.aoi import Method, Options, ReferenceDevice, Site, analyse_sweep
from tests.analysis.aoi.sweeps import (
    BOTH_SIDES,
    coated,
    codes,
    column,
    fresnel,
    ideal,
    make_sweep,
    true_f2,
)

MODULE = ideal("m")


def analyse(samples, modules=(MODULE,), **options):
    return analyse_sweep(samples, modules, options=Options(**options))


def assert_true(result, optics=true_f2, tolerance=0.002):
    module = result.modules[0]
    assert column(module, "f2") == pytest.approx(optics(column(module, "aoi")), abs=tolerance)


@pytest.mark.parametrize("optics", [true_f2, fresnel, coated])
@pytest.mark.parametrize("extra", [{}, {"ediff": 130.0}])
def test_hot_modules_on_both_sides_give_the_truth(optics, extra):
    angles = [angle + 0.3 for angle in BOTH_SIDES]
    result = analyse(make_sweep(angles, optics=optics).assign(**extra))
    assert_true(result, optics, 2e-4)
    assert result.warnings == []


def test_the_iec_draft_reads_high_and_says_by_how_much():
    """The row was derived apart from this code."""
    result = analyse(make_sweep((0, 60, 70, 80, 85, 0)), method=Method.IEC)
    assert column(result.modules[0], "f2") == pytest.approx([1, 0.967, 0.918, 0.816, 0.782], abs=5e-4)
    assert "+0.361, at 85°" in next(w.message for w in result.warnings if w.code == "iec_draft_bias")


def test_the_iec_draft_leaves_little_diffuse_uncorrected():
    (module,) = analyse(make_sweep((0, 60), diffuse=20), method=Method.IEC, quick=True).modules
    assert module.points[1].f2 == pytest.approx((450 * true_f2(60) + 20) / (0.5 * 920))


def test_a_blocked_beam_needs_neither_pyranometer_nor_fd():
    shaded = make_sweep(fd=0.8, optics=lambda aoi, _: 0)
    samples = make_sweep(fd=0.8).assign(blocked_m=shaded.isc_m).drop(columns="epoa")
    assert_true(analyse(samples, method=Method.REFERENCE_CELL), tolerance=1e-6)


@pytest.mark.parametrize("method", [Method.DIFFUSE, Method.REFERENCE_CELL])
def test_methods_with_measured_diffuse_insist_on_it(method):
    assert_true(analyse(make_sweep().assign(ediff=130.0, epoa=500.0), method=method, quick=True))
    with pytest.raises(InputError, match="ediff"):
        analyse(make_sweep(), method=method)


def test_comparison_cancels_the_spectrum_and_most_of_the_pyranometer():
    samples = make_sweep(a_rs={"m": 0.16, "ref": 0.17}, pyranometer=lambda aoi: 1 - 0.0004 * aoi)
    samples[["isc_m", "isc_ref"]] *= 1 + np.sin(samples[["dwell"]].to_numpy()) / 50
    angles = np.arange(0.0, 90, 5)
    device = ReferenceDevice("ref", tuple(angles), tuple(true_f2(angles, 0.17)), (0.004,) * 18)
    result = analyse(samples, [MODULE, ideal("ref")], method=Method.COMPARISON, reference_device=device)
    assert_true(result)
    (module,) = result.modules
    assert module.points[16].budget["reference_device"] == pytest.approx(0.004, rel=0.05)
    assert module.points[16].u < 0.006


def test_f1_removes_the_spectrum_of_a_sinking_sun():
    samples = make_sweep()
    samples["time"] = pd.date_range("2026-06-01 17:00", periods=len(samples), freq="20s", tz="Etc/GMT+7")
    airmass = pvlib.location.Location(33.3, -111.7, altitude=400).get_airmass(pd.DatetimeIndex(samples.time))
    samples["isc_m"] *= 1.06 - 0.04 * airmass.airmass_absolute.to_numpy()
    result = analyse(samples, [ideal("m", f1=(1.06, -0.04))], site=Site(33.3, -111.7, 400), quick=True)
    assert_true(result, tolerance=1e-4)
    assert "reference_drift" in codes(analyse(samples))
