"""The smooth outcome model, through every analysis that takes a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

F = pp.families
MODEL = pp.Model(
    "y",
    "w",
    "delta",
    covariates=["age"],
    outcome_model=F.normal_scores("s(w, df=5) + s(age, df=4)", sigma="s(w, df=2)"),
    horizon=3,
)


def study(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.integers(-4, 5, n) / 2
    x, c = 2 * np.exp(-0.2 * age) * rng.weibull(2, n), 2.5 * rng.weibull(2, n)
    latent = 2 * np.exp(-np.minimum(x, 3)) + 0.2 * age**2 + 0.4 * rng.normal(size=n)
    return pd.DataFrame({"y": np.exp(latent), "w": np.minimum(x, c), "delta": x <= c, "age": age})


@pytest.fixture(scope="module")
def data():
    return study(800, 0)


@pytest.fixture(scope="module")
def fit(data):
    return pp.fit(MODEL, data, score="rank", calibration="guarded")


@pytest.mark.parametrize("wrong", ["time_model", "censoring_model"])
def test_each_tail_holds_with_a_wrong_time_model(wrong):
    fit = pp.fit(replace(MODEL, **{wrong: F.exponential("1")}), study(20_000, 1), score="rank")
    found = fit.evaluate(study(100_000, 2))
    assert found[["below", "above"]].tolist() == pytest.approx([0.05, 0.05], abs=0.005)


def test_it_nearly_matches_the_true_family(fit, data):
    true = replace(MODEL, outcome_model=F.lognormal("exp(-w) + I(age ** 2)"))
    new = study(20_000, 3)
    best = pp.fit(true, data, score="rank").evaluate(new)["interval_score"]
    assert fit.evaluate(new)["interval_score"] < 1.04 * best


def test_the_summary_gives_each_terms_degrees_of_freedom(fit):
    freedom = fit.summary()["estimate"].filter(like="edf")
    assert list(freedom.index) == [
        "outcome.edf[s(age, df=4)]",
        "outcome.edf[s(w, df=5)]",
        "outcome.log_sigma_edf[s(w, df=2)]",
    ]
    assert (freedom.between(0, [4, 6, 3])).all()
    assert freedom.iloc[0] > 2  # the truth is a parabola


def test_it_is_saved_whole_and_holds_no_patients_outcome(fit, data, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.predict(data), fit.predict(data))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    text = (tmp_path / "fit.json").read_text()
    assert not [y for y in data["y"] if repr(y) in text]


def test_its_errors_agree_with_the_bootstrap(fit):
    fit = fit.at(calibration="empirical")  # a guarded error is that of this quantile, whatever the guard does
    draws = pp.bootstrap(fit, draws=30)["posterior"]["zeta"].to_numpy()
    assert 0.5 < draws.std() / fit.zeta_se < 1.5


def test_the_diagnostics_find_no_fault_in_a_sound_fit(fit):
    assert not pp.diagnose(fit).warnings


def test_posterior_draws_replicate_the_outcomes(fit, data):
    replicates = pp.posterior(fit, draws=50)["posterior_predictive"]["y"].to_numpy()
    shares = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(replicates, shares), data["y"].quantile(shares), rtol=0.08)


@pytest.mark.parametrize(
    "options",
    [
        {"score": "residual"},
        {"beta": "likelihood"},
        {"beta": "complete_case"},
        {"estimation": "map"},
        {"folds": 2},
        {"correction": True},
    ],
    ids=str,
)
def test_every_option_keeps_the_level(data, options):
    fit = pp.fit(MODEL, data, **({"score": "rank"} | options))
    assert fit.evaluate(study(20_000, 3))["coverage"] == pytest.approx(0.9, abs=0.025)
    assert 0 < fit.zeta_se < 0.2


def test_weights_and_clusters_that_copy_patients_change_little(fit, data):
    doubled = pd.concat([data.assign(id=range(len(data)), weight=3.0)] * 2, ignore_index=True)
    other = pp.fit(
        replace(MODEL, cluster="id", weights="weight"), doubled, score="rank", calibration="guarded"
    )
    ratios = other.predict(data)["center"] / fit.predict(data)["center"]
    assert np.log(ratios).std() < 0.03
    assert other.zeta_se == pytest.approx(fit.zeta_se, rel=0.4)


def test_sites_are_pooled_beside_smooth_terms():
    data, rng = study(1500, 4), np.random.default_rng(5)
    effects, data["site"] = 0.3 * rng.normal(size=30), rng.integers(30, size=1500)
    data["y"] = np.log(data["y"]) + effects[data["site"]]
    model = replace(MODEL, outcome_model=F.normal("s(w, df=5) + s(age, df=3) + (1 | site)"))
    sd = pp.fit(model, data).summary().loc["outcome.sd(site)"]
    assert sd["estimate"] == pytest.approx(effects.std(), rel=0.15)
    assert sd["se"] == pytest.approx(effects.std() / np.sqrt(60), rel=0.4)


def test_methods_that_refit_refuse_it_and_split_conformal_takes_it(data):
    with pytest.raises(pp.ModelError, match=r"cannot be used with s\(\)"):
        pp.conformal(MODEL, data, method="jackknife+")
    split = pp.conformal(MODEL, data, score="rank")
    assert split.coverage(study(5000, 6)).rate == pytest.approx(0.9, abs=0.04)
