import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.survey import Survey, analyse_survey, read_survey, welch_test
from analysis.survey.statistics import TTest, holm
from tests.analysis.survey import synthetic
from tests.support.shared import shared_path


def analysed(isc, voc, ff, defects=None):
    n, rates = len(isc), {"isc": isc, "voc": voc, "ff": ff, "pmax": np.array(isc) + voc + ff}
    facts = {"model": "M", "module": "", "years": np.nan, "line": range(n), "defects": defects or [()] * n}
    modules = pd.DataFrame(rates | facts)
    return analyse_survey(Survey(modules)).models[0]


def test_the_worked_test_of_the_thesis():
    test = welch_test(0.666, 0.149, 1064, 0.948, 0.324, 1064)
    assert test.t == pytest.approx(-25.79, abs=0.005)
    assert test.df == pytest.approx(1493, abs=1)


def test_published_losses_give_what_scipy_gives():
    path = shared_path("published/model_b_annual_loss.csv")
    rates = {name: -pd.read_csv(path)[f"{name}_loss_percent_per_year"] for name in ("isc", "voc", "ff")}
    (model,) = analyse_survey(read_survey(path)).models
    assert (model.n, model.order) == (26, ["ff", "isc", "voc"])
    for name, values in {**rates, "pmax": sum(rates.values())}.items():
        found = model.rates[name]
        assert (found.mean, found.median, found.sd) == pytest.approx(
            (values.mean(), values.median(), values.std())
        )
        assert found.interval == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    assert len(model.tests) == 3
    for pair in model.tests:
        a, b = rates[pair.a], rates[pair.b]
        welch, paired = stats.ttest_ind(a, b, equal_var=False), stats.ttest_rel(a, b)
        for ours, theirs in ((pair.welch, welch), (pair.paired, paired)):
            expected = (theirs.statistic, theirs.df, theirs.pvalue, *theirs.confidence_interval())
            assert (ours.t, ours.df, ours.p, *ours.interval) == pytest.approx(expected, rel=1e-9, abs=0)


def test_holm_steps_down_and_passes_over_missing_tests():
    tests = [TTest(0, (0, 0), 0, 1, p, p) for p in (0.04, np.nan, 0.01, 0.03)]
    assert [test.p_adjusted for test in holm(tests)] == pytest.approx([0.06, np.nan, 0.03, 0.06], nan_ok=True)


def test_planted_causes_come_back(tmp_path):
    text, truth = synthetic.planted_survey()
    (tmp_path / "s.csv").write_text(text, encoding="utf-8")
    models = analyse_survey(read_survey(tmp_path / "s.csv")).models
    assert sum(model.n for model in models) == 1757
    orders = [" ".join(model.order) for model in models]
    assert orders == ["isc ff voc", "ff isc voc", "voc ff isc", "ff isc voc"]
    assert models[1].order_text == "FF > Isc >> Voc"
    for model in models:
        for name, rates in truth[model.name].items():
            assert model.rates[name].mean == pytest.approx(rates.mean(), abs=0.001)
        assert [outlier.module for outlier in model.outliers] == [f"{model.name}-001"]
        effects = {effect.name: effect for effect in model.defects}
        assert (effects["solder bond"].parameter, effects["discoloration"].parameter) == ("ff", "isc")
        assert effects["solder bond"].rates["ff"].test.difference == pytest.approx(
            synthetic.SOLDER_FF, abs=0.08
        )
        assert (
            effects["warping"].rates["pmax"].test.p_adjusted < 0.05 < effects["warping"].adjusted.p_adjusted
        )


def test_a_true_tie_is_seldom_broken_and_clean_samples_seldom_have_outliers():
    rng = np.random.default_rng(1)
    models = [analysed(*rng.normal([[-0.6], [0], [-0.6]], 0.1, (3, 20))) for _ in range(100)]
    assert sum(" = " in model.order_text for model in models) >= 88
    assert sum(bool(model.outliers) for model in models) <= 12


@pytest.mark.parametrize(
    ("isc", "voc", "ff", "text"),
    [
        ([-0.5] * 3, 0, -0.5, "Isc = FF >> Voc"),
        ([-0.5] * 3, -0.4, -0.501, "FF = Isc > Voc"),
        ([0.5] * 3, 1.5, 0.1, "FF > Isc > Voc"),
        ([-0.5], 0, -1, "FF ? Isc ? Voc"),
        ([-0.5] * 3, -0.492, -0.508, "FF = Isc = Voc, but FF > Voc"),
    ],
)
def test_order_without_spread(isc, voc, ff, text):
    assert analysed(isc, voc, ff).order_text == text


def test_defects_that_always_come_together_are_not_told_apart():
    model = analysed([-1, -1.1, -1.2, -0.1, -0.2, -0.3], 0, 0, [("a", "b")] * 3 + [()] * 3)
    assert [effect.rates["pmax"].test.difference for effect in model.defects] == pytest.approx([-0.9, -0.9])
    assert np.isnan([effect.adjusted.difference for effect in model.defects]).all()
