"""What is written here to spare the loading of statsmodels and pvlib gives what they give."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pvlib.solarposition import spa_python
from statsmodels.tsa.seasonal import STL

from analysis.degradation.loess import trend_and_season
from analysis.energy.sun import declination_and_equation_of_time


@pytest.mark.parametrize("is_robust", [False, True])
@pytest.mark.parametrize(("period", "count"), [(12, 24), (12, 41), (12, 500), (52, 171), (365, 1200)])
def test_stl_agrees_with_statsmodels(period, count, is_robust):
    is_robust &= count > 2.9 * period
    years = np.arange(count) / period
    values = 1 - 0.01 * years + 0.05 * np.sin(2 * np.pi * years)
    values += 0.01 * np.random.default_rng(count).standard_t(2, count)
    jump = max(period // 12, 1)
    theirs = STL(
        values, period, 35, seasonal_deg=0, robust=is_robust, trend_jump=jump, low_pass_jump=jump
    ).fit(inner_iter=2 if is_robust else 5, outer_iter=5 * is_robust)
    ours = trend_and_season(values, period, is_robust)
    np.testing.assert_allclose(ours, (theirs.trend, theirs.seasonal), rtol=0, atol=1e-9)


def test_the_equation_of_time_agrees_with_pvlib():
    days = np.arange(12_000.5, 24_000, 37)
    minutes = spa_python(pd.to_datetime(days, unit="D", utc=True), 0, 0)["equation_of_time"]
    assert 60 * declination_and_equation_of_time(days)[1] == pytest.approx(minutes.to_numpy(), abs=0.1)


def test_a_record_without_a_site_loads_no_slow_library():
    code = (
        "import sys, analysis.degradation; print(*{'pvlib', 'statsmodels', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
