"""The guard of each status: events, censored patients and those followed to the horizon, judged apart."""

import numpy as np

from ..._arrays import Floats
from ..._data.observations import STATUSES, Observations
from ..._scores.predictive import Span
from ..errors.variance import effective_size
from .calibration import guard
from .sample import ScoreSample
from .targets import Target

# Numbers of a status's patients who are expected beyond a cut-off.
_HALF_WAY = 10  # with so many, its cut-off lies half way between the study's and its own sample quantile
_TO_SPEAK, _TO_OVERRULE = 1, 5  # the fewest for it to have any say, and for the guard's test


def status_shifts(rows: Observations, scores: Span, targets: list[Target], reaches: Floats) -> Floats:
    """For each status, the a and b with which a + b·t takes the study's cut-offs to that status's own.

    Each status is drawn toward its own scores' quantile, the further the more patients it has, and is then
    guarded. `targets` are those of one group, and `reaches` has each row's own group's cut-offs, as (rows,
    targets).
    """
    shifts = np.tile([0.0, 1.0], (len(STATUSES), 1))
    for status in range(len(STATUSES)):
        members = rows.status == status
        some = rows.take(members)
        expected = effective_size(some) * min(targets[0].level, 1 - targets[0].level) + 1e-9
        if members.all() or expected < _TO_SPEAK:
            continue
        usual = np.average(reaches[members], 0, some.weight)
        found = usual.copy()
        for k, target in enumerate(targets):
            span = ScoreSample.of(some, Span(*(end[members] for end in scores)), target.side).span
            alike = Span(*(end - (reaches[members, k] - usual[k]) for end in span))
            count, sample = some.patients, ScoreSample(some, alike, target.side)
            # The plain sample quantile, since the study's cut-off has allowed for new patients already.
            own = sample.quantile(target.level if sample.tied else (target.level * count + 0.5) / (count + 1))
            found[k] += (own - usual[k]) * expected / (expected + _HALF_WAY)
            if expected >= _TO_OVERRULE:
                found[k] = guard(sample, target.level, found[k]).value
        if targets[0].side != "both" and len(targets) == 1:
            shifts[status, 0] = (found[0] - usual[0]) * (-1 if targets[0].side == "lower" else 1)
        elif np.isfinite(found).all() and min(found.sum(), usual.sum()) > 0:
            stretch = found.sum() / usual.sum()
            shifts[status] = found[-1] - stretch * usual[-1], stretch
    return shifts
