import numpy as np
import pytest

from simulators.yard import simulate_yard


def test_steps_are_laid_on_the_same_yard_as_listed():
    plain, stepped = simulate_yard(3), simulate_yard(3, steps=True)
    expected = plain.daily_kwh.copy()
    steps = [fault for fault in stepped.faults if fault.kind == "step"]
    for step in steps:
        expected.loc[step.start : step.end, step.system] *= step.factor
    assert steps
    np.testing.assert_allclose(stepped.daily_kwh, expected, atol=0.002)


@pytest.mark.parametrize(("latitude", "summer"), [(45, 6), (-45, 12)])
def test_yields_and_seasons_are_those_of_a_real_site(latitude, summer):
    yard = simulate_yard(systems=4, latitude_deg=latitude, law="all_degrading")
    final_yield = (yard.daily_kwh / list(yard.nameplate_kw.values())).median(axis=1)
    by_month = final_yield.groupby(final_yield.index.month).mean()
    assert 1100 < 365 * final_yield.mean() < 1900
    assert by_month[summer] > 1.5 * by_month[18 - summer]
    assert max(yard.rates.values()) <= -1
