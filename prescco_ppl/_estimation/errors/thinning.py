"""A sample of a large study's profiles, whose weighted sums stand for those of all."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..state import State

SAMPLE = 5000  # profiles, about; a study with fewer than twice as many is not sampled


class Thinned(NamedTuple):
    """The state of the chosen profiles, and in a column how many profiles each stands for."""

    state: State
    worth: Floats | float = 1.0


def thinned(state: State, scores: Floats) -> Thinned | None:
    """Draw profiles systematically, or return None if the study is small enough to be used whole.

    `scores` is (profiles, parameters), in any units. Half of the sample is spread evenly, and half by what a
    profile says about the parameters, so one of a rare category or a large weight is certain to be drawn.
    """
    if state.projection is None or len(scores) < 2 * SAMPLE:
        return None
    squares = np.square(scores)
    leverage = squares @ (1 / np.maximum(squares.sum(0), 1e-300)) + 1e-300
    chance = np.minimum(SAMPLE * (1 / len(leverage) + leverage / leverage.sum()) / 2, 1.0)
    drawn = (chance == 1) | (np.diff(np.floor(np.cumsum(chance * (chance < 1)) + 0.5), prepend=0) > 0)
    part = state.take(picks := np.flatnonzero(drawn[state.profile]))
    worth = np.empty((part.profile_count, 1))
    worth[part.profile, 0] = 1 / chance[state.profile[picks]]
    return Thinned(part, worth)
