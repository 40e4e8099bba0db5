"""Albumin in the PBC study, as a mixture: most patients lie about the trend, and a minority well below it.

prescco fit pbc.csv --model models/mixture.py --estimation map
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import prescco_ppl as pp


def outcome(x, z):
    # x is the years to death, cut at the horizon. z["sex"] is 0 for "f" and 1 for "m".
    intercept = numpyro.sample("intercept", dist.Normal(3.5, 1))
    b = numpyro.sample("b", dist.Normal(0, 0.5).expand([3]).to_event(1))
    share = numpyro.sample("share", dist.Beta(2, 10))
    # A positive drop tells the two components apart, and one sigma keeps either from collapsing on a patient.
    drop = numpyro.sample("drop", dist.LogNormal(-0.3, 0.5))
    sigma = numpyro.sample("sigma", dist.HalfNormal(0.5))
    trend = intercept + b[0] * x + b[1] * (z["age"] - 50) / 10 + b[2] * z["sex"]
    components = dist.Normal(jnp.stack([trend, trend - drop], axis=-1), sigma)
    numpyro.sample("y", dist.MixtureSameFamily(dist.Categorical(jnp.stack([1 - share, share])), components))


model = pp.Model(
    outcome="albumin",
    time="years",
    event="died",
    covariates=["age", "sex"],
    outcome_model=outcome,
    horizon=10,
)
