"""From influence values to variances: the one place where clusters and sampling weights enter an error."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from ..._arguments import check_probability
from ..._arrays import Floats
from ..._data.observations import Observations

_EXTREMES = 30  # patients from whom the index of a tail is estimated
_HEAVY = 0.5, 0.6  # indices between which the allowance is phased in; from 0.5 on there is no variance
_HEAVIEST = 0.8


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


def unseen_tails(influence: Floats, rows: Observations) -> Floats:
    """How far each estimate may be off for want of patients more extreme than any in the study.

    That matters only where the influence has no variance, as a fitted sd's has none under very heavy tails.
    Most studies then miss the rare patients who decide the estimate's limit, and the sandwich is too small.
    Hill's estimate of the tail's index, plus one standard error, gives the sum that is expected beyond the
    study's reach.
    """
    if rows.patients < 10 * _EXTREMES:
        return np.zeros(influence.shape[1])
    sizes = np.sort(np.abs(patient_sums(influence, rows)), axis=0)[-_EXTREMES - 1 :] + 1e-300
    index = np.log(sizes[1:] / sizes[0]).mean(0)
    safe = np.minimum(index * (1 + _EXTREMES**-0.5), _HEAVIEST)
    return np.interp(index, _HEAVY, [0, 1]) * sizes[0] * _EXTREMES**safe * safe / (1 - safe)


def reach_of(confidence: float) -> float:
    """How many standard errors a confidence interval reaches to each side."""
    return float(ndtri((1 + check_probability("confidence", confidence)) / 2))
