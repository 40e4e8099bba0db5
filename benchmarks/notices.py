"""How often the checks of a table refuse it, or warn, when no mistake was planted. Nothing is fitted.

    python -m benchmarks.notices --cohorts FOLDER --studies 400

The real tables are the 37 outcomes of `real_tasks.py`, narrow and wide, each whole and in its five training
folds; the 8 of `visit_tasks.py`; and every outcome of five cohorts. Tables of visits are read whole and for
the even ids, with and without history, and are also rebuilt by `pp.from_visits`.

The cohorts are not kept here. FOLDER holds them as CSV files with the columns id, since (years from entry),
w (years from the visit), delta, any of cause, age, g and site, and then the outcomes. They come from the R
packages lcmm 2.2.1 (paquid), timeROC 0.4.1 (paquid_cr), joineRML 0.4.7 (epileptic_qol and renal) and
safetyData 1.0.0 (cdisc_ad, the CDISC pilot study).

Each simulated design is drawn `--studies` times at each size, with one of eight kinds of outcome. A
refusal of a study for having too few patients is right, and is not counted.
"""

import argparse
import re
import warnings
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import print_table
from benchmarks.real_tasks import SETS, tasks
from benchmarks.visit_tasks import listed, visits_of
from prescco_ppl._study.learning import read_study

COHORTS = "paquid", "paquid_cr", "epileptic_qol", "renal", "cdisc_ad"
NOT_OUTCOMES = ["id", "since", "w", "delta", "cause", "age", "g", "site"]
TOO_FEW = re.compile("independent patients|seen at two times")
SIZES = 30, 100, 1000  # rows
MODEL = pp.Model("y", "time", "event", covariates=["age", "group"])
VISITS = {"cluster": "id", "visit": "since"}
OUTCOMES = [
    lambda rng, mean: 3 + mean + rng.normal(size=len(mean)),
    lambda rng, mean: np.round(70 + 10 * (mean + rng.normal(size=len(mean)))),
    lambda rng, mean: np.round(np.exp(mean + rng.normal(size=len(mean))), 1),
    lambda rng, mean: np.round(np.exp(4 + mean + rng.normal(size=len(mean)))),
    lambda rng, mean: np.round(5 * (mean + rng.standard_t(3, len(mean)))),
    lambda rng, mean: rng.poisson(2 * np.exp(mean)),
    lambda rng, mean: rng.negative_binomial(1, 1 / (1 + 4 * np.exp(mean))),
    lambda rng, mean: rng.binomial(30, 1 / (1 + np.exp(-2 - mean))),
]


def read(model, frame, history=False):
    """The notices of a study's table."""
    return read_study(model, frame, "drop", history=history)[2]


def rebuilt(frame, **options):
    """Pass a table through `pp.from_visits`, whose warnings only count what it leaves out."""
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        pp.from_visits(frame, "id", "since", **options)
    return []


def every_way(model, frame):
    for rows in (frame, frame[frame["id"] % 2 == 0]):
        yield partial(read, model, rows)
        if model.visit:
            yield partial(read, model, rows, history=True)
            yield partial(rebuilt, rows)
            ended = (rows[model.time] + rows["since"]).groupby(rows["id"]).transform("first")
            yield partial(rebuilt, rows.assign(ended=ended), event=model.event, event_time="ended")


def real_tables(folder):
    """Yield each reading's set, its name, and a function that makes it."""
    for kind in SETS:
        for task in tasks(kind):
            model = replace(MODEL, covariates=task.covariates, optional=task.optional)
            for frame in (task.frame, *(train for train, _ in task.splits())):
                yield f"{kind} tasks", task.name, partial(read, model, frame)
    for name in listed().index.unique("task"):
        for reading in every_way(replace(MODEL, covariates=["age", "sex"], **VISITS), visits_of(name)):
            yield "visit tasks", name, reading
    for name in COHORTS if folder else ():
        frame = pd.read_csv(folder / f"{name}.csv")
        columns = {
            "covariates": frame.columns.intersection(["age", "g"]),
            **(VISITS if "since" in frame else {}),
        }
        for outcome in frame.columns.difference(NOT_OUTCOMES):
            for reading in every_way(pp.Model(outcome, "w", "delta", **columns), frame):
                yield "cohorts", f"{name}:{outcome}", reading


def patients(rng, n, members=1):
    """One row each. Times are whole years, months or days, and the `members` of a family share a frailty."""
    family = np.arange(n) // members
    frailty, unit = np.exp(rng.normal(0, 0.5, n))[family], rng.choice([1, 12, 365.25])
    x, c = 6 * frailty * rng.weibull(1.3, n), 8 * rng.weibull(1.5, n)
    columns = {"id": np.arange(n), "family": family, "x": x, "unit": unit, "event": x < c}
    frame = pd.DataFrame(columns | {"age": np.round(rng.normal(60, 10, n)), "group": np.arange(n) % 2})
    return measured(rng, frame.assign(end=np.minimum(x, c), time=np.ceil(np.minimum(x, c) * unit)))


