"""Rounded, bounded and discrete outcomes through the whole estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._scores.scoring import Rank
from tests.designs import fixed_model, paper_study

CUTS = np.array([-2.0, -0.5, 0.5, 2.0])

# How the outcome is drawn, how it is modelled, and the true parameters.
OUTCOMES = {
    "ceiling": (
        lambda rng, x: np.clip(np.round(27.5 + 4 * x + 4 * rng.normal(size=len(x))), 0, 30),
        {"outcome_limits": (0, 30), "outcome_step": 1},
        [27.5, 4, 4],
    ),
    "count": (
        lambda rng, x: rng.poisson(rng.gamma(2, np.exp(1.5 + x) / 2)),
        {"outcome_model": "negative_binomial"},
        [1.5, 1, 2],
    ),
    "ordinal": (
        lambda rng, x: np.searchsorted(CUTS, 2.5 * x + rng.logistic(size=len(x))),
        {"outcome_model": "ordinal"},
        [2.5, *CUTS],
    ),
}


@pytest.mark.parametrize("wrong", [{"time": -2.0}, {"censoring": 1.0}], ids=["time", "censoring"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_parameters_and_tails_with_either_time_model_wrong(kind, wrong):
    draw, fields, truth = OUTCOMES[kind]
    fit = pp.fit(fixed_model(**wrong, **fields), paper_study(20_000, 1, outcome=draw), score="rank")
    table = fit.summary().iloc[: len(truth)]
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["se"]).all()

    new = paper_study(40_000, 2, outcome=draw)
    found, y = fit.predict(new.drop(columns="y")), new["y"]
    assert found.drop(columns="reason").isin(range(-1, 200)).all(axis=None)
    assert y.min() <= found["lower"].min() <= found["upper"].max() <= y.max()
    assert max(np.mean(y < found["lower"]), np.mean(y > found["upper"])) <= 0.054
    assert min(np.mean(y <= found["lower"]), np.mean(y >= found["upper"])) > 0.05
    assert fit.attained["coverage"] == pytest.approx(
        y.between(found["lower"], found["upper"]).mean(), abs=0.006
    )


@pytest.fixture(scope="module")
def scores():
    return paper_study(1500, 3, outcome=OUTCOMES["ceiling"][0])


def test_centiles_are_mid_ranks_and_bounds_are_quantiles(scores):
    fit = pp.fit(fixed_model(**OUTCOMES["ceiling"][1]), scores.assign(delta=1), score="rank")
    intercept, slope, sigma = fit.summary()["estimate"].iloc[:3]
    new, law = (
        pd.DataFrame({"w": 0.1, "delta": 1, "y": [18, 26, 30]}),
        stats.norm(intercept + 0.1 * slope, sigma),
    )
    found = fit.predict(new)
    assert found["centile"].tolist() == pytest.approx(
        50 * (law.cdf([17.5, 25.5, 29.5]) + law.cdf([18.5, 26.5, np.inf])), abs=0.05
    )
    assert found.loc[0, ["lower", "upper"]].tolist() == [np.round(law.ppf(0.05)), 30]
    assert "ties with a bound" in " ".join(repr(fit).split())


@pytest.mark.parametrize("step", [1, 0.01], ids=["a walk", "Newton's method"])
@pytest.mark.parametrize("t", [-4.0, -1.0, 0.0, 2.5])
def test_the_grids_thresholds_are_quantiles_of_the_spread_outcome(scores, step, t):
    model = fixed_model(outcome_limits=(0, 30), outcome_step=step)
    fit = pp.fit(model, scores.assign(delta=1), score="rank")
    intercept, slope, sigma = fit.summary()["estimate"].iloc[:3]
    x, mass = np.linspace(-3, 1, 24), np.random.default_rng(0).dirichlet(np.ones(24))
    laws = fit._rule.analysis.solution.laws
    own, averaged = Rank(laws.outcome, laws.time).at_nodes(np.zeros((1, 0)), x[None], mass[None])(t)

    lattice = np.arange(-1, round(30 / step) + 1) * step
    edges = np.r_[-np.inf, lattice[1:-1] + step / 2, np.inf]
    cdfs = stats.norm.cdf(edges, intercept + slope * x[:, None], sigma)
    mixed = [np.average(cdfs[k:], 0, mass[k:]) for k in range(24)]
    for found, curves in (own, cdfs), (averaged, mixed):
        assert found[0] == pytest.approx([np.interp(stats.norm.cdf(t), c, lattice) for c in curves], abs=1e-6)


def test_with_nothing_censored_a_detection_limit_is_the_tobit_model():
    data = paper_study(
        800, 4, gamma=3.0, outcome=lambda rng, x: np.maximum(1 + 2 * x + rng.normal(size=len(x)), 0)
    )
    y, w = data["y"].to_numpy(), data["w"].to_numpy()

    def loss(beta):
        law = stats.norm(beta[0] + beta[1] * w, beta[2])
        return -np.where(y > 0, law.logpdf(y), law.logcdf(0)).sum()

    expected = optimize.minimize(loss, [1, 2, 1], method="Nelder-Mead", options={"xatol": 1e-7}).x
    fit = pp.fit(fixed_model(outcome_limits=(0, None)), data.assign(delta=1), score="rank")
    assert fit.summary()["estimate"].iloc[:3].tolist() == pytest.approx(expected, abs=1e-4)
    assert fit.predict(data)["lower"].min() == 0


def test_a_very_fine_step_gives_the_continuous_answer():
    data = paper_study(1000, 5).round({"y": 4})
    fine, plain = (
        pp.fit(fixed_model(outcome_step=step), data, score="rank", calibration="model").predict(data)
        for step in (1e-4, None)
    )
    assert fine[["lower", "upper"]].to_numpy() == pytest.approx(
        plain[["lower", "upper"]].to_numpy(), abs=1e-3
    )
    assert fine["centile"].to_numpy() == pytest.approx(plain["centile"].to_numpy(), abs=0.05)


def test_the_guard_mends_a_wrong_model_of_a_recorded_score():
    def draw(rng, x):
        return np.clip(np.round(31 + 3 * x - 4 * rng.exponential(size=len(x))), 0, 30)

    model = fixed_model(**OUTCOMES["ceiling"][1])
    with pytest.warns(pp.PresccoWarning, match="guard"):
        fit = pp.fit(model, paper_study(20_000, 6, outcome=draw), score="rank", calibration="guarded")
    assert fit.evaluate(paper_study(30_000, 7, outcome=draw))[["below", "above"]].max() < 0.054
    assert 0 < fit.zeta_se < 0.05


@pytest.mark.parametrize(("value", "fault"), [(12.5, "off its steps of 1"), (31, "outside its limits")])
def test_a_value_that_cannot_be_recorded_names_its_row(scores, value, fault):
    scores = scores.copy()
    scores.loc[7, "y"] = value
    with pytest.raises(pp.DataError, match=rf"'y' is {fault}.* row.* 7"):
        pp.fit(fixed_model(**OUTCOMES["ceiling"][1]), scores, score="rank")


def test_the_residual_score_names_the_remedy(scores):
    with pytest.raises(pp.ModelError, match="score='rank'"):
        pp.fit(fixed_model(**OUTCOMES["ceiling"][1]), scores)


def test_a_ceiling_alone_serves_a_family_that_ends_at_zero():
    def study(count, seed):
        rng = np.random.default_rng(seed)
        x, c = 5 * rng.weibull(1.5, (2, count))
        y = np.exp(0.1 * np.minimum(x, 6) + rng.normal(0, 0.4, count)).clip(max=2.5)
        return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": x <= c})

    model = pp.Model("y", "w", "delta", outcome_model="lognormal", outcome_limits=(None, 2.5), horizon=6)
    fit, new = pp.fit(model, study(3000, 0), score="rank"), study(20_000, 1)
    assert (new["y"] < fit.predict(new)["lower"]).mean() == pytest.approx(0.05, abs=0.012)
