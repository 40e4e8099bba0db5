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
    """Return the standard error of each estimate, from its column of the rows' influences."""
    return np.linalg.norm(patient_sums(influence, rows), axis=0)


def effective_size(rows: Observations) -> float:
    """Return Kish's effective sample size, taking a patient's rows to be perfectly correlated."""
    return float(rows.weight.sum() / standard_errors(np.ones(len(rows)), rows)) ** 2 if len(rows) else 0.0
