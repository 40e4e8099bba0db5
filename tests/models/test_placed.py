"""A law whose formulas are evaluated beforehand, against the whole program and SciPy."""

import numpy as np
import pytest
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._models import law_kernels
from prescco_ppl._numerics.batches import call


@pytest.fixture(scope="module")
def solution():
    outcome = pp.families.student_t("s(years) + s(age) + sex", sigma="s(age, df=2)", df=5)
    model = pp.Model("albumin", "years", "died", covariates=["age", "sex"], outcome_model=outcome, horizon=10)
    return pp.fit(model, pp.datasets.pbc(), beta="likelihood", score="rank")._rule.analysis.solution


@pytest.mark.parametrize("points", [1, 3, 8, 17])
def test_placing_a_law_changes_no_answer(solution, points):
    rng, law, z = np.random.default_rng(points), solution.laws.outcome, solution.rows.z[:6]
    x, y = rng.uniform(0, 10, (6, points)), rng.uniform(2, 5, (6, points))
    flat = x.ravel(), z.repeat(points, 0), y.ravel()
    (whole,) = call(law_kernels.log_survival, law.program, *law.arguments, *flat)
    placed, values = law.placed(z, x)
    loc, scale = np.moveaxis(values, -1, 0)
    assert stats.t(5, loc, scale).logsf(y).ravel() == pytest.approx(whole, rel=1e-9)
    for one, given in ((law, z), (placed, values)):
        assert one.log_survival(y, given, x).ravel() == pytest.approx(whole, rel=1e-9)
        assert one.quantile(0.03, given, x) == pytest.approx(stats.t(5, loc, scale).ppf(0.03), rel=1e-9)
        assert one.mean(given, x) == pytest.approx(loc)


def test_no_rows_give_no_values(solution):
    assert solution.laws.outcome.log_survival(3.0, solution.rows.z[:0], np.zeros((0, 9))).shape == (0, 9)


def test_a_law_without_smooth_terms_is_left_as_it_is(solution):
    law, z = solution.laws.time, solution.rows.z
    placed, values = law.placed(z)
    assert placed is law
    assert values is z
