"""The made-up patient who stands for a study."""

from collections.abc import Collection

import numpy as np

from .._arrays import Floats
from .._data.covariates import Covariate
from .._data.schema import Schema

_MOST_CODES = 20  # a number with no more values than this may be a code


def usual_value(covariate: Covariate, column: Floats, weight: Floats | None, is_code: bool) -> float:
    """The commonest level, or the median. A measurement's median is made round."""
    values, which = np.unique(column, return_inverse=True)
    mass = np.bincount(which, weight)
    usual = values[mass.argmax() if covariate.levels else np.searchsorted(mass.cumsum(), mass.sum() / 2)]
    if covariate.levels or covariate.values or is_code or len(values) <= _MOST_CODES:
        return usual
    return round(usual, 1 - int(np.floor(np.log10(min(np.ptp(values), abs(usual) or np.inf)))))


def typical_patient(schema: Schema, z: Floats, weight: Floats | None, sites: Collection[int]) -> Floats:
    """The usual value of each of `Schema.inputs`."""
    return np.array([usual_value(c, z[:, k], weight, k in sites) for k, c in enumerate(schema.inputs)], float)
