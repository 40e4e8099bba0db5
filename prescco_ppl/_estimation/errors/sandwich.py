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
from ..cutoffs.equations import Target
from ..grids.terms import Group
from ..solution import Solution
from ..sparcc import outer_jacobian
from ..state import State
from ..thinning import Thinned, is_large, thinned
from .slopes import penalty_slopes, shifted, slopes

_ZETA_STEP = 1e-5  # standard deviations of the score

_ERRATIC = 4.0  # the spread of the ratios in `_steadied`; a Laplace model of a normal outcome has 2.7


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
    through_fit: Floats | None = None  # of a sample quantile's `zeta`, what acts through the parameters


def _missed(stack: Stack, part: Thinned, directions: Floats, progress: Progress) -> Floats:
    """What a sample misses of the slopes in β of the observed-data score, along these directions.

    That score is the part of the efficient one that needs no grid, so all the rows can give it.
    """

    def measured(some: Thinned) -> Floats:
        def scores(laws: Laws) -> Floats:
            return some.worth * some.state.by_profile(some.state.moved(laws).observed_scores @ directions)

        return slopes(some.state, stack.optima(["outcome"]), scores, progress)

    return measured(Thinned(stack.solution.state)) - measured(part)


def _slopes(
    stack: Stack,
    scoring: Scoring,
    pairs: list[tuple[Target, float]],
    b: Floats,
    parameters: Floats,
    progress: Progress,
) -> list[Floats]:
    """The derivatives in the stack of the efficient score, of the observed-data score if that gave β̂, and of
    each Σ b; and last, that of each Σ b in its own ζ.

    `pairs` holds each target with its ζ, `b` the rows' terms for them at the estimates, and `parameters` the
    rows' effects on the time models. In a large study, whatever needs the grids is measured on a sample.
    """
    solution, directions = stack.solution, stack.directions("outcome")
    basis = directions[:, :0] if solution.observed is None else solution.observed.optimum.directions
    unit, whole = np.sqrt(solution.rows.weight.sum()) / 4, solution.state

    def stacked(state: State, *totals: Floats) -> Floats:
        scores = state.profile_scores() @ directions, state.by_profile(state.observed_scores @ basis)
        return np.column_stack([*scores, *(total / unit for total in totals)])

    def equations(laws: Laws, wider: float = 0.0) -> Floats:
        terms = (state := part.state.moved(laws)).terms(scoring)
        return part.worth * stacked(state, *(target.totals(terms, zeta + wider) for target, zeta in pairs))

    base = stacked(whole, whole.by_profile(b))
    part = Thinned(whole)
    if is_large(whole) and not solution.start.rough:
        groups = dict.fromkeys([Group(), *(target.group for target, _ in pairs)])
        members = np.column_stack([group.members(whole.rows) for group in groups]) * 1.0
        part = thinned(whole, base, whole.by_profile(parameters), whole.by_profile(members))
    base = base if part.state is whole else equations(solution.laws)
    size, optima = directions.shape[1] + basis.shape[1], stack.optima(stack.blocks)
    if pairs or basis.size or solution.start.rough or part.state is not whole:
        found, beta = slopes(part.state, optima, equations, progress, base), stack.blocks["outcome"]
        found[: directions.shape[1], beta] += penalty_slopes(whole, solution.start, solution.prior)
        if part.state is not whole:
            found[:size, beta] += _missed(stack, part, np.hstack([directions, basis]), progress)
    else:  # in β only the efficient score's own slopes are wanted, which the guard may have measured
        del optima["outcome"]
        found = np.hstack([solution.jacobian, slopes(whole, optima, equations, progress, base)])
    score, plain, values = np.split(found, [directions.shape[1], size])
    step = _ZETA_STEP * scoring.under(solution.laws).spread(solution.rows)
    rises = (equations(solution.laws, step) - base)[:, size:].sum(0)
    return [score, plain, unit * values, unit * rises / step]


def _centred(values: Floats, weight: Floats) -> Floats:
    return values - np.einsum("i,ij->j", weight, values) / weight.sum()


def _steadied(measured: Floats, solution: Solution) -> Floats:
    """The slope in β of a score that has steps: as measured, unless the steps have made it erratic.

    It should be near a multiple of the score's variance. Where it is not, as at a change point that few
    patients decide, that multiple stands in for it.
    """
    state, start = solution.state, solution.start
    expected = outer_jacobian(state, start.directions) + penalty_slopes(state, start, solution.prior)
    ratios = np.linalg.eigvals(np.linalg.pinv(expected) @ np.nan_to_num(measured + measured.T) / 2).real
    return measured if ratios.max() <= _ERRATIC * ratios.min() else np.median(ratios) * expected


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
    found = _slopes(stack, scoring, pairs, b, parameters, progress)
    score_slopes, plain_slopes, value_slopes, zeta_slopes = found

    directions = stack.directions("outcome")
    if solution.start.rough and directions.size:
        score_slopes[:, beta] = _steadied(score_slopes[:, beta], solution)
    scores = state.row_scores() @ directions + parameters @ score_slopes.T
    own = np.zeros_like(scores)
    if solution.observed is not None:
        basis = solution.observed.optimum.directions
        steps = state.observed_scores @ basis + parameters @ plain_slopes.T
        steps = steps @ np.linalg.lstsq(basis, solution.observed.steps, rcond=None)[0]
        own = steps @ np.linalg.lstsq(directions, basis, rcond=None)[0].T
    elif solution.beta != "sparcc":
        own = (state.observed_scores * ~rows.censored[:, None]) @ solution.estimates["outcome"].steps
    # Through φ_β, ζ̂ responds to the efficient score whichever estimator gave β̂, unless SPARCC gave way.
    efficient = -scores @ np.linalg.pinv(score_slopes[:, beta], rcond=1e-12).T
    parameters[:, beta] = own if solution.gave_way else efficient

    zeta = -(b + parameters @ value_slopes.T) / zeta_slopes
    if solution.beta != "sparcc":
        parameters[:, beta] = own
    if not (np.isfinite(zeta).all() and np.isfinite(parameters).all() and (zeta_slopes > 0).all()):
        raise ConvergenceError(
            "Standard errors could not be computed: the estimating equations are flat or undefined near the "
            "estimates. Use a simpler model, a less extreme level, or the bootstrap."
        )
    influences = _centred(parameters, rows.weight), _centred(zeta, rows.weight)
    return Sandwich(stack, *influences, score_slopes, value_slopes, zeta_slopes)
