"""The model of the hand-written fits that are kept here."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import prescco_ppl as pp


def outcome(x, z):
    b = numpyro.sample("b", dist.Normal(0, 10).expand([3]).to_event(1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x + b[2] * z["sex"], sigma))


def constant_hazard(z):
    g = numpyro.sample("g", dist.Normal(0, 5).expand([2]).to_event(1))
    numpyro.sample("t", dist.Exponential(jnp.exp(g[0] + g[1] * (z["age"] - 50) / 10)))


model = pp.Model("albumin", "years", "died", covariates=["age", "sex"], outcome_model=outcome, horizon=10)
