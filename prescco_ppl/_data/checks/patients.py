"""A table's rows, grouped by patient and put in order of time."""

import numpy as np
import pandas as pd

from ..._arrays import Floats, Integers, Mask
from ..._files.messages import name_rows


class Patients:
    """Most methods take values for the rows or for the pairs, and give one for each patient.

    A pair is two rows of a patient that follow each other: one of `earlier`, and the same one of `later`.
    """

    def __init__(self, labels: Integers, time: Floats, index: pd.Index) -> None:
        self.time, self.index = time, index
        _, self.number, self.sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.order = np.lexsort((time, self.number))
        same = np.diff(self.number[self.order]) == 0
        self.earlier, self.later = self.order[:-1][same], self.order[1:][same]

    def named(self, patients: Mask) -> str:
        """The rows of some patients, for a message."""
        return name_rows(self.index, patients[self.number])

    def least(self, values: Floats) -> Floats:
        """NaN is passed over, and is the result if the patient has no other value."""
        return np.fmin.reduceat(values[self.order], self.sizes.cumsum() - self.sizes)

    def most(self, values: Floats) -> Floats:
        return -self.least(-values)

    def spread(self, values: Floats) -> Floats:
        return self.most(values) - self.least(values)

    def any_row(self, rows: Mask) -> Mask:
        return np.bincount(self.number, rows, len(self.sizes)) > 0

    def any_pair(self, pairs: Mask) -> Mask:
        return np.bincount(self.number[self.later], pairs, len(self.sizes)) > 0

    def steps(self, values: Floats) -> Floats:
        """The change in each pair."""
        return values[self.later] - values[self.earlier]

    def centred(self, values: Floats) -> Floats:
        """Each row's distance from its patient's mean."""
        return values - (np.bincount(self.number, values) / self.sizes)[self.number]

    def last_time(self, rows: Mask) -> Floats:
        """For each row, the time of its patient's last one among `rows`, or NaN."""
        return self.most(np.where(rows, self.time, np.nan))[self.number]
