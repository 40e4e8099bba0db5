"""Coverage with heavy-tailed, skewed, heteroscedastic, non-linear and mixture outcomes, at n = 20,000."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import stats

import prescco_ppl as pp
from benchmarks.common import arguments, print_table
from tests.designs import ROBUST_CASES, fixed_model, paper_study

F = pp.families


def saturating(x, z):
    b = numpyro.sample("b", dist.Normal(1, 5).expand([3]).to_event(1))
    numpyro.sample(
        "y", dist.Normal(b[0] + b[1] * jnp.tanh(b[2] * x), numpyro.sample("sigma", dist.HalfNormal(2)))
    )


def two_kinds(x, z):
    share = numpyro.sample("share", dist.Beta(2, 2))
    levels = numpyro.sample("levels", dist.Normal(jnp.array([-1.0, 1.0]), 5).to_event(1))
    slope, sigma = numpyro.sample("slope", dist.Normal(0, 5)), numpyro.sample("sigma", dist.HalfNormal(2))
    kinds = dist.Normal(levels + slope * x[:, None], sigma)
    numpyro.sample("y", dist.MixtureSameFamily(dist.Categorical(jnp.stack([share, 1 - share])), kinds))


def noise(rng, x):
    return rng.normal(size=len(x))


# The working outcome model, and how the outcome is drawn.
OUTCOMES = {
    "Student-t, 3 df": (F.student_t(), lambda rng, x: 3 * x + rng.standard_t(3, len(x))),
    "skew-normal": (F.skew_normal(), lambda rng, x: 3 * x + stats.skewnorm(5, 0, 2).rvs(len(x), rng)),
    "log-normal": (F.lognormal(), lambda rng, x: np.exp(0.8 * x + 0.5 * noise(rng, x))),
    "gamma": (F.gamma(), lambda rng, x: np.exp(x) * rng.gamma(3, 1 / 3, len(x))),
    "heteroscedastic": (F.normal(sigma="w"), lambda rng, x: 3 * x + np.exp(0.7 * x) * noise(rng, x)),
    "non-linear, by spline": (F.normal("cr(w, df=4)"), lambda rng, x: 2 * np.tanh(2 * x) + noise(rng, x)),
    "non-linear, hand-written": (saturating, lambda rng, x: 2 * np.tanh(2 * x) + noise(rng, x)),
    "mixture, hand-written": (
        two_kinds,
        lambda rng, x: 3 * x + 4 * (rng.random(len(x)) < 0.3) + noise(rng, x),
    ),
}


def coverages(name, case, studies):
    working, outcome = OUTCOMES[name]
    model, new = (
        fixed_model(*ROBUST_CASES[case], outcome_model=working),
        paper_study(200_000, 10**6, outcome=outcome),
    )
    return [
        pp.fit(model, paper_study(20_000, seed, outcome=outcome), calibration="model").coverage(new).rate
        for seed in range(studies)
    ]


def cell(rates):
    return f"{np.mean(rates):.4f} ({min(rates):.3f} to {max(rates):.3f})"


if __name__ == "__main__":
    studies = arguments(__doc__, studies=3).studies
    rows = ([name, *(cell(coverages(name, case, studies)) for case in ROBUST_CASES)] for name in OUTCOMES)
    print_table(["outcome", *ROBUST_CASES], rows)