def measured(rng, frame):
    mean = (frame["age"] - 60) / 50 + 0.2 * frame["group"] - 0.03 * frame["x"]
    return frame.assign(y=OUTCOMES[rng.integers(len(OUTCOMES))](rng, mean.to_numpy()))


def visits(rng, n, members=1):
    """About n visits, roughly a year apart, with both times rounded."""
    frame = patients(rng, n, members)
    frame = frame.loc[frame.index.repeat(8)].reset_index(drop=True)
    number = frame.index % 8
    since = number + rng.uniform(-0.2, 0.2, len(frame)) * (number > 0)
    frame = frame.assign(
        since=np.round(since * frame["unit"]), time=np.round((frame["end"] - since) * frame["unit"])
    )
    return measured(rng, frame[since < frame["end"]][:n])


def by_age(frame):
    """Follow-up on the scale of age, from each row's own."""
    entry = frame["age"] + frame.get("since", 0) / frame["unit"]
    return frame.assign(entry=entry, time=entry + frame["time"].clip(lower=1) / frame["unit"])


def export(rng, n):
    """A registry's dated visits with a flag for the diagnosis, and an outcome that is sometimes blank."""
    frame = patients(rng, n)
    frame = frame.loc[frame.index.repeat(rng.integers(2, 8, n))].reset_index(drop=True)[:n]
    years = frame.groupby("id").cumcount()
    days = rng.integers(2500, size=n)[frame["id"]] + 365 * years + rng.integers(60, size=n)
    frame = measured(rng, frame).assign(ill=years > frame["x"], age=frame["age"] + years)
    dates = pd.Timestamp("2005-01-01") + pd.to_timedelta(days, "D")
    return frame.assign(since=dates, y=frame["y"].mask(rng.random(n) < 0.2))[
        ["id", "since", "age", "y", "ill"]
    ]


def ages(rng, n):
    seen = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(2500, size=n), "D")
    pp.duration(
        {"born": seen - pd.to_timedelta(rng.normal(60, 12, n) * 365, "D"), "seen": seen}, "born", "seen"
    )
    return []


DESIGNS = {
    "one row each": lambda rng, n: read(MODEL, patients(rng, n)),
    "families as clusters": lambda rng, n: read(replace(MODEL, cluster="family"), patients(rng, n, 2)),
    "clinics as clusters": lambda rng, n: read(replace(MODEL, cluster="family"), patients(rng, n, 10)),
    "families, on the age scale": lambda rng, n: read(
        replace(MODEL, cluster="family", entry="entry"), by_age(patients(rng, n, 3))
    ),
    "visits": lambda rng, n: read(replace(MODEL, **VISITS), visits(rng, n), history=True),
    "visits, with families as clusters": lambda rng, n: read(
        replace(MODEL, cluster="family", visit="since"), visits(rng, n, 2)
    ),
    "visits, on the age scale": lambda rng, n: read(
        replace(MODEL, entry="entry", **VISITS), by_age(visits(rng, n))
    ),
    "pp.from_visits": lambda rng, n: rebuilt(export(rng, n), event="ill"),
    "pp.duration": ages,
}


def judge(name, reading):
    """Whether a reading is refused, gives a notice other than a count of dropped rows, or neither."""
    try:
        verdict, said = "warned", [notice for notice in reading() if not notice.startswith("Dropped")]
    except pp.DataError as error:
        verdict, said = "refused", [line for line in str(error).splitlines() if not TOO_FEW.search(line)]
    for words in said:
        print(f"{name}: {words.partition(' If ')[0]}")
    return verdict if said else "passed"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cohorts", type=Path, metavar="FOLDER")
    parser.add_argument("--studies", type=int, default=400)
    options, real, drawn = parser.parse_args(), defaultdict(Counter), defaultdict(Counter)
    for kind, name, reading in real_tables(options.cohorts):
        real[kind][judge(name, reading)] += 1
    for k, (name, design) in enumerate(DESIGNS.items()):
        for n in SIZES:
            for seed in range(options.studies):
                reading = partial(design, np.random.default_rng([k, n, seed]), n)
                drawn[name][n] += judge(f"{name}, {n} rows", reading) != "passed"
    print_table(
        ["Real tables", "readings", "refused", "warned"],
        ([kind, counts.total(), counts["refused"], counts["warned"]] for kind, counts in real.items()),
    )
    print_table(
        [f"Refused or warned, of {options.studies}", *(f"{n} rows" for n in SIZES)],
        ([name, *(counts[n] for n in SIZES)] for name, counts in drawn.items()),
    )
