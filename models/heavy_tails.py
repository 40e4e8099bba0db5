"""Albumin in the PBC study, with Student-t errors: a few extreme patients do not lengthen every interval.

prescco fit pbc.csv --model models/heavy_tails.py --estimation map
"""

import numpyro
import numpyro.distributions as dist

import prescco_ppl as pp


def outcome(x, z):
    # x is the years to death, cut at the horizon. z["sex"] is 0 for "f" and 1 for "m".
    intercept = numpyro.sample("intercept", dist.Normal(3.5, 1))
    b = numpyro.sample("b", dist.Normal(0, 0.5).expand([3]).to_event(1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    # Keeping the degrees of freedom above 2 gives the outcome a mean and a variance.
    df = 2 + numpyro.sample("df_above_2", dist.Gamma(2, 0.1))
    mean = intercept + b[0] * x + b[1] * (z["age"] - 50) / 10 + b[2] * z["sex"]
    numpyro.sample("y", dist.StudentT(df, mean, sigma))


model = pp.Model(
    outcome="albumin",
    time="years",
    event="died",
    covariates=["age", "sex"],
    outcome_model=outcome,
    horizon=10,
)
