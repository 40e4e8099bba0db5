"""The shortcut to the slopes gives what a difference in every parameter gives."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation.errors import moves
from prescco_ppl._estimation.errors.moves import few_moves

NAMES = list("abcdef")


def study(n, censored=True):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, len(NAMES)))
    x, c = np.exp(0.2 * z[:, 0]) * rng.weibull(1.5, n), (1.5 if censored else 1e3) * rng.weibull(2, n)
    columns = {"y": x + z[:, 1] + rng.normal(size=n), "w": np.minimum(x, c), "delta": x <= c}
    return pd.DataFrame(z, columns=NAMES).assign(**columns)


def errors_both_ways(monkeypatch, model, data, **options):
    def errors():
        fit = pp.fit(model, data, **options)
        return fit, np.array([*fit.summary()["se"], *fit.coverage_interval()])

    fit, quick = errors()
    with monkeypatch.context() as patch:
        patch.setattr(moves, "_LEAST_SAVING", 1000)
        return fit._rule.analysis.solution, quick, errors()[1]


@pytest.mark.parametrize(
    ("censored", "options"),
    [(True, {}), (True, {"estimation": "map", "calibration": "empirical"}), (False, {})],
)
def test_a_pass_for_each_predictor_gives_every_slope(monkeypatch, censored, options):
    model = pp.Model("y", "w", "delta", covariates=NAMES)
    solution, quick, plain = errors_both_ways(monkeypatch, model, study(300, censored), **options)
    expected = {"outcome": 3, "time": 2, "censoring": 2} if censored else {"outcome": 2}
    found = {role: few_moves(solution.state, role, solution.estimates[role].optimum) for role in expected}
    assert {role: len(few.steps) for role, few in found.items()} == expected
    assert quick == pytest.approx(plain, rel=2e-3)


def test_a_model_that_is_curved_in_its_parameters_keeps_its_errors(monkeypatch):
    def outcome(x, z):
        slopes = numpyro.sample("slopes", dist.Normal().expand([len(NAMES) + 1]))
        gain, sigma = numpyro.sample("gain", dist.Normal(1)), numpyro.sample("sigma", dist.HalfNormal())
        total = slopes[-1] + sum(slopes[k] * z[name] for k, name in enumerate(NAMES))
        numpyro.sample("y", dist.Normal(gain * x + total * jnp.exp(slopes[0] * z["c"]), sigma))

    model = pp.Model("y", "w", "delta", covariates=NAMES, outcome_model=outcome)
    _, quick, plain = errors_both_ways(monkeypatch, model, study(200))
    assert quick == pytest.approx(plain, rel=2e-3)


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_a_smooth_model_of_a_score_with_a_ceiling_needs_no_pass_for_each_covariate(monkeypatch):
    data = study(400)
    data["y"] = np.minimum(np.round(24 + 3 * data["y"]), 30)
    family = pp.families.normal_scores("s(w, df=3) + s(a) + s(b)", sigma="s(w, df=2) + s(a, df=2)")
    model = pp.Model("y", "w", "delta", outcome_model=family, covariates=["a", "b"], outcome_step=1)
    solution, quick, plain = errors_both_ways(monkeypatch, model, data, score="rank")
    # The mean and the spread each have a level, a curve and a step, and the transform has six bends.
    assert len(few_moves(solution.state, "outcome", solution.start).steps) == (1 + 3 + 1) + (1 + 2 + 1) + 6
    assert quick == pytest.approx(plain, rel=2e-3)
