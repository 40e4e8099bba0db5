from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import optimize, stats

import prescco_ppl as pp
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.solution import fit_time
from prescco_ppl._models.custom.tracing import trace_model
from prescco_ppl._study.study import Study, read_study
from tests.designs import fixed_model, paper_study


def outcome(x, z, y=None):
    b = numpyro.sample("b", dist.Normal(0, 10).expand([3]).to_event(1))
    with numpyro.plate("slopes", 3):
        c = numpyro.sample("c", dist.Normal(0, 10))
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    terms = jnp.stack([jnp.ones_like(x), z["age"], z["sex"]], -1)
    with numpyro.plate("patients", len(x)):
        numpyro.sample("y", dist.Normal(terms @ b + x * (terms @ c), sigma), obs=y)


def weibull(z, t=None):
    by_sex = numpyro.sample("by_sex", dist.Normal(0, 5).expand([2]).to_event(1))
    slope = numpyro.param("slope", 0.0)
    shape = numpyro.param("shape", 1.0, constraint=dist.constraints.positive)
    numpyro.sample("t", dist.Weibull(jnp.exp(by_sex[z["sex"]] + slope * z["age"]), shape), obs=t)


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (365.25, 20_000)])
def test_hand_written_models_match_the_families_in_any_units(pbc, pbc_fit, unit, shift):
    data = pbc.assign(years=pbc["years"] * unit, age=pbc["age"] + shift)
    model = pp.Model("albumin", "years", "died", None, ["age", "sex"], outcome, weibull, weibull, 10 * unit)
    fit = pp.fit(model, data)
    assert fit.zeta == pytest.approx(pbc_fit.zeta, abs=1e-5)
    assert fit.zeta_se == pytest.approx(pbc_fit.zeta_se, rel=1e-3)
    assert fit.predict(data)["center"].to_numpy() == pytest.approx(pbc_fit.predict(pbc)["center"], abs=1e-4)
    for name in ("outcome.sigma", "time.shape"):
        assert fit.summary().loc[name].tolist() == pytest.approx(
            pbc_fit.summary().loc[name].tolist(), rel=1e-3
        )
    assert not jax.config.jax_enable_x64


def shrunk(x, z):
    b = numpyro.sample("b", dist.Normal(0, 0.1).expand([2]).to_event(1))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x, numpyro.sample("sigma", dist.HalfNormal(5))))


def test_map_with_a_conditioned_parameter_is_ridge_regression():
    data, model = (
        paper_study(200, seed=0),
        fixed_model(outcome_model=handlers.condition(shrunk, {"sigma": 2.0})),
    )
    known = data[data["delta"] == 1]
    design = np.column_stack([np.ones(len(known)), known["w"]])
    ridge = np.linalg.solve(design.T @ design + 400 * np.eye(2), design.T @ known["y"])
    table = pp.fit(model, data, estimation="map", beta="complete_case").summary()
    assert list(table.index) == ["outcome.b[0]", "outcome.b[1]", "zeta"]
    assert table["estimate"].iloc[:2].tolist() == pytest.approx(ridge, abs=1e-6)
    slopes = [pp.fit(model, data, estimation=how).summary()["estimate"].iloc[1] for how in ("map", "mle")]
    assert 0 < slopes[0] < 0.5 < 2 < slopes[1]


def test_a_law_without_an_inverse_is_inverted_numerically():
    def model(z):
        parts = dist.Weibull(jnp.array([1.0, 900.0]), jnp.array([0.6, 4.0]))
        numpyro.sample("t", dist.MixtureSameFamily(dist.Categorical(jnp.array([0.4, 0.6])), parts))

    log_survival = np.array([-1e-9, -0.3, -0.52, -5, -400])
    t = trace_model(model, "time", ()).inverse_survival(log_survival[None], np.zeros((1, 0)))[0]
    parts = (
        np.log(0.4) + stats.weibull_min(0.6).logsf(t),
        np.log(0.6) + stats.weibull_min(4, scale=900).logsf(t),
    )
    assert np.logaddexp(*parts) == pytest.approx(log_survival, rel=1e-6)


