"""The shortcuts of a large study, beside the exact computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation import sparcc, thinning
from prescco_ppl._estimation.cutoffs.equations import Equation, Pilot, Target
from prescco_ppl._estimation.grids.terms import Stretched

MODEL = pp.Model("y", "w", "event", covariates=["age", "arm"], weights="weight", horizon=8)
ROWS, RARE = 4000, 40


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    age, arm = rng.normal(size=ROWS), np.where(np.arange(ROWS) < RARE, "rare", "usual")
    x, c = np.exp(2 + 0.3 * age) * rng.weibull(2, ROWS), np.exp(1.8 - 0.2 * age) * rng.weibull(2, ROWS)
    columns = {"y": 0.5 * np.minimum(x, 8) + age + rng.normal(size=ROWS), "w": np.minimum(x, c)}
    return pd.DataFrame(columns).assign(event=x <= c, age=age, arm=arm, weight=rng.uniform(1, 3, ROWS))


@pytest.fixture(scope="module")
def fit(data):
    """The time model is wrong, so the slopes in the censoring model matter."""
    return pp.fit(replace(MODEL, time_model=pp.families.exponential("1")), data, calibration="model")


def test_the_sample_holds_a_rare_category_and_stands_for_everyone(fit, monkeypatch):
    state = fit._rule.analysis.solution.state
    rare = state.rows.profiles.z[:, 1] == 0
    assert rare.sum() == RARE
    assert not thinning.is_large(state)
    monkeypatch.setattr(thinning, "SAMPLE", 1000)
    part, worth = thinning.thinned(state, np.c_[rare, ~rare] * 1.0)
    age, arm = part.rows.profiles.z.T
    assert worth[arm == 0, 0].tolist() == [1] * RARE
    assert len(worth) < 1000
    assert worth.sum() == pytest.approx(ROWS, rel=0.01)
    assert age**2 @ worth[:, 0] == pytest.approx(np.sum(state.rows.z[:, 0] ** 2), rel=0.03)


def test_standard_errors_from_a_sample_agree_with_the_whole_studys(fit, monkeypatch):
    exact = fit.at(level=0.9)._rule.analysis.errors
    monkeypatch.setattr(thinning, "SAMPLE", 1000)
    sampled = fit.at(level=0.9)._rule.analysis.errors
    for block in exact.stack.blocks.values():
        assert np.abs(sampled.score_slopes - exact.score_slopes)[:, block].max() > 1e-4
    assert sampled.zeta_slopes == pytest.approx(exact.zeta_slopes, rel=0.01)
    for name in ("parameters", "zeta"):
        sizes = [np.linalg.norm(getattr(errors, name), axis=0) for errors in (sampled, exact)]
        assert sizes[0] == pytest.approx(sizes[1], rel=0.01)


@pytest.mark.parametrize("options", [{}, {"score": "rank", "by": "arm"}, {"beta": "likelihood"}])
def test_estimates_by_the_shortcuts_are_within_a_twentieth_of_an_error(data, options, monkeypatch):
    model = replace(MODEL, time_model=pp.families.exponential("1"))
    exact = pp.fit(model, data, **options).summary()
    monkeypatch.setattr(thinning, "SAMPLE", 1000)
    fit = pp.fit(model, data, **options)
    assert fit._rule.analysis.calibration.equation.pilot is not None
    gaps = (fit.summary() - exact).abs().div(exact["se"], axis=0)
    assert gaps["estimate"].max() < 0.05
    assert gaps["se"].max() < 0.02


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_a_misleading_pilot_costs_only_time(fit, share):
    """One pilot has no patients, and the other's root is twice the true one."""
    calibration, target = fit._rule.analysis.calibration, Target(0.9)
    ((_, terms),) = parts = calibration.equation.parts
    pilot = Pilot(Equation([(share, Stretched(terms, 2.0))]), ROWS**-0.5)
    found = Equation(parts, pilot).solve(target, calibration.spread)
    assert found == pytest.approx(fit.zeta, abs=0.05 * fit.zeta_se)


def test_a_samples_curvature_follows_the_whole_studys_even_for_a_rare_category(data, monkeypatch):
    smooth = replace(MODEL, outcome_model=pp.families.normal("s(w) + s(age) + arm"))
    solution = pp.fit(smooth, data)._rule.analysis.solution
    sizes = np.linspace(0.5, 3, solution.start.directions.shape[1])  # so that it is far from the identity
    given = solution.state, solution.start.directions * sizes, False
    exact = sparcc._curvature_root(*given)
    monkeypatch.setattr(thinning, "SAMPLE", 1000)
    ratios = np.linalg.eigvals(np.linalg.solve(exact, sparcc._curvature_root(*given))).real
    assert 1e-4 < np.abs(ratios - 1).max() < 0.15
