"""Intervals for today, and given earlier visits, at level 0.9: on real studies, and where the truth is known.

    python -m benchmarks.visits                  # all three parts
    python -m benchmarks.visits real --each

The part "real" runs `pp.auto(history=True)` on the tasks of `visit_tasks.py`. Its mean interval score is
divided by that of the better CQR which is given the last value, the time since it and the mean so far. Those
are listed in `data/visit_tasks.csv`, and are run again here. A task is calibrated if its coverage is within
0.015, or two errors, of the level; the errors allow for a patient's several visits.

The part "visits" gives coverage by the number of the visit, and width over the best possible, in the studies
of `visit_studies.py`.

The part "today" gives today's coverage at n = 20,000 under calibration="model", with either time model wrong.
Under delayed entry it gives that at each entry time too, with and without by="entry".
"""

import argparse
import logging
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import prescco_ppl as pp

from .visit_studies import HORIZON, Truth
from .visit_tasks import listed, split, visits_of

LEVEL = 0.9
MODEL = pp.Model("y", "time", "event", cluster="id", visit="since")
KNOWN = ("follow-up", "today")


def bounds_of(fit, rows, known):
    fit, rows = (fit.today, rows.drop(columns=["time", "event"])) if known == "today" else (fit, rows)
    return fit.predict(rows)[["lower", "upper"]].to_numpy()


def interval_score(y, bounds):
    lower, upper = bounds.T
    return np.mean(upper - lower + 2 / (1 - LEVEL) * (np.maximum(lower - y, 0) + np.maximum(y - upper, 0)))


def for_peers(rows, known):
    patients, first = rows.groupby("id"), ~rows["id"].duplicated()
    count = patients.cumcount()
    rows = rows.assign(
        last=patients["y"].shift(),
        gap=patients["since"].diff(),
        mean=((patients["y"].cumsum() - rows["y"]) / count).mask(first),
    )
    return rows.drop(columns="id").assign(**({"time": 0.0, "event": 0} if known == "today" else {}))


def real_task(task):
    from .peers import boosted, linear

    study, new = split(visits_of(task))
    fit = pp.auto(replace(MODEL, covariates=["since", "age", "sex"]), study, history=True, progress=False)
    y, dust = new["y"].to_numpy(), 1e-9 * np.ptp(new["y"])
    for known in KNOWN:
        bounds, given = bounds_of(fit, new, known), [for_peers(rows, known) for rows in (study, new)]
        peers = [
            interval_score(y, peer(given[0], given[1].drop(columns="y"), LEVEL)) for peer in (linear, boosted)
        ]
        strict, loose = (
            (bounds[:, 0] + margin < y) & (y < bounds[:, 1] - margin) for margin in (dust, -dust)
        )
        gap = np.clip(LEVEL, strict.mean(), loose.mean()) - LEVEL
        error = np.linalg.norm(pd.Series(loose - loose.mean()).groupby(new["id"].to_numpy()).sum()) / len(y)
        best = listed().loc[(task, known), ["cqr_linear", "cqr_boosted"]].min()
        score = interval_score(y, bounds)
        yield {
            "task": task,
            "known": known,
            "ratio": score / best,
            "over CQR run here": score / min(peers),
            "without history": interval_score(y, bounds_of(fit.population, new, known)) / best,
            "coverage": loose.mean(),
            "strict": strict.mean(),
            "calibrated": abs(gap) <= max(0.015, 2 * error),
            "by binomial errors": abs(gap) <= max(0.015, 2 * np.sqrt(LEVEL * (1 - LEVEL) / len(y))),
        }


def real(options):
    tasks = options.tasks or listed().index.unique("task")
    rows = pd.DataFrame([row for task in tasks for row in real_task(task)])
    groups, ratios = rows.groupby("known"), ["ratio", "over CQR run here", "without history"]
    table = (
        groups[ratios].agg(lambda values: np.exp(np.log(values).mean())).assign(worst=groups["ratio"].max())
    )
    show(table.join(groups[["calibrated", "by binomial errors"]].sum()))
    if options.each:
        show(rows.set_index(["task", "known"]))


