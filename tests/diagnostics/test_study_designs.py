"""The checks under the rank score, the guard, recorded outcomes, clusters, weights and delayed entry."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from prescco_ppl._data.observations import Observations
from prescco_ppl._diagnostics.curves import kaplan_meier
from prescco_ppl._diagnostics.score_tests import Moments

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::prescco_ppl.PresccoWarning")
MODEL = studies.MODEL


def checked(data, options=None, **fields):
    return pp.diagnose(pp.fit(replace(MODEL, **fields), data, **{"calibration": "model", **(options or {})}))


def normal_scores(found):
    return stats.norm.isf(found.table["p_value"].dropna().clip(upper=0.9) / 2)


def test_rows_three_times_over_in_clusters_give_the_same_findings():
    data = studies.study(400, 1, "heavy-tailed errors").assign(id=range(400), weight=1e6)
    once, thrice = checked(data), checked(pd.concat([data] * 3, ignore_index=True), cluster="id")
    np.testing.assert_allclose(normal_scores(thrice), normal_scores(once), rtol=0.05, atol=0.15)
    assert thrice.table["verdict"].equals(once.table["verdict"])
    assert thrice["follow-up"].message == once["follow-up"].message
    assert checked(data, weights="weight").table.equals(once.table)


def test_whole_weights_act_as_repeated_rows_of_one_patient():
    data = studies.study(500, 2).assign(id=range(500), weight=np.arange(500) % 3 + 1)
    weighted = checked(data.assign(weight=data["weight"] / 7), weights="weight")
    repeated = checked(data.loc[data.index.repeat(data["weight"])], cluster="id")
    np.testing.assert_allclose(normal_scores(weighted), normal_scores(repeated), atol=0.3)
    assert weighted["coverage by status"].message[:30] == repeated["coverage by status"].message[:30]


def test_a_score_test_keeps_its_size_with_clusters_and_weights_that_follow_the_outcome():
    rng, patient, p_values = np.random.default_rng(0), np.repeat(np.arange(200), 3), []
    for _ in range(600):
        y = (rng.normal(size=200)[patient] + rng.normal(size=600)) / np.sqrt(2)
        x = np.column_stack([np.ones(600), rng.normal(size=(200, 2))[patient], rng.normal(size=600)])
        weight = np.where(np.abs(y) > 1, 3.0, 1.0)
        rows = replace(Observations.cut(y, y, y > 0, x, None), weight=weight, cluster=patient)
        rows = rows.take(rng.random(600) < 1 / weight)
        terms, covariance = rows.y[:, None] * rows.z, (rows.z.T * rows.weight) @ rows.z
        p_values += Moments(terms, rows, covariance, 1).blocks([3])
    assert 0.025 < np.mean(np.array(p_values) < 0.05) < 0.075


@pytest.mark.parametrize("option", studies.OPTIONS)
def test_sound_studies_raise_few_alarms_under_each_option(option):
    found = [pp.diagnose(studies.fit_with(option, 300, seed)) for seed in range(4)]
    p_values = np.concatenate([one.table["p_value"].dropna() for one in found])
    assert len(p_values) >= 7 * len(found)
    assert sum(len(one.warnings) for one in found) <= 2
    assert 0.2 < np.mean(p_values < 0.5) < 0.7
    assert len(found[0].plot().subfigs) == 15


def test_kaplan_meier_agrees_with_scipy_and_with_risk_sets_counted_one_by_one():
    rng, t = np.random.default_rng(0), np.array([0.4, 0.9, 1.5])
    entry = rng.integers(3, size=80) / 4
    x, exact = entry + rng.exponential(size=80).round(1) + 0.25, rng.random(80) < 0.7
    rows = Observations.cut(x, x, exact, entry[:, None], None)
    curve, error = kaplan_meier(rows, exact, t)
    survival = stats.ecdf(stats.CensoredData.right_censored(x, ~exact)).sf
    np.testing.assert_allclose(curve, survival.evaluate(t))
    high = survival.confidence_interval(2 * stats.norm.cdf(0.1) - 1).high.evaluate(t)
    np.testing.assert_allclose(curve * error, (high - curve) / 0.1)

    def logs(weight):
        seen = np.unique(x[exact])
        hazards = [weight[exact & (x == s)].sum() / weight[(entry < s) & (x >= s)].sum() for s in seen]
        return np.log([np.prod(1 - np.compress(seen <= end, hazards)) for end in t])

    weight, patient = rng.uniform(1, 4, 80), np.arange(80) // 2
    curve, error = kaplan_meier(replace(rows, weight=weight, cluster=patient, entry=entry), exact, t)
    slopes = [(logs(weight * (1 + 1e-6 * (patient == k))) - logs(weight)) / 1e-6 for k in range(40)]
    np.testing.assert_allclose(np.log(curve), logs(weight))
    np.testing.assert_allclose(error, np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_delayed_entry_is_respected_and_a_hazard_that_depends_on_it_is_named():
    draw = studies.OPTIONS["delayed entry"][0]
    data = draw(4000, 1)
    found = checked(data, entry="entry")
    curves = found["time model"]._finding.evidence
    assert not found.warnings
    np.testing.assert_allclose(curves.expected, curves.observed, atol=0.025)
    data["years"] = data["entry"] + (data["years"] - data["entry"]) * np.where(data["entry"] == 3, 0.3, 1)
    assert "effect of 'entry'" in checked(data, entry="entry")["time model"].message


def test_a_recorded_score_has_uniform_ranks_and_its_faults_are_found():
    draw, fields, options = studies.OPTIONS["recorded score"]
    data = draw(3000, 0)
    found = checked(data, options, **fields)
    assert (data["albumin"] == 15).mean() > 0.25
    assert stats.kstest(found["outcome shape"]._finding.evidence.values, "uniform").pvalue > 0.05
    assert set(found.table["verdict"]) == {"ok"}
    assert "tie with a bound" in found["coverage"].message
    faulty = studies.study(1000, 0, "spread grows with age")
    faulty["albumin"] = np.clip(np.round(4 * faulty["albumin"]), 10, 15)
    assert "changes with 'age'" in checked(faulty, options, **fields)["outcome spread"].message


def test_the_rank_score_has_each_tail_checked_and_the_guard_is_reported():
    data = studies.study(1500, 1, "skewed errors")
    fit = pp.fit(MODEL, data, score="rank", calibration="model")
    found, below = pp.diagnose(fit), fit.evaluate(data)["below"]
    assert f"{below:.1%} below" in found["coverage"].message
    assert "lower bounds are too low" in found["coverage"].message
    assert "calibration='guarded'" in found["coverage"].message
    assert "prescco_ppl.auto" in found["outcome shape"].message
    mirrored = checked(data.assign(albumin=-data["albumin"]), {"score": "rank"})
    assert "upper bounds are too high" in mirrored["coverage"].message
    guarded = pp.diagnose(fit.at(calibration="guarded"))
    assert (guarded["coverage"].verdict, guarded["outcome shape"].verdict) == ("note", "warning")
    assert pp.diagnose(fit.at(calibration="empirical"))["coverage"].p_value is None


def test_a_mistyped_outcome_is_found_where_zeta_has_no_error():
    data = studies.study(600, 2, "one mistyped outcome").assign(died=1)
    fit = pp.fit(MODEL, data, score="rank", calibration="model")
    assert fit.zeta_se < 1e-6
    assert re.search("mean width.*row 7", pp.diagnose(fit)["influential rows"].message)
    assert checked(data.drop(index=7), {"score": "rank"})["influential rows"].verdict == "ok"


def test_counts_from_the_fitted_family_raise_no_alarm():
    data = studies.study(400, 3, "no noise")
    counts = np.random.default_rng(0).poisson(np.exp(data["albumin"] - 2.5))
    found = checked(data.assign(albumin=counts), {"score": "rank"}, outcome_model="poisson")
    assert not found.warnings
    assert found["outcome shape"].p_value > 0.01
