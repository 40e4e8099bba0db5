"""How often each check of the data speaks when nothing was planted: on real studies, and on simulated ones.

python -m benchmarks.notices --studies 1000
"""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.common import arguments, print_table
from benchmarks.real_tasks import tasks
from prescco_ppl._data.checks.codes import code_notices
from prescco_ppl._data.checks.event_slips import slip_notices
from prescco_ppl._data.encoding import encode
from prescco_ppl._data.frames import select
from prescco_ppl._data.schema import learn

CHECKS = ["codes and slips", "event column", "repeated patients", "codes in ten new outcomes"]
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


def notices(frame):
    """What each check says of a study."""
    names = {"outcome": "y", "time": "time", "event": "event", "covariates": ["age", "group"]}
    schema, _, found = learn(frame, **names, event_value=None)
    columns = select(frame, ["y", "time", "age", "group", "event"])
    slips = slip_notices(columns.pop("event"), schema.censored_values, schema.event_values)
    codes = [notice for column in columns.values() for notice in code_notices(column)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        encode(schema, frame.sample(10, random_state=0))
    repeats = [notice for notice in found if notice not in codes + slips]
    return dict(zip(CHECKS, [codes, slips, repeats, [str(one.message) for one in caught]], strict=True))


def count(frames, show):
    counts = Counter()
    for name, frame in frames:
        for check, found in notices(frame).items():
            counts[check] += bool(found)
            if found and show:
                print(f"{name}: {found[0]}")
    return counts


if __name__ == "__main__":
    studies = arguments(__doc__, 1000).studies
    real = [(task.name, task.frame) for task in tasks()]
    counts = count(real, True), count(((seed, simulated(seed)) for seed in range(studies)), False)
    header = ["Check", f"{len(real)} real outcomes", f"{studies} simulated studies"]
    print_table(header, ([check, counts[0][check], counts[1][check]] for check in CHECKS))
