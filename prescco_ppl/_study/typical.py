"""The made-up patient who stands for a study."""

from collections.abc import Collection

import numpy as np

from .._arrays import Floats
from .._data.schema import Schema

_MOST_CODES = 20  # a number with no more values than this may be a code


def typical_patient(schema: Schema, z: Floats, weight: Floats | None, sites: Collection[int]) -> Floats:
    """The commonest level or the median of each of `Schema.inputs`. A measurement's median is made round."""
    patient = []
    for k, (covariate, column) in enumerate(zip(schema.inputs, z.T, strict=False)):
        values, which = np.unique(column, return_inverse=True)
        mass = np.bincount(which, weight)
        usual = values[mass.argmax() if covariate.levels else np.searchsorted(mass.cumsum(), mass.sum() / 2)]
        if not (covariate.levels or covariate.values or k in sites or len(values) <= _MOST_CODES):
            usual = round(usual, 1 - int(np.floor(np.log10(min(np.ptp(values), abs(usual) or np.inf)))))
        patient.append(usual)
    return np.array(patient, float)
