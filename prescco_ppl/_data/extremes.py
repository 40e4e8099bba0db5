"""The ends of a column, in a form that may be shared."""

import math

from .._arrays import Floats

_SHARED = 5  # rows with one extreme value, which is then the end of a scale and not a patient's own


def rounded_range(values: Floats) -> tuple[float, float]:
    """The values' range, rounded outward to two digits of its width, so that neither end is a patient's."""
    low, high = float(values.min()), float(values.max())
    digits = 1 - math.floor(math.log10(high - low or abs(high) or 1.0))
    unit = 10.0**-digits

    def outward(end: float, sign: int) -> float:
        steps = sign * end / unit
        if end == 0 or (values == end).sum() >= _SHARED:
            return sign * round(math.ceil(steps - 1e-9) * unit, digits) + 0.0
        return sign * round((math.floor(steps + 1e-9) + 1) * unit, digits) + 0.0

    return outward(low, -1), outward(high, 1)
