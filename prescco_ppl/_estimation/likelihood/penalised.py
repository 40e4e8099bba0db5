"""Fitting a law that has a penalty, with its effects integrated out by Laplace's approximation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, null_space
from scipy.sparse import csr_array

from ..._arrays import Floats, Integers, Mask
from ..._errors import ConvergenceError
from ..._models.law import Law
from ..._numerics.optimise import Optimum, Point, climb, maximise
from ..errors.variance import patient_sums
from .rows import Estimate, Likelihood, best_start

# In standard errors: the differences that give the effects' curvature, and those that give its slope.
_INNER_STEP, _OUTER_STEP = 1e-4, 1e-3
_SOLVED = 1e-6  # standard errors from the effects' mode
_NEWTON_STEPS, _HALVINGS = 40, 20
_SETTLED = 0.02  # the share by which the design effect may still change
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Joint:
    """The penalised likelihood at one value of every parameter."""

    theta: Floats
    value: float
    gradient: Floats
    scores: Floats  # of the rows
    stiffness: Floats  # the penalty's curvature


@dataclass(frozen=True, eq=False)
class Mode:
    """The values of the effects that maximise the penalised likelihood, given the other parameters."""

    joint: Joint
    curvature: Floats  # of the effects
    follow: Floats  # a column for each other parameter: how all of theta moves with it
    steps: Floats


class Marginal:
    """The log likelihood with the effects integrated out, as an objective for the optimiser.

    It is a function of the `outer` parameters, which are all but the effects, with the scales last.
    """

    def __init__(self, likelihood: Likelihood, law: Law, jacobian: bool = False) -> None:
        self.likelihood, self.law, self.jacobian, self.weight = likelihood, law, jacobian, law.penalty.weight
        self.effects, self.scales = law.effects, np.array(law.penalty.scales)
        self.outer = np.concatenate([law.fixed, self.scales])
        self.best: tuple[float, Mode | None] = -np.inf, None

    def _scores(self, theta: Floats) -> Floats:
        return self.likelihood.rows(self.law.at(theta))[1]

    @cached_property
    def _sets(self) -> list[tuple[Integers, csr_array]]:
        """Sets of effects of which no row reads two, so that one pass can move a whole set.

        Each holds places among the effects, and for each of those the weights of the rows that read it.
        """
        either = np.abs(self._scores(self.law.theta)) + np.abs(self._scores(self.law.theta + 1e-6))
        reads = np.ascontiguousarray(either[:, self.effects].T != 0)
        members: list[list[int]] = []
        taken: list[Mask] = []
        for place, rows in enumerate(reads):
            free = next((k for k, others in enumerate(taken) if not others[rows].any()), len(taken))
            if free == len(taken):
                members.append([])
                taken.append(np.zeros(len(rows), bool))
            members[free].append(place)
            taken[free] |= rows
        return [(np.array(places), csr_array(reads[places] * self.likelihood.weight)) for places in members]

    def joint(self, theta: Floats) -> Joint:
        law, weight = self.law.at(theta), self.likelihood.weight
        values, scores = self.likelihood.rows(law)
        value, slope, stiffness = law.effects_penalty(self.likelihood.prior, self.jacobian)
        value, slope = value + float(weight @ values), slope + weight @ scores
        usable = np.isfinite(value) and (np.abs(slope) < 1e140).all() and np.isfinite(stiffness).all()
        return Joint(theta, value if usable else -np.inf, slope, scores, stiffness)

    def precisions(self, joint: Joint) -> Floats:
        """Approximate the precision that each parameter would have if the others were known."""
        own = np.einsum("i,ij,ij->j", self.likelihood.weight, joint.scores, joint.scores)
        return own + np.abs(np.diag(joint.stiffness))

    def _curvature(self, joint: Joint, steps: Floats) -> Floats:
        """Return minus the second derivatives between each effect (rows) and every parameter (columns)."""
        curvature = joint.stiffness[self.effects]
        for places, sums in self._sets:
            moved = joint.theta.copy()
            moved[self.effects[places]] += steps[places]
            curvature[places] -= sums @ (self._scores(moved) - joint.scores) / steps[places, None]
        return curvature

    def _own(self, curvature: Floats) -> Floats:
        return (curvature[:, self.effects] + curvature[:, self.effects].T) / 2

    def mode(self, outer: Floats) -> Mode | None:
        """Find the effects' mode by Newton's method, starting from the best point so far.

        The result is None if the likelihood is undefined or has no maximum.
        """
        known, effects = self.best[1], self.effects
        theta = (self.law if known is None else known.joint).theta.copy()
        if known is not None and np.abs(change := outer - theta[self.outer])[-len(self.scales) :].max() < 0.2:
            theta += known.follow @ change
        theta[self.outer] = outer
        joint = self.joint(theta)
        for _ in range(_NEWTON_STEPS):
            if joint.value == -np.inf:
                return None
            precisions, pull = self.precisions(joint)[effects], joint.gradient[effects]
            steps = _INNER_STEP / np.sqrt(precisions)
            curvature = self._curvature(joint, steps)
            try:
                root = cho_factor(self._own(curvature))
            except (LinAlgError, ValueError):  # far from the mode of a heavy-tailed law
                step = pull / precisions
            else:
                step = cho_solve(root, pull)
                if step @ pull < _SOLVED**2:
                    follow = np.eye(len(theta))[:, self.outer]
                    follow[effects] = -cho_solve(root, curvature[:, self.outer])
                    return Mode(joint, self._own(curvature), follow, steps)
            if (joint_next := self._advance(joint, step)) is None:
                return None
            joint = joint_next
        return None

    def _advance(self, joint: Joint, step: Floats) -> Joint | None:
        for halving in range(_HALVINGS):
            theta = joint.theta.copy()
            theta[self.effects] += step / 2**halving
            if (trial := self.joint(theta)).value > joint.value - 1e-11 * (1 + abs(joint.value)):
                return trial
        return None

    def _volume(self, curvature: Floats) -> float:
        """Return the log-determinant term that Laplace's approximation adds to the value at the mode."""
        return -self.weight / 2 * float(np.linalg.slogdet(curvature)[1])

    def _information(self, mode: Mode) -> Floats:
        """Approximate the information matrix of the outer parameters, to guide the optimiser.

        Only the size of a scale's entry matters, so it is kept at 1 or more and its cross terms are dropped.
        """
        scores, count = mode.joint.scores @ mode.follow, len(self.scales)
        penalty = mode.follow.T @ mode.joint.stiffness @ mode.follow
        matrix = (scores.T * self.likelihood.weight) @ scores + penalty
        sizes = np.abs(np.diag(matrix))
        sizes[-count:] = np.maximum(sizes[-count:], 1.0)
        matrix[-count:] = matrix[:, -count:] = 0.0
        np.fill_diagonal(matrix, sizes)
        return matrix

    def __call__(self, outer: Floats) -> Point:
        undefined = Point(outer, -np.inf, np.zeros(len(outer)), lambda: np.eye(len(outer)))
        if (mode := self.mode(outer)) is None:
            return undefined
        joint, volume, information = mode.joint, self._volume(mode.curvature), self._information(mode)
        gradient = joint.gradient @ mode.follow
        steps = _OUTER_STEP / np.sqrt(np.maximum(np.diag(information), 1.0))
        for k, step in enumerate(steps):
            near = self._curvature(self.joint(joint.theta + step * mode.follow[:, k]), mode.steps)
            gradient[k] += (self._volume(self._own(near)) - volume) / step
        if not np.isfinite([volume, *gradient]).all():
            return undefined
        if joint.value + volume > self.best[0]:
            self.best = joint.value + volume, mode
        return Point(outer, joint.value + volume, gradient, lambda: information)


