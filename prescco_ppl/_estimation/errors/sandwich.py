"""Influence values from the stacked equations of the time models, β and ζ."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..._models.laws import Laws
from ..._numerics.optimise import Optimum
from ..._progress import Progress
from ..._scores.scoring import Scoring
from ..cutoffs.targets import Target
from ..solution import Solution
from ..state import State
from .slopes import penalty_slopes, shifted, slopes
from .thinning import Thinned, thinned

_ZETA_STEP = 1e-5  # standard deviations of the score


@dataclass(frozen=True, eq=False)
class Stack:
    """All fitted parameters as one vector of standardised steps from the estimates, β first."""

    solution: Solution

    @property
    def blocks(self) -> dict[str, slice]:
        sizes = {role: fitted.optimum.directions.shape[1] for role, fitted in self.solution.estimates.items()}
        roles = [role for role in Laws._fields if role in sizes]
        stops = np.cumsum([sizes[role] for role in roles])
        return {
            role: slice(int(stop) - sizes[role], int(stop)) for role, stop in zip(roles, stops, strict=True)
        }

    @property
    def size(self) -> int:
        return max(block.stop for block in self.blocks.values())

    def optima(self, roles: Iterable[str]) -> dict[str, Optimum]:
        return {role: self.solution.estimates[role].optimum for role in roles}

    def directions(self, role: str) -> Floats:
        return self.solution.estimates[role].optimum.directions

    def laws_at(self, step: Floats) -> Laws:
        laws = self.solution.laws
        for role, block in self.blocks.items():
            if step[block].any():
                laws = shifted(laws, role, self.directions(role) @ step[block])
        return laws


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Each row's effect on the estimates: an estimate minus its limit is, to first order, a column's
    weighted sum. `variance` turns these influence values into standard errors.
    """

    stack: Stack
    parameters: Floats  # rows × stack
    zeta: Floats  # rows × targets
    score_slopes: Floats  # of Σ S̃ in the stack
    value_slopes: Floats  # of each Σ b in the stack
    zeta_slopes: Floats  # of each Σ b in its ζ
    through_fit: Floats | None = (
        None  # for sample quantiles, the part of `zeta` that acts through the parameters
    )


def _slopes(
    stack: Stack,
    scoring: Scoring,
    pairs: list[tuple[Target, float]],
    b: Floats,
    parameters: Floats,
    progress: Progress,
) -> list[Floats]:
    """The derivatives of the efficient score, of the observed-data score if that gave β̂, and of each Σ b.

    `pairs` holds each target with its ζ, `b` the rows' terms for them at the estimates, and `parameters` the
    rows' effects on the time models. Double robustness keeps the slopes in those two models small, so in a
    large study they are measured on a sample.
    """
    solution, directions = stack.solution, stack.directions("outcome")
    basis = directions[:, :0] if solution.observed is None else solution.observed.optimum.directions
    unit = np.sqrt(solution.rows.weight.sum()) / 4

    def stacked(state: State, *totals: Floats) -> Floats:
        scores = state.profile_scores() @ directions, state.by_profile(state.observed_scores @ basis)
        return np.column_stack([*scores, *(total / unit for total in totals)])

    def along(roles: list[str], part: Thinned, known: Floats | None) -> dict[str, Floats]:
        def equations(laws: Laws) -> Floats:
            terms = (state := part.state.moved(laws)).terms(scoring)
            return part.worth * stacked(state, *(target.totals(terms, zeta) for target, zeta in pairs))

        found = slopes(part.state, stack.optima(roles), equations, progress, known)
        stops = np.cumsum([stack.directions(role).shape[1] for role in roles])
        return dict(zip(roles, np.split(found, stops[:-1], 1), strict=True))

    whole = solution.state
    base = stacked(whole, whole.by_profile(b))
    sample = None if solution.start.rough else thinned(whole, np.hstack([base, whole.by_profile(parameters)]))
    blocks = {} if sample is None else along(["time", "censoring"], sample, None)
    blocks |= along([role for role in stack.blocks if role not in blocks], Thinned(whole), base)
    found = np.hstack([blocks[role] for role in stack.blocks])
    score, plain, values = np.split(found, np.cumsum([directions.shape[1], basis.shape[1]]))
    score[:, stack.blocks["outcome"]] += penalty_slopes(solution.state, solution.start, solution.prior)
    return [score, plain, unit * values]


def _centred(values: Floats, weight: Floats) -> Floats:
    return values - np.einsum("i,ij->j", weight, values) / weight.sum()


def sandwich(
    solution: Solution,
    scoring: Scoring,
    targets: Sequence[Target],
    zetas: Sequence[float],
    progress: Progress,
) -> Sandwich:
    stack, rows, state = Stack(solution), solution.rows, solution.state
    terms, pairs = state.terms(scoring), list(zip(targets, zetas, strict=True))
    b = np.reshape([target.rows(terms, zeta) for target, zeta in pairs], (len(pairs), len(rows))).T
    parameters, beta = np.zeros((len(rows), stack.size)), stack.blocks["outcome"]
    for role, block in stack.blocks.items():
        if role != "outcome":
            fitted = solution.estimates[role]
            parameters[:, block] = fitted.likelihood.rows(fitted.law)[1] @ fitted.steps
    score_slopes, plain_slopes, value_slopes = _slopes(stack, scoring, pairs, b, parameters, progress)

    directions = stack.directions("outcome")
    scores = state.row_scores() @ directions + parameters @ score_slopes.T
    own = np.zeros_like(scores)
    if solution.observed is not None:
        basis = solution.observed.optimum.directions
        steps = state.observed_scores @ basis + parameters @ plain_slopes.T
        steps = steps @ np.linalg.lstsq(basis, solution.observed.steps, rcond=None)[0]
        own = steps @ np.linalg.lstsq(directions, basis, rcond=None)[0].T
    elif solution.beta != "sparcc":
        own = (state.observed_scores * ~rows.censored[:, None]) @ solution.estimates["outcome"].steps
    # ζ̂ responds to the efficient score whichever estimator gave β̂, because φ_β stays in its equation.
    parameters[:, beta] = -scores @ np.linalg.pinv(score_slopes[:, beta], rcond=1e-12).T

    step = _ZETA_STEP * scoring.under(solution.laws).spread(rows)
    zeta_slopes = (
        np.array([t.totals(terms, zeta + step).sum() for t, zeta in pairs]) - rows.weight @ b
    ) / step
    zeta = -(b + parameters @ value_slopes.T) / zeta_slopes
    if solution.beta != "sparcc":
        parameters[:, beta] = own
    if not (np.isfinite(zeta).all() and np.isfinite(parameters).all() and (zeta_slopes > 0).all()):
        raise ConvergenceError(
            "Standard errors could not be computed: the estimating equations are flat or undefined near the "
            "estimates. Use a simpler model, a less extreme level, or the bootstrap."
        )
    return Sandwich(
        stack,
        _centred(parameters, rows.weight),
        _centred(zeta, rows.weight),
        score_slopes,
        value_slopes,
        zeta_slopes,
    )
