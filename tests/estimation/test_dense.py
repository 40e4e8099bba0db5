import numpy as np
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation.cutoffs.equations import Target
from prescco_ppl._estimation.grids.times import Resolution
from prescco_ppl._estimation.state import State
from prescco_ppl._scores.scoring import Scoring
from tests.dense import Dense
from tests.designs import ROBUST_CASES, fixed_model, paper_study, truncated

HORIZON = 0.5


def both(case):
    data, (time, censoring) = paper_study(600, seed=3), ROBUST_CASES[case]
    dense = Dense(*data.to_numpy().T, truncated(time), truncated(censoring), -1, HORIZON)
    return pp.fit(fixed_model(time, censoring, horizon=HORIZON), data), dense


def fitted_beta(fit):
    intercept, slope, sigma = fit.summary()["estimate"].iloc[:3]
    return np.array([intercept, slope, np.log(sigma)])


@pytest.mark.parametrize("case", ROBUST_CASES)
def test_each_rows_terms_match_the_dense_solve(case):
    fit, dense = both(case)
    beta, state = fitted_beta(fit), fit._rule.analysis.solution.state
    law = state.laws.outcome
    to_beta = np.eye(3)
    to_beta[:2, :2] = law.constants["loc.mixing"]
    expected = [dense.efficient_scores(beta), dense.b(beta, 2.3), dense.b(beta, 3.5, observed=True)]

    def gaps(state):
        scores = state.row_scores() @ np.linalg.inv(to_beta)
        terms = (
            scores,
            Target(0.9).rows(state.terms(Scoring()), 2.3),
            Target(0.9).rows(state.terms(Scoring(centre="observed")), 3.5),
        )
        assert abs((terms[1] - expected[1]).mean()) < 1e-3
        return np.hstack(
            [(ours - theirs).std(0) / theirs.std(0) for ours, theirs in zip(terms, expected, strict=True)]
        )

    # What is left is the polynomial basis and the cells of u, so it must shrink on a finer grid.
    default, finer = gaps(state), gaps(State.build(state.rows, state.laws, Resolution().finer()))
    assert (default < [0.03, 0.03, 0.03, 0.1, 0.1]).all()
    assert (finer < 0.6 * default).all()


@pytest.mark.parametrize("case", ROBUST_CASES)
def test_estimates_match_the_dense_solve(case):
    fit, dense = both(case)
    beta, zeta = dense.solve()
    assert fitted_beta(fit) == pytest.approx(beta, abs=3e-3)
    assert fit.zeta == pytest.approx(zeta, rel=2e-3)
