from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

import prescco_ppl as pp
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
        pp.fit(fixed_model(outcome_model=model), paper_study(200, seed=0))


def by_sex(mean):
    def model(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        numpyro.sample("y", dist.Normal(mean(b, x, z), 1))

    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (by_sex(lambda b, x, z: b[0] + b[1] * (x - x.mean())), "depends on the other rows"),
        (by_sex(lambda b, x, z: b[0] + b[1] * (z["sex"] - z["sex"].mean())), "depends on the other rows"),
        (by_sex(lambda b, x, z: b[z["sex"] + 1]), "past the end of an array"),
    ],
)
def test_mistakes_that_jax_lets_pass(pbc, pbc_model, model, message):
    with pytest.raises(pp.ModelError, match=message):
        pp.fit(replace(pbc_model, outcome_model=model), pbc.sort_values("sex"))


def test_a_laplace_outcome_has_the_error_of_its_scale():
    def laplace(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        numpyro.sample("y", dist.Laplace(b[0] + b[1] * x, numpyro.sample("scale", dist.HalfNormal(2))))

    for seed in range(3):
        data = paper_study(400, seed, outcome=lambda rng, x: 0.5 * x + rng.laplace(size=len(x)))
        fit = pp.fit(fixed_model(outcome_model=laplace), data, calibration="model")
        # ζ is about log(10) times the scale, whose error is scale / √n.
        assert not fit.notices
        assert fit.zeta_se == pytest.approx(np.log(10) / np.sqrt(400), rel=0.35)
        assert abs(fit.zeta - np.log(10)) < 3 * fit.zeta_se


def test_student_t_on_light_tails_is_the_normal_fit():
    def student(x, z):
        b = numpyro.sample("b", dist.Normal(0, 5).expand([2]).to_event(1))
        df, scale = numpyro.sample("df", dist.Gamma(2, 0.1)), numpyro.sample("scale", dist.HalfNormal(2))
        numpyro.sample("y", dist.StudentT(df, b[0] + b[1] * x, scale))

    data = paper_study(500, 0, outcome=lambda rng, x: x + rng.uniform(-2, 2, len(x)))
    with pytest.warns(pp.PresccoWarning, match="do not pin down df:"):
        fit = pp.fit(fixed_model(outcome_model=student), data)
    normal = pp.fit(fixed_model(), data)
    assert [fit.zeta, fit.zeta_se] == pytest.approx([normal.zeta, normal.zeta_se], rel=1e-3)
