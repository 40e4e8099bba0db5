"""The times to the event that are still possible for a censored row."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations
from .._numerics.special import unit_gauss_legendre
from .law import Law

POINTS = 20


@cache
def _graded(points: int, padded: int) -> tuple[Floats, Floats]:
    """Return quadrature nodes and weights on (0, 1), for the share of a tail that lies above a time.

    They are Gauss–Legendre's, drawn toward both ends, then padded with weightless nodes to `padded` + 1.
    """
    g, weight = unit_gauss_legendre(points)
    share, weight = g**2 * (3 - 2 * g), 6 * g * (1 - g) * weight
    return np.pad(share, (0, padded - points + 1), "edge"), np.pad(weight, (0, padded - points + 1))


class Tail(NamedTuple):
    """For each row, a quadrature rule for X given X > w. Its last node is the horizon.

    Under a `dropout_hazard`, the chance of lasting from w to x is the time model's to that power.
    """

    x: Floats
    weight: Floats
    log_survival: Floats

    @classmethod
    def of(cls, time: Law, rows: Observations, points: int = POINTS, padded: int = 0) -> "Tail":
        """The rule with `points` nodes before the horizon; weightless nodes pad it to `padded`."""
        (share, weight), horizon = _graded(points, max(points, padded)), rows.horizon
        given, power = (rows.z, rows.entry), rows.dropout_hazard or 1.0
        start, atom = time.log_survival(rows.x, *given)[:, None], np.zeros((len(rows), 1))
        if horizon is not None:
            atom = np.exp(power * (time.log_survival(horizon, *given)[:, None] - start))
        log_survival = start + np.log(atom + (1 - atom) * share) / power
        x = np.clip(time.inverse_survival(log_survival, *given), rows.x[:, None], horizon)
        weights = (1 - atom) * weight
        if horizon is not None:
            with np.errstate(divide="ignore"):
                x[:, -1], weights[:, -1:], log_survival[:, -1:] = horizon, atom, start + np.log(atom) / power
        return cls(x, weights, log_survival)
