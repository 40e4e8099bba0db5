"""Posterior draws for recorded outcomes, delayed entry, clusters and weights."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from tests.posterior.frames import named_frame


def linear_outcome(tree, data):
    draws = named_frame(tree.posterior.to_dataset()).to_numpy()
    x, age, male = data["years"].clip(upper=10), data["age"], data["sex"] == "m"
    design = np.array([np.ones(len(x)), x, age, male, x * age, x * male], float)
    return stats.norm(draws[:, :6] @ design, draws[:, 6:])


def test_a_recorded_score_has_probabilities_and_whole_replicates():
    data = studies.OPTIONS["recorded score"][0](300, 0)
    tree = pp.posterior(studies.fit_with("recorded score", 300, 0), draws=200)
    law, y, known = linear_outcome(tree, data), data["albumin"], tree.constant_data["known"].values == 1
    mass = law.cdf(np.where(y == 15, np.inf, y + 0.5)) - law.cdf(np.where(y == 10, -np.inf, y - 0.5))
    np.testing.assert_allclose(
        tree.log_likelihood["y"].values[0][:, known], np.log(mass[:, known]), atol=1e-7
    )
    replicates = tree.posterior_predictive["y"].values[0]
    assert replicates.dtype.kind == tree.observed_data["y"].dtype.kind == "i"
    assert set(replicates.ravel()) == set(range(10, 16))
    assert np.mean(replicates[:, known] == 15) == pytest.approx(law.sf(14.5)[:, known].mean(), abs=0.008)


def constant_hazard(z):
    rate = numpyro.sample("rate", dist.Gamma(2, 10))
    numpyro.deterministic("mean", 1 / rate)
    numpyro.sample("t", dist.Exponential(rate))


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_time_at_risk_counts_from_entry(method):
    data = studies.OPTIONS["delayed entry"][0](300, 0)
    fit = pp.fit(
        replace(studies.MODEL, time_model=constant_hazard, entry="entry"), data, beta="complete_case"
    )
    tree = pp.posterior(fit, "time", method=method, draws=500, chains=1)
    event, entry = (data["died"] * (data["years"] < 10)).to_numpy(), data["entry"].to_numpy()
    exposure, rate = data["years"].clip(upper=10).to_numpy() - entry, tree.posterior["time.rate"].values.T
    exact = stats.gamma(2 + event.sum(), scale=1 / (10 + exposure.sum()))
    assert rate.mean() == pytest.approx(exact.mean(), abs=0.25 * exact.std())
    np.testing.assert_allclose(tree.posterior["time.mean"].values.T, 1 / rate)
    np.testing.assert_allclose(tree.log_likelihood["t"].values[0], event * np.log(rate) - rate * exposure)
    waits = (tree.posterior_predictive["t"].values[0] - entry) * rate
    assert stats.kstest(waits.ravel(), "expon").pvalue > 0.001


@pytest.mark.arviz
def test_repeated_rows_add_no_precision_and_are_left_out_together():
    import arviz_stats

    data = studies.study(300, 0).assign(id=range(300), died=1)
    fit = pp.fit(replace(studies.MODEL, cluster="id"), pd.concat([data] * 3))
    tree, once = pp.posterior(fit), pp.fit(studies.MODEL, data)
    spread = named_frame(tree.posterior.to_dataset()).std()
    np.testing.assert_allclose(spread, once.summary()["se"][spread.index], rtol=0.08)
    assert tree.log_likelihood["y"].shape == (1, 1000, 300)
    assert tree.posterior_predictive["y"].dims == ("chain", "draw", "row")

    x, age, male, y = (
        data["years"].clip(upper=10),
        data["age"],
        data["sex"] == "m",
        data["albumin"].to_numpy(),
    )
    hat = (design := np.array([np.ones(300), x, age, male, x * age, x * male], float).T) @ np.linalg.pinv(
        design
    )
    residual, leverage = y - hat @ y, np.diag(hat)
    sigma = np.sqrt((residual @ residual - residual**2 / (1 - leverage)) / 299)
    by_patient = 3 * stats.norm.logpdf(residual / (1 - leverage), 0, sigma).sum()
    # Averaging over the parameters gains about one unit for each of the seven; leaving out rows, fourteen.
    assert arviz_stats.loo(tree).elpd == pytest.approx(by_patient + 7, abs=3)
    with pytest.raises(pp.ModelError, match="Use method='laplace'"):
        pp.posterior(fit, method="nuts")


def test_weighted_draws_have_the_spread_of_a_weighted_regression():
    data = studies.OPTIONS["weights"][0](400, 0).assign(died=1)
    tree = pp.posterior(pp.fit(replace(studies.MODEL, weights="weight"), data), draws=1000)
    x, age, male, y = (
        data["years"].clip(upper=10),
        data["age"],
        data["sex"] == "m",
        data["albumin"].to_numpy(),
    )
    design, weight = (
        np.array([np.ones(400), x, age, male, x * age, x * male], float),
        data["weight"].to_numpy(),
    )
    gain = np.linalg.solve((design * weight) @ design.T, design * weight)
    errors, draws = np.linalg.norm(gain * (y - gain @ y @ design), axis=1), tree.posterior["outcome.coef"][0]
    np.testing.assert_allclose(draws.std("draw"), errors, rtol=0.08)
    assert (abs(draws.mean("draw") - gain @ y) < 0.15 * errors).all()
