"""Norms adapted to another clinic, in simulation and on real cohorts. It prints whether each target is met.

python -m benchmarks.adapt [simulated] [real] [sites] [--cohorts FOLDER]

The real part needs the folder of `visit_tasks`, with one more file in the same layout: cdisc_ad.csv, the
CDISC pilot study of Alzheimer's disease from the R package safetyData 1.0.0, which has a column site.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

import prescco_ppl as pp
from benchmarks.battery import met
from benchmarks.common import print_table, run_parts

# Each has a shift and a stretch of the outcome's noise, a mean age, and a factor on the times to the event.
CLINICS = {
    "the same": (0, 1, 0, 1),
    "higher and wider": (1, 1.5, 0, 1),
    "lower and narrower": (-1, 0.6, 0, 1),
    "older, and nearer the event": (0.5, 1.2, 0.7, 0.5),
}
REPEATS = {15: 240, 30: 200, 100: 50}  # by the number of local patients
TRIAL = ["word_recall", "delayed_recall", "word_recognition"]
GROUPS = {"paquid": ["IST"], "epileptic_qol": ["anxiety"], "renal": ["gfr"]}
SPLITS = 8


def draw(rng, count, shift=0, stretch=1, age=0, nearer=1):
    age = (age + rng.normal(size=count)).clip(-3, 3)
    x, c = nearer * 6 * rng.weibull(1.5, count) * np.exp(-0.2 * age), 9 * rng.weibull(1.5, count)
    y = 0.3 * np.minimum(x, 8) - 0.5 * age + shift + stretch * rng.normal(size=count)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": x <= c, "age": age})


def simulated(_):
    rng = np.random.default_rng(0)
    model = pp.Model("y", "w", "delta", covariates=["age"], horizon=8)
    norms, rows = pp.fit(model, draw(rng, 2000), score="rank").today, []
    for name, clinic in CLINICS.items():
        published = norms.evaluate(draw(rng, 5000, *clinic))["coverage"]
        for count, repeats in REPEATS.items():
            tests = [draw(rng, 250, *clinic) for _ in range(repeats)]
            found = pd.DataFrame([norms.adapt(draw(rng, count, *clinic)).evaluate(test) for test in tests])
            mean, error = found["coverage"].agg(["mean", "sem"])
            rows.append(
                [name, count, f"{published:.3f}", f"{mean:.3f} ± {error:.3f}", met(abs(mean - 0.9) <= 0.015)]
            )
            if name == "the same" and count == 30:
                cost = found["interval_score"].mean() / norms.evaluate(pd.concat(tests))["interval_score"] - 1
    print_table(["clinic", "local patients", "published", "adapted", "target"], rows)
    print(f"\nWhere nothing differs, 30 patients cost {cost:.1%} in interval score: {met(cost < 0.05)}")


def pairs(folder):
    """Each task's name, the study, the other clinic, and how many of its patients are used to adapt."""
    trial = pd.read_csv(Path(folder) / "cdisc_ad.csv")
    largest = trial.groupby("site")["id"].nunique().nlargest(4).index
    for outcome in TRIAL:
        rows = trial.assign(y=trial[outcome]).dropna(subset="y")
        for site in largest:
            yield "cdisc_ad", rows[rows["site"] != site], rows[rows["site"] == site], 15
    for name, outcomes in GROUPS.items():
        table = pd.read_csv(Path(folder) / f"{name}.csv")
        for outcome in outcomes:
            rows = table.assign(y=table[outcome]).dropna(subset="y")
            study, other = (rows[rows["g"] == g].drop(columns="g") for g in (0, 1))
            y = other["y"].mean() + 0.5 * other["y"].std() + 1.3 * (other["y"] - other["y"].mean())
            y = (y.round() if (rows["y"] % 1 == 0).all() else y).clip(*study["y"].agg(["min", "max"]))
            yield "two groups", study, other.assign(y=y), 30


