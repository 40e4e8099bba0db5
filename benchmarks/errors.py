"""Does the 95% confidence interval for ζ cover, with covariates and fitted time models?"""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import prescco_ppl as pp
from benchmarks.common import arguments, print_table, run

HORIZON, SHAPE = 8.0, 1.8
WRONG = pp.families.exponential("1")
CASES = {
    "both right": ("weibull", "weibull"),
    "time model wrong": (WRONG, "weibull"),
    "censoring model wrong": ("weibull", WRONG),
}


def time_scale(data):
    return np.exp(2.0 - 0.015 * (data["age"] - 55) - 0.3 * data["male"])


def mean_outcome(data, x):
    return 10 + 0.7 * x - 0.05 * data["age"] + data["male"] * (1 - 0.1 * x)


def draw(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.choice(np.arange(37.5, 75, 5), n), "male": rng.integers(2, size=n)})
    x = time_scale(data) * rng.weibull(SHAPE, n)
    c = np.exp(2.1 - 0.01 * (data["age"] - 55) + 0.2 * data["male"]) * rng.weibull(1.5, n)
    y = mean_outcome(data, np.minimum(x, HORIZON)) + rng.normal(size=n)
    return data.assign(y=y, w=np.minimum(x, c), event=x <= c)


def truth(time_model):
    """From four million patients, with the centre that the time model tends to in closed form."""
    data = draw(4_000_000, seed=10**6)
    w, event = np.minimum(data["w"], HORIZON), data["event"] & (data["w"] < HORIZON)
    scale, shape = (w.sum() / event.sum(), 1.0) if time_model is WRONG else (time_scale(data), SHAPE)
    start, end = (w / scale) ** shape, (HORIZON / scale) ** shape
    area = special.gammaincc(1 / shape, start) - special.gammaincc(1 / shape, end)
    remaining = scale * special.gamma(1 + 1 / shape) * area * np.exp(start)
    return np.quantile(np.abs(data["y"] - mean_outcome(data, w + ~event * remaining)), 0.9)


def study(models, seed):
    model = pp.Model("y", "w", "event", None, ["age", "male"], "normal", *models, HORIZON)
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        fit = pp.fit(model, draw(1000, seed), calibration="model")
    return fit.zeta, fit.zeta_se


def rows(options):
    for name, models in CASES.items():
        true = truth(models[0])
        zeta, se = run(study, models, options.studies, options.workers).T
        covered = np.mean(np.abs(zeta - true) < 1.96 * se)
        yield (
            name,
            *(f"{value:.4f}" for value in (true, zeta.mean(), zeta.std(ddof=1), se.mean())),
            f"{covered:.3f}",
        )


if __name__ == "__main__":
    options = arguments(__doc__, studies=500)
    print_table(
        ["working models", "true ζ", "mean ζ̂", "sd of ζ̂", "mean standard error", "coverage"], rows(options)
    )
    print(f"\nMonte Carlo error of a coverage: {np.sqrt(0.95 * 0.05 / options.studies):.4f}")
