"""Does the 95% confidence interval for ζ cover under repeated visits, sampling weights and delayed entry?

The last line needs lifelines, from the `benchmark` extra.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import arguments, print_table, run

MODEL = pp.Model("y", "w", "event", horizon=4)


def followed(x, c, noise, **more):
    return pd.DataFrame({"y": np.minimum(x, 4) + noise, "w": np.minimum(x, c), "event": x <= c, **more})


def visits(rng, n):
    """Yearly visits while a patient is followed, whose outcomes have a correlation of a half."""
    x, c, own = (
        np.repeat(part, 4) for part in (rng.exponential(5, n), rng.exponential(6, n), rng.normal(size=n))
    )
    year, noise = np.tile(np.arange(4), n), (own + rng.normal(size=4 * n)) / np.sqrt(2)
    return followed(x - year, c - year, noise, patient=np.arange(4 * n) // 4).query("w > 0")


def weighted(rng, n):
    """A third of the patients with high outcomes are kept."""
    data = followed(3 * rng.weibull(2, 2 * n), 3.5 * rng.weibull(1.5, 2 * n), rng.normal(size=2 * n))
    chance = np.where(data["y"] < 2, 1, 1 / 3)
    return data.assign(weight=1 / chance)[rng.random(2 * n) < chance]


def delayed(rng, n):
    times = 3 * rng.weibull(2, 2 * n), 3.5 * rng.weibull(1.5, 2 * n)
    return followed(*times, rng.normal(size=2 * n), entry=rng.integers(5, size=2 * n) / 2).query("w > entry")


DESIGNS = {
    # Both times are exponential, so they do not depend on the visit, and the model needs none.
    "repeated visits": (visits, replace(MODEL, cluster="patient", accept=["w"])),
    "sampling weights": (weighted, replace(MODEL, weights="weight")),
    "delayed entry": (delayed, replace(MODEL, entry="entry")),
}


def fitted(design, n, seed):
    draw, model = design
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        return pp.fit(model, draw(np.random.default_rng(seed), n), calibration="model")


def study(design, seed):
    fit = fitted(design, 1000, seed)
    return fit.zeta, fit.zeta_se


def true_zeta(design):
    """The quantile of millions of new patients' residuals, about the centre of a large study."""
    new = design[0](np.random.default_rng(10**6), 1_500_000)
    sizes = fitted(design, 50_000, 10**6 + 1).predict(new)["residual"].abs()
    return np.quantile(sizes, 0.9, weights=new.get("weight"), method="inverted_cdf")


def rows(options):
    for name, design in DESIGNS.items():
        true, (zeta, se) = true_zeta(design), run(study, design, options.studies, options.workers).T
        figures = (f"{value:.4f}" for value in (true, zeta.mean(), zeta.std(ddof=1), se.mean()))
        yield name, *figures, f"{np.mean(np.abs(zeta - true) < 1.96 * se):.3f}"


def against_lifelines():
    from lifelines import WeibullFitter

    data = delayed(np.random.default_rng(0), 1000)
    theirs = WeibullFitter().fit(
        data["w"].clip(upper=4), data["event"] & (data["w"] < 4), entry=data["entry"]
    )
    ours = pp.fit(DESIGNS["delayed entry"][1], data).summary()["estimate"].filter(regex="^time")
    return np.abs(ours - [np.log(theirs.lambda_), theirs.rho_]).max()


if __name__ == "__main__":
    header = ["design", "true ζ", "mean ζ̂", "sd of ζ̂", "mean standard error", "coverage"]
    print_table(header, rows(arguments(__doc__, studies=500)))
    print(f"\nThe time model's parameters differ from lifelines' by at most {against_lifelines():.1g}.")
