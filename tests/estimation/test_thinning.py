"""The sample on which a large study's slopes in the time models are measured."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation.errors import thinning

MODEL = pp.Model("y", "w", "event", covariates=["age", "arm"], weights="weight", horizon=8)
ROWS, RARE = 4000, 40


@pytest.fixture(scope="module")
def fit():
    """The time model is wrong, so the slopes in the censoring model matter."""
    rng = np.random.default_rng(0)
    age, arm = rng.normal(size=ROWS), np.where(np.arange(ROWS) < RARE, "rare", "usual")
    x, c = np.exp(2 + 0.3 * age) * rng.weibull(2, ROWS), np.exp(1.8 - 0.2 * age) * rng.weibull(2, ROWS)
    columns = {"y": 0.5 * np.minimum(x, 8) + age + rng.normal(size=ROWS), "w": np.minimum(x, c)}
    data = pd.DataFrame(columns).assign(event=x <= c, age=age, arm=arm, weight=rng.uniform(1, 3, ROWS))
    return pp.fit(replace(MODEL, time_model=pp.families.exponential("1")), data)


def test_the_sample_holds_a_rare_category_and_stands_for_everyone(fit, monkeypatch):
    state = fit._rule.analysis.solution.state
    rare = state.rows.profiles.z[:, 1] == 0
    assert rare.sum() == RARE
    assert thinning.thinned(state, np.c_[rare, ~rare] * 1.0) is None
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
    outcome, censoring = (exact.stack.blocks[role] for role in ("outcome", "censoring"))
    assert sampled.score_slopes[:, outcome] == pytest.approx(exact.score_slopes[:, outcome])
    assert np.abs(sampled.score_slopes - exact.score_slopes)[:, censoring].max() > 1e-4
    for name in ("parameters", "zeta"):
        sizes = [np.linalg.norm(getattr(errors, name), axis=0) for errors in (sampled, exact)]
        assert sizes[0] == pytest.approx(sizes[1], rel=0.01)
