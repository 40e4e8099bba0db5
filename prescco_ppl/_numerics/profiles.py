"""Values of the parameters that the data support, though they lie far outside the usual confidence limits.

Standard errors describe the likelihood near one maximum. A change point that few patients decide gives it
several, or a long shoulder, which following each parameter's profile outward shows.
"""

import numpy as np

from .._arrays import Floats
from .optimise import Objective, Optimum, approach, climb

_STEPS = 5.0, 2.5, 4.0, 6.0, 10.0, 20.0  # in standard errors; the first is twice the reach of 99% limits
_NEAR = 0.3  # standard errors from the highest point of a profile
# Falls of the log likelihood. A regular one has fallen by 12 after the first step.
_SUPPORTED, _HOPELESS = 3.3, 8.0  # the first is that of 99% limits


def rivals(objective: Objective, optimum: Optimum) -> Floats:
    """As rows, far changes of theta that lose little of the log likelihood."""
    top, directions, found = objective(optimum.theta), optimum.directions, []
    # Corners can make the curvature look greater than it is, which the rows' scores then show.
    values, vectors = np.linalg.eigh(directions.T @ top.information() @ directions)
    directions = directions @ vectors / np.sqrt(values.clip(0.01, 1))
    for j in np.flatnonzero(directions.any(1)):
        # The first column moves parameter j by one standard error, and the others leave it alone.
        basis = directions @ np.linalg.svd(directions[j, None])[2].T
        for outward in (basis[:, 0], -basis[:, 0]):
            point, alone = top, outward * (np.arange(len(outward)) == j)
            for step in _STEPS:
                starts = (objective(point.theta + step * way) for way in (outward, alone))
                point = approach(objective, max(starts, key=lambda p: p.value), basis[:, 1:], _NEAR)
                if top.value - point.value > _HOPELESS:
                    break
                if top.value - point.value < _SUPPORTED:
                    found.append(point.theta - top.theta)
    for j in np.abs(optimum.flat).argmax(0):  # a parameter at the edge of its range may do as well inside it
        for value in (-2.0, 0.0, 2.0):
            point = objective(np.where(np.arange(len(top.theta)) == j, value, top.theta))
            if point.value > -np.inf and top.value - (point := climb(objective, point)).value < _SUPPORTED:
                found.append(point.theta - top.theta)
    return np.reshape(found, (len(found), len(top.theta)))
