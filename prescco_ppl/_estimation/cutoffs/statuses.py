"""The guard of each status: events, censored patients and those followed to the horizon, judged apart."""

import numpy as np

from ..._arrays import Floats
from ..._data.observations import STATUSES, Observations
from ..._scores.predictive import Span
from .calibration import guard
from .sample import ScoreSample
from .targets import Target

_FEWEST_BEYOND = 5  # patients of a status who are expected beyond a cut-off, for that status to have a say


def status_shifts(rows: Observations, scores: Span, targets: list[Target], reaches: Floats) -> Floats:
    """For each status, the a and b with which a + b·t takes the study's cut-offs to that status's own.

    `targets` are those of one group, and `reaches` has each row's own group's cut-offs, as (rows, targets).
    """
    shifts, usual = np.tile([0.0, 1.0], (len(STATUSES), 1)), np.average(reaches, 0, rows.weight)
    for status in range(len(STATUSES)):
        members = rows.status == status
        some, found = rows.take(members), usual.copy()
        if (
            members.all()
            or some.patients * min(targets[0].level, 1 - targets[0].level) < _FEWEST_BEYOND - 1e-9
        ):
            continue
        for k, target in enumerate(targets):
            span = ScoreSample.of(some, Span(*(end[members] for end in scores)), target.side).span
            alike = Span(*(end - (reaches[members, k] - usual[k]) for end in span))
            found[k] = guard(ScoreSample(some, alike, target.side), target.level, usual[k]).value
        if targets[0].side != "both" and len(targets) == 1:
            shifts[status, 0] = (found[0] - usual[0]) * (-1 if targets[0].side == "lower" else 1)
        elif np.isfinite(found).all() and min(found.sum(), usual.sum()) > 0:
            stretch = found.sum() / usual.sum()
            shifts[status] = found[-1] - stretch * usual[-1], stretch
    return shifts
