"""`prescco demo`."""

from argparse import Namespace

import pandas as pd

from .._fit.fitting import fit
from .._models.model import Model
from ..datasets import pbc
from .console import say
from .fit import check_destinations, deliver


def run(arguments: Namespace) -> None:
    check_destinations(arguments, [])
    say("fitting serum albumin against the years to death, in the Mayo Clinic's PBC study")
    data = pbc()
    data.index = pd.RangeIndex(1, len(data) + 1)
    model = Model(outcome="albumin", time="years", event="died", covariates=["age", "sex"], horizon=10)
    deliver(fit(model, data), data, "prescco", arguments)
