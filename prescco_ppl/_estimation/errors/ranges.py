"""The values that the reported parameters can take, which no confidence limit may pass."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Floats
from ..._models.law import Law
from ..._models.laws import Laws

_FAR = 100.0  # in theta; a bounded transform has reached its limit here, and twice this does not overflow
_ON_THE_WAY = (1e-3, 0.1, 1.0, 10.0)
_SETTLED = 1e-9  # the share of the way that may still be made up by going twice as far
_ZERO = 1e-30


def _ends(law: Law) -> Floats:
    """The least and the greatest value of each of `law.names`, as (2, parameters). An open end is infinite.

    Theta is sent far off, along each coordinate and along all those that move a parameter at once. An end is
    closed if going twice as far takes the parameter no further, and it did not pass that end on the way.
    """
    here, axes = law.report(law.theta[None])[0], np.eye(len(law.theta))
    outward = np.array([[-1.0], [1.0]])
    with np.errstate(all="ignore"):
        signs = np.sign(np.nan_to_num(law.report(law.theta + axes) - law.report(law.theta - axes)))
        ways = np.vstack([0 * law.theta, axes, -axes, signs.T, -signs.T])

        def reached(distance: float) -> Floats:
            values = law.report(law.theta + distance * ways)
            return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])

        end = reached(_FAR)
        slack = _SETTLED * np.abs(end - here)
        closed = np.full(end.shape, True)
        for distance in (*_ON_THE_WAY, 2 * _FAR):
            closed &= outward * (reached(distance) - end) <= slack
    closed &= end[0] < end[1]  # nothing is known of a value that theta does not move
    return np.where(closed, np.where(np.abs(end) < _ZERO, 0.0, end), outward * np.inf)


def ranges_of(names: Iterable[str], laws: Laws, zetas: Sequence[str], least_zeta: float) -> Floats:
    """The least and the greatest that each named row of a summary can be, as (2, names)."""
    known = dict.fromkeys(zetas, (least_zeta, np.inf))
    for role, law in laws._asdict().items():
        if law is not None and law.names:
            for name, low, high in zip(law.names, *_ends(law), strict=True):
                known[f"{role}.{name}"] = low, high
    return np.transpose([known.get(name, (-np.inf, np.inf)) for name in names])
