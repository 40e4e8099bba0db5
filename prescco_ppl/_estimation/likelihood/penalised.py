"""Fitting a law that has a penalty: its scales from the marginal likelihood, and the rest given those."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..._models.law import Law
from ..._numerics.optimise import Optimum, climb, maximise
from ..errors.variance import patient_sums
from .marginal import Marginal, Mode
from .rows import Estimate, Likelihood, best_start

_SETTLED = 0.02  # the share by which the design effect may still change
_ROUNDS = 4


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
