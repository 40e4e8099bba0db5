"""A clinic's registry, simulated: repeated visits with a whole-number score that has a ceiling."""

import numpy as np
import pandas as pd

import prescco_ppl as pp

MODEL = pp.Model("score", "years", "diagnosed", covariates=["age", "education", "sex"], cluster="id")
KINDS = {
    "rounded": lambda latent: np.round(50 + 10 * latent),
    "bounded": lambda latent: np.round(27 + 2 * latent - np.exp(-latent)).clip(0, 30),
    "skewed": lambda latent: np.exp(0.6 * latent),
}


def registry(rows, visits=4, kind="bounded", further=0, seed=0):
    """`visits` rows for each patient, over three years. `further` adds covariates that matter a little."""
    rng, count = np.random.default_rng(seed), rows // visits
    age, education, sex = rng.normal(72, 8, count), rng.normal(14, 3, count), rng.integers(2, size=count)
    others = rng.normal(size=(count, further))
    onset, leaving = 7 * np.exp((72 - age) / 25) * rng.weibull(1.5, count), 7 * rng.weibull(2, count)
    level = (
        (72 - age) / 30 + (education - 14) / 10 + 0.2 * sex + others.sum(1) / 10 + rng.normal(0, 0.6, count)
    )
    i = np.arange(count).repeat(visits)
    since = 3 * (np.tile(np.arange(visits), count) + rng.uniform(size=len(i))) / visits
    left = 3 - since
    latent = level[i] + np.log1p(onset[i] + left) - 2 + rng.normal(0, 0.5, len(i))
    columns = {
        "id": i,
        "since": since.round(4),
        "score": KINDS[kind](latent),
        "years": (np.minimum(onset, leaving)[i] + left).round(4),
        "diagnosed": (onset <= leaving)[i] * 1,
        "age": (age[i] + since).round(2),
        "education": education[i].round(1),
        "sex": np.array(["f", "m"])[sex[i]],
    }
    return pd.DataFrame(columns | {f"marker{k + 1}": others[i, k].round(3) for k in range(further)})
