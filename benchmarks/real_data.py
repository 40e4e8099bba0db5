"""`pp.auto` beside its peers, by five-fold cross-validation on 37 real outcomes at level 0.9.

    pip install ".[benchmark]"
    python -m benchmarks.real_data --workers 2

The peers are the outcome's own 5th and 95th centiles, and MAPIE's conformalised quantile regression (CQR),
linear and boosted. Each task's figures go to `results/real_data.csv`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from mapie.regression import ConformalizedQuantileRegressor
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor

import prescco_ppl as pp
from prescco_ppl._workers import run_tasks

from .common import print_table
from .real_tasks import LISTED, tasks

LEVEL = 0.9
MODEL = pp.Model(outcome="y", time="time", event="event", covariates=["age", "group"])
RESULTS = Path(__file__).parent / "results" / "real_data.csv"
PEERS = ["marginal", "linear", "boosted"]


def ours(fitter):
    def bounds(train, test):
        found = fitter(MODEL, train, level=LEVEL, progress=False).predict(test.drop(columns="y"))
        return found[["lower", "upper"]].to_numpy()

    return bounds


def marginal(train, test):
    return np.tile(np.quantile(train["y"], [(1 - LEVEL) / 2, (1 + LEVEL) / 2]), (len(test), 1))


def conformalised(estimator):
    """CQR on the time, the status, their product and the covariates, calibrated on 30% of the rows."""

    def features(frame):
        return (
            frame[["time", "event", "age", "group"]].assign(product=frame["time"] * frame["event"]).to_numpy()
        )

    def bounds(train, test):
        held = np.random.default_rng(0).permutation(len(train)) < 0.3 * len(train)
        x, y = features(train), train["y"].to_numpy()
        cqr = ConformalizedQuantileRegressor(estimator, confidence_level=LEVEL)
        cqr.fit(x[~held], y[~held]).conformalize(x[held], y[held])
        return cqr.predict_interval(features(test))[1][:, :, 0]

    return bounds


METHODS = {
    "auto": ours(pp.auto),
    "default": ours(pp.fit),
    "marginal": marginal,
    "linear": conformalised(QuantileRegressor(alpha=0, solver="highs")),
    "boosted": conformalised(GradientBoostingRegressor(loss="quantile", max_depth=2, random_state=0)),
}


def judged(y, lower, upper):
    """A value on a bound may count either way, so coverage is a range, which must meet the level's."""
    dust = 1e-9 * np.ptp(y)
    strict, loose = (np.mean((lower + gap < y) & (y < upper - gap)) for gap in (dust, -dust))
    allowed = max(0.015, 2 * np.sqrt(LEVEL * (1 - LEVEL) / len(y)))
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return {
        "score": np.mean(upper - lower + 2 / (1 - LEVEL) * missed),
        "coverage": loose,
        "strict_coverage": strict,
        "calibrated": strict - allowed <= LEVEL <= loose + allowed,
        "impossible": np.mean(lower < 0) * (y.min() >= 0),
    }


def cross_validate(methods, task):
    rows, y = [], task.frame["y"].to_numpy()
    for name in methods:
        bounds = np.empty((len(y), 2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for fold, (train, test) in enumerate(task.splits()):
                bounds[task.fold == fold] = METHODS[name](train, test)
        rows.append({"task": task.name, "n": len(y), "method": name, **judged(y, *bounds.T)})
    return rows


def summarise(results):
    scores = results.pivot(index="task", columns="method", values="score")
    best = scores[PEERS].min(axis=1)
    for name, own in results.groupby("method", sort=False):
        ratios = scores[name] / scores["linear"]
        means = (f"{np.exp(np.log(ratio).mean()):.3f}" for ratio in (ratios, scores[name] / best))
        yield name, *means, f"{ratios.max():.3f}", own["calibrated"].sum(), (own["impossible"] > 0).sum()


def against_listed(results):
    """CQR's score depends on which rows calibrate it, and the list of tasks holds that of another run."""
    ours = results.query("method == 'auto'")["score"].to_numpy()
    linear, best = ours / LISTED["linear"], ours / LISTED[PEERS].min(axis=1)
    means = (np.exp(np.log(ratio).mean()) for ratio in (linear, best))
    return "{:.3f} of linear CQR's, {:.3f} of the best peer's, and at worst {:.3f}".format(
        *means, linear.max()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    workers = parser.parse_args().workers
    found = dict(run_tasks(cross_validate, list(METHODS), tasks(), workers=workers, title="Tasks"))
    results = pd.DataFrame([row for k in sorted(found) for row in found[k]])
    results.to_csv(RESULTS, index=False, float_format="%.5g")
    header = ["method", "over linear CQR", "over the best peer", "worst over linear CQR", "calibrated"]
    print_table([*header, "with a negative bound for a positive outcome"], summarise(results))
    print(f"\nAgainst the listed peers, auto's score is {against_listed(results)}.")


if __name__ == "__main__":
    main()
