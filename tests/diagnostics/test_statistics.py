"""The checks' arithmetic, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from prescco_ppl._data.observations import Observations
from prescco_ppl._diagnostics.outcome import outcome_checks
from prescco_ppl._diagnostics.score_tests import Moments, detectable, worst
from prescco_ppl._diagnostics.times import curves, dependence_check, kaplan_meier, periods
from prescco_ppl._scores.predictive import Predictive

QUICK = {"beta": "complete_case", "calibration": "empirical"}  # the working models' checks read neither


@pytest.mark.parametrize("seed", range(5))
def test_the_score_test_is_that_of_added_columns_in_a_regression(seed):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(50, 5)) @ (np.eye(5) + 0.2) * [1, 1e4, 1, 1e-3, 1], rng.normal(size=50)
    smaller, larger = (np.linalg.lstsq(design[:, :k], y)[1][0] for k in (2, 5))
    repeated = design[:, [0, 1, 2, 3, 4, 4, 0]]
    rows = Observations.cut(y, y, y > 0, design, None)
    moments = Moments(y[:, None] * repeated, rows, repeated.T @ repeated, 2)
    assert moments.blocks([4, 1]) == [pytest.approx(stats.chi2.sf(smaller - larger, 3)), None]


def test_bonferroni_counts_only_the_tests_that_were_made():
    assert worst([0.5, None, 0.01]) == (2, 0.02)
    assert worst([None]) == (0, 1.0)


def test_periods_share_out_every_event_and_all_hazard(pbc_fit):
    rows, law = pbc_fit._rule.analysis.solution.rows, pbc_fit._rule.analysis.solution.laws.time
    observed, expected = np.zeros((2, len(rows)))
    for period in periods(law, rows, rows.event, 7):
        observed[period.at_risk] += period.observed
        expected[period.at_risk] += period.expected
    np.testing.assert_array_equal(observed, rows.event)
    np.testing.assert_allclose(expected, -law.log_survival(rows.x, rows.z))


def test_a_censored_patients_rank_averages_over_the_unseen_time(pbc_fit):
    rows, laws = pbc_fit._rule.analysis.solution.rows, pbc_fit._rule.analysis.solution.laws
    ranks = Predictive(laws.outcome, laws.time, rows).cdf(rows.y)
    for k in np.flatnonzero(rows.censored)[:3]:
        z = np.tile(rows.z[k], (20_000, 1))
        x = laws.time.quantile((np.arange(len(z)) + 0.5) / len(z), z)
        x = np.minimum(x[x > rows.x[k]], 10)
        assert ranks[k] == pytest.approx(laws.outcome.cdf(rows.y[k], z[: len(x)], x).mean(), abs=2e-4)


def test_the_expected_curve_follows_kaplan_meier_when_both_times_depend_on_a_covariate():
    rng, data = np.random.default_rng(0), studies.study(20_000, 0)
    x, c = rng.exponential(np.where(data["sex"] == "m", 2, 20), (2, len(data)))
    fit = pp.fit(studies.MODEL, data.assign(years=np.minimum(x, c), died=x < c), **QUICK)
    solution = fit._rule.analysis.solution
    drawn = curves(solution.laws.time, solution.rows, solution.rows.event)
    true_survival = 0.4 * np.exp(-10 / 2) + 0.6 * np.exp(-10 / 20)
    assert drawn["observed"].iloc[-1] > true_survival + 0.04
    np.testing.assert_allclose(drawn["expected"], drawn["observed"], atol=0.012)


def test_cox_regression_agrees_that_censoring_in_pbc_depends_on_albumin(pbc_fit):
    rows = pbc_fit._rule.analysis.solution.rows
    design, coef = np.column_stack([rows.z, rows.y]), np.zeros(3)
    at_risk = rows.x >= rows.x[rows.censored, None]
    for _ in range(10):
        weight = at_risk * np.exp(design @ coef)
        weight /= weight.sum(1, keepdims=True)
        means = weight @ design
        information = (design.T * weight.sum(0)) @ design - means.T @ means
        coef += np.linalg.solve(information, (design[rows.censored] - means).sum(0))
    cox = coef[2] / np.sqrt(np.linalg.inv(information)[2, 2])
    finding = dependence_check(pbc_fit._rule.analysis)
    assert "low values" in finding.message
    assert stats.norm.ppf(finding.p_value / 4) == pytest.approx(cox, abs=0.7)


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


def test_a_passed_check_usually_finds_a_trend_of_the_size_that_it_states():
    found = []
    for seed in range(30):
        data = studies.study(500, seed)
        known = ((data["died"] == 1) | (data["years"] >= 10)).sum()
        bend = np.where(data["age"].isin([40, 70]), 1, -1)
        data["albumin"] += 0.4 * detectable(known, 3, 3) / 0.977 * bend
        analysis = pp.fit(studies.MODEL, data, **QUICK)._rule.analysis
        found.append(outcome_checks(analysis)[1].verdict == "warning")
    assert 0.55 < np.mean(found) < 0.99
    message = studies.diagnosis(500, 0)["outcome mean"].message
    assert message.startswith("No missed trend was found")
    assert "would usually find one that moves the mean by 0.2" in message