def visits(options):
    truths = {"moderate": Truth(), "steep": Truth(slope=1.0, lasting=0.3, fading=0.3)}
    model, lines = replace(MODEL, covariates=["age"], horizon=HORIZON), []
    for name, truth in truths.items():
        new = truth.draw(10_000, 0)
        best = {known: truth.best(new, known == "today") for known in KNOWN}
        for seed in range(1, options.studies + 1):
            study = truth.draw(1000, seed)
            fits = {
                "fit": pp.fit(model, study, score="rank", history=True),
                "auto": pp.auto(model, study, history=True),
            }
            for method, known in ((method, known) for method in fits for known in KNOWN):
                lower, upper = bounds_of(fits[method], new, known).T
                columns = {
                    "coverage": new["y"].between(lower, upper),
                    "width": upper - lower,
                    "best": np.diff(best[known]).ravel(),
                }
                means = pd.DataFrame(columns).groupby(new["number"].clip(upper=4).rename("visit")).mean()
                means["width"] /= means.pop("best")
                lines.append(means.reset_index().assign(truth=name, method=method, known=known))
    show(pd.concat(lines).groupby(["truth", "method", "known", "visit"], sort=False).mean().unstack())


def today_study(n, seed, delayed):
    """Both times are lognormal, and the outcome is strongly tied to the time to the event."""
    rng = np.random.default_rng(seed)
    group = rng.integers(2, size=3 * n)
    onset = np.exp(1.3 - 0.4 * group + 0.6 * rng.normal(size=3 * n))
    entry = rng.choice([0.5, 1.5, 2.5], 3 * n) * delayed
    leaving = entry + np.exp(1.2 + 0.3 * group + 0.7 * rng.normal(size=3 * n))
    y = np.minimum(onset, HORIZON) + 0.5 * group + rng.normal(size=3 * n)
    columns = {"y": y, "time": np.minimum(onset, leaving), "event": (onset <= leaving) * 1}
    return pd.DataFrame(columns | {"group": group, "entry": entry})[onset > entry].head(n)


def today(options):
    wrong, lines = pp.families.exponential("1"), []
    changes = {"neither": {}, "time": {"time_model": wrong}, "censoring": {"censoring_model": wrong}}
    for delayed in (False, True):
        new = today_study(200_000, 0, delayed)
        right = pp.families.lognormal("group")
        base = pp.Model(
            "y",
            "time",
            "event",
            covariates=["group", "entry"] if delayed else ["group"],
            outcome_model=pp.families.normal("time * group"),
            horizon=HORIZON,
            time_model=right,
            censoring_model=right,
        )
        for seed in range(1, options.studies + 1):
            study = today_study(20_000, seed, delayed)
            for name, change in changes.items():
                fit = pp.fit(
                    replace(base, entry="entry" if delayed else None, **change), study, calibration="model"
                )
                for score, by in product(("residual", "rank"), (None, "entry") if delayed else (None,)):
                    covered = new["y"].between(*bounds_of(fit.at(score=score, by=by), new, "today").T)
                    shares = {
                        "all": covered.mean(),
                        **(covered.groupby(new["entry"]).mean() if delayed else {}),
                    }
                    lines.append({"delayed": delayed, "wrong": name, "score": score, "by": by or ""} | shares)
    show(pd.DataFrame(lines).groupby(["delayed", "wrong", "score", "by"], sort=False).mean())


def show(table):
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n", flush=True)


def main():
    parts = {"real": real, "visits": visits, "today": today}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="some of " + ", ".join(parts))
    parser.add_argument("--tasks", nargs="+", metavar="NAME")
    parser.add_argument("--each", action="store_true", help="print each real task's figures too")
    parser.add_argument("--studies", type=int, default=5, help="how many to simulate in each setting")
    options = parser.parse_args()
    logging.disable(logging.INFO)  # MAPIE logs every crossing of its quantiles.
    with warnings.catch_warnings(action="ignore"):
        for name in options.parts or parts:
            parts[name](options)


if __name__ == "__main__":
    main()
