"""The coverage, interval score and processor time of `pp.auto` in small studies, at level 0.9.

Studies alternate between two designs: a normal outcome, and a skewed one whose spread grows with its mean.
Each fit is judged on 1,000 new patients. Its time is that of `pp.auto` alone. A study that compiles anything
is fitted a second time and that time is taken, so no figure includes compilation.

It exits with an error if a study fails, if a size's mean coverage is below 0.885, or if a study takes over
ten times the median time of its size.
"""

import argparse
import time
import warnings

import jax
import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import print_table

MODEL = pp.Model("y", "w", "event", covariates=["age", "group"], horizon=8)
LEAST_COVERAGE, MOST_TIME = 0.885, 10
COMPILED = []


def normal(n, rng):
    age, group = np.round(rng.normal(60, 10, n)), rng.random(n) < 0.5
    x, c = 6 * rng.weibull(1.5, n), 9 * rng.weibull(1.5, n)
    y = 10 + 0.5 * np.minimum(x, 8) - 0.1 * (age - 60) + group + rng.normal(size=n)
    group = np.where(group, "b", "a")
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "event": x <= c, "age": age, "group": group})


def skewed(n, rng):
    age, group = np.round(rng.normal(55, 10, n)), rng.integers(2, size=n)
    x, c = np.exp(2 - 0.015 * (age - 55)) * rng.weibull(1.8, n), 8 * rng.weibull(1.5, n)
    y = rng.gamma(3, np.exp(-0.1 * np.minimum(x, 8) + 0.02 * age))
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "event": x <= c, "age": age, "group": group})


def note_compilation(event, *_, **__):
    if "compile" in event:
        COMPILED.append(event)


def timed(data):
    COMPILED.clear()
    started = time.process_time()
    fit = pp.auto(MODEL, data, progress=False)
    return fit, time.process_time() - started


def study(size, seed):
    design, rng = (normal, skewed)[seed % 2], np.random.default_rng([size, seed])
    data, new = design(size, rng), design(1000, rng)
    found = {"size": size, "seed": seed, "design": design.__name__}
    try:
        fit, seconds = timed(data)
        if COMPILED:
            fit, seconds = timed(data)
        bounds = fit.predict(new).dropna(subset=["lower", "upper"])
    except (pp.DataError, pp.ModelError, pp.ConvergenceError) as error:
        return found | {"failure": str(error)}
    y = new["y"][bounds.index]
    missed = (bounds["lower"] - y).clip(0) + (y - bounds["upper"]).clip(0)
    return found | {
        "coverage": (missed == 0).mean(),
        "score": (bounds["upper"] - bounds["lower"] + 20 * missed).mean(),
        "judged": len(bounds) / len(new),
        "highest": bounds["upper"].max() / new["y"].max(),
        "seconds": seconds,
        "model": fit.model.outcome_model.name,
        "notices": " ".join(fit.notices),
        "failure": "",
    }


def summary(rows):
    return {
        "studies": len(rows),
        "failed": (rows["failure"] != "").sum(),
        "mean coverage": f"{rows['coverage'].mean():.3f} ± {rows['coverage'].sem():.3f}",
        "mean score": f"{rows['score'].mean():.2f}",
        "worst score": f"{rows['score'].max():.1f}",
        "with a verdict": f"{rows['judged'].mean():.1%}",
        "median seconds": f"{rows['seconds'].median():.2f}",
        "longest over median": f"{rows['seconds'].max() / rows['seconds'].median():.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200, help="of each size")
    parser.add_argument("--sizes", type=int, nargs="+", default=[30, 40, 60])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--save", help="a CSV file for each study's figures")
    options = parser.parse_args()
    jax.monitoring.register_event_duration_secs_listener(note_compilation)
    seeds = range(options.first, options.first + options.studies)
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        results = pd.DataFrame([study(size, seed) for size in options.sizes for seed in seeds])
    if options.save:
        results.to_csv(options.save, index=False)
    parts = pd.concat([results, results.assign(design="both")]).groupby(["size", "design"])
    lines = {key: summary(rows) for key, rows in parts}
    print_table(
        ["patients", "design", *summary(results)], ([*key, *line.values()] for key, line in lines.items())
    )
    sizes = results.groupby("size")
    if (
        (results["failure"] != "").any()
        or (sizes["coverage"].mean() < LEAST_COVERAGE).any()
        or (sizes["seconds"].max() > MOST_TIME * sizes["seconds"].median()).any()
    ):
        raise SystemExit("The target is missed.")


if __name__ == "__main__":
    main()
