"""Pooled sites, against the closed forms of a linear mixed model and against direct integration."""

import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.reparam import LocScaleReparam
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm
from scipy.stats import t as student

import prescco_ppl as pp
from prescco_ppl._bootstrap.resampling import Resampler
from prescco_ppl._conformal.split import divide
from prescco_ppl._fit.fit import analysis_of
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.sites import with_pooling
from prescco_ppl._study.study import Study

F, SITES = pp.families, 30
NAMES = np.array([f"s{k:02}" for k in range(SITES)])
PLAIN = {"time_model": F.weibull("1"), "censoring_model": F.weibull("1"), "horizon": 8}
MODEL = pp.Model("y", "w", "d", outcome_model=F.normal("w + (1 | site)"), **PLAIN)
NEW = pd.DataFrame({"y": [3.0, 4.5, 1.0], "w": [2.0, 5.0, 1.0], "d": [1, 1, 1], "site": "elsewhere"})

pytestmark = pytest.mark.filterwarnings("ignore:Column 'site' has a site that was not in the study")


def draw(seed, effects, size, censored=True):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(len(effects)), size)
    x, c = 6 * rng.weibull(1.5, len(site)), 9 * rng.weibull(1.5, len(site)) + (0 if censored else np.inf)
    y = 2 + 0.3 * np.minimum(x, 8) + effects[site] + rng.normal(size=len(site))
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "d": 1 * (x <= c), "site": NAMES[site % SITES]})


EFFECTS = 0.7 * np.random.default_rng(0).normal(size=SITES)
COMPLETE = draw(1, EFFECTS, 2 + np.arange(SITES) % 12, censored=False)
CENSORED = draw(2, EFFECTS, 12)
CENSORED.loc[CENSORED["site"] == "s00", ["w", "d"]] = 0.5, 0


@pytest.fixture(scope="module")
def complete():
    return pp.fit(MODEL, COMPLETE, calibration="model")


@pytest.fixture(scope="module")
def censored():
    return pp.fit(MODEL, CENSORED, calibration="model")


@pytest.fixture(scope="module")
def exact():
    """The linear mixed model's maximum likelihood, with the effects' conditional means."""
    x, same = (
        np.column_stack([np.ones(len(COMPLETE)), COMPLETE["w"].clip(upper=8)]),
        pd.get_dummies(COMPLETE["site"]),
    )
    y, same = COMPLETE["y"].to_numpy(), same.to_numpy(float)

    sizes = same.sum(0)

    def loss(p):
        """A site's covariance has the eigenvalue σ² + n sd² along its mean, and σ² in any other direction."""
        residual, between = y - x @ p[:2], p[2] ** 2 + sizes * p[3] ** 2
        of_means = (residual @ same) ** 2 / sizes
        within = (residual @ residual - of_means.sum()) / p[2] ** 2 + (len(y) - SITES) * np.log(p[2] ** 2)
        return (within + np.sum(of_means / between + np.log(between))) / 2

    p = minimize(loss, [2, 0.3, 1, 0.7]).x
    steps = 1e-3 * np.eye(4)
    hessian = [
        [loss(p + a + b) - loss(p + a - b) - loss(p - a + b) + loss(p - a - b) for a in steps] for b in steps
    ]
    effects = (y - x @ p[:2]) @ same / (sizes + (p[2] / p[3]) ** 2)
    return p, np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6))), effects


def values(fit, role="outcome"):
    law = getattr(analysis_of(fit, "").solution.laws, role)
    return pd.Series(law.report(law.theta[None])[0], law.names)


def test_estimates_errors_and_effects_are_the_mixed_models(complete, exact):
    table, (estimates, errors, effects) = complete.summary(), exact
    assert list(table.index[2:5]) == ["outcome.sigma", "outcome.sd(site)", "outcome.effect[site=s00]"]
    assert table["estimate"][: 4 + SITES].to_numpy() == pytest.approx([*estimates, *effects], abs=2e-4)
    # The rows' share of each error is a sandwich, and so agrees only roughly.
    assert table["se"][:4].to_numpy() == pytest.approx(errors, rel=0.15)
    assert "30 by site" in repr(complete)