def _design_effect(marginal: Marginal, theta: Floats) -> float:
    """How much more the effects' scores vary than those of independent rows of equal weight would.

    Without it, unequal weights and a patient's repeated visits would pass for differences between sites.
    """
    rows, weight = marginal.likelihood.data, marginal.likelihood.weight
    if rows.plain and weight[0] == 1:
        return 1.0
    joint, effects = marginal.joint(theta), marginal.effects
    scores = joint.scores[:, effects] / np.sqrt(marginal.precisions(joint)[effects])
    squares = np.square(scores).sum(1)
    # A patient who is a whole site has a sum near zero, which says nothing.
    varied = max(weight**2 @ squares, np.square(patient_sums(scores, rows)).sum())
    return float(varied / (weight @ squares))


def _maximum(marginal: Marginal, what: str) -> tuple[Optimum, Mode]:
    try:
        if (start := marginal(marginal.law.theta[marginal.outer])).value > -np.inf:
            optimum = maximise(marginal, start, what)
            if (mode := marginal.mode(optimum.theta)) is not None:
                return optimum, mode
    except ConvergenceError:
        pass
    raise ConvergenceError(
        f"The scale of the pooled effects in {what} cannot be estimated: with them integrated out, the "
        "likelihood has no maximum that could be found. Use a simpler model whose density is smooth, or "
        "leave the effects out."
    )


