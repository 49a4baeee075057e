"""A site of over 200 systems, most of which are fitted against a sample of the others."""

import pickle
from datetime import date

import numpy as np
import pytest

from analysis.fleet import analyse_fleet
from analysis.systems_table import SystemFacts
from tests.support.fleets import rough_fleet

COUNT = 210
STEPPED = [f"S{number}" for number in range(0, COUNT, 20)]
FACTS = {"S1": SystemFacts("S1", in_yard=False), "S2": SystemFacts("S2", site="elsewhere")}


@pytest.fixture(scope="module")
def site():
    rates = -np.random.default_rng(0).exponential(1, COUNT)
    daily, truth = rough_fleet(4, rates, years=3, faults=False)
    daily.loc["2013-09-01":, STEPPED] *= 0.85
    # Only two systems ran in the first weeks, so the sample cannot do without them.
    daily.loc[:"2012-04-30", ~daily.columns.isin(["S5", "S6"])] = np.nan
    return daily, truth, analyse_fleet(daily, FACTS)


def test_rates_and_steps_hold_in_and_out_of_the_sample(site):
    _, truth, result = site
    systems = {system.name: system for system in result.sites[0].systems}
    mean = np.mean([truth[name] for name, system in systems.items() if system.in_yard])
    errors = np.array([(s.relative_rate - truth[name] + mean) / s.u_relative for name, s in systems.items()])
    assert 0.5 < errors.std() < 1.2
    assert [name for name, system in systems.items() if not system.in_yard] == ["S1"]
    for name in STEPPED:
        (step,) = systems[name].events
        assert (step.kind, step.change_percent) == ("step", pytest.approx(-15, abs=3))
        assert abs(step.start - date(2013, 9, 1)).days <= 3
    assert systems["S5"].start == systems["S6"].start == date(2012, 3, 10)


def test_order_units_and_where_blocks_run_change_nothing(site, monkeypatch):
    daily, _, result = site
    monkeypatch.setattr("analysis.fleet.stages._SYSTEMS_PER_MESSAGE", COUNT - 1)
    lines, sent = [], []

    def elsewhere(work, blocks):
        sent.extend(blocks)
        return (pickle.loads(pickle.dumps(work))(pickle.loads(pickle.dumps(block))) for block in blocks)

    turned = analyse_fleet(1000 * daily.iloc[:, ::-1], FACTS, progress=lines.append, map_blocks=elsewhere)
    assert sum(len(block.rows) for block in sent) > 90
    assert lines == ["Fitting: 209 of 209 systems done."]
    assert [s.name for s in turned.sites] == ["", "elsewhere"]
    assert {s.name: s.rate for s in turned.systems} == pytest.approx(
        {s.name: s.rate for s in result.systems}, abs=1e-4
    )
