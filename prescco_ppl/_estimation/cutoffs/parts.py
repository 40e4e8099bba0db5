"""The parts of the equation for ζ under each estimator of β, with or without cross-fitting."""

import numpy as np

from ..._scores.scoring import Scoring
from ..solution import Solution
from ..sparcc import newton_step
from ..state import State
from ..thinning import is_large, thinned
from .equations import Equation, Pilot

_STEP = 0.01  # of the Newton step in β, for the difference that stands for the paper's φ_β


Parts = list[tuple[float, State]]


def _with_score_term(solution: Solution, state: State, penalised: bool) -> Parts:
    """Return weighted states whose terms add up to b, corrected for the estimation of β.

    The corrected term is b − E[∂b/∂β] E[∂S̃/∂β]⁻¹ S̃. Summed over the rows, the correction is b's derivative
    along one Newton step in β, so a finite difference between two states gives it. If SPARCC gave way, that
    step leads to no usable root, and b is left as it is.
    """
    directions = solution.start.directions
    if solution.gave_way or not directions.size:
        return [(1.0, state)]
    step = directions @ newton_step(solution.jacobian, state.score(solution.prior, penalised) @ directions)
    share = 1.0 if solution.start.rough else _STEP
    return [(1 - 1 / share, state), (1 / share, state.with_outcome(state.laws.outcome.theta + share * step))]


def whole_sample(solution: Solution) -> Parts:
    if solution.beta == "sparcc" or solution.state.projection is None:
        return [(1.0, solution.state)]
    return _with_score_term(solution, solution.state, True)


def cross_fitted(solution: Solution, folds: int, seed: int) -> Parts:
    """Each fold's terms under the models fitted to the other folds.

    Folds divide patients, balanced in status.
    """
    rows = solution.rows
    status = np.zeros(rows.patients, int)
    np.maximum.at(status, rows.patient, rows.censored + 2 * rows.event)
    order = np.random.default_rng(seed).permutation(rows.patients)
    order = order[np.argsort(status[order], kind="stable")]
    fold = np.empty(rows.patients, int)
    fold[order] = np.arange(rows.patients) % folds
    fold = fold[rows.patient]
    parts: Parts = []
    for k in range(folds):
        laws = solution.refit(rows.weight * (fold != k)).laws
        state = State.build(rows.take(fold == k), laws, solution.resolution)
        parts += _with_score_term(solution, state, k == 0)
    return parts


def pilot_of(state: State, scoring: Scoring) -> Pilot | None:
    """The equation on a sample, if the study is large. Its tolerance is under one standard error."""
    if not is_large(state):
        return None
    part, worth = thinned(state, state.profile_scores())
    return Pilot(Equation([(np.ravel(worth), part.terms(scoring))]), len(state.rows) ** -0.5)


def equation_of(parts: Parts, scoring: Scoring, pilot: Pilot | None = None) -> Equation:
    return Equation([(weight, state.terms(scoring)) for weight, state in parts], pilot)
