"""From influence values to variances: the one place where clusters and sampling weights enter an error."""

import numpy as np
from scipy.sparse import csr_array

from ..._arrays import Floats
from ..._data.observations import Observations


def patient_sums(influence: Floats, rows: Observations) -> Floats:
    """Weighted influence values, summed within each patient. The rows of the result are independent."""
    if rows.cluster is None:
        return (influence.T * rows.weight).T
    return csr_array((rows.weight, (rows.patient, np.arange(len(rows))))) @ influence


def standard_errors(influence: Floats, rows: Observations) -> Floats:
    """Of the estimate behind each column of `influence`, which has a row for each of `rows`."""
    return np.linalg.norm(patient_sums(influence, rows), axis=0)


def effective_size(rows: Observations) -> float:
    """Kish's number of equally weighted patients that the rows are worth, if a patient's rows all agreed."""
    return float(rows.weight.sum() / standard_errors(np.ones(len(rows)), rows)) ** 2 if len(rows) else 0.0
