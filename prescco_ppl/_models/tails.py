"""Averaging over the unseen time of a censored row."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._numerics.special import unit_gauss_legendre
from .law import Law

CENTRE_POINTS = 20


class Tail(NamedTuple):
    """For each row, a quadrature rule for X given X > w. Its last node is the horizon."""

    x: Floats
    weight: Floats
    log_survival: Floats


@cache
def _graded(points: int, padded: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre in the share of the tail that lies above a node, drawn toward both ends."""
    g, weight = unit_gauss_legendre(points)
    share, weight = g**2 * (3 - 2 * g), 6 * g * (1 - g) * weight
    return np.pad(share, (0, padded - points + 1), "edge"), np.pad(weight, (0, padded - points + 1))


def tail_rule(time: Law, w: Floats, z: Floats, horizon: float | None, points: int, padded: int = 0) -> Tail:
    """The rule with `points` nodes before the horizon; weightless nodes pad it to `padded`."""
    share, weight = _graded(points, max(points, padded))
    start = time.log_survival(w, z)[:, None]
    atom = np.zeros_like(start) if horizon is None else np.exp(time.log_survival(horizon, z)[:, None] - start)
    log_survival = start + np.log(atom + (1 - atom) * share)
    x = np.clip(time.inverse_survival(log_survival, z), w[:, None], horizon)
    weights = (1 - atom) * weight
    if horizon is not None:
        with np.errstate(divide="ignore"):
            x[:, -1], weights[:, -1:], log_survival[:, -1:] = horizon, atom, start + np.log(atom)
    return Tail(x, weights, log_survival)
