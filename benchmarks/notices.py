"""How often a notice speaks when no mistake was planted.

    python -m benchmarks.notices --studies 1000

The checks of the data are run on the 37 real outcomes, the 8 with repeated visits, and simulated studies. Any
notice of theirs counts as a false alarm.

Then `pp.fit` and `pp.auto` are fitted to each real outcome, and their other notices are listed. A warning of
wrong coverage or impossible bounds is judged by five-fold cross-validation. It is true if held-out coverage
is off by over 0.015 in the direction that it says, or if over 5% of held-out bounds pass its limit.
"""

import re
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

import prescco_ppl as pp
from benchmarks.common import arguments, print_table
from benchmarks.real_tasks import FOLDS, tasks
from benchmarks.visit_tasks import listed, visits_of
from prescco_ppl._data.encoding import encode
from prescco_ppl._study.study import read_study

LEVEL = 0.9
MODEL = pp.Model("y", "time", "event", covariates=["age", "group"])
VISITS = replace(MODEL, covariates=["since", "age", "sex"], cluster="id", visit="since")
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


def simulated(seed):
    """A study of 50 to 3,000 patients, with one of eight kinds of outcome and times in days or years."""
    rng = np.random.default_rng(seed)
    n = rng.choice([50, 200, 1000, 3000])
    age, group = np.round(rng.normal(60, 10, n)), rng.integers(2, size=n)
    x, c = 6 * rng.weibull(1.3, n), 8 * rng.weibull(1.5, n)
    y = OUTCOMES[seed % len(OUTCOMES)](rng, (age - 60) / 50 + 0.2 * group - 0.03 * x)
    time = np.ceil(np.minimum(x, c) * rng.choice([1, 12, 365.25]))
    return pd.DataFrame({"id": range(n), "y": y, "time": time, "event": x < c, "age": age, "group": group})


@contextmanager
def heard():
    """Collect the text of our warnings."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield said
    said += [str(one.message) for one in caught if issubclass(one.category, pp.PresccoWarning)]


def of_the_data(model, frame):
    """The notices from reading a study, and from reading ten of its rows as new patients."""
    schema, _, found = read_study(model, frame, "raise", None)
    with heard() as said:
        encode(schema, frame.sample(10, random_state=0))
    return {"reading the study": list(found), "reading ten new patients": said}


def count(studies):
    counts = Counter()
    for name, model, frame in studies:
        for stage, found in of_the_data(model, frame).items():
            counts[stage] += bool(found)
            for notice in found:
                print(f"{name}: {notice}")
    return counts


def fitted(method, model, frame):
    options = {"history": True} if method is pp.auto and model.visit else {}
    return method(model, frame, level=LEVEL, progress=False, **options)


def held_out(method, model, frame):
    """Each row's prediction from the folds that lack its patient."""
    patient = pd.factorize(frame["id"])[0] if model.cluster else np.arange(len(frame))
    fold = (np.random.default_rng(0).permutation(patient.max() + 1) % FOLDS)[patient]
    with heard():
        return pd.concat(
            fitted(method, model, frame[fold != k]).predict(frame[fold == k]) for k in range(FOLDS)
        )


def judged(notices, method, model, frame):
    """Yield each notice's kind, whether held-out patients bear it out (or None), and its words."""
    held = None
    for notice in notices:
        coverage = re.search("own patients.* too (wide|narrow)", notice)
        bounds = re.search(r"(lower|upper) bounds are \w+ (\S+),", notice)
        if not (coverage or bounds):
            yield "other", None, notice
            continue
        held = held_out(method, model, frame) if held is None else held
        if coverage:
            gap = 1 - held["atypical"].mean() - LEVEL
            yield (
                "coverage",
                (gap if coverage[1] == "wide" else -gap) > 0.015,
                f"{notice} Held out: {gap:+.3f}.",
            )
        else:
            share = np.mean((held[bounds[1]] - float(bounds[2])) * (1 if bounds[1] == "upper" else -1) > 0)
            yield "bounds", share > 0.05, f"{notice} Held out: {share:.1%}."


def of_the_fits(method, studies):
    counts = Counter()
    for name, model, frame in studies:
        try:
            with heard():
                notices = fitted(method, model, frame).notices
        except pp.ConvergenceError as error:
            counts["not fitted"] += 1
            print(f"pp.{method.__name__} on {name} stopped: {error}")
            continue
        read = of_the_data(model, frame)["reading the study"]
        for kind, is_true, words in judged([n for n in notices if n not in read], method, model, frame):
            counts[kind] += 1
            counts[f"false {kind}"] += is_true is not None and not is_true
            if not is_true:
                print(f"pp.{method.__name__} on {name}: {words}", flush=True)
    return counts


if __name__ == "__main__":
    size = arguments(__doc__, 1000).studies
    real = [(task.name, MODEL, task.frame) for task in tasks()]
    real += [(task, VISITS, visits_of(task)) for task in listed().index.unique("task")]
    found = count(real), count((seed, MODEL, simulated(seed)) for seed in range(size))
    header = ["Notices from", f"{len(real)} real outcomes", f"{size} simulated studies"]
    print_table(header, ([stage, *(counts[stage] for counts in found)] for stage in found[0]))
    kinds = ["coverage", "false coverage", "bounds", "false bounds", "other", "not fitted"]
    found = {f"pp.{method.__name__}": of_the_fits(method, real) for method in (pp.fit, pp.auto)}
    print_table(
        ["Method", *kinds], ([name, *(counts[kind] for kind in kinds)] for name, counts in found.items())
    )
