"""Every family, every kind of term and hand-written models, as the page computes them and as JAX does."""

import json
from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._data.covariates import Covariate
from prescco_ppl._display.calculator.laws import translated
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind

F, RNG = pp.families, np.random.default_rng(0)
COVARIATES = Covariate("age"), Covariate("arm", levels=("a", "b", "c")), Covariate("site", values=(2, 5, 7))
T, Y = RNG.uniform(0.2, 6, 90), RNG.integers(1, 9, 90) * 1.0
Z = np.column_stack([RNG.uniform(30, 70, 90), RNG.integers(3, size=90), RNG.choice([2, 5, 7], 90)])
NEEDS = {"beta_binomial": {"trials": 10}, "scaled_beta": {"low": 0, "high": 10}}


@pytest.fixture(scope="module")
def compare(chromium):
    page = chromium.new_page()
    numerics = (resources.files("prescco_ppl._display.calculator") / "numerics.js").read_text("utf-8")

    def check(working, role="outcome"):
        rows = Rows(T, Z, Y if role == "outcome" else T, T > 0)
        law = bind(
            working, Context(role, "t", COVARIATES, "t + arm" if role == "outcome" else "arm", 5), rows
        )
        law = law.at(law.theta + np.random.default_rng(1).normal(0, 0.1, len(law.theta))).latent
        z, y = Z * [1.2, 1, 1] - [10, 0, 0], Y + 0.3
        points = json.dumps(np.column_stack([y, T, z]).tolist())
        source = translated(law, "model", "mean", "bounds")
        found = page.evaluate(
            f"() => {{ {numerics}; return {points}.map(([y, ...point]) => "
            f"Object.fromEntries(Object.entries(({source})(point)).map(([name, f]) => [name, f([y])[0]]))) }}"
        )
        found = pd.DataFrame(found)
        np.testing.assert_allclose(found["log_survival"], law.log_survival(y, z, T), 1e-8, 1e-12, False)
        if "mean" in found and not law.lacks_mean(z, T):
            np.testing.assert_allclose(found["mean"], law.mean(z, T), 1e-8)

    yield check
    page.close()


@pytest.mark.parametrize("name", [name for name in F.__all__ if name.islower()])
def test_the_page_computes_each_family(compare, name):
    family = getattr(F, name)(**NEEDS.get(name, {}))
    compare(family, "outcome" if "outcome" in family.kind.roles else "time")


@pytest.mark.parametrize(
    "formula",
    [
        "(t + age + arm + C(site)) ** 2 + I(-t / age) + I(age >= 50) + maximum(t - 2, 0)",
        "sqrt(abs(age - 50)) + center(log10(t)):I(age ** 2)",
        "poly(t, 3) * arm + bs(age, df=5) + cr(log(age), df=2):scale(1 / t) + scale(1 / t)",
        "s(t) + s(age):arm + s(log(age), df=2):t + s(arm) + (1 | site)",
    ],
)
def test_the_page_computes_each_kind_of_term(compare, formula):
    compare(F.normal(formula, sigma="s(age, df=2)", step="s(t)" not in formula))


def intricate(x, z):
    b = numpyro.sample("b", dist.Normal(0, 1).expand([3, 4]).to_event(2))
    columns = jnp.stack([x, jnp.tanh(z["age"] / 50), jnp.round(x), jax.scipy.special.erf(x / 3)], -1)
    mean = (b.at[0].set(0.0)[z["arm"]] * columns).sum(-1) + jnp.cumsum(columns[..., ::-1], -1) @ b[0]
    mean += jnp.interp(z["age"], jnp.array([30.0, 50, 70]), b[:, 1]) + b[z["arm"], z["site"].astype(int) // 2]
    mean += jax.vmap(lambda t: jax.lax.cond(t > 2, jnp.sqrt, jnp.sin, t))(x) + jax.lax.lgamma(x)
    parts = [dist.Normal(mean, 2.0), dist.Logistic(mean + 1, jax.nn.softplus(b[1, 1] + x))]
    numpyro.sample("y", dist.MixtureGeneral(dist.Categorical(logits=b[2, :2]), parts))


def counted(x, z):
    b = numpyro.sample("b", dist.Normal(0, 1).expand([2]).to_event(1))
    numpyro.sample("y", dist.ZeroInflatedPoisson(jax.nn.sigmoid(b[0]), jnp.exp(b[1] + x / 4)))


@pytest.mark.parametrize("model", [intricate, counted])
def test_the_page_computes_a_hand_written_model(compare, model):
    compare(model)


def test_what_cannot_be_translated_is_refused_by_name(compare):
    def model(x, z):
        b = numpyro.sample("b", dist.Normal(0, 1))
        numpyro.sample("y", dist.Normal(b * jax.scipy.special.digamma(x), 1.0))

    with pytest.raises(pp.ModelError, match="operation 'digamma'"):
        compare(model)
