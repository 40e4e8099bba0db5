"""What `pp.auto` loses without each challenger, and without each allowance for a small study.

    python -m benchmarks.ablations --cohorts FOLDER

Each of the 37 outcomes of `real_tasks.py` is fitted in five folds, and each task of `visit_tasks.py` once.
Where a challenger wins, the fit is made again with none. The first table gives the held-out interval score
without it, over that with it. The second gives mean coverage without the allowances for a fit's optimism.
The third does that for the two allowances for pooled sites, in simulated studies of 80 sites of 4.
"""

import argparse
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import prescco_ppl as pp
from prescco_ppl._estimation.cutoffs.own_scores import OwnScores
from prescco_ppl._estimation.grids.terms import Stretched
from prescco_ppl._models.penalty import Penalty
from prescco_ppl._selection.candidates import Candidates

from . import sites
from .real_tasks import tasks
from .visit_tasks import model_of, names, split, visits_of

WITHOUT = {
    "without the shift for optimism": mock.patch.object(OwnScores, "optimism", return_value=0.0),
    "without left-out scores": mock.patch.object(OwnScores, "is_optimistic", False),
}


def studies(folder):
    for task in tasks("narrow"):
        for train, test in task.splits():
            yield task.name, pp.Model("y", "time", "event", covariates=task.covariates), train, test
    for name in names(folder):
        train, test = split(visits_of(name, folder))
        yield name, model_of(train), train, test


def measure(name, model, train, test):
    fit = pp.auto(model, train)
    line = {"task": name, "family": fit.model.outcome_model.name}
    line["fell back"] = any("doubly robust" in notice for notice in fit.notices)
    own = fit.evaluate(test, extrapolate=True)
    line["coverage"] = own["coverage"]
    for label, patch in WITHOUT.items():
        with patch:
            line[label] = fit.at(level=fit.level).evaluate(test, extrapolate=True)["coverage"]
    if line["family"] != "normal_scores":
        with mock.patch.object(Candidates, "challengers", return_value=[]):
            other = pp.auto(model, train).evaluate(test, extrapolate=True)
        line["log ratio"] = np.log(other["interval_score"] / own["interval_score"])
    return line


def with_sites(seed):
    """Coverage by the paper's estimator, and whether it wrongly says that its intervals are too wide."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(size=80)
    fit = pp.fit(sites.MODEL, sites.patients(rng, effects, 4), calibration="model")
    test = sites.patients(rng, effects, 50)

    def judged():
        again = fit.at(level=fit.level)
        return again.coverage(test, extrapolate=True).rate, any("too wide" in n for n in again.notices)

    found = {"with both": judged()}
    with mock.patch("prescco_ppl._estimation.state.Stretched", lambda terms, _: Stretched(terms, 1.0)):
        found["without the stretch"] = judged()
    with mock.patch.object(Penalty, "drawn_in", 1.0):
        found["without drawing in"] = judged()
    return pd.DataFrame(found, ["coverage", "false notice"], dtype=float)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cohorts", metavar="FOLDER")
    warnings.simplefilter("ignore", pp.PresccoWarning)
    table = pd.DataFrame([measure(*study) for study in studies(parser.parse_args().cohorts)])
    wins = table.dropna().groupby("family")["log ratio"].agg(["count", "mean", "sem"])
    print(wins.assign(mean=np.exp(wins["mean"])).to_string(float_format="{:.3f}".format))
    print(table[["coverage", *WITHOUT, "fell back"]].mean().to_string(float_format="{:.4f}".format))
    print((sum(map(with_sites, range(20))) / 20).to_string(float_format="{:.3f}".format))