def test_the_half_length_allows_for_the_error_in_the_effects(complete, exact):
    (_, _, sigma, sd), sizes = exact[0], COMPLETE.groupby("site")["y"].transform("size")
    error = np.mean(1 / (1 / sd**2 + sizes / sigma**2))
    assert complete.zeta == pytest.approx(norm.ppf(0.95) * np.sqrt(sigma**2 + error), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"score": "rank"}, {"side": "lower"}], ids=str)
def test_a_new_site_is_averaged_over_its_effect(complete, exact, options):
    fit, (intercept, slope, sigma, sd) = complete.at(**options), exact[0]
    scale = np.sqrt(sd**2 + 2 * (sd**2 + sigma**2 * SITES / len(COMPLETE)) / (SITES - 1))
    effects, grid = scale * student.ppf((np.arange(4000) + 0.5) / 4000, SITES - 1), np.linspace(-6, 6, 601)
    cdf = norm.cdf(grid[:, None], effects, complete.zeta / norm.ppf(0.95)).mean(1)
    centre, mixed = intercept + slope * NEW["w"].to_numpy(), pd.concat([NEW, COMPLETE[:2]], ignore_index=True)
    with pytest.warns(pp.PresccoWarning, match="not in the study in rows 0, 1 and 2.*fit.adapt"):
        found = fit.predict(mixed)
    shares = [0.5, 0.1, 1] if fit.side == "lower" else [0.5, 0.05, 0.95]
    expected = centre[:, None] + np.interp(shares, cdf, grid, right=np.inf)
    assert found.iloc[:3, :3].to_numpy() == pytest.approx(expected, abs=3e-3)
    centiles = 100 * np.interp(NEW["y"] - centre, grid, cdf)
    assert found["centile"][:3].to_numpy() == pytest.approx(centiles, abs=0.1)
    assert fit.quantiles(NEW, [20])[20].to_numpy() == pytest.approx(
        centre + np.interp(0.2, cdf, grid), abs=3e-3
    )
    assert np.array_equal(found.iloc[3:, :3], fit.predict(COMPLETE[:2]).iloc[:, :3])


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("score", ["residual", "rank"])
def test_three_sites_that_look_alike_still_leave_a_new_one_in_doubt(score):
    alike = draw(3, np.zeros(3), 15, censored=False)
    alike["y"] -= (alike["y"] - 0.3 * alike["w"].clip(upper=8)).groupby(alike["site"]).transform("mean")
    fit = pp.fit(MODEL, alike, score=score, calibration="model")
    known, new = (fit.predict(NEW.assign(site=site)).eval("upper - lower") for site in ("s00", "elsewhere"))
    assert fit.summary()["estimate"]["outcome.sd(site)"] < 0.01
    assert (new > 1.08 * known).all()


@pytest.mark.filterwarnings("error")
def test_adapting_makes_a_new_site_known(censored):
    ours, new = (draw(seed, np.array([1.5]), 1000).assign(site="elsewhere") for seed in (6, 7))
    local = censored.at(score="rank").adapt(ours)
    assert local.evaluate(new)[["below", "above"]].to_numpy() == pytest.approx(0.05, abs=0.025)
    pd.testing.assert_frame_equal(local.predict(new[:5].assign(site="s03")), local.predict(new[:5]))
    with pytest.raises(pp.DataError, match="a name of its own"):
        censored.adapt(ours.assign(site="s03"))


def test_a_site_in_words_is_new_to_a_study_whose_sites_are_numbers():
    numbered = COMPLETE.assign(site=pd.factorize(COMPLETE["site"])[0])
    fit = pp.fit(MODEL, numbered)
    with pytest.warns(pp.PresccoWarning, match="not in the study"):
        found, expected = (fit.predict(NEW.assign(site=site)) for site in ("Oslo", 10_000))
    pd.testing.assert_frame_equal(found, expected)


