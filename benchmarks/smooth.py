"""The smooth model in simulation: double robustness, the interval for ζ, and `pp.auto` in small studies.

Name the parts to run: tails, zeta and small. By default all three run.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import print_table, run

F = pp.families
SMOOTH = F.normal_scores("s(w) + s(age)", sigma="s(w, df=2) + s(age, df=2)")
MODEL = pp.Model("y", "w", "event", covariates=["age"], outcome_model=SMOOTH, horizon=8)
WRONG = {
    "both right": {},
    "time model wrong": {"time_model": F.exponential("1")},
    "censoring model wrong": {"censoring_model": F.exponential("1")},
}


def skewed(rng, x, age):
    """Curved in the time and in age, and skewed even on the log scale."""
    latent = 1.5 * np.exp(-x / 2.5) + np.sin((age - 55) / 10) / 2 + 0.5 * rng.normal(size=len(x))
    return np.exp(latent + 0.15 * np.logaddexp(0, 2 * latent))


def draw(n, seed, outcome=skewed):
    rng = np.random.default_rng(seed)
    age = np.round(rng.normal(55, 10, n)).clip(30, 80)
    x, c = np.exp(1.8 - 0.015 * (age - 55)) * rng.weibull(1.8, n), 8 * rng.weibull(1.5, n)
    y = outcome(rng, np.minimum(x, 8), age)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "event": x <= c, "age": age})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        return function(*arguments, progress=False, **options)


def tails_of(model, seed):
    fit = quietly(pp.fit, model, draw(20_000, seed), score="rank", calibration="model")
    return fit.evaluate(draw(200_000, 10**6 + seed))[["below", "above"]].to_numpy()


def tails(options):
    """The share of 200,000 new patients in each tail, for each of three studies of 20,000."""
    found = {name: run(tails_of, replace(MODEL, **swap), 3, options.workers) for name, swap in WRONG.items()}
    rows = (
        [name, *(", ".join(map("{:.4f}".format, tail)) for tail in each.T)] for name, each in found.items()
    )
    print_table(["working models", "below", "above"], rows)


def zeta_of(model, seed):
    fit = quietly(pp.fit, model, draw(1000, seed), score="rank", calibration="guarded")
    return fit.zeta, fit.zeta_se


def zeta(options):
    """How often the 95% interval from 1,000 patients holds the guarded ζ of a very large study."""
    model = replace(MODEL, **WRONG["time model wrong"])
    true = quietly(pp.fit, model, draw(200_000, 10**6), score="rank", calibration="guarded").zeta
    found, errors = run(zeta_of, model, options.studies, options.workers).T
    figures = true, found.mean(), found.std(), errors.mean(), np.mean(np.abs(found - true) < 1.96 * errors)
    header = ["true ζ", "mean", "sd", "mean standard error", "95% interval"]
    print_table(header, [map("{:.3f}".format, figures)])


def normal_of(slope, seed):
    def outcome(rng, x, age):
        return slope * (x / 2.4 + age / 20) + rng.normal(size=len(x))

    study, new = draw(150, seed, outcome), draw(3000, 10**6 + seed, outcome)
    own = quietly(
        pp.fit, replace(MODEL, outcome_model=F.normal("w + age")), study, score="rank", calibration="model"
    )
    fits = quietly(pp.auto, replace(MODEL, outcome_model="normal"), study), own
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        return [fit.evaluate(new)[["interval_score", "coverage"]].to_numpy() for fit in fits]


def small(options):
    """Where a normal model is true, in 40 studies of 150 patients for each strength of the signal."""

    def row(slope):
        (score, covered), (own_score, own_covered) = run(normal_of, slope, 40, options.workers).mean(0)
        return slope, *map("{:.3f}".format, (score / own_score, covered, own_covered))

    header = ["slope, in sd", "pp.auto's score over the true model's", "its coverage", "the true model's"]
    print_table(header, map(row, (0.3, 1, 3)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tails, zeta, small)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=200, help="for the interval of ζ")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    for name in given.parts:
        parts[name](given)
