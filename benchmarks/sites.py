"""Pooled sites: their sd against NUTS, coverage at known and at new sites, and the time for 200 sites.

python -m benchmarks.sites [coverage] [nuts] [time] [--studies 6] [--sites 100] [--size 15] [--sd 0.5]
"""

import argparse
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

import prescco_ppl as pp
from prescco_ppl._fit.analysis import parameter_values
from prescco_ppl._fit.fit import analysis_of

HORIZON, SCALE, SHAPE = 8.0, 6.0, 1.5
OUTCOME = pp.families.normal("w + age + (1 | site)")
MODEL = pp.Model("y", "w", "d", covariates=["age"], outcome_model=OUTCOME, horizon=HORIZON)


def patients(rng, effects, size, first=0):
    """`size` at each site. About a third are censored."""
    site = np.repeat(np.arange(len(effects)), size)
    age = rng.normal(size=len(site))
    x, c = SCALE * rng.weibull(SHAPE, len(site)) * np.exp(0.2 * age), 9 * rng.weibull(1.5, len(site))
    y = 2 + 0.3 * np.minimum(x, HORIZON) + 0.5 * age + effects[site] + rng.normal(size=len(site))
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "d": x <= c, "age": age, "site": first + site})


def study(seed, options):
    rng = np.random.default_rng(seed)
    effects = options.sd * rng.normal(size=options.sites)
    return rng, effects, patients(rng, effects, options.size)


def fitted_sd(fit):
    return parameter_values(analysis_of(fit, "The benchmark").solution)["outcome.sd(site)"]


def coverage(options):
    rows = []
    for seed in range(options.studies):
        rng, effects, data = study(seed, options)
        fit = pp.fit(MODEL, data, score="rank", calibration="model")
        known = patients(rng, effects, 20_000 // options.sites)
        new = patients(rng, options.sd * rng.normal(size=3000), 1, options.sites)
        for calibration in ("model", "guarded", "empirical"):
            at = fit.at(calibration=calibration)
            shares = {name: at.evaluate(test)["coverage"] for name, test in (("known", known), ("new", new))}
            rows.append({"calibration": calibration, **shares, "sd": fitted_sd(fit)})
    print(pd.DataFrame(rows).groupby("calibration", sort=False).agg(["mean", "min", "max"]).round(3))


def sampled_sd(data, sites):
    """By NumPyro alone. A censored row averages over its true law of the time, at 16 quantiles."""
    known, censored = data[data["d"]], data[~data["d"]]
    scale, w = SCALE * np.exp(0.2 * censored[["age"]].to_numpy()), censored[["w"]].to_numpy()
    later = scale * ((w / scale) ** SHAPE - np.log((np.arange(16) + 0.5) / 16)) ** (1 / SHAPE)

    def model():
        b = numpyro.sample("b", dist.Normal(0, 10).expand([3]))
        sigma, sd = (numpyro.sample(name, dist.HalfNormal(2)) for name in ("sigma", "sd"))
        effects = sd * numpyro.sample("u", dist.Normal().expand([sites]))
        for name, rows, x in (("known", known, known[["w"]].to_numpy()), ("censored", censored, later)):
            y, age, site = (rows[[column]].to_numpy() for column in ("y", "age", "site"))
            mean = b[0] + b[1] * (np.minimum(x, HORIZON) - 4) + b[2] * age + effects[site]
            numpyro.factor(name, jnp.sum(jax.nn.logsumexp(dist.Normal(mean, sigma).log_prob(y), 1)))

    sampler = MCMC(NUTS(model), num_warmup=200, num_samples=600, progress_bar=False)
    sampler.run(jax.random.key(0))
    return np.asarray(sampler.get_samples()["sd"])


def nuts(options):
    data = study(0, options)[2]
    row, draws = pp.fit(MODEL, data).summary().loc["outcome.sd(site)"], sampled_sd(data, options.sites)
    print(
        f"sd {row['estimate']:.3f} (se {row['se']:.3f}); NUTS {np.median(draws):.3f} (sd {draws.std():.3f})"
    )


def timing(options):
    data = study(0, argparse.Namespace(**vars(options) | {"sites": 200}))[2]
    for label in ("first fit", "second fit"):
        began = time.process_time()
        pp.fit(MODEL, data, score="rank")
        print(f"200 sites of {options.size}, {label}: {time.process_time() - began:.1f} s of processor time")


def main():
    parts = {"coverage": coverage, "nuts": nuts, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name, default in {"studies": 6, "sites": 100, "size": 15, "sd": 0.5}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pp.PresccoWarning)
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
