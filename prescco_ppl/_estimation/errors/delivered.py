"""The coverage that one study's interval delivers: its standard error, and its mean shortfall."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._models.laws import Laws
from ..._progress import Progress
from ..._scores.scoring import Scoring
from ..cutoffs.equations import Equation, Target
from ..likelihood.rows import time_likelihood
from ..sparcc import newton_step
from .sandwich import Sandwich
from .slopes import slopes

_PAIRS = 8
_TILT = 0.25  # of the rows' weights


def _coverages(
    errors: Sandwich, scoring: Scoring, targets: Sequence[Target], zetas: Floats, centre: Laws
) -> Floats:
    """The coverage, in the fitted population, of intervals with other half-lengths and another centre."""
    equation = Equation([(1.0, errors.stack.solution.state.terms(scoring, centre))])
    return np.array([equation.coverage(target, zeta) for target, zeta in zip(targets, zetas, strict=True)])


def coverage_influence(
    errors: Sandwich, scoring: Scoring, targets: Sequence[Target], zetas: Floats
) -> Floats:
    """Each row's effect on delivered coverage, through the half-length and the parameters of the centre."""
    stack, state = errors.stack, errors.stack.solution.state
    unit, roles = np.sqrt(state.rows.weight.sum()) / 4, scoring.roles(state.laws)

    def covered(centre: Laws) -> Floats:
        terms = state.terms(scoring, centre)
        return np.column_stack([t.totals(terms, zeta) for t, zeta in zip(targets, zetas, strict=True)]) / unit

    moved = np.hstack([errors.parameters[:, stack.blocks[role]] for role in roles])
    through_centre = unit * moved @ slopes(state, stack.optima(roles), covered).T
    equation = Equation([(1.0, state.terms(scoring))])
    return (errors.zeta * errors.zeta_slopes + through_centre) / [equation.size(t.group) for t in targets]


def _tilted_coverages(
    errors: Sandwich, scoring: Scoring, targets: Sequence[Target], zetas: Floats, tilt: Floats
) -> Floats:
    """Return the coverage that the intervals would deliver if refitted with row weights × (1 + tilt).

    The refit is approximated by a linear step from the influences, followed by one Newton step.
    """
    stack, solution = errors.stack, errors.stack.solution
    change = tilt * solution.rows.weight
    linear, zetas = change @ errors.parameters, zetas + change @ errors.zeta
    state = solution.state.moved(stack.laws_at(linear), solution.rows.weight + change)
    newton = np.zeros(stack.size)
    for role, block in stack.blocks.items():
        if role != "outcome" and block.stop > block.start:
            point = time_likelihood(state.rows, role, solution.prior).at(getattr(state.laws, role))
            newton[block] = point.gradient @ stack.directions(role)
    beta = stack.blocks["outcome"]
    if beta.stop:
        residual = state.score(solution.prior) @ stack.directions("outcome") + errors.score_slopes @ newton
        newton[beta] = newton_step(errors.score_slopes[:, beta], residual)
    equation = Equation([(1.0, state.terms(scoring))])
    values = np.array([equation.value(target, zeta) for target, zeta in zip(targets, zetas, strict=True)])
    zetas = zetas - (values + errors.value_slopes @ newton) / errors.zeta_slopes
    return _coverages(errors, scoring, targets, zetas, stack.laws_at(linear + newton))


def corrected_levels(
    errors: Sandwich,
    scoring: Scoring,
    targets: Sequence[Target],
    zetas: Floats,
    seed: int,
    progress: Progress,
) -> Floats:
    """The levels to ask for, so that mean coverage over studies meets the targets' to order 1/n.

    The order-1/n bias of delivered coverage is half the sum of its second derivatives in patients' weights.
    Opposite random tilts of the weights estimate that sum, and cancel the first-order noise of a bootstrap.
    """
    rng = np.random.default_rng(seed)
    base = _coverages(errors, scoring, targets, zetas, errors.stack.solution.laws)
    rows, changes = errors.stack.solution.rows, []
    for _ in range(_PAIRS):
        progress("small-sample correction")
        tilt = _TILT * rng.choice([-1.0, 1.0], rows.patients)[rows.patient]
        pair = [_tilted_coverages(errors, scoring, targets, zetas, sign * tilt) for sign in (1, -1)]
        changes.append((np.mean(pair, axis=0) - base) / _TILT**2)
    levels = np.array([target.level for target in targets])
    with np.errstate(invalid="ignore"):
        return ndtr(2 * ndtri(levels) - ndtri(levels + np.mean(changes, axis=0)))