def judged(y, lower, upper):
    misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    return np.mean(misses == 0), np.mean(upper - lower + 20 * misses)


def rivals(norms, local, new, covariates):
    """The bounds of each method, for the new rows."""
    yield "published", *norms.predict(new)[["lower", "upper"]].to_numpy().T
    yield "adapted", *norms.adapt(local).predict(new)[["lower", "upper"]].to_numpy().T
    z = norms.predict(local)["z_score"]
    centiles = (100 * ndtr(z.mean() + z.std() * ndtri([0.05, 0.95]))).clip(1e-9, 100 - 1e-9)
    yield "shift and scale", *norms.quantiles(new, [*centiles, 50]).to_numpy().T[:2]
    x, at = (np.column_stack([np.ones(len(rows)), rows[covariates]]) for rows in (local, new))
    inverse, freedom = np.linalg.pinv(x), len(x) - x.shape[1]
    sd = np.sqrt(np.sum((local["y"] - x @ inverse @ local["y"]) ** 2) / freedom)
    reach = stdtrit(freedom, 0.95) * sd * np.sqrt(1 + np.sum((at @ inverse) ** 2, 1))
    centre = at @ inverse @ local["y"]
    yield "a local regression", np.maximum(centre - reach, 0), centre + reach


def real(folder):
    if not folder:
        print("\nThe real cohorts need --cohorts.")
        return
    rng, found = np.random.default_rng(0), []
    for task, (name, study, clinic, count) in enumerate(pairs(folder)):
        covariates = list(study.filter(["since", "age", "g"]))
        model = pp.Model("y", "w", "delta", covariates=covariates, cluster="id", visit="since")
        norms = pp.auto(model, study, center="today")
        clinic = clinic[norms.predict(clinic)["reason"] == ""]
        for _ in range(SPLITS):
            local = clinic["id"].isin(rng.choice(clinic["id"].unique(), count, replace=False))
            for method, *bounds in rivals(norms, clinic[local], clinic[~local], covariates):
                found.append((name, task, method, *judged(clinic["y"][~local], *bounds)))
    means = pd.DataFrame(found, columns=["data", "task", "method", "coverage", "score"])
    rows = []
    for name, part in means.groupby("data"):
        coverage, score = (part.pivot_table(value, "task", "method") for value in ("coverage", "score"))
        ratios = np.exp(np.log(score.div(score["adapted"], axis=0)).mean())
        for method in part["method"].unique():
            shares = "{:.2f} ({:.2f} to {:.2f})".format(*coverage[method].agg(["mean", "min", "max"]))
            target = "" if method == "adapted" else met(ratios[method] >= 1)
            rows.append([name, method, shares, f"{ratios[method]:.3f}", target])
    print_table(["data", "norms", "coverage (range of tasks)", "score over adapted", "target"], rows)


def sites(_):
    """The coverage at new sites under (1 | site), on average over studies with few sites of 30 patients."""
    rng, rows = np.random.default_rng(0), []
    model = pp.Model("y", "w", "delta", outcome_model=pp.families.normal("w + age + (1 | site)"), horizon=8)
    for count, sd in ((3, 0.3), (3, 1.0)):
        shares = []
        for _ in range(20):
            site = np.arange(count).repeat(30)
            study = draw(rng, len(site), sd * rng.normal(size=count)[site]).assign(site=site)
            new = draw(rng, 250, sd * rng.normal(size=250)).assign(site=99)
            shares.append(pp.fit(model, study, score="rank").evaluate(new, extrapolate=True)["coverage"])
        rows.append([count, sd, f"{np.mean(shares):.3f} ± {pd.Series(shares).sem():.3f}"])
    print_table(["sites", "their sd, over the noise's", "coverage at new sites"], rows)


if __name__ == "__main__":
    run_parts(__doc__, {"simulated": simulated, "real": real, "sites": sites}, ["simulated", "real"])
