import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from analysis import InputError
from analysis.fleet import analyse_rates
from analysis.fleet.shift import ShiftModel

# Table 1 of Pulver et al. (2010), with their shift of 1.9 ± 0.41 undone.
RATES = [
    -3.2,
    -3,
    -0.2,
    -4.8,
    -1.6,
    -0.2,
    -1.4,
    -0.7,
    -0.7,
    0.2,
    0.4,
    0,
    -1.6,
    -2.4,
    -2,
    -0.7,
    -2.2,
    -4.3,
    -3.4,
    -1,
]
U = [0.5, 0.5, 1.1, 0.6, 0.9, 1.4, 0.5, 0.5, 0.5, 0.7, 0.8, 2.6, 0.5, 0.8, 0.6, 1.4, 0.9, 0.8, 0.7, 0.5]
TUCSON = pd.DataFrame({"relative_rate": np.add(RATES, 1.9), "u": np.sqrt(np.square(U) - 0.41**2)})


def test_tucson_gives_the_posterior_found_by_direct_integration():
    result = analyse_rates(TUCSON)
    posterior = result.shift.posterior
    assert (posterior.mode, posterior.mean, posterior.sd) == pytest.approx((1.54, 1.66, 0.34), abs=0.015)
    assert result.shift.u == pytest.approx(np.hypot(0.34, 0.33), abs=0.01)
    assert result.systems[0].rate == pytest.approx(-1.3 - 1.66, abs=0.01)
    assert result.systems[0].u == pytest.approx(np.hypot(TUCSON.u[0], result.shift.u))


def test_the_papers_other_models():
    assert 1.42 <= analyse_rates(TUCSON, "exponential_priors").shift.posterior.mode <= 1.51
    assert analyse_rates(TUCSON, "best_system").systems[10].rate == pytest.approx(0, abs=1e-6)
    sources = {name: source.value for name, source in analyse_rates(TUCSON).shift.sources.items()}
    assert sources["half_mu"] < sources["fixed_mu"] < sources["double_mu"]
    assert sources["lognormal"] > sources["exponential"]


def test_the_convolution_matches_the_closed_form():
    relative, s, m = TUCSON.relative_rate.to_numpy(), TUCSON.u.to_numpy(), 1.5
    posterior = ShiftModel(relative, s).with_fixed_mu(m)
    x = posterior.grid[:, None] - relative
    exact = (np.exp(s**2 / (2 * m**2) - x / m) * ndtr(x / s - s / m) / m).prod(axis=1)
    assert posterior.mass == pytest.approx(exact / exact.sum(), abs=0.02 * posterior.mass.max())


def test_very_unsure_rates_give_a_wide_shift():
    # With next to no loss, the shift is the mean of two readings of u = 10.
    assert ShiftModel(np.zeros(2), np.full(2, 10.0)).with_fixed_mu(0.1).sd == pytest.approx(50**0.5, rel=0.03)


def test_two_systems_cannot_bound_the_shift():
    assert [warning.code for warning in analyse_rates(TUCSON[:2]).warnings] == ["shift_unbounded"]
    assert analyse_rates(TUCSON).warnings == []


def test_ten_thousand_rates_find_a_known_shift():
    rng = np.random.default_rng(0)
    u = rng.uniform(0.05, 0.5, 10_000)
    rates = pd.DataFrame({"relative_rate": 1.2 - rng.exponential(1.2, len(u)) + rng.normal(0, u), "u": u})
    assert analyse_rates(rates).shift.value == pytest.approx(1.2, abs=0.03)


@pytest.mark.parametrize("rates", [TUCSON[:1], TUCSON.assign(u=-1.0), TUCSON.assign(relative_rate=1e9)])
def test_unusable_rates_are_refused(rates):
    with pytest.raises(InputError):
        analyse_rates(rates)
