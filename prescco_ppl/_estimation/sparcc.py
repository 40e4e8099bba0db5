"""SPARCC: the root of the efficient score, by Broyden's method from the complete-case fit.

SciPy's Broyden solvers cannot start from a given Jacobian, nor lay the grid afresh on the way, and
they treat a step to where the model is undefined as a failure of the whole solve.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._errors import ConvergenceError
from .._numerics.optimise import ROUGH_TOLERANCE, Optimum, least_slope
from .._progress import Progress
from .errors.slopes import score_jacobian
from .likelihood.rows import observed_likelihood
from .state import State
from .thinning import is_large, thinned

TOLERANCE = 1e-4  # the length of the score, in complete-case standard errors
_LOOSE_TOLERANCE = 0.02  # the same where passes are costly: in a large study, or with smooth terms
_SLOW_PASSES, _FREE_PASSES = 8, 30  # after the first, even a small study's curvature is worth measuring
_NO_ROOT = (
    "The efficient score of the outcome model has no root that could be found. Too few patients may have a "
    "known time for so many parameters. Try a simpler outcome model, a shorter horizon, estimation='map', or "
    "beta='likelihood' without the small-sample correction."
)


def newton_step(jacobian: Floats, residual: Floats) -> Floats:
    return -np.linalg.lstsq(jacobian, residual, rcond=1e-10)[0]


def outer_jacobian(state: State, directions: Floats) -> Floats:
    """Approximate the efficient score's derivative by −Σ S̃ S̃ᵀ, which holds if every model is right."""
    scores = state.row_scores() @ directions
    return -(scores.T * state.rows.weight) @ scores


def _first_jacobian(state: State, directions: Floats, prior: bool) -> Floats:
    """A guess at the efficient score's derivative, along the directions of the fit that it starts from."""
    law, efficient = state.laws.outcome, -outer_jacobian(state, directions)
    if not law.penalty.smooth:  # the complete-case information is the identity, and this holds no less
        values, vectors = np.linalg.eigh(efficient)
        return -(vectors * np.maximum(values, 0.5)) @ vectors.T
    # Here the identity is the information of all rows. The two outer products share most of their noise.
    scores = state.observed_scores @ directions
    penalty = directions.T @ law.effects_penalty(prior)[2] @ directions
    values, vectors = np.linalg.eigh((scores.T * state.rows.weight) @ scores + penalty)
    root = (vectors / np.sqrt(np.maximum(values, 1e-2))) @ vectors.T
    values, vectors = np.linalg.eigh(root @ (efficient + penalty) @ root)
    return -(vectors * values.clip(0.05, 1.5)) @ vectors.T


@dataclass(frozen=True, eq=False)
class Root:
    state: State
    jacobian: Floats  # Broyden's approximation
    distance: float
    passes: int
    at_step: bool = False  # whether the score steps across zero here, though the likelihood looked smooth


def _curvature_root(state: State, directions: Floats, prior: bool) -> Floats:
    """The square root of the penalised likelihood's curvature: the identity, if the model is right.

    It costs a pass for each parameter and only guides the search, so a large study measures it on a sample.
    """
    law, rows = state.laws.outcome, state.rows
    if is_large(state):
        state, worth = thinned(state, state.by_profile(state.observed_scores @ directions))
        rows = state.rows.reweigh(state.rows.weight * np.ravel(worth)[state.profile])
    assert state.projection is not None
    likelihood = observed_likelihood(rows, state.projection.times.tail, prior)
    values, vectors = np.linalg.eigh(np.nan_to_num(likelihood.curvature(law, directions)))
    return (vectors * np.sqrt(values.clip(0.05, 100))) @ vectors.T


