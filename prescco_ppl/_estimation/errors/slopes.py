"""Derivatives of sums over the study, as finite differences of the compiled passes.

That is cheaper than compiling a Jacobian, and serves cdfs that JAX cannot differentiate. Parameters are
measured along each fit's directions, which are one standard error long.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..._arrays import Floats
from ..._models.law import Law
from ..._models.laws import Laws
from ..._numerics.optimise import Optimum
from ..._progress import Progress, silent
from ..state import State
from .moves import Moves, few_moves

STEP = 0.01  # standard errors
_ROUGH_STEP = 1.0  # spans the corners of a likelihood that has them
_AGREEMENT = 0.02  # of the shortcut with one direct difference, as a share of the slopes or of one error


def shifted(laws: Laws, role: str, change: Floats) -> Laws:
    law = getattr(laws, role)
    return laws._replace(**{role: law.at(law.theta + change)})


def _is_plain(law: Law) -> bool:
    """Whether the law is a continuous built-in family, whose moves need no further check.

    Such a family's score responds to each of its linear predictors at every value.
    """
    return law.program.is_family and not law.recording.ties


def slopes(
    state: State,
    optima: Mapping[str, Optimum],
    terms: Callable[[Laws], Floats],
    progress: Progress = silent,
    known: Floats | None = None,
) -> Floats:
    """The slopes of the column sums of `terms`, with a column for each direction of each role in turn.

    `terms` gives a row for each profile, scaled so that each sum has a standard error near 1. `known` is
    its value at the state's own laws, if the caller has that already.
    """
    base = terms(state.laws) if known is None else known
    rough = "outcome" in optima and optima["outcome"].rough

    def change(role: str, step: Floats, whole: bool) -> Floats:
        progress("standard errors")
        if rough:
            up, down = (terms(shifted(state.laws, role, sign * _ROUGH_STEP * step)) for sign in (1, -1))
            result = (up - down) / (2 * _ROUGH_STEP)
        else:
            result = (terms(shifted(state.laws, role, STEP * step)) - base) / STEP
        return result.sum(0, keepdims=True) if whole else result

    def along(role: str, moves: Moves) -> Floats:
        if not len(moves.steps):
            return np.zeros((base.shape[1], optima[role].directions.shape[1]))
        return moves.summed([change(role, step, moves.shares is None) for step in moves.steps])

    moves = {
        role: Moves.plain(optimum)
        if rough or (role != "outcome" and state.projection is None)
        else few_moves(state, role, optimum)
        for role, optimum in optima.items()
    }
    found = {role: along(role, moves[role]) for role in optima}
    quick = [role for role in optima if moves[role].shares is not None]
    if not all(_is_plain(getattr(state.laws, role)) for role in quick):
        # The moves were chosen from scores at a few points, so one pass checks them.
        matrix, laws = np.hstack([found[role] for role in quick]), state.laws
        size = STEP / np.sqrt(matrix.shape[1])
        signs = {role: np.sign(np.cos(np.arange(found[role].shape[1]) ** 2)) for role in quick}
        for role in quick:
            laws = shifted(laws, role, size * optima[role].directions @ signs[role])
        missed = (terms(laws) - base).sum(0) / size - matrix @ np.concatenate(list(signs.values()))
        if not (np.abs(missed) <= _AGREEMENT * np.maximum(np.linalg.norm(matrix, axis=1), 1)).all():
            found |= {role: along(role, Moves.plain(optima[role])) for role in quick}
    return np.hstack(list(found.values()))


def penalty_slopes(state: State, start: Optimum, prior: bool) -> Floats:
    """What priors and the penalty add to the slopes of the outcome's score."""
    law, directions = state.laws.outcome, start.directions
    base = law.log_penalty(prior)[1]
    changes = [
        (law.at(law.theta + STEP * direction).log_penalty(prior)[1] - base) / STEP
        for direction in directions.T
    ]
    return directions.T @ np.reshape(changes, (len(changes), len(base))).T


def score_jacobian(state: State, start: Optimum, prior: bool) -> Floats:
    """The efficient score's derivative in β, both measured along the complete-case directions."""
    own = slopes(
        state, {"outcome": start}, lambda laws: state.moved(laws).profile_scores() @ start.directions
    )
    return own + penalty_slopes(state, start, prior)
