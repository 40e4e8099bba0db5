"""Fitting a law with smooth terms, whose smoothness comes from the data.

The scales maximise the same marginal likelihood as those of sites, but by Fellner and Schall's fixed point.
That needs only the information, where Laplace's method would need the slope of a curvature in each of many
effects.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..._arrays import Floats
from ..._data.observations import Observations
from ..._errors import ConvergenceError
from ..._models.law import Law
from ..._models.shrinkage import rescaled, shrunk_in
from ..._numerics.optimise import TOLERANCE, Optimum, Point, approach, whitening
from ..errors.variance import patient_sums
from .rows import Estimate, Likelihood, best_start

_ALIKE = 10.0  # each term's scale is drawn toward that of its formula as if by so many degrees of freedom
_SETTLED = 0.03  # the change in the log of a scale that is too small to matter
_ROUNDS, _INNER_ROUNDS = 30, 25
_ROUGHLY = 0.05  # standard errors from the maximum, while the scales are still changing
_STALE = 0.5  # standard errors that the fit may move before its information is computed again
_WIDEST = 3.0  # the factor by which a scale may change in one round
_SAMPLE = 8000  # rows that give a head start to a fit of five times as many or more
_HERMITE = (-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6)
_GOLDEN = (5**0.5 - 1) / 2


def _same(law: Law, other: Law) -> bool:
    return law.constants is other.constants and np.array_equal(law.theta, other.theta)


@dataclass(eq=False)
class _Remembering:
    """A likelihood's kernel that keeps its last answer, since several steps of a round ask for the same."""

    likelihood: Likelihood
    last: tuple[Law, Floats, Floats] | None = None

    def __call__(self, law: Law, rows: Observations) -> tuple[Floats, Floats]:
        if rows is not self.likelihood.data:
            return self.likelihood.kernel(law, rows)
        if not (self.last and _same(self.last[0], law)):
            self.last = None  # frees the scores of a large study before the next are made
            self.last = law, *self.likelihood.rows(law)
        return self.last[1:]

    def rescaled(self, law: Law, ratios: Floats, freedom: Floats) -> Law:
        """The same distribution on other scales, so the same likelihood with its scores in proportion."""
        values, scores = self(law, self.likelihood.data)
        self.last = rescaled(law, ratios, freedom), values, scores * ratios
        return self.last[0]


def _information(likelihood: Likelihood, law: Law) -> Floats:
    """The variance of the summed score. An outcome's is the model's own, which no outlier can inflate."""
    rows, total = likelihood.data, np.zeros((len(law.theta),) * 2)
    if likelihood.times is None:
        scores = likelihood.rows(law)[1]
        return (scores.T * rows.weight) @ scores
    ranks = np.unique(np.column_stack([rows.x, rows.y]), axis=0, return_inverse=True)[1].ravel()
    for k, (score, weight) in enumerate(_HERMITE):
        y = law.quantile(ndtr(score), rows.z, likelihood.times((_GOLDEN * ranks + k / 3) % 1), 1e-3)
        scores = np.nan_to_num(likelihood.kernel(law, replace(rows, y=y))[1], nan=0.0, posinf=0.0, neginf=0.0)
        total += weight * (scores.T * rows.weight) @ scores
    return total


def _design_effect(likelihood: Likelihood, law: Law) -> float:
    """How many rows tell as much about the effects as one independent row would."""
    rows = likelihood.data
    if rows.plain:
        return 1.0
    scores = likelihood.rows(law)[1][:, law.effects]
    scores = scores - np.average(scores, 0, rows.weight)
    sizes = rows.weight @ scores**2 + 1
    alone = max(float(np.sum(rows.weight**2 @ scores**2 / sizes)), 1e-300)
    together = max(alone, float(np.sum(patient_sums(scores, rows) ** 2 / sizes)))
    return together / max(float(np.sum(rows.weight @ scores**2 / sizes)), 1e-300)


def _directions(law: Law, information: Floats, prior: bool) -> Floats:
    """Uncorrelated directions under the penalised information, which leave the scales of sites alone."""
    free = np.delete(np.arange(len(law.theta)), law.penalty.scales)
    directions = np.zeros((len(law.theta), len(free)))
    directions[free] = whitening((information + law.effects_penalty(prior)[2])[np.ix_(free, free)])
    return directions