def _free_run(
    state: State, directions: Floats, prior: bool, guess: Floats, progress: Progress
) -> Root | None:
    """A smooth model's root, or None if a few passes do not find it.

    Its many parameters make a fresh Jacobian costly, so the guess is corrected by all the steps so far. A
    step that is somewhat worse is kept, since it teaches as much as a better one.
    """
    residual, jacobian, radius, moved = state.score(prior) @ directions, guess, 10.0, 0 * guess[0]
    steps: list[Floats] = []
    changes: list[Floats] = []
    least = np.inf
    for passes in range(1, _FREE_PASSES):
        progress("efficient score")
        least = min(least, size := float(np.linalg.norm(residual)))
        if size < _LOOSE_TOLERANCE and np.linalg.norm(moved) < 0.5:
            return Root(state, jacobian, size, passes)
        if passes == (1 if is_large(state) else _SLOW_PASSES):
            root = _curvature_root(state, directions, prior)
            jacobian = guess = root @ guess @ root
        if steps:
            taken = np.transpose(steps)
            jacobian = guess + (np.transpose(changes) - guess @ taken) @ np.linalg.pinv(taken, rcond=0.05)
        step = newton_step(jacobian, residual)
        step *= min(1.0, radius / max(length := float(np.linalg.norm(step)), 1e-300))
        trial = state.with_outcome(state.laws.outcome.theta + directions @ step)
        if regrid := length < 0.5 <= np.linalg.norm(moved + step):  # the grid of y was laid too far from here
            trial = trial.regridded()
        following, length = trial.score(prior) @ directions, float(np.linalg.norm(step))
        reached = np.linalg.norm(following)
        if reached < 10 * size and not regrid:
            steps, changes = [*steps[-7:], step / length], [*changes[-7:], (following - residual) / length]
        if reached < 2 * least + 0.1:
            state, residual, moved = trial, following, (moved + step) * (not regrid)
            radius = max(radius, 2 * length) if reached < size else radius
        else:
            radius = length / 2
    return None


def _steps_across_zero(state: State, directions: Floats, prior: bool) -> bool:
    def score(theta: Floats) -> Floats:
        return state.with_outcome(theta).score(prior)

    return least_slope(score, state.laws.outcome.theta, directions) < _LOOSE_TOLERANCE


def solve_sparcc(state: State, start: Optimum, prior: bool, progress: Progress, patient: bool = True) -> Root:
    """Find the β at which the efficient score is zero, starting from `state`.

    A step that fails is shortened, and after three failures in a row the Jacobian is computed afresh. A
    smooth model tries a quicker way first, and only that way unless `patient`.
    """
    directions = start.directions
    if state.projection is None or not directions.size:
        return Root(state, -np.eye(directions.shape[1]), 0.0, 0)
    residual = state.score(prior) @ directions
    if not np.isfinite(residual).all():
        raise ConvergenceError(
            "The efficient score is not finite at the complete-case fit. Check that the outcome model is "
            "defined at every time that the time-to-event model allows, or set a horizon."
        )
    jacobian = _first_jacobian(state, directions, prior)
    if smooth := bool(state.laws.outcome.penalty.smooth):
        if root := _free_run(state, directions, prior, jacobian, progress):
            return root
        if not patient:
            raise ConvergenceError(_NO_ROOT)
    tolerance = _LOOSE_TOLERANCE if smooth or is_large(state) else TOLERANCE
    radius, failures, refreshes, regridded = 10.0, 0, 0, False
    for passes in range(1, 150):
        progress("efficient score")
        size = np.linalg.norm(residual)
        if size < tolerance and regridded:
            return Root(state, jacobian, float(size), passes)
        step = newton_step(jacobian, residual)
        length = np.linalg.norm(step)
        step *= min(1.0, radius / max(float(length), 1e-300))
        trial = state.with_outcome(state.laws.outcome.theta + directions @ step)
        if not regridded and length < 0.5:  # close enough for the grid of y to be final
            state, regridded = trial.regridded(), True
            residual = state.score(prior) @ directions
            continue
        following = trial.score(prior) @ directions
        reached = np.linalg.norm(following)
        if reached < 10 * size and (not start.rough or step @ step > 0.25):  # short steps see only corners
            jacobian = jacobian + np.outer(following - residual - jacobian @ step, step) / (step @ step)
        if reached < size:
            state, residual, failures, radius = trial, following, 0, max(radius, 2 * math.hypot(*step))
            continue
        failures, radius = failures + 1, math.hypot(*step) / 2
        if failures % 3 == 0:
            if (refreshes := refreshes + 1) > (1 if start.rough else 5):
                break
            jacobian, radius = score_jacobian(state, start, prior), 8 * radius
    distance = float(np.linalg.norm(residual))
    if start.rough and distance < ROUGH_TOLERANCE:
        return Root(state, outer_jacobian(state, directions), distance, passes)
    # Where the model has a corner, as at a change point, the score has a step, and may never equal zero.
    if distance < ROUGH_TOLERANCE and _steps_across_zero(state, directions, prior):
        return Root(state, outer_jacobian(state, directions), distance, passes, at_step=True)
    raise ConvergenceError(_NO_ROOT)
