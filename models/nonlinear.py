"""Albumin in the PBC study, level far from death and falling ever faster as it nears.

prescco fit pbc.csv --model models/nonlinear.py --estimation map
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import prescco_ppl as pp


def outcome(x, z):
    # x is the years to death, cut at the horizon. z["sex"] is 0 for "f" and 1 for "m".
    plateau = numpyro.sample("plateau", dist.Normal(3.5, 1))
    fall = numpyro.sample("fall", dist.Normal(0.5, 1))
    half_life = numpyro.sample("half_life", dist.LogNormal(0.5, 0.75))  # in years
    b = numpyro.sample("b", dist.Normal(0, 0.5).expand([2]).to_event(1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    mean = plateau - fall * jnp.exp2(-x / half_life) + b[0] * (z["age"] - 50) / 10 + b[1] * z["sex"]
    numpyro.sample("y", dist.Normal(mean, sigma))


model = pp.Model(
    outcome="albumin",
    time="years",
    event="died",
    covariates=["age", "sex"],
    outcome_model=outcome,
    horizon=10,
)
