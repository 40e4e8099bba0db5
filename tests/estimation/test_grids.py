"""The default grid's bias, on a study so even that sampling error is negligible."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._estimation import solution
from prescco_ppl._estimation.accuracy import GridCheck
from prescco_ppl._estimation.grids.times import Resolution
from prescco_ppl._scores.predictive import Predictive
from tests.designs import fixed_model, truncated


@pytest.mark.parametrize(
    ("center", "location"), [("conditional", 0.0), ("observed", None), (fixed_model(-2.0).time_model, -2.0)]
)
def test_the_bias_under_heavy_censoring_is_below_a_twentieth_of_a_percent(center, location):
    time, censoring, shares = truncated(0), truncated(-2), stats.qmc.Sobol(3, seed=0).random_base2(16)
    x, c = time.ppf(shares[:, 0]), censoring.ppf(shares[:, 1])
    data = pd.DataFrame({"y": 3 * x + stats.norm.ppf(shares[:, 2]), "w": np.minimum(x, c), "delta": x <= c})
    fit = pp.fit(fixed_model(0.0, -2.0), data, center=center)
    assert data["delta"].mean() == pytest.approx(0.24, abs=0.005)
    assert fit._rule.analysis.solution.resolution == Resolution()

    edges = np.linspace(-1, 1, 601)
    times = (edges[1:] + edges[:-1]) / 2
    censored = np.triu(np.outer(np.diff(censoring.cdf(np.r_[-1, times])), np.diff(time.cdf(edges))))
    centres = edges[:-1]
    if location is not None:
        mass = truncated(location).pdf(times)
        centres = (np.cumsum((mass * times)[::-1]) / np.cumsum(mass[::-1]))[::-1]
    shift = 3 * (times - centres[:, None])

    def excess(zeta):
        inside = stats.norm.cdf(zeta - shift) - stats.norm.cdf(-zeta - shift)
        return (1 - censored.sum()) * (2 * stats.norm.cdf(zeta) - 1) + np.sum(censored * inside) - 0.9

    assert fit.zeta == pytest.approx(optimize.brentq(excess, 1, 6, xtol=1e-6), rel=5e-4)


def test_a_grid_that_is_far_from_accurate_is_refused_unless_the_rows_guard_it(pbc_model, pbc, monkeypatch):
    monkeypatch.setattr(solution, "REFINEMENTS", 0)
    monkeypatch.setattr(solution, "check_grid", lambda *given: GridCheck(0.02, 0.01))
    assert pp.fit(pbc_model, pbc, calibration="model").notices == ()
    monkeypatch.setattr(solution, "check_grid", lambda *given: GridCheck(0.2, 0.01))
    with pytest.raises(pp.ConvergenceError, match="cannot be computed accurately"):
        pp.fit(pbc_model, pbc, calibration="model")
    assert pp.fit(pbc_model, pbc, calibration="guarded").notices == ()


def test_some_of_the_rows_have_the_same_law_when_their_tail_is_taken_from_the_whole(paper_fit):
    laws, rows = (solution := paper_fit._rule.analysis.solution).laws, solution.rows
    whole, other = Predictive(laws.outcome, laws.time, rows), laws.outcome.at(laws.outcome.theta + 0.1)
    for members in np.arange(len(rows)) % 7 == 0, rows.censored, ~rows.censored:
        alone, y = Predictive(other, laws.time, rows.take(members)), rows.y[members]
        np.testing.assert_allclose(whole.among(members, other).z_scores(y), alone.z_scores(y), atol=1e-9)