def _effect_directions(marginal: Marginal, mode: Mode) -> Floats:
    directions = np.zeros((len(mode.follow), len(marginal.effects)))
    directions[marginal.effects] = np.linalg.inv(np.linalg.cholesky(mode.curvature)).T
    return directions


def _held(marginal: Marginal, optimum: Optimum, mode: Mode, restart: Law) -> Estimate:
    """Turn the marginal likelihood's maximum into an estimate whose scales are held fixed.

    None of its directions moves a scale, so later steps can treat the effects as ordinary parameters.
    """
    law, joint, count = marginal.law, mode.joint, len(marginal.scales)
    moved, flat = optimum.directions[-count:], optimum.flat
    # Scales come last, so each flat direction ends in the parameter that it was found for.
    last = np.array([np.flatnonzero(direction)[-1] for direction in flat.T], int)
    at_zero = last >= len(flat) - count
    others = null_space(moved) if moved.any() else np.eye(moved.shape[1])
    directions = np.hstack([mode.follow @ optimum.directions @ others, _effect_directions(marginal, mode)])
    directions[marginal.scales] = 0.0

    tilt = np.zeros(len(law.theta))
    tilt[law.fixed] = -joint.gradient[law.fixed]
    stiffness = law.at(joint.theta).effects_penalty(False)[2]
    shrunk = np.linalg.solve(mode.curvature, stiffness[np.ix_(marginal.effects, marginal.effects)])
    freedom = max(float(len(shrunk) - np.trace(shrunk)), 0.0)
    fitted = law.at(joint.theta).penalised(
        tilt=tilt,
        freedom=freedom,
        stretch=float(np.sqrt(1 + marginal.weight * freedom / marginal.likelihood.weight.sum())),
        at_zero=tuple(marginal.outer[last[at_zero]].tolist()),
    )
    # The rows' scores account for the likelihood's share of the curvature. The penalty's is the sites' own.
    shares, axes = np.linalg.eigh(directions.T @ stiffness @ directions)
    along_scales = null_space(others.T) if others.size else np.eye(len(others))
    of_scales = mode.follow @ optimum.directions @ along_scales
    shared = np.sqrt(marginal.weight) * np.hstack([directions @ axes * np.sqrt(shares.clip(0)), of_scales])
    held = replace(optimum, theta=joint.theta, directions=directions, flat=mode.follow @ flat[:, ~at_zero])
    return Estimate(fitted, held, marginal.likelihood, restart if flat.size else fitted, shared)


def estimate_penalised(likelihood: Likelihood, law: Law, what: str, search: bool = False) -> Estimate:
    """Fit a penalised law by maximising Laplace's approximation to its marginal likelihood.

    With priors, the result is the mode of the marginal posterior.
    """
    law = law.penalised(tilt=0.0)
    start = best_start(likelihood, law, what, search)
    with np.errstate(all="ignore"):
        near = climb(lambda theta: likelihood.at(law.at(law.holding(theta))), start)
        law = restart = law.at(law.holding(near.theta))
        weight = _design_effect(Marginal(likelihood, law), law.theta)
        for _ in range(_ROUNDS):
            marginal = Marginal(likelihood, law.penalised(weight=weight))
            fitted = _held(marginal, *_maximum(marginal, what), restart)
            law, weight = fitted.restart, _design_effect(marginal, fitted.law.theta)
            if abs(weight / marginal.weight - 1) < _SETTLED:
                break
    return fitted


def posterior_mode(likelihood: Likelihood, law: Law, what: str) -> Optimum:
    """Find the posterior mode of the unconstrained parameters, with the effects integrated out.

    The result has directions for all the parameters, the effects and their scales included.
    """
    marginal = Marginal(replace(likelihood, prior=True), law.penalised(weight=1.0), jacobian=True)
    with np.errstate(all="ignore"):
        optimum, mode = _maximum(marginal, what)
    directions = np.hstack([mode.follow @ optimum.directions, _effect_directions(marginal, mode)])
    return replace(optimum, theta=mode.joint.theta, directions=directions, flat=mode.follow @ optimum.flat)
