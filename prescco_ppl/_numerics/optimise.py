"""Maximising a sum of row log likelihoods: BFGS, then Newton steps on a measured curvature.

Every step is taken in units of standard errors, so the scale of the parameters does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._errors import ConvergenceError

TOLERANCE = 1e-3  # standard errors from the maximum; Newton steps usually go on to a thousandth of this
ROUGH_TOLERANCE = 0.5  # the same, for a likelihood with corners, such as the Laplace
_PROBE, _WIDE_PROBE = 0.25, 1.5  # standard errors; the wide one spans many corners


class Point(NamedTuple):
    theta: np.ndarray
    value: float  # −∞ where the objective or its gradient is not finite
    gradient: np.ndarray
    information: Callable[[], np.ndarray]  # the outer product of the rows' scores


Objective = Callable[[np.ndarray], Point]


@dataclass(frozen=True)
class Optimum:
    """A maximum. Each column of `directions` is one standard error long, and they are uncorrelated.

    Along the columns of `flat` the objective does not fall on both sides: the parameters are not identified
    there, or their maximum is at the edge of their range. The fitted law is settled all the same.
    """

    theta: np.ndarray
    directions: np.ndarray
    flat: np.ndarray
    distance: float  # standard errors from the exact maximum
    rough: bool = False  # whether the objective has corners


def _whitening(information: np.ndarray) -> np.ndarray:
    diagonal = np.diag(information)
    scale = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
    values, vectors = np.linalg.eigh(information * scale * scale[:, None] + np.diag(diagonal <= 1e-200))
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-13))


def _bfgs(objective: Objective, start: Point, basis: np.ndarray) -> Point:
    best = start

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        point = objective(start.theta + basis @ step) if step.any() else start
        best = max(best, point, key=lambda p: p.value)
        if point.value == -np.inf:
            return 1e3 * (1 + abs(start.value)), np.zeros(len(step))
        return start.value - point.value, -point.gradient @ basis

    minimize(
        loss,
        np.zeros(basis.shape[1]),
        jac=True,
        method="BFGS",
        options={"gtol": 1e-3, "maxiter": 40 + 3 * len(basis)},
    )
    return best


def climb(objective: Objective, point: Point) -> Point:
    """Approach a maximum by rounds of BFGS, each rescaled by the scores where it starts."""
    damping = 1.0
    for _ in range(60):
        basis = _whitening(point.information())
        if np.linalg.norm(point.gradient @ basis) < 5e-3:
            break
        previous, point = point, _bfgs(objective, point, damping * basis)
        if point is previous and damping > 1e-5:
            damping /= 100  # not even the first line search succeeded
        elif point.value - previous.value < 1e-4:
            break
        else:
            damping = 1.0
    return point


class _Curvature:
    """Conjugate directions of unit curvature, found one coordinate at a time by probing both sides."""

    def __init__(self, objective: Objective, point: Point, width: float) -> None:
        self.objective, self.point, self.best, self.width = objective, point, point, width
        self.information = point.information()
        size = len(point.theta)
        self.directions = self.products = self.flat = np.zeros((size, 0))
        for j in range(size):
            self.add(j)

    def probe(self, direction: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The smaller and the mean fall to either side (1 at unit curvature), and Hessian × direction."""
        up, down = (self.objective(self.point.theta + sign * self.width * direction) for sign in (1, -1))
        self.best = max(self.best, up, down, key=lambda p: p.value)
        # At a corner the gradient is that of one side, so a wide probe does not allow for it.
        slope = _PROBE * self.point.gradient @ direction if self.width == _PROBE else 0.0
        falls = (self.point.value - np.array([up.value - slope, down.value + slope])) * 2 / self.width**2
        return falls.min(), falls.mean(), (down.gradient - up.gradient) / (2 * self.width)

    def add(self, j: int) -> None:
        direction = np.eye(len(self.information))[j] - self.directions @ self.products[j]
        own = self.information[j, j]
        direction /= np.sqrt(max(direction @ self.information @ direction, 1e-12 * own) or 1.0)
        growths = 0
        for _ in range(60):
            least, mean, product = self.probe(direction)
            if mean > 4:
                direction = direction * (0.3 if mean == np.inf or least < 0.01 * mean else mean**-0.5)
                continue
            overlap = self.directions.T @ product
            if mean > 0 and overlap @ overlap > 0.2 * mean:
                direction = direction - self.directions @ overlap
            elif mean < 0.25:
                if (growths := growths + 1) > 14 or direction[j] ** 2 * own > 1e15 or mean < -0.25:
                    break
                direction = direction * (
                    min(mean**-0.5, 10.0 if least > 0.5 * mean else 1.5) if mean > 0 else 10.0
                )
            elif least < 0.25 * mean or not overlap @ overlap < direction @ product < 1.8 * mean:
                break  # a wall on one side only; or the side of a curved ridge, which falls as a fourth power
            else:
                direction, product = direction - self.directions @ overlap, product - self.products @ overlap
                if (curvature := direction @ product) <= 0:
                    break
                self.directions = np.column_stack([self.directions, direction / np.sqrt(curvature)])
                self.products = np.column_stack([self.products, product / np.sqrt(curvature)])
                return
        self.flat = np.column_stack([self.flat, direction])

    def whitened(self) -> np.ndarray:
        hessian = self.directions.T @ self.products
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return self.directions @ (vectors / np.sqrt(np.maximum(values, 1e-2))) @ vectors.T


def _newton(objective: Objective, point: Point, directions: np.ndarray) -> tuple[Point, float]:
    step = point.gradient @ directions
    for _ in range(30):
        if np.linalg.norm(step) < TOLERANCE / 1000:
            break
        trial = objective(point.theta + directions @ step)
        following = trial.gradient @ directions
        if trial.value < point.value - 1e-3 or following @ following >= step @ step:
            break
        point, step = trial, following
    return point, float(np.linalg.norm(step))


def maximise(objective: Objective, point: Point, what: str) -> Optimum:
    """The maximum near `point`, or a ConvergenceError that names `what`."""
    if not len(point.theta):
        return Optimum(point.theta, np.zeros((0, 0)), np.zeros((0, 0)), 0.0)
    for attempt in range(6):
        point = climb(objective, point)
        curvature = _Curvature(objective, point, _PROBE)
        if curvature.best.value > point.value + 0.02:  # a saddle, or a ridge that still rises
            point = curvature.best
            continue
        if np.abs(point.gradient @ curvature.flat).max(initial=0) > 10:  # not flat but a slope without end
            break
        directions, flats = curvature.whitened(), curvature.flat.shape[1]
        point, distance = _newton(objective, point, directions)
        # Near a corner a short probe can look flat, so a flat direction must also be flat to a wide one.
        wide = _Curvature(objective, point, _WIDE_PROBE) if flats or distance >= TOLERANCE else curvature
        if distance < TOLERANCE and wide.flat.shape[1] >= flats:
            return Optimum(point.theta, directions, curvature.flat, distance)
        directions = wide.whitened()
        distance = float(np.linalg.norm(point.gradient @ directions))
        if attempt >= 2 and distance < ROUGH_TOLERANCE:
            return Optimum(point.theta, directions, wide.flat, distance, rough=True)
    raise ConvergenceError(
        f"The likelihood of {what} has no maximum that could be found. It may have too many parameters for "
        "the data, or the values may pile up at one point (for times, set a horizon there). Try a simpler "
        "model, another family or estimation='map'."
    )