def test_captured_arrays_are_copied_and_tell_models_apart():
    table = np.array([0.1, 0.7])

    def model(x, z):
        numpyro.sample("y", dist.Normal(jnp.dot(jnp.stack([x, x**2], -1), table), 1))

    first, again = trace_model(model, "outcome", ()), trace_model(model, "outcome", ())
    assert first.program == again.program
    table[1] = 2.0
    changed, z = trace_model(model, "outcome", ()), np.zeros((1, 0))
    assert [law.mean(z, 1.0)[0] for law in (first, changed)] == pytest.approx([0.8, 2.1], rel=1e-15)
    assert jax.jit(lambda v: v * table)(jnp.ones(2)).dtype == jnp.float32


def latent(x, z):
    with numpyro.plate("rows", len(x)):
        numpyro.sample("y", dist.Normal(numpyro.sample("effect", dist.Normal()), 1))


def factor(x, z):
    a = numpyro.sample("a", dist.Normal())
    numpyro.factor("penalty", -a * x.sum())
    numpyro.sample("y", dist.Normal(a, 1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, z: numpyro.sample("obs", dist.Normal(x, 1)), r"no sample site named 'y', only \['obs'\]"),
        (lambda x, z: numpyro.sample("y", dist.BetaNegativeBinomial(x, 2.0, 3.0)), "no `cdf`"),
        (
            lambda x, z: numpyro.sample(
                "y", dist.TransformedDistribution(dist.Poisson(x), dist.transforms.AffineTransform(1, 2))
            ),
            "transforms a discrete",
        ),
        (
            lambda x, z: numpyro.sample("y", dist.Normal(numpyro.sample("k", dist.Bernoulli(0.5)))),
            "'k' is discrete",
        ),
        (lambda x, z: numpyro.sample("y", dist.Normal(z["age"], 1)), "Add 'age' to `covariates`"),
        (lambda x, z: numpyro.sample("y", dist.Normal(x[:, None] * jnp.ones(2), 1)), "one number a row"),
        (lambda x, z: numpyro.sample("y", dist.VonMises(x, 1)), "no `cdf`"),
        (lambda x, z: numpyro.sample("y", dist.Normal(np.exp(x), 1)), "jax.numpy"),
        (lambda z: numpyro.sample("y", dist.Normal()), r"called as model\(x, z\)"),
        (latent, "one value per patient"),
        (factor, "depends on the data"),
    ],
)
def test_unusable_models_say_why(model, message):
    with pytest.raises(pp.ModelError, match=message):
        trace_model(model, "outcome", ())


def test_a_model_that_looks_across_rows_is_refused():
    def centred(x, z):
        numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal()) * (x - x.mean()), 1))

    with pytest.raises(pp.ModelError, match="depends on the other rows"):
        pp.fit(fixed_model(outcome_model=centred), paper_study(200, seed=0))


def test_a_truncated_normal_whose_maximum_is_at_infinite_scale():
    def window(z):
        loc, scale = (
            numpyro.param("loc", 0.0),
            numpyro.param("scale", 1.0, constraint=dist.constraints.positive),
        )
        numpyro.sample("t", dist.TruncatedNormal(loc, scale, low=-1, high=1))

    rng = np.random.default_rng(0)
    for working in (window, pp.families.truncated_normal(low=-1, high=1)):
        study = Study.of(fixed_model(), *read_study(fixed_model(), paper_study(300, seed=0), "raise")[:2])
        law = study.unfitted("time", working)
        for _ in range(5):
            t = 2 * rng.beta(0.7, 0.9, 300) - 1  # U-shaped, so the best fit is the limit, an exponential tilt
            rows = Observations.cut(t, t, np.ones(300, bool), np.zeros((300, 0)), None)
            fitted = fit_time(law, rows, "time", False)
            rate = optimize.brentq(lambda k, t=t: 1 / k - 1 / np.tanh(k) - t.mean(), -3, 3.1)
            points = np.linspace(-0.9, 0.9, 7)
            limit = np.expm1(-rate * (points + 1)) / np.expm1(-2 * rate)
            assert fitted.law.cdf(points[None], rows.z[:1])[0] == pytest.approx(limit, abs=1e-3)
            assert fitted.optimum.flat.size