def centred(x, z):
    mean, slope = (numpyro.sample(name, dist.Normal(0, 10)) for name in ("mean", "slope"))
    sigma, sd = (numpyro.sample(name, dist.HalfNormal(5)) for name in ("sigma", "sd"))
    with numpyro.plate("sites", SITES):
        a = numpyro.sample("a", dist.Normal(mean, sd))
    numpyro.sample("y", dist.Normal(a[z["site"]] + slope * x, sigma))


@pytest.mark.parametrize(
    ("outcome", "estimation"),
    [(centred, "mle"), (numpyro.handlers.reparam(centred, {"a": LocScaleReparam(0)}), "map")],
    ids=["centred", "non-centred"],
)
def test_a_hierarchical_prior_gives_the_same_fit(complete, exact, outcome, estimation, tmp_path):
    options = {"estimation": estimation, "calibration": "model"}
    fit = pp.fit(replace(MODEL, covariates=["site"], outcome_model=outcome), COMPLETE, **options)
    assert values(fit)[:4].to_numpy() == pytest.approx(exact[0], abs=2e-3)
    assert fit.summary()["se"][:4].to_numpy() == pytest.approx(complete.summary()["se"][:4], rel=0.01)
    assert fit.predict(NEW)["lower"].to_numpy() == pytest.approx(complete.predict(NEW)["lower"], abs=5e-3)
    fit.save(tmp_path / "fit.json")
    assert pp.load(tmp_path / "fit.json", model=fit.model).predict(NEW).equals(fit.predict(NEW))
    alike = draw(3, np.zeros(SITES), 7, censored=False)
    alike["y"] -= 0.5 * (alike["y"] - 0.3 * alike["w"].clip(upper=8)).groupby(alike["site"]).transform("mean")
    fit = pp.fit(fit.model, alike, **options)
    residual = alike["y"] - np.polyval(np.polyfit(x := alike["w"].clip(upper=8), alike["y"], 1), x)
    assert fit.zeta == pytest.approx(norm.ppf(0.95) * residual.std(ddof=0), rel=1e-3)
    wider = np.sqrt(1 + 2 / 7 / (SITES - 1) * (SITES - 1) / (SITES - 3))  # by the variance of Student's t
    assert fit.predict(NEW).eval("upper - center").to_numpy() == pytest.approx(wider * fit.zeta, rel=1e-3)
    assert np.isinf(errors := fit.summary()["se"]).sum() == 1
    assert errors["outcome.mean"] < 0.2


def pooling_of(outcome, prior=False):
    model = replace(MODEL, covariates=["site"], outcome_model=outcome)
    study = Study.of(model, *read_study(model, COMPLETE, "raise")[:2])
    return with_pooling(study.unfitted("outcome", outcome), "outcome", study.rows, prior).penalty


@pytest.mark.parametrize(
    ("effects", "fault"),
    [
        (lambda sd: numpyro.sample("a", dist.StudentT(4, 0, sd).expand([SITES])), "not a plain Normal"),
        (lambda sd: sd * numpyro.sample("a", dist.Laplace(0, 1).expand([SITES])), "not a plain Normal"),
        (
            lambda sd: jnp.resize(numpyro.sample("a", dist.Normal(0, sd).expand([2])), SITES),
            "too few effects",
        ),
    ],
)
def test_a_scale_that_cannot_be_estimated_is_refused(effects, fault):
    def outcome(x, z):
        numpyro.sample("y", dist.Normal(effects(numpyro.sample("sd", dist.HalfNormal(1)))[z["site"]], 1))

    with pytest.raises(pp.ModelError, match=f"hierarchical prior on 'a'.*{fault}"):
        pooling_of(outcome)


def test_an_ordinary_model_is_not_taken_for_a_hierarchical_one():
    def outcome(x, z):
        sigma, rate = numpyro.sample("sigma", dist.HalfNormal(1)), numpyro.sample("rate", dist.HalfNormal(1))
        b = numpyro.sample("b", dist.Normal(0, 10 * sigma).expand([SITES]))
        numpyro.sample("y", dist.Normal(b[z["site"]] * jnp.exp(-rate * x), sigma))

    assert not pooling_of(outcome, prior=True)


