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
    blind: bool = False  # whether it ignores the time and the status, so that new patients need neither


def _at_entry(rows: Observations) -> Observations:
    """All that is known of a patient seen today is that they have not had the event yet."""
    return replace(rows, x=rows.entry, event=np.zeros(len(rows), bool), censored=np.ones(len(rows), bool))


CENTRES = {
    "conditional": Centre(lambda rows: rows, "given the follow-up time, status and covariates"),
    "observed": Centre(
        lambda rows: replace(rows, censored=np.zeros(len(rows), bool)),
        "if the event came at the follow-up time",
        averages=False,
    ),
    "today": Centre(_at_entry, "of a patient seen today, whose time to the event is unknown", blind=True),
}


def is_named(centre: object) -> bool:
    """Whether a value of `center=` names one of these, and so is not a time model."""
    return isinstance(centre, str) and centre in CENTRES