def by_sex(mean):
    def model(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        numpyro.sample("y", dist.Normal(mean(b, x, z), 1))

    return model


def compares_text(x, z):
    numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal()) * (z["sex"] == "m"), 1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (by_sex(lambda b, x, z: b[0] + b[1] * x / x.max()), "depends on the other rows"),
        (by_sex(lambda b, x, z: b[0] + b[1] * (z["sex"] - z["sex"].mean())), "depends on the other rows"),
        (by_sex(lambda b, x, z: b[z["sex"] + 1]), "past the end of an array"),
        (compares_text, "with the text 'm'"),
    ],
)
def test_mistakes_that_jax_lets_pass(pbc, pbc_model, model, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.fit(replace(pbc_model, outcome_model=model), pbc.sort_values("sex"))


def test_a_laplace_outcome_has_the_error_of_its_scale():
    def laplace(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        numpyro.sample("y", dist.Laplace(b[0] + b[1] * x, numpyro.sample("scale", dist.HalfNormal(2))))

    for seed in range(8):
        data = paper_study(400, seed, outcome=lambda rng, x: 0.5 * x + rng.laplace(size=len(x)))
        fit = pp.fit(fixed_model(outcome_model=laplace), data, calibration="model")
        # ζ is about log(10) times the scale, whose error is scale / √n.
        assert not fit.notices
        assert fit.zeta_se == pytest.approx(np.log(10) / np.sqrt(400), rel=0.35)
        assert abs(fit.zeta - np.log(10)) < 3 * fit.zeta_se


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda a: dist.Gumbel(a, 2.0), lambda a: stats.gumbel_r(a, 2)),
        (
            lambda a: dist.TransformedDistribution(
                dist.LogNormal(a, 0.5), dist.transforms.AffineTransform(0, 12)
            ),
            lambda a: stats.lognorm(0.5, scale=12 * np.exp(a)),
        ),
    ],
)
def test_other_time_laws_reach_scipys_maximum(make, expected):
    x, c = expected(1.0).rvs((2, 200), random_state=np.random.default_rng(0))
    t, exact = np.minimum(x, c), x <= c
    law = trace_model(lambda z: numpyro.sample("t", make(numpyro.param("a", 0.0))), "time", ())
    fitted = fit_time(law, Observations.cut(t, t, exact, np.zeros((200, 0)), None), "time", False)
    best = optimize.minimize_scalar(
        lambda a: -expected(a).logpdf(t[exact]).sum() - expected(a).logsf(t[~exact]).sum()
    )
    assert fitted.law.theta[0] == pytest.approx(best.x, abs=1e-5)


def test_an_outcome_with_no_mean_is_refused():
    law = dist.TransformedDistribution(dist.StudentT(5.0), dist.transforms.ExpTransform())
    with pytest.raises(pp.ModelError, match="no finite mean"):
        trace_model(lambda x, z: numpyro.sample("y", law), "outcome", ()).mean(np.zeros((1, 0)))


def test_student_t_on_light_tails_is_the_normal_fit():
    def student(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        df, scale = numpyro.sample("df", dist.Gamma(2, 0.1)), numpyro.sample("scale", dist.HalfNormal(2))
        numpyro.sample("y", dist.StudentT(df, b[0] + b[1] * x, scale))

    for seed in range(3):
        data = paper_study(500, seed, outcome=lambda rng, x: x + rng.uniform(-2, 2, len(x)))
        with pytest.warns(pp.PresccoWarning, match="do not pin down df:"):
            fit = pp.fit(fixed_model(outcome_model=student), data)
        normal = pp.fit(fixed_model(), data)
        assert [fit.zeta, fit.zeta_se] == pytest.approx([normal.zeta, normal.zeta_se], rel=1e-3)
