"""Intervals for today, and given earlier visits, at level 0.9: on real studies, and where the truth is known.

    python -m benchmarks.visits --cohorts FOLDER       # all the parts
    python -m benchmarks.visits real --each

The part "real" runs `pp.auto(history=True)` on the tasks of `visit_tasks.py`, which says what FOLDER holds.
Its mean interval score is divided by that of the better CQR which is given the last value, the time since it
and the mean so far; by that of a linear mixed model with a random intercept and slope; and by that of version
0.2, which is listed in `data/visit_release.csv`. A set of visits is calibrated if its coverage is within
0.03, or two binomial errors, of the level. A value on a bound may count either way. Beside the number of sets
that miss are the number under errors that allow for a patient's visits being alike, the number that exact
intervals would miss by chance, and that for intervals which are calibrated on a study of the same size.

The part "changes" gives coverage at the visit where a treatment starts, and how often a decline twice as
steep as expected is caught.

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
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import prescco_ppl as pp

from .visit_studies import HORIZON, Truth
from .visit_tasks import model_of, names, split, visits_of

LEVEL = 0.9
MODEL = pp.Model("y", "time", "event", cluster="id", visit="since")
KNOWN = ("follow-up", "today")
RELEASE = pd.read_csv(Path(__file__).parent / "data" / "visit_release.csv", index_col=[0, 1])["score"]


def bounds_of(fit, rows, known, **options):
    """Every row gets an interval, as it does from the peers."""
    fit, rows = (fit.today, rows.drop(columns=["time", "event"])) if known == "today" else (fit, rows)
    return fit.predict(rows, extrapolate=True, **options)[["lower", "upper"]].to_numpy()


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


def mixed_model(study, new, known):
    """Each visit's prediction interval given the earlier ones, under a random intercept and slope."""
    from statsmodels.formula.api import mixedlm

    terms = [*study.columns[4:], *(["np.sqrt(time) * event"] if known == "follow-up" else [])]
    with warnings.catch_warnings(action="ignore"):  # a slope's variance is often near zero
        fit = mixedlm("y ~ " + " + ".join(terms), study, re_formula="~ since", groups="id").fit(
            method="powell"
        )
    centre, spread = fit.predict(new).to_numpy().copy(), np.empty(len(new))
    residuals, design = new["y"].to_numpy() - centre, np.column_stack([np.ones(len(new)), new["since"]])
    for rows in new.groupby("id").indices.values():
        covariance = design[rows] @ fit.cov_re.to_numpy() @ design[rows].T + fit.scale * np.eye(len(rows))
        root = np.linalg.cholesky(covariance)
        spread[rows] = np.diag(root)
        centre[rows] += residuals[rows] - spread[rows] * np.linalg.solve(root, residuals[rows])
    return centre[:, None] + spread[:, None] * norm.interval(LEVEL)


def with_half_the_history(fit, new, known):
    """Bounds when each earlier outcome is kept with probability one half."""
    kept = np.random.default_rng(0).random(len(new)) < 0.5
    return bounds_of(fit, new.assign(y=new["y"].where(kept)), known)


def miss(y, bounds, patient):
    """The coverage's distance from the level, whether that is a miss, and the chance of a miss."""
    dust = 1e-9 * np.ptp(y)
    strict, loose = ((bounds[:, 0] + edge < y) & (y < bounds[:, 1] - edge) for edge in (dust, -dust))
    gap, ties = np.clip(LEVEL, strict.mean(), loose.mean()) - LEVEL, np.mean(loose & ~strict)
    binomial = np.sqrt(LEVEL * (1 - LEVEL) / len(y))
    error = (
        binomial * np.linalg.norm(np.bincount(patient, loose - loose.mean())) / (loose.std() * len(y) ** 0.5)
    )
    allowed = max(0.03, 2 * binomial)
    return {
        "gap": gap,
        "missed": abs(gap) > allowed,
        "with clustered errors": abs(gap) > max(0.03, 2 * error),
        "by chance": 2 * norm.sf((allowed + ties / 2) / error),
        "with the study's chance too": 2 * norm.sf((allowed + ties / 2) / (error * 2**0.5)),
    }


