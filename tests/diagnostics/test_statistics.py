"""The checks' arithmetic, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from prescco_ppl._data.observations import Observations
from prescco_ppl._diagnostics.dependence import dependence_finding
from prescco_ppl._diagnostics.hazards import periods
from prescco_ppl._diagnostics.score_tests import Moments, worst
from prescco_ppl._diagnostics.times import time_finding
from prescco_ppl._scores.predictive import Predictive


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
    fit = pp.fit(studies.MODEL, data.assign(years=np.minimum(x, c), died=x < c))
    curves = time_finding(fit._rule.analysis, "time").evidence
    true_survival = 0.4 * np.exp(-10 / 2) + 0.6 * np.exp(-10 / 20)
    assert curves.observed[-1] > true_survival + 0.04
    np.testing.assert_allclose(curves.expected, curves.observed, atol=0.012)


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
    finding = dependence_finding(pbc_fit._rule.analysis)
    assert "low values" in finding.message
    assert stats.norm.ppf(finding.p_value / 4) == pytest.approx(cox, abs=0.7)
