"""The centres by name. A centre decides what a score is told of each patient's follow-up."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.observations import Observations


class Centre(NamedTuple):
    """The definition of a centre.

    `told` returns the rows as the score is to see them. For those that it leaves censored, the score averages
    over later times.
    """

    told: Callable[[Observations], Observations]
    words: str  # they complete "the mean outcome …"
    averages: bool = True  # whether any row can be left censored, so that a time model is read


CENTRES = {
    "conditional": Centre(lambda rows: rows, "given the follow-up time, status and covariates"),
    "observed": Centre(
        lambda rows: replace(rows, censored=np.zeros(len(rows), bool)),
        "if the event came at the follow-up time",
        averages=False,
    ),
}


def is_named(centre: object) -> bool:
    """Whether a value of `center=` names one of these, and so is not a time model."""
    return isinstance(centre, str) and centre in CENTRES
