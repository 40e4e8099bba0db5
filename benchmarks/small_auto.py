"""The mean coverage of `pp.auto` in studies of 150 patients, where choosing a model could flatter it."""

import warnings

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import arguments, run

MODEL = pp.Model("y", "w", "event", covariates=["age", "group"], horizon=8)


def draw(n, seed):
    rng = np.random.default_rng(seed)
    age, group = np.round(rng.normal(55, 10, n)), rng.integers(2, size=n)
    x, c = np.exp(2 - 0.015 * (age - 55)) * rng.weibull(1.8, n), 8 * rng.weibull(1.5, n)
    y = rng.gamma(3, np.exp(-0.1 * np.minimum(x, 8) + 0.02 * age))
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "event": x <= c, "age": age, "group": group})


def study(_, seed):
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        return pp.auto(MODEL, draw(150, seed), progress=False).evaluate(draw(3000, 10**6 + seed))["coverage"]


if __name__ == "__main__":
    options = arguments(__doc__, studies=60)
    found = run(study, None, options.studies, options.workers)
    print(f"Mean coverage {found.mean():.4f}; Monte Carlo error {found.std() / len(found) ** 0.5:.4f}.")
