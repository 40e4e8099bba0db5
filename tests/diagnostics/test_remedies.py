"""Each line that a check offers is run as it stands, and must clear the finding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from benchmarks.visit_studies import Truth

pytestmark = pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")


def assert_mended(fit, names, *words):
    """The checks `names` all warn. The first says these words, and its remedy clears them all."""
    found, names = pp.diagnose(fit), [names] if isinstance(names, str) else names
    check = found[names[0]]
    assert {found[name].verdict for name in names} == {"warning"}
    assert all(word in check.message for word in words), check.message
    assert check.message.endswith(check.remedy)
    again = pp.diagnose(eval(check.remedy, {"fit": fit, "pp": pp}))
    assert not [check.message for check in again.warnings if check.name in names]


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["outcome shape"], ["skewed to the right", "sinh_arcsinh("]),
        (["outcome mean"], ["s(years)"]),
        (["time model"], ["spline_hazard("]),
        (["censoring model"], ["spline_hazard("]),
        (["coverage"], ["too long", "fit.at(calibration='guarded')"]),
        (["coverage by status"], ["sigma='s(years)'"]),
        (["coverage along time"], ["sigma='s(years)'"]),
        (["centiles", "today's centiles", "outcome spread"], ["sigma='s(age)'"]),
        (["follow-up"], ["horizon="]),
        (["influential rows"], ["row 7", "student_t("]),
    ],
    ids=lambda given: given[0],
)
def test_each_check_names_the_fault_built_for_it_and_its_remedy_clears_it(names, words):
    assert_mended(studies.fitted(1000, 1, studies.FAULTS[names[0]], names[0]), names, *words)


def test_a_remedy_for_heavy_tails_is_a_student_t():
    data = studies.study(1000, 1, "no noise")
    data["albumin"] += 0.3 * np.random.default_rng(1).standard_t(3, 1000)
    assert_mended(pp.fit(studies.MODEL, data), "outcome shape", "heavier tails", "student_t(")


def test_a_remedy_that_falls_short_leads_to_a_freer_one():
    """A few wild values among normal ones are not quite a Student-t."""
    fit = studies.fitted(1000, 1, "heavy-tailed errors", "outcome shape")
    mended = eval(pp.diagnose(fit)["outcome shape"].remedy, {"fit": fit, "pp": pp})
    assert_mended(mended, "outcome shape", "normal_scores")


def test_a_remedy_frees_a_time_model_along_a_covariate():
    data = studies.study(1500, 4)
    data.loc[data["age"].isin([50, 60]), "years"] *= 0.6
    fit = pp.fit(studies.MODEL, data, calibration="model")
    assert_mended(fit, "time model", "effect of 'age'", "mend at least one", "s(age)")


def test_a_remedy_for_a_lumpy_outcome_learns_its_transform():
    data = studies.study(1000, 0, slope=0.01)
    data["albumin"] += 0.8 * np.tanh(6 * (data["albumin"] - 3.1))
    assert_mended(pp.fit(studies.MODEL, data), "outcome shape", "normal_scores")


def test_a_remedy_for_a_count_never_names_a_parameter_that_its_family_lacks():
    data, rng = studies.study(1000, 0, "no noise"), np.random.default_rng(0)
    shape = np.exp(2.5 - 0.1 * (data["age"] - 55))
    data["albumin"] = rng.poisson(3 * data["albumin"] * rng.gamma(shape, 1 / shape))
    fit = pp.fit(replace(studies.MODEL, outcome_model="poisson"), data, score="rank", beta="likelihood")
    assert_mended(fit, "outcome spread", "negative_binomial(")


def test_the_covariate_that_explains_censoring_clears_that_finding():
    data = studies.study(1500, 0)
    rng, frail = np.random.default_rng(0), np.arange(1500) % 2
    leaves = np.where(frail, rng.exponential(8, 1500), np.inf)
    data = data.assign(
        frail=frail, albumin=data["albumin"] - 0.6 * frail, died=data["died"] * (data["years"] < leaves)
    )
    data["years"] = np.minimum(data["years"], leaves)
    models = studies.MODEL, replace(studies.MODEL, covariates=["age", "sex", "frail"])
    before, after = (pp.diagnose(pp.fit(model, data))["independent censoring"] for model in models)
    assert (before.verdict, before.remedy, after.verdict) == ("warning", None, "ok")
    assert "low values of 'albumin'" in before.message


def test_nothing_that_the_fit_has_is_advised():
    outcome = pp.families.normal("years + age + sex", sigma="s(age)")
    data = studies.study(1500, 1, "heavy-tailed errors")
    found = pp.diagnose(pp.fit(replace(studies.MODEL, outcome_model=outcome), data, score="rank"))
    line = "fit.refit(outcome_model=pp.families.student_t('years + age + sex', sigma='s(age)'))"
    assert found["outcome shape"].remedy == line
    assert line in repr(found)


def test_refit_is_a_fresh_fit_with_the_same_options(pbc, pbc_model):
    again = pp.fit(pbc_model, pbc, level=0.8).refit(time_model="lognormal", horizon=8, score="rank")
    fresh = pp.fit(replace(pbc_model, time_model="lognormal", horizon=8), pbc, level=0.8, score="rank")
    pd.testing.assert_frame_equal(again.predict(pbc), fresh.predict(pbc))
    with pytest.raises(pp.ModelError, match=r"did not read \['bili'\]"):
        again.refit(outcome_model=pp.families.normal("years + bili"))
    with pytest.raises(pp.ModelError, match=r"not \['cluster'\]"):
        again.refit(cluster="id")


def test_the_shares_under_centiles_are_those_of_predict(history_fit):
    data, found = Truth().draw(500, 1), pp.diagnose(history_fit)
    for today, answer in ((False, history_fit), (True, history_fit.today)):
        own, table = answer.predict(data), found.centiles(today=today)
        second = own["centile"][own["earlier_visits"] == 1]
        expected = [len(second), *((second < centile).mean() for centile in (5, 25, 50, 75, 95))]
        assert table.loc["earlier visits", "1"].tolist() == pytest.approx(expected, abs=1e-6)
        assert ("time" in table.index) != today
    assert len(found.plot_worms("earlier visits", today=True).axes) == 4
    with pytest.raises(pp.ModelError, match="one of the variables"):
        found.plot_worms("weight")