def _ratios(law: Law, information: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The factor by which each effect's scale should change, and what each parameter is then worth.

    The likelihood is taken to be a parabola, so that the fixed point is found without evaluating it.
    """
    free, sets = np.delete(np.arange(len(law.theta)), law.penalty.scales), shrunk_in(law)
    penalised = np.isin(np.arange(len(law.theta)), law.effects) * law.penalty.weight
    ratios, freedom, theta = np.ones((3, len(law.theta)))
    for _ in range(_INNER_ROUNDS):
        precision = penalised / ratios**2
        root = whitening((information + np.diag(precision))[np.ix_(free, free)])
        pull = gradient + (penalised - precision) * law.theta
        theta[free] = law.theta[free] + root @ (pull[free] @ root)
        freedom[free] = np.clip(1 - precision[free] * np.square(root).sum(1), 0, 1)
        before = ratios.copy()
        for _, own, term, scale in sets:
            squares, worth = np.bincount(term, (scale * theta[own]) ** 2), np.bincount(term, freedom[own])
            common = (squares.sum() + 1) / (worth.sum() + 1)  # the start counts as one degree of freedom
            wanted = np.sqrt((squares + _ALIKE * common) / (worth + _ALIKE))[term] / scale
            ratios[own] = wanted.clip(1 / _WIDEST, _WIDEST)
        if np.abs(np.log(ratios / before)).max() < _SETTLED / 5:
            break
    return ratios, freedom


def _damping(wanted: Floats, before: Floats, taken: float) -> float:
    """The share of a wanted change in the log scales to make, when the share `taken` was made of the last.

    Where the parabola is too flat, the scales swing about their fixed point. The secant then lands on it.
    """
    if not before.any():
        return 1.0
    return taken / max(1 - float(wanted @ before / (before @ before)), taken)


def _head_start(likelihood: Likelihood, law: Law) -> Law:
    """In a large study, the law near the maximum of a sample's likelihood, if all the rows prefer it."""
    rows = likelihood.data
    if likelihood.of_rows is None or len(rows) < 5 * _SAMPLE:
        return law
    picks = np.unique((_GOLDEN * np.arange(_SAMPLE) % 1 * len(rows)).astype(int))
    sample = likelihood.of_rows(rows.take(picks))
    lighter = law.penalised(weight=law.penalty.weight * len(picks) / len(rows))
    directions = _directions(lighter, _information(sample, lighter), likelihood.prior)
    near = approach(lambda theta: sample.at(lighter.at(theta)), sample.at(lighter), directions, 1.0)
    return max(law, law.at(near.theta), key=lambda start: likelihood.at(start).value)


def estimate_smooth(likelihood: Likelihood, law: Law, what: str, search: bool = False) -> Estimate:
    """The penalised maximum of the likelihood, with each scale at its fixed point."""
    given, likelihood = likelihood, replace(likelihood, kernel=(memory := _Remembering(likelihood)))

    def objective(theta: Floats) -> Point:
        return likelihood.at(law.at(theta))

    with np.errstate(all="ignore"):
        law = _head_start(likelihood, law.at(best_start(likelihood, law, what, search).theta))
        information, moved, wanted, share = _information(likelihood, law), 0.0, 0 * law.theta, 1.0
        most = 1.0  # of the share
        for _ in range(_ROUNDS):
            directions = _directions(law, information, likelihood.prior)
            moved += float(np.linalg.norm((point := objective(law.theta)).gradient @ directions))
            law = law.at(approach(objective, point, directions, _ROUGHLY).theta)
            law = law.penalised(weight=_design_effect(likelihood, law))
            if moved > _STALE:
                information, moved = _information(likelihood, law), 0.0
            point = objective(law.theta)
            ratios, freedom = _ratios(law, information, point.gradient)
            # Where a few patients nearly decide a term, full steps can swing to and fro for ever.
            if (np.log(ratios) * wanted).min() < -(np.log(_WIDEST) ** 2) / 2:
                most /= 2
            share, wanted = min(_damping(np.log(ratios), wanted, share), most), np.log(ratios)
            ratios = ratios**share
            law, information = memory.rescaled(law, ratios, freedom), information * np.outer(ratios, ratios)
            if most * np.abs(wanted).max() < _SETTLED and np.linalg.norm(point.gradient @ directions) < 1:
                break
        directions = _directions(law, information, likelihood.prior)
        # In a sum over many rows, rounding hides the gain of a shorter step, and a line search would stall.
        near = TOLERANCE * float(np.clip(len(likelihood.data) / 20_000, 0.1, 5))
        point = approach(objective, objective(law.theta), directions, near)
    if not (distance := float(np.linalg.norm(point.gradient @ directions))) < 10 * TOLERANCE:
        raise ConvergenceError(
            f"The penalised likelihood of {what} has no maximum that could be found. A few patients may "
            "decide a term that is not in s(), or its spread. Try a simpler model, or another family."
        )
    law = law.at(point.theta)
    # The rows' scores account for the likelihood's share of the curvature. The rest is the penalty's.
    shares, axes = np.linalg.eigh(directions.T @ law.effects_penalty(False)[2] @ directions)
    shared = [np.sqrt(law.penalty.weight) * directions @ axes * np.sqrt(shares.clip(0))]
    for pool, place in zip(shrunk_in(law)[::-1], law.penalty.scales[::-1], strict=False):
        error = 1 / np.sqrt(2 * np.sum(freedom[pool.positions] ** 2) + 1)  # of the log of the sites' sd
        shared.append(np.zeros((len(law.theta), 1)))
        shared[-1][place], shared[-1][pool.positions, 0] = error, -error * law.theta[pool.positions]
    optimum = Optimum(law.theta, directions, directions[:, :0], distance)
    return Estimate(law, optimum, given, law, np.hstack(shared))