@pytest.mark.parametrize(
    "term", ["(w | site)", "(1 + w | site)", "(1 || site)", "(1 | a/b)", "w:(1 | site)", "1 | site"]
)
def test_other_random_effects_are_refused(term):
    with pytest.raises(pp.ModelError, match="only random effect is an added intercept"):
        F.normal(f"w + {term}")


def test_what_cannot_be_pooled_is_refused(complete):
    with pytest.raises(pp.ModelError, match="only the main formula"):
        F.normal("w", sigma="(1 | site)")
    with pytest.raises(pp.ModelError, match="both as a term"):
        pp.fit(replace(MODEL, outcome_model=F.normal("site + (1 | site)")), COMPLETE)
    with pytest.raises(pp.DataError, match="at least 3 sites"):
        pp.fit(MODEL, COMPLETE[COMPLETE["site"].isin(NAMES[10:12])])
    with pytest.raises(pp.ModelError, match="already allows"):
        complete.at(correction=True)


def test_a_site_with_no_known_time_is_fitted_and_coverage_holds(censored):
    assert not censored.notices
    uncensored = draw(2, EFFECTS, 12, censored=False)
    by_site = (uncensored["y"] - 0.3 * uncensored["w"].clip(upper=8)).groupby(uncensored["site"])
    anova = np.sqrt(by_site.mean().var(ddof=0) - by_site.var().mean() / 12)
    assert values(censored)["sd(site)"] == pytest.approx(anova, abs=0.05)
    known = draw(4, EFFECTS, 100)
    new = draw(5, EFFECTS[np.arange(600) % SITES], 1).assign(site="elsewhere")
    for calibration in ("model", "guarded", "empirical"):
        fit = censored.at(score="rank", calibration=calibration)
        assert fit.evaluate(known)["coverage"] == pytest.approx(0.9, abs=0.035)
    assert censored.evaluate(new)["coverage"] == pytest.approx(0.9, abs=0.035)


def test_repeated_rows_and_the_unit_of_weights_change_nothing(censored):
    thrice = pd.concat([CENSORED.assign(id=CENSORED.index, weight=7.0)] * 3, ignore_index=True)
    fit = pp.fit(replace(MODEL, cluster="id", weights="weight"), thrice, calibration="model")
    assert values(fit).to_numpy() == pytest.approx(values(censored), abs=1e-3)
    assert fit.zeta == pytest.approx(censored.zeta, rel=1e-3)


def test_unequal_weights_do_not_pass_for_differences_between_sites():
    rng, found = np.random.default_rng(0), []
    for seed in range(4):
        data = draw(seed, np.zeros(SITES), 20, censored=False).assign(weight=rng.choice([1, 9], 20 * SITES))
        study = Study.of(model := replace(MODEL, weights="weight"), *read_study(model, data, "raise")[:2])
        law = study.estimate("outcome", model.outcome_model, False).law
        found.append(law.report(law.theta[None])[0, 3])
    assert np.mean(found) < 0.11  # taking the weights for repeats gives about 0.18


def test_a_time_model_with_numbered_sites_agrees_with_direct_integration():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(SITES), 20)
    x, c = 5 * rng.exponential(size=len(site)) * np.exp(0.8 * EFFECTS[site]), rng.uniform(0, 20, len(site))
    data = pd.DataFrame(
        {"y": rng.normal(size=len(x)), "w": np.minimum(x, c), "d": x <= c, "site": 7 * site + 101}
    )
    model = pp.Model("y", "w", "d", covariates=["site"], time_model=F.exponential("(1 | site)"), horizon=None)
    study = Study.of(model, *read_study(model, data, "raise")[:2])
    assert study.setting.context("outcome").default_formula == "w + (1 | site)"
    law = study.estimate("time", model.time_model, False).law
    events, exposure, nodes = (
        np.bincount(site, x <= c),
        np.bincount(site, data["w"]),
        np.linspace(-6, 6, 241)[:, None],
    )

    def loss(p):
        log_mean = p[0] + p[1] * nodes
        return -logsumexp(norm.logpdf(nodes) - events * log_mean - exposure / np.exp(log_mean), 0).sum()

    assert law.report(law.theta[None])[0, :2] == pytest.approx(minimize(loss, [1.5, 0.5]).x, abs=5e-3)
    assert law.names[2] == "effect[site=101]"


