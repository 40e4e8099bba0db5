"""The sandwich against refitting, and the other estimators of β against SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.errors.variance import unseen_tails
from prescco_ppl._fit.analysis import Analysis, parameter_values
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
    model, data = replace(paper_model, horizon=0.5), paper_study(4000, seed=8)
    analysis = pp.fit(model, data, calibration="model", **options)._rule.analysis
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


def test_checks_that_need_failed_standard_errors_say_so(pbc_fit, monkeypatch):
    def fail(*_):
        raise pp.ConvergenceError("The equations are flat.")

    monkeypatch.setattr(Analysis, "_errors", fail)
    found = pp.diagnose(pbc_fit.at(level=0.85))
    assert found["influential rows"].verdict == "warning"
    assert "The equations are flat." in found["influential rows"].message
    assert found["outcome shape"].verdict == "ok"


def test_failed_standard_errors_fail_again_but_predictions_work(pbc_fit, pbc, tmp_path, monkeypatch):
    def fail(*_):
        raise pp.ConvergenceError("The sandwich is singular.")

    monkeypatch.setattr(Analysis, "_errors", fail)
    fit = pbc_fit.at(level=0.8)
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    assert repr(loaded) == repr(fit)
    assert loaded.predict(pbc).equals(fit.predict(pbc))
    with pytest.raises(pp.ConvergenceError, match="singular"):
        loaded.summary()


def test_only_an_influence_without_a_variance_gets_an_allowance_for_unseen_patients():
    shares, none = (np.arange(1000) + 0.5) / 1000, np.zeros(1000)
    rows = Observations.cut(none, none, none == 0, none[:, None], None)
    squares = np.column_stack([stats.norm.ppf(shares), stats.t(3).ppf(shares) / np.sqrt(3)]) ** 2
    light, heavy = unseen_tails((squares - squares.mean(0)) / 1000, rows)
    assert light == 0
    assert 1 - squares[:, 1].mean() < heavy < 1  # it exceeds what this sample misses of the true variance
