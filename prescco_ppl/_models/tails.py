"""Averaging over the unseen time of a censored row, and the centre of the interval."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._data.observations import Observations
from .._numerics.special import unit_gauss_legendre
from .law import Law

CENTRE_POINTS = 20
_BLOCK = 1 << 16  # rows at a time, which bounds memory


class Tail(NamedTuple):
    """For each row, a quadrature rule for X given X > w. Its last node is the horizon."""

    x: np.ndarray
    weight: np.ndarray
    log_survival: np.ndarray


@cache
def _graded(points: int, padded: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre in the share of the tail that lies above a node, drawn toward both ends."""
    g, weight = unit_gauss_legendre(points)
    share, weight = g**2 * (3 - 2 * g), 6 * g * (1 - g) * weight
    return np.pad(share, (0, padded - points + 1), "edge"), np.pad(weight, (0, padded - points + 1))


def tail_rule(
    time: Law, w: np.ndarray, z: np.ndarray, horizon: float | None, points: int, padded: int = 0
) -> Tail:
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


def centres(outcome: Law, time: Law | None, rows: Observations) -> np.ndarray:
    """The mean outcome of each row. A censored row averages under `time`, or with None takes its own time."""
    result = np.empty(len(rows))
    averaged = rows.censored & (time is not None)
    result[~averaged] = outcome.mean(rows.z[~averaged], rows.x[~averaged])
    if time is not None:
        censored = np.flatnonzero(averaged)
        for start in range(0, len(censored), _BLOCK):
            block = censored[start : start + _BLOCK]
            tail = tail_rule(time, rows.x[block], rows.z[block], rows.horizon, CENTRE_POINTS)
            result[block] = np.einsum("ij,ij->i", tail.weight, outcome.mean(rows.z[block], tail.x))
    return result
