import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import prescco_ppl as pp
from tests.posterior.frames import named_frame

pytestmark = pytest.mark.arviz

PRIOR = np.array([30.1, 400.1])


def constant_hazard(z):
    numpyro.sample("t", dist.Exponential(numpyro.sample("rate", dist.Gamma(*jnp.asarray(PRIOR)))))


@pytest.fixture(scope="module")
def tree(pbc_fit):
    return pp.diagnose(pbc_fit).tree


@pytest.fixture(scope="module")
def conjugate(pbc_model):
    data = pp.datasets.pbc()
    events, exposure = (data["died"] * (data["years"] < 10)).sum(), data["years"].clip(upper=10).sum()
    fit = pp.fit(dataclasses.replace(pbc_model, time_model=constant_hazard), data)
    return fit, stats.gamma(PRIOR[0] + events, scale=1 / (PRIOR[1] + exposure))


def test_summary_is_labelled_approximate_and_agrees_with_the_fit(tree, pbc_fit):
    import arviz_stats

    summary = arviz_stats.summary(tree, round_to="none")
    fitted = pbc_fit.summary().loc[summary.index]
    assert (abs(summary["mean"] - fitted["estimate"]) < 0.3 * fitted["se"]).all()
    assert summary["r_hat"].isna().all()
    assert tree.attrs["kind"] == "laplace"
    assert "Approximate" in tree.posterior.attrs["description"]


def test_log_likelihood_and_replicates_follow_each_draw(tree, pbc):
    draws = named_frame(tree.posterior.to_dataset()).to_numpy()
    x, age, male = pbc["years"].clip(upper=10), pbc["age"], pbc["sex"] == "m"
    mean = draws[:, :6] @ np.array([np.ones(len(x)), x, age, male, x * age, x * male], float)
    law, known = stats.norm(mean, draws[:, 6:]), tree.constant_data["known"].values == 1
    exact = law.logpdf(pbc["albumin"].to_numpy())
    np.testing.assert_allclose(tree.log_likelihood["y"].values[0][:, known], exact[:, known], atol=1e-9)
    replicates = tree.posterior_predictive["y"].values[0]
    assert stats.kstest(law.cdf(replicates)[:, known].ravel(), "uniform").pvalue > 0.001


def test_censored_patients_replicates_centre_on_their_intervals(tree, pbc_fit, pbc):
    gaps = tree.posterior_predictive["y"].values[0].mean(0) - pbc_fit.predict(pbc)["center"]
    assert abs(gaps[tree.constant_data["known"].values == 0].mean()) < 0.01


def test_loo_is_near_aic_and_compare_prefers_the_better_time_model(tree, pbc_fit, conjugate):
    import arviz_stats

    aic = pp.diagnose(pbc_fit).criteria["aic"]
    assert arviz_stats.loo(tree).elpd == pytest.approx(-aic["outcome"] / 2, abs=2)
    assert arviz_stats.loo(pp.posterior(pbc_fit, "censoring", draws=400)).elpd == pytest.approx(
        -aic["censoring"] / 2, abs=2
    )
    trees = {
        name: pp.posterior(fit, "time", draws=400)
        for name, fit in {"flat": conjugate[0], "aged": pbc_fit}.items()
    }
    assert list(arviz_stats.compare(trees).index) == ["aged", "flat"]


def test_predictive_plots_run_and_the_survival_plot_matches_kaplan_meier(tree, pbc_fit):
    import arviz_plots
    import matplotlib.pyplot as plt

    for plot in (arviz_plots.plot_ppc_dist, arviz_plots.plot_loo_pit):
        assert plot(tree).viz["figure"].item().axes[0].lines
    times = pp.posterior(pbc_fit, "time", draws=200)
    lines = arviz_plots.plot_ppc_censored(times, extrapolation_factor=None).viz["figure"].item().axes[0].lines
    at_eight = [
        np.interp(8, *(part[np.isfinite(line.get_xdata())] for part in line.get_data())) for line in lines
    ]
    plt.close("all")
    assert len(at_eight) > 20
    assert np.mean(at_eight) == pytest.approx(0.57, abs=0.04)


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_draws_match_a_conjugate_posterior(conjugate, method):
    fit, exact = conjugate
    tree = pp.posterior(fit, "time", method=method, draws=800, chains=2)
    rate = tree.posterior["time.rate"].values
    assert rate.shape == (2 if method == "nuts" else 1, 800)
    assert rate.mean() == pytest.approx(exact.mean(), abs=0.15 * exact.std())
    assert rate.std() == pytest.approx(exact.std(), rel=0.1)
    assert ("sample_stats" in tree.children) == (method == "nuts")
    # The user's own float32 work on the same array, and ours in float64, both still run.
    assert jax.jit(lambda x: x * PRIOR)(1.0).dtype == np.float32
    assert np.isfinite(fit.at(level=0.8).zeta)


def test_loo_of_the_default_draws_is_the_exact_one_in_a_small_study(pbc_model, pbc):
    import arviz_stats

    def vague(z):
        numpyro.sample("t", dist.Exponential(numpyro.sample("rate", dist.Gamma(1.0, 1.0))))

    data = pd.concat([pbc[pbc["died"] == 1].head(4), pbc[pbc["died"] == 0].head(30)])
    model = dataclasses.replace(pbc_model, covariates=(), time_model=vague)
    event, time = (data["died"] * (data["years"] < 10)).to_numpy(), data["years"].clip(upper=10).to_numpy()
    others = stats.lomax(1 + event.sum() - event, scale=1 + time.sum() - time)
    tree = pp.posterior(pp.fit(model, data, beta="complete_case"), "time", draws=2000)
    exact = np.where(event, others.logpdf(time), others.logsf(time)).sum()
    assert arviz_stats.loo(tree).elpd == pytest.approx(exact, abs=0.2)


def test_nuts_and_laplace_agree_on_the_outcome_model(paper_model, paper):
    import arviz_stats

    fit = pp.fit(paper_model, paper.head(250))
    nuts, laplace = (
        arviz_stats.summary(pp.posterior(fit, method=method, draws=400, chains=2), round_to="none")
        for method in ("nuts", "laplace")
    )
    assert (nuts["r_hat"] < 1.03).all()
    assert (abs(nuts["mean"] - laplace["mean"]) < 0.25 * nuts["sd"]).all()
    np.testing.assert_allclose(nuts["sd"], laplace["sd"], rtol=0.2)


def test_the_tree_is_seeded_and_survives_netcdf(pbc_fit, tmp_path):
    first, again, other = (pp.posterior(pbc_fit, draws=10, seed=seed) for seed in (1, 1, 2))
    first.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    assert xr.load_datatree(tmp_path / "tree.nc").equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    "options", [{"model": "centre"}, {"method": "mcmc"}, {"draws": 1}, {"chains": 0}, {"seed": -1}]
)
def test_bad_options_are_named(pbc_fit, options):
    with pytest.raises(pp.ModelError, match=next(iter(options))):
        pp.posterior(pbc_fit, **options)


def test_without_censoring_only_the_censoring_model_is_refused(pbc_model, pbc):
    fit = pp.fit(pbc_model, pbc.assign(died=1))
    assert pp.posterior(fit, draws=10).log_likelihood["y"].shape == (1, 10, len(pbc))
    with pytest.raises(pp.ModelError, match="no censoring model"):
        pp.posterior(fit, "censoring")
