"""The sandwich against refitting, and the other estimators of β against SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._fit.analysis import parameter_values
from tests.designs import fixed_model, paper_study, truncated


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"center": "observed", "side": "lower", "by": "delta"},
        {"beta": "likelihood"},
        {"beta": "complete_case"},
        {"score": "rank", "center": "observed"},
    ],
)
def test_influence_values_are_the_effect_of_reweighting(paper_model, options):
    analysis = pp.fit(replace(paper_model, horizon=0.5), paper_study(4000, seed=8), **options)._rule.analysis
    expected = np.hstack([analysis.parameter_influence(), analysis.errors.zeta])
    tilt = 0.5 * np.random.default_rng(0).choice([-1, 1], len(expected))

    def refit(weight):
        solution = analysis.solution.refit(weight)
        reaches = replace(analysis, solution=solution).reaches.ravel()
        return np.array([*parameter_values(solution).values(), *reaches])

    change = (refit(1 + tilt) - refit(1 - tilt)) / 2
    assert np.abs((change - tilt @ expected) / np.linalg.norm(expected, axis=0)).max() < 0.03


def test_complete_case_is_least_squares_with_robust_errors():
    data = paper_study(1000, seed=9)
    table = pp.fit(fixed_model(), data, beta="complete_case").summary()
    known = data[data["delta"] == 1]
    design = np.column_stack([np.ones(len(known)), known["w"]])
    hat = np.linalg.pinv(design)
    residual = known["y"].to_numpy() - design @ hat @ known["y"]
    assert table["estimate"].iloc[:3].tolist() == pytest.approx([*hat @ known["y"], residual.std()], abs=1e-6)
    assert table["se"].iloc[:2].tolist() == pytest.approx(np.linalg.norm(hat * residual, axis=1), rel=1e-3)


def test_observed_data_likelihood_matches_direct_integration():
    data = paper_study(300, seed=10)
    y, w, event = data["y"].to_numpy(), data["w"].to_numpy(), data["delta"].to_numpy() == 1
    x = w[~event, None] + (1 - w[~event, None]) * (np.arange(400) + 0.5) / 400
    mass = truncated(0).pdf(x)

    def loss(beta):
        seen = stats.norm.logpdf(y[event], beta[0] + beta[1] * w[event], beta[2]).sum()
        return (
            -seen
            - np.log((mass * stats.norm.pdf(y[~event, None], beta[0] + beta[1] * x, beta[2])).sum(1)).sum()
        )

    expected = optimize.minimize(loss, [0, 3, 1], method="Nelder-Mead", options={"xatol": 1e-6}).x
    estimates = pp.fit(fixed_model(), data, beta="likelihood").summary()["estimate"]
    assert estimates.iloc[:3].tolist() == pytest.approx(expected, abs=1e-4)
