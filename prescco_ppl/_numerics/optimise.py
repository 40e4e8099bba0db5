"""Maximising a sum of row log likelihoods: BFGS, then Newton steps on a measured curvature.

Every step is taken in units of standard errors, so the scale of the parameters does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from .._arrays import Floats
from .._errors import ConvergenceError

# Distances, in standard errors.
TOLERANCE = 1e-3  # from the maximum; a result changes in its fourth digit at most
ROUGH_TOLERANCE = 0.5  # the same for a likelihood with corners, such as the Laplace, where Newton steps fail
_POLISHED = TOLERANCE / 1000  # Newton steps are cheap, so they go on to here if they can
_NEAR = 5e-3  # close enough for Newton steps to take over from BFGS
_PROBE = 0.25  # short enough for a regular likelihood to be quadratic, and far above its rounding error
_AROUND = 0.05  # crosses the corners that meet at a point, and little else
_WIDE_PROBE = 1.5  # spans many corners, so that a likelihood with them looks smooth
_SPANS = (1.0, 2.0, 3.0)  # the same where such a likelihood seems flat; it may have lesser maxima nearby

# Changes in the objective, which is a log likelihood.
_STALLED = 1e-4  # a round of BFGS that gains less is creeping along a ridge or a plateau
_SLIP = 1e-3  # what a Newton step may lose to the error of quadrature and still be taken
_HIGHER = 0.02  # a probe that gains this much shows a saddle, or a ridge that still rises
_ENDLESS = 10.0  # a slope that no flat direction has: the likelihood is unbounded
_PENALTY = 1e3  # times the objective's size, stands for −∞ in a line search, which needs a number

# A probe's fall to either side, scaled to be 1 where the direction is one standard error long.
_LEAST_FALL, _MOST_FALL = 0.25, 4.0  # between these the length is right within a factor of two
_LOPSIDED = 0.25  # one side falls by less than this share of the mean: there is a wall, not a maximum
_CLIFF = 0.01  # with this share the mean says nothing of the curvature, so the probe is cut by a fixed factor
_EVEN = 0.5  # with this share both sides fall alike, so the probe may grow quickly
_SHRINK, _GROW, _CREEP = 0.3, 10.0, 1.5  # the fixed cut, the quick growth, and the growth towards a wall
_FORETOLD = 10.0  # the factor within which each side's fall must be 1, for a maximum with corners
_OVERLAP = 0.2  # the share of a fall that earlier directions may explain before they are taken out

# The curvature that the gradients show, over that which the values show, is 1 for a parabola. It is 2 for a
# fourth power, which is how a straight probe falls off a curved ridge. Between these two bounds it depends on
# where on a ridge the climb happened to stop, so the profile likelihood decides.
_PARABOLA, _QUARTIC = 1.2, 1.8
_RIDGE = 0.05  # the share of a probe's fall that the profile keeps: none on a ridge, and most on a maximum

# With many parameters, probes are most of the work. Where the curvature agrees with the variance of the
# scores, as it does at a regular maximum and not on a plateau, a ridge or a corner, one short step is enough.
_MANY = 24
_NUDGE = 1e-5  # standard errors; the third derivative and rounding then each leave an error below this
_AGREEMENT = 2.0  # the factor within which the two must agree

# Floors, against rounding.
_NO_SCORE = 1e-200  # information below this is a parameter that no row uses
_COLLINEAR = 1e-13  # the least eigenvalue of a correlation matrix that is not rounding error
_OWN_SHARE = 1e-12  # the same, for what is left of a parameter's information once others are taken out
_LONGEST = 1e15  # squared length in conditional standard errors, past which a probe loses the other digits
_LEAST_CURVATURE = 1e-2  # of directions built to have 1; less would be an error of measurement

# Limits on effort. A regular fit uses a small part of each.
_ATTEMPTS, _SMOOTH_ATTEMPTS, _ROUNDS, _NEWTON_STEPS, _PROBES, _GROWTHS = 6, 2, 60, 30, 60, 14
_DAMPING, _LEAST_DAMPING = 100.0, 1e-5  # a first step too long for its line search is cut, up to three times


class Point(NamedTuple):
    theta: Floats
    value: float  # −∞ where the objective or its gradient is not finite
    gradient: Floats
    information: Callable[[], Floats]  # the outer product of the rows' scores


Objective = Callable[[Floats], Point]


@dataclass(frozen=True, eq=False)
class Optimum:
    """A maximum. Each column of `directions` is one standard error long, and they are uncorrelated.

    Along the columns of `flat` the objective does not fall on both sides: the parameters are not identified
    there, or their maximum is at the edge of their range. The fitted law is settled all the same.
    """

    theta: Floats
    directions: Floats
    flat: Floats
    distance: float  # standard errors from the exact maximum
    rough: bool = False  # whether the objective has corners


def whitening(information: Floats) -> Floats:
    """Uncorrelated directions, each one standard error long if `information` is right."""
    diagonal = np.diag(information)
    scale = 1 / np.sqrt(np.where(diagonal > _NO_SCORE, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information * scale * scale[:, None] + np.diag(diagonal <= _NO_SCORE))
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, _COLLINEAR))


def _bfgs(
    objective: Objective, start: Point, basis: Floats, tolerance: float = TOLERANCE, norm: float = np.inf
) -> Point:
    """The highest point seen on the way to where this norm of the gradient along `basis` is tolerable."""
    best = start

    def loss(step: Floats) -> tuple[float, Floats]:
        nonlocal best
        point = objective(start.theta + basis @ step) if step.any() else start
        best = max(best, point, key=lambda p: p.value)
        if point.value == -np.inf:
            return _PENALTY * (1 + abs(start.value)), np.zeros(len(step))
        return start.value - point.value, -point.gradient @ basis

    options = {"gtol": tolerance, "norm": norm, "maxiter": 40 + 3 * len(basis)}
    minimize(loss, np.zeros(basis.shape[1]), jac=True, method="BFGS", options=options)
    return best


def approach(objective: Objective, point: Point, directions: Floats, near: float) -> Point:
    """Climb to within `near` of a maximum, along directions that are known to be about one error long."""
    for damping in (1.0, 1.0, 1 / _DAMPING, _DAMPING**-2):
        if np.linalg.norm(point.gradient @ directions) < near:
            break
        point = _bfgs(objective, point, damping * directions, damping * near, 2)
    return point


def climb(objective: Objective, point: Point, near: float = _NEAR) -> Point:
    """Approach a maximum by rounds of BFGS, each rescaled by the information at its starting point."""
    damping = 1.0
    for _ in range(_ROUNDS):
        basis = whitening(point.information())
        if np.linalg.norm(point.gradient @ basis) < near:
            break
        previous, point = point, _bfgs(objective, point, damping * basis, TOLERANCE * near / _NEAR)
        if point is previous and damping > _LEAST_DAMPING:
            damping /= _DAMPING  # not even the first line search succeeded
        elif point.value - previous.value < _STALLED * near / _NEAR:
            break
        else:
            damping = 1.0
    return point


class _Curvature:
    """Measures the objective's curvature at a point, by stepping to both sides along each coordinate.

    It builds conjugate `directions` that are one standard error long, and collects the others in `flat`.
    """

    def __init__(self, objective: Objective, point: Point, width: float) -> None:
        self.objective, self.point, self.best, self.width = objective, point, point, width
        self.information, self.sides = point.information(), (point, point)
        size = len(point.theta)
        self.directions = self.products = self.flat = np.zeros((size, 0))
        for j in range(size):
            self.add(j)

    def probe(self, direction: Floats) -> tuple[float, float, Floats]:
        """Step to both sides along a direction, and measure how far the objective falls.

        The results are the smaller fall and the mean fall, each 1 at unit curvature, and minus the Hessian
        times the direction.
        """
        up, down = (self.objective(self.point.theta + sign * self.width * direction) for sign in (1, -1))
        self.best, self.sides = max(self.best, up, down, key=lambda p: p.value), (up, down)
        # At a corner the gradient is that of one side, so a wide probe does not allow for it.
        slope = _PROBE * self.point.gradient @ direction if self.width == _PROBE else 0.0
        falls = (self.point.value - np.array([up.value - slope, down.value + slope])) * 2 / self.width**2
        return falls.min(), falls.mean(), (down.gradient - up.gradient) / (2 * self.width)

    def is_maximum(self, mean: float, curvature: float) -> bool:
        """Whether the last probe found a true maximum, and did not just step off a curved ridge.

        In doubtful cases, some of the fall must remain on both sides after the earlier directions are
        refitted.
        """
        if curvature >= _QUARTIC * mean:
            return False
        if curvature <= _PARABOLA * mean or not self.directions.size:
            return True
        profile = max(_bfgs(self.objective, side, self.directions).value for side in self.sides)
        return (self.point.value - profile) * 2 / self.width**2 > _RIDGE * mean

    def keep(self, direction: Floats, product: Floats, least: float = 0.0, most: float = np.inf) -> bool:
        """Keep the part of a direction that is conjugate to the earlier ones, and say whether it was kept.

        Its curvature must lie between `least` and `most`. `product` is minus the Hessian times the direction.
        """
        overlap = self.directions.T @ product
        direction, product = direction - self.directions @ overlap, product - self.products @ overlap
        if not least < (curvature := direction @ product) < most:
            return False
        self.directions = np.column_stack([self.directions, direction / np.sqrt(curvature)])
        self.products = np.column_stack([self.products, product / np.sqrt(curvature)])
        return True

    def nudge(self, direction: Floats) -> bool:
        """Try to accept a direction after one tiny step, which is cheaper than probing both sides.

        That succeeds if the measured curvature agrees with the information, as it does at a regular maximum.
        """
        near = self.objective(self.point.theta + _NUDGE * direction)
        product = (self.point.gradient - near.gradient) / _NUDGE
        measured = near.value > -np.inf and np.isclose(direction @ self.information @ direction, 1.0)
        return bool(measured) and self.keep(direction, product, 1 / _AGREEMENT, _AGREEMENT)

    def add(self, j: int) -> None:
        """Make coordinate j conjugate to the directions so far, and find its length or that it is flat."""
        direction = -self.directions @ self.products[j]
        direction[j] += 1
        own = self.information[j, j]
        direction /= np.sqrt(max(direction @ self.information @ direction, _OWN_SHARE * own) or 1.0)
        if len(direction) > _MANY and self.width == _PROBE and self.nudge(direction):
            return
        growths = 0
        for _ in range(_PROBES):
            least, mean, product = self.probe(direction)
            if mean > _MOST_FALL:
                direction = direction * (_SHRINK if mean == np.inf or least < _CLIFF * mean else mean**-0.5)
                continue
            overlap, total = self.directions.T @ product, direction @ product
            if mean > 0 and overlap @ overlap > _OVERLAP * mean:
                direction = direction - self.directions @ overlap
            elif mean < _LEAST_FALL:
                growths += 1
                if growths > _GROWTHS or direction[j] ** 2 * own > _LONGEST or mean < -_LEAST_FALL:
                    break
                most = _GROW if mean <= 0 or least > _EVEN * mean else _CREEP
                direction = direction * (min(mean**-0.5, most) if mean > 0 else most)
            else:
                falls = least >= _LOPSIDED * mean and overlap @ overlap < total
                if falls and self.is_maximum(mean, total) and self.keep(direction, product):
                    return
                break
        self.flat = np.column_stack([self.flat, direction])

    def whitened(self) -> Floats:
        hessian = self.directions.T @ self.products
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return self.directions @ (vectors / np.sqrt(np.maximum(values, _LEAST_CURVATURE))) @ vectors.T


def _newton(objective: Objective, point: Point, directions: Floats) -> tuple[Point, float]:
    step = point.gradient @ directions
    for _ in range(_NEWTON_STEPS):
        if np.linalg.norm(step) < _POLISHED:
            break
        trial = objective(point.theta + directions @ step)
        following = trial.gradient @ directions
        if trial.value < point.value - _SLIP or following @ following >= step @ step:
            break
        point, step = trial, following
    return point, float(np.linalg.norm(step))


def least_slope(gradient: Callable[[Floats], Floats], theta: Floats, directions: Floats) -> float:
    """The length, along `directions`, of the shortest weighted mean of the finite gradients around a point.

    At a corner the gradient is that of whichever side rounding chose, and can be steep even at the maximum.
    There some mean of the sides' gradients is zero.
    """
    steps = (0 * theta, *directions.T, *-directions.T)
    slopes = np.array([gradient(theta + _AROUND * step) for step in steps]) @ directions
    slopes = slopes[np.isfinite(slopes).all(1)]
    weights, _ = nnls(np.vstack([slopes.T, np.ones(len(slopes))]), np.eye(directions.shape[1] + 1)[-1])
    return float(np.linalg.norm(weights @ slopes) / weights.sum())


def _by_values(objective: Objective, point: Point) -> tuple[Floats, Floats]:
    """The directions and the flat ones, found without differences of the gradient, which corners spoil.

    The rows' scores say how long a standard error is. A direction is kept if the objective then falls to both
    sides by about as much as they foretell, which it does not on a plateau or a ridge.
    """
    information, size = point.information(), len(point.theta)
    directions = flat = np.zeros((size, 0))

    def is_maximum(direction: Floats, width: float) -> bool:
        sides = (objective(point.theta + sign * width * direction) for sign in (1, -1))
        falls = ((point.value - side.value) * 2 / width**2 for side in sides)
        return all(1 / _FORETOLD < fall < _FORETOLD for fall in falls)

    for j in range(size):
        direction = np.eye(size)[j] - directions @ (information[j] @ directions)
        own = direction @ information @ direction
        direction /= np.sqrt(max(own, _OWN_SHARE * information[j, j]) or 1.0)
        if own > _OWN_SHARE * information[j, j] and any(is_maximum(direction, width) for width in _SPANS):
            directions = np.column_stack([directions, direction])
        else:
            flat = np.column_stack([flat, direction])
    return directions, flat


def _reconsidered(objective: Objective, optimum: Optimum, point: Point) -> Optimum:
    """The same maximum, without the flat directions that were only an effect of corners."""
    if not optimum.flat.size:
        return optimum
    directions, flat = _by_values(objective, point)
    fewer = optimum.flat.shape[1] - flat.shape[1]
    if fewer > 0 or (fewer == 0 and optimum.rough):
        return replace(optimum, directions=directions, flat=flat, rough=True)
    return optimum


def maximise(objective: Objective, point: Point, what: str) -> Optimum:
    """The maximum near `point`, or a ConvergenceError that names `what`."""
    if not len(point.theta):
        return Optimum(point.theta, np.zeros((0, 0)), np.zeros((0, 0)), 0.0)

    def gradient(theta: Floats) -> Floats:
        near = objective(theta)
        return near.gradient if near.value > -np.inf else np.full(len(theta), np.nan)

    for attempt in range(_ATTEMPTS):
        point = climb(objective, point)
        curvature = _Curvature(objective, point, _PROBE)
        if curvature.best.value > point.value + _HIGHER:
            point = curvature.best
            continue
        if np.abs(point.gradient @ curvature.flat).max(initial=0) > _ENDLESS:
            break
        directions, flats = curvature.whitened(), curvature.flat.shape[1]
        point, distance = _newton(objective, point, directions)
        # Near a corner a short probe can look flat, so a flat direction must also be flat to a wide one.
        wide = _Curvature(objective, point, _WIDE_PROBE) if flats or distance >= TOLERANCE else curvature
        if distance < TOLERANCE and wide.flat.shape[1] >= flats:
            return _reconsidered(objective, Optimum(point.theta, directions, curvature.flat, distance), point)
        directions = wide.whitened()
        distance = float(np.linalg.norm(point.gradient @ directions))
        if attempt >= _SMOOTH_ATTEMPTS and (
            distance < ROUGH_TOLERANCE or least_slope(gradient, point.theta, directions) < ROUGH_TOLERANCE
        ):
            rough = Optimum(point.theta, directions, wide.flat, distance, True)
            return _reconsidered(objective, rough, point)
    raise ConvergenceError(
        f"The likelihood of {what} has no maximum that could be found. It may have too many parameters for "
        "the data, or the values may pile up at one point (for times, set a horizon there). Try a simpler "
        "model, another family or estimation='map'."
    )
