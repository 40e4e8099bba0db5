"""A sample of a large study's profiles, whose weighted sums stand for those of all."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .state import State

SAMPLE = 5000  # profiles, about; a study with fewer than twice as many is not sampled
_LEAST_SHARE = 0.05
_RIDGE = 0.02  # keeps columns that are nearly alike from pulling the weights apart
_FARTHEST = 5.0  # sampling errors by which a column's sum may be missed


class Thinned(NamedTuple):
    """The state of the chosen profiles, and in a column how many profiles each stands for."""

    state: State
    worth: Floats | float = 1.0


def is_large(state: State) -> bool:
    """Whether the study has so many grids that each pass over them is worth saving."""
    return state.projection is not None and state.profile_count >= 2 * SAMPLE


def _leverage(values: Floats) -> Floats:
    """Each profile's share of the columns' sums of squares, on average over the columns."""
    squares = np.square(values)
    shares = squares @ (1 / np.maximum(squares.sum(0), 1e-300)) + 1e-300
    return shares / shares.sum()


def thinned(state: State, *known: Floats) -> Thinned:
    """Draw a large study's profiles systematically.

    Each of `known` is (profiles, columns), in any units. Half of the sample is spread evenly, and half by a
    profile's part in these and in the projection, so a rare category or a large weight is drawn for certain.
    The weights are then adjusted, by regression, to bring the columns' sums near their true ones.
    """
    assert state.projection is not None
    projection, count = state.projection, state.profile_count
    known = (*known, projection.projected_scores, projection.profile_coefficients)
    leverage = np.mean([_leverage(values) for values in known if values.size], 0)
    chance = np.minimum(max(SAMPLE, _LEAST_SHARE * count) * (1 / count + leverage) / 2, 1.0)
    drawn = (chance == 1) | (np.diff(np.floor(np.cumsum(chance * (chance < 1)) + 0.5), prepend=0) > 0)
    part = state.take(picks := np.flatnonzero(drawn[state.profile]))
    source = np.empty(part.profile_count, int)
    source[part.profile] = state.profile[picks]

    worth, columns = 1 / chance[source], np.hstack([values[source] for values in known])
    missed = np.hstack([values.sum(0) for values in known]) - worth @ columns
    root = np.sqrt(worth * (worth - 1))[:, None]  # a profile that was certain to be drawn stands for itself
    sizes = np.linalg.norm(root * columns, axis=0) + 1e-150
    columns, missed = root * columns / sizes, missed / sizes
    usual = np.abs(missed) < _FARTHEST  # in the others, the sample has too little to adjust
    columns, ridge = columns[:, usual], _RIDGE * np.eye(usual.sum())
    change = columns @ np.linalg.solve(columns.T @ columns + ridge, missed[usual])
    return Thinned(part, worth[:, None] + root * change[:, None])
