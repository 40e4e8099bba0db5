"""`prescco demo`."""

from argparse import Namespace

import prescco_ppl as pp

from .console import say
from .fit import deliver


def run(arguments: Namespace) -> None:
    say("fitting serum albumin against the years to death, in the Mayo Clinic's PBC study")
    data = pp.datasets.pbc().rename(index=lambda row: row + 1)
    model = pp.Model(outcome="albumin", time="years", event="died", covariates=["age", "sex"], horizon=10)
    deliver(pp.fit(model, data), data, "prescco", arguments)