def test_a_refit_estimates_the_scale_again(censored):
    solution, kept = analysis_of(censored, "").solution, np.arange(len(CENSORED)) % 3 > 0
    law = solution.refit(1.0 * kept).laws.outcome
    assert law.report(law.theta[None])[0] == pytest.approx(values(pp.fit(MODEL, CENSORED[kept])), abs=2e-3)


def test_sites_survive_saving_and_pickling(complete, tmp_path):
    complete.save(tmp_path / "fit.json")
    rows = pd.concat([NEW, COMPLETE[::20]], ignore_index=True)
    for copy in (pp.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(complete))):
        assert copy.predict(rows).equals(complete.predict(rows))
        assert copy.summary().equals(complete.summary())


@pytest.mark.parametrize("method", ["full", "jackknife+"])
def test_methods_that_refit_for_each_patient_refuse_sites(method):
    with pytest.raises(pp.ModelError, match=r"cannot be used with pooled sites.*split"):
        pp.conformal(MODEL, COMPLETE, method=method)


def test_the_checks_allow_for_the_sites_having_been_fitted():
    fit = pp.fit(MODEL, draw(10, EFFECTS, 8, censored=False), calibration="model")
    coverage = pp.diagnose(fit).table.filter(like="coverage", axis=0)
    assert fit.attained["coverage"] > 0.915
    assert set(coverage["verdict"]) <= {"ok", "skipped"}


@pytest.mark.parametrize("method", ["resample", "multiplier"])
def test_the_bootstrap_leaves_out_the_errors_that_come_from_the_sites(complete, method):
    with pytest.warns(pp.PresccoWarning, match=r"sites.*summary\(\)"):
        draws = pp.bootstrap(complete, 4, method=method)
    names = set(draws["summary"]["parameter"].to_numpy())
    assert draws.attrs["failed"] == 0
    assert {"outcome.coef[w]", "outcome.sigma", "zeta"} <= names
    assert {"outcome.sd(site)", "outcome.coef[Intercept]"} <= set(complete.summary().index) - names
    assert "outcome.sd(site)" not in draws.posterior


def test_a_draw_estimates_the_scale_again(complete):
    resampler = Resampler.of(complete._rule.analysis, np.zeros(0), 0)
    place = complete.summary().index.get_loc("outcome.sd(site)")
    sds = np.array([resampler.draw(number).values[place] for number in range(12)])
    assert sds.std() > 0.02
    assert sds.mean() == pytest.approx(values(complete)["sd(site)"], abs=sds.std())


def test_a_sensitivity_analysis_judges_new_sites_as_each_fit_would(complete):
    test = draw(5, np.array([1.5, -1.5]), 40, censored=False).assign(site="elsewhere")
    models = {"pooled": MODEL.outcome_model, "ignored": F.normal("w"), "fixed": F.normal("w + site")}
    with pytest.warns(pp.PresccoWarning):
        table = pp.sensitivity(MODEL, COMPLETE, outcome_model=models, test=test).table
    ignored = pp.fit(replace(MODEL, outcome_model=models["ignored"]), COMPLETE, calibration="model")
    expected = [fit.coverage(test).rate for fit in (complete, ignored)]
    assert list(table["coverage"][:2]) == pytest.approx(expected)
    assert "(1 | site)" in table["failure"].iloc[2]


def test_a_holdout_gives_a_site_that_it_did_not_fit_the_wider_interval():
    held, fitted = divide(len(COMPLETE), 0.25, 0, None)
    data = COMPLETE.assign(site=COMPLETE["site"].mask(COMPLETE.index.isin(held[:20]), "elsewhere"))
    found = pp.holdout(MODEL, data, methods=["prescco"]).iloc[0]
    expected = pp.fit(MODEL, data.iloc[fitted], calibration="model").predict(data.iloc[held])
    assert found["half_length"] == pytest.approx((expected["upper"] - expected["lower"]).mean() / 2, rel=1e-4)
    assert found["coverage"] == pytest.approx(1 - expected["atypical"].mean())