def real_task(task, folder):
    from .peers import boosted, linear

    study, new = split(visits_of(task, folder))
    fit = pp.auto(model_of(study), study, history=True, progress=False)
    y, number = new["y"].to_numpy(), new.groupby("id").cumcount().to_numpy()
    for known in KNOWN:
        bounds, given = bounds_of(fit, new, known), [for_peers(rows, known) for rows in (study, new)]
        peers = [peer(given[0], given[1].drop(columns="y"), LEVEL) for peer in (linear, boosted)]
        plain, score = bounds_of(fit.population, new, known), interval_score(y, bounds)
        ratios = {
            "over CQR": score / min(interval_score(y, peer) for peer in peers),
            "over the mixed model": score / interval_score(y, mixed_model(study, new, known)),
            "over version 0.2": score / RELEASE[task, known],
            "over no history": score / interval_score(y, plain),
        }
        parts = {"all": bounds, "none": plain, "half": with_half_the_history(fit, new, known)}
        parts |= {which: bounds_of(fit, new, known, given=which) for which in ("first", "last")}
        sets = {"first visits": (number == 0, bounds), "later visits": (number > 0, bounds)}
        sets |= {f"third on, given {name}": (number > 1, part) for name, part in parts.items()}
        patient = pd.factorize(new["id"])[0]
        misses = {name: miss(y[at], part[at], patient[at]) for name, (at, part) in sets.items() if at.any()}
        yield (task, known), ratios, pd.DataFrame(misses).T.astype(float)


def real(options):
    tasks = options.tasks or names(options.cohorts)
    keys, ratios, misses = zip(
        *(row for task in tasks for row in real_task(task, options.cohorts)), strict=True
    )
    ratios = pd.DataFrame(ratios, pd.MultiIndex.from_tuples(keys, names=["task", "known"]))
    misses = pd.concat(misses, keys=keys, names=["task", "known", "visits"])
    groups, sets = ratios.groupby("known"), misses.groupby("visits", sort=False)
    show(pd.concat({"mean": np.exp(np.log(ratios).groupby("known").mean()), "worst": groups.max()}))
    show(sets["gap"].agg(["count", "mean", "min"]).join(sets.sum().drop(columns="gap")))
    if options.each:
        show(ratios)
        show(misses[misses["missed"] > 0])


def treated_registry(patients, seed, decline=1.0):
    """Yearly visits. The outcome falls by 0.3 a year times `decline`, and a treatment raises it by 3."""
    rng, since = np.random.default_rng(seed), np.arange(11.0)
    onset, leaving = 8 * rng.weibull(1.5, (patients, 1)), rng.uniform(2, 10, (patients, 1))
    start, own = rng.integers(1, 12, (patients, 1)), rng.normal(0, 2, (patients, 1))
    y = 20 + own - 0.3 * decline * since + 3 * (since >= start) + rng.normal(0, 0.7, (patients, len(since)))
    i, k = np.nonzero(since < (end := np.minimum(onset, leaving)))
    columns = {"id": i, "since": since[k], "treated": 1 * (k >= start[i, 0]), "starts": k == start[i, 0]}
    return pd.DataFrame(
        columns | {"y": y[i, k], "time": end[i, 0] - k, "event": 1 * (onset <= leaving)[i, 0]}
    )


def changes(options):
    model, lines = replace(MODEL, covariates=["treated"], horizon=HORIZON), []
    usual, steep = (treated_registry(5000, 0, decline) for decline in (1, 2))
    for seed in range(1, options.studies + 1):
        today = pp.auto(model, treated_registry(400, seed), history=True).today
        for given in ("all", "first", "last"):
            inside = usual["y"].between(*bounds_of(today, usual, "today", given=given).T)
            low = steep["y"] < bounds_of(today, steep, "today", given=given)[:, 0]
            line = {
                "given": given,
                "covered": inside.mean(),
                "where it starts": inside[usual["starts"]].mean(),
            }
            lines.append(
                line | {f"caught at {years} years": low[steep["since"] == years].mean() for years in (3, 5)}
            )
    show(pd.DataFrame(lines).groupby("given").mean())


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
    parts = {"real": real, "changes": changes, "visits": visits, "today": today}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="some of " + ", ".join(parts))
    parser.add_argument("--tasks", nargs="+", metavar="NAME")
    parser.add_argument("--cohorts", metavar="FOLDER")
    parser.add_argument("--each", action="store_true", help="print each real task's figures too")
    parser.add_argument("--studies", type=int, default=5, help="how many to simulate in each setting")
    options = parser.parse_args()
    logging.disable(logging.INFO)  # MAPIE logs every crossing of its quantiles.
    with warnings.catch_warnings(action="ignore"):
        for name in options.parts or parts:
            parts[name](options)


if __name__ == "__main__":
    main()
