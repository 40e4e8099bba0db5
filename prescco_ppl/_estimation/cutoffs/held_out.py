"""The outcome model as it would be without some of the patients, by one Newton step and no refit."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Integers, Mask
from ..._data.observations import Observations
from ..._models.law import Law

_FOLDS = 20


def folds_of(rows: Observations) -> Integers:
    """Each row's fold. Patients are dealt out in the order of their outcomes, whatever the rows' order."""
    sizes = np.bincount(rows.patient)
    means = [np.bincount(rows.patient, values) / sizes for values in (*rows.z.T, rows.x, rows.y)]
    return (np.argsort(np.lexsort(means)) % _FOLDS)[rows.patient]


def without_each_fold(law: Law, rows: Observations, pulls: Floats) -> Iterator[tuple[Mask, Law]]:
    """Each fold's rows, with the law fitted to the others. `pulls` is each row's effect on theta."""
    fold = folds_of(rows)
    # Without a fold the curvature is less by its share, and by its patients' own leverage.
    kept = max(1 - 1 / _FOLDS - law.size / len(rows), 0.5)
    for number in np.unique(fold):
        members = fold == number
        yield members, law.at(law.theta - rows.weight[members] @ pulls[members] / kept)
