"""A quick likelihood for comparing candidates.

A family's own law compiles its formulas, which would take a second for each candidate. Here the linear
predictors are computed outside, so that one small kernel serves every formula of a family.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._errors import ConvergenceError
from .._estimation.variance import patient_sums
from .._models import rules
from .._models.family import Family
from .._models.law import Law
from .._models.observed import Entered, Recorded
from .._models.recording import Recording
from .._models.tails import tail_rule
from .._numerics.batches import sweep
from .._numerics.optimise import Point, climb, whitening

_NODES = 4  # of the unseen time; the outcome's likelihood is smooth in it
_BATCH = 1024
_PRIOR_SD = 10.0  # of each standardised parameter, which keeps a shape from running off to its limit
_NEAR, _SETTLED = 0.2, 1.0  # standard errors from the maximum: the aim, and the most that is accepted


@dataclass(frozen=True, eq=False)
class Points:
    """Where a likelihood is evaluated: once for a row, or at several times if the row's own is unseen."""

    rows: Observations
    row: Integers  # rising
    x: Floats
    share: Floats  # of its row
    response: Floats
    exact: Mask  # where the response was seen, and not merely exceeded

    @classmethod
    def of_time(cls, rows: Observations, role: str) -> "Points":
        exact = rows.censored if role == "censoring" else rows.event
        return cls(rows, np.arange(len(rows)), rows.x, np.ones(len(rows)), rows.x, exact)

    @classmethod
    def of_outcome(cls, rows: Observations, time: Law) -> "Points":
        x, share = np.zeros((2, len(rows), _NODES + 1))
        x[:, 0], share[:, 0] = rows.x, 1.0
        if len(censored := rows.censored_rows):
            tail = tail_rule(time, censored.x, censored.z, rows.horizon, _NODES)
            x[rows.censored], share[rows.censored] = tail.x, tail.weight
        row, _ = kept = np.nonzero(share > 1e-8)
        return cls(rows, row, x[kept], share[kept], rows.y[row], np.ones(len(row), bool))

    @cached_property
    def mass(self) -> Floats:
        """Each point's share of the whole study."""
        return self.share * self.rows.weight[self.row] / self.rows.weight.sum()

    @cached_property
    def starts(self) -> Integers:
        return np.searchsorted(self.row, np.arange(len(self.rows)))

    @cached_property
    def summing(self) -> csr_array:
        return csr_array((np.ones(len(self.row)), (self.row, np.arange(len(self.row)))))


class _Structure(NamedTuple):
    name: str
    free: tuple[str, ...]
    static: tuple[tuple[str, int], ...]
    recording: Recording | None
    is_time: bool
    delayed: bool


def _kernel(structure: _Structure, constants: dict[str, Array], vector: Array, *points: Array) -> tuple[Array, ...]:
    """The log likelihood (points,), and its slopes in eta (points, parameters) and in the family's vector."""
    kind = Family(structure.name).kind

    def point(eta: Array, vector: Array, response: Array, exact: Array, entry: Array) -> Array:
        values = {name: constants[name] for name in (*kind.takes, *(p.name for p in kind.parameters)) if name in constants}
        values |= {name: kind.link(name).inverse(eta[k]) for k, name in enumerate(structure.free)}
        if kind.vector:
            values[kind.vector.name] = kind.vector.value(constants, constants[f"{kind.vector.name}.mixing"] @ vector)
        d = kind.build(**values, **dict(structure.static))
        d = d if structure.recording is None else Recorded(d, structure.recording)
        d = Entered(d, entry) if structure.delayed else d
        density = rules.log_density(d, response)
        return jnp.where(exact, density, rules.tails(d, response)[1]) if structure.is_time else density

    slopes = jax.vmap(jax.value_and_grad(point, (0, 1)), (0, None, 0, 0, 0))
    value, (by_eta, by_vector) = slopes(points[0], vector, *points[1:])
    return value, by_eta, by_vector


class Peak(NamedTuple):
    """A fit, in terms that another formula of the same family can start from."""

    eta: Floats  # (points, parameters), standardised
    vector: Floats
    log_likelihood: float
    parameters: int
    cost: float  # the effective number of parameters, which clusters and uneven weights raise


@dataclass(frozen=True, eq=False)
class QuickLikelihood:
    """`law` is a family's with the formula "1", whose starting values give each predictor's origin and unit."""

    points: Points
    law: Law
    family: Family
    free: tuple[str, ...]
    is_time: bool

    @cached_property
    def _structure(self) -> _Structure:
        program, constants, kind = self.law.program, self.law.constants, self.family.kind
        static = tuple((name, int(constants[name])) for name in kind.static)
        recording = program.recording if program.coarsened else None
        return _Structure(self.family.name, self.free, static, recording, self.is_time, program.delayed)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        constants = self.law.constants
        origins = [np.sum(constants[f"{name}.origin"]) for name in self.free]
        return np.array(origins), np.array([np.sum(constants.get(f"{name}.mixing", 1)) or 1 for name in self.free])

    def origin(self) -> Peak:
        vector = self.family.kind.vector
        size = self.law.constants[f"{vector.name}.mixing"].shape[1] if vector else 0
        return Peak(np.zeros((len(self.points.x), len(self.free))), np.zeros(size), -np.inf, 0, 0.0)

    def _split(self, bases: list[Floats], theta: Floats) -> tuple[Floats, Floats]:
        *parts, vector = np.split(theta, np.cumsum([basis.shape[1] for basis in bases]))
        return np.column_stack([basis @ part for basis, part in zip(bases, parts, strict=True)]), vector

    def _evaluate(self, bases: list[Floats], theta: Floats) -> tuple[Point, "_Scores"]:
        points, (origin, unit), (eta, vector) = self.points, self._frame, self._split(bases, theta)
        arrays = [origin + unit * eta, points.response, points.exact, points.rows.entry[points.row]]
        logs, by_eta, by_vector = sweep(_kernel, self._structure, [self.law.constants, vector], arrays, _BATCH)
        with np.errstate(all="ignore"):
            peak = np.maximum.reduceat(logs, points.starts)
            joint = points.share * np.exp(logs - peak[points.row])
            total = points.summing @ joint
            given = (joint / total[points.row])[:, None]
            slopes = np.where(given > 0, given * np.hstack([by_eta * unit, by_vector]), 0.0)
            scores = _Scores(points, bases, slopes)
            value = float(points.rows.weight @ (peak + np.log(total))) - theta @ theta / (2 * _PRIOR_SD**2)
            gradient = scores.total() - theta / _PRIOR_SD**2
        if not (np.isfinite(value) and (np.abs(gradient) < 1e100).all()):
            value, gradient = -np.inf, np.zeros(len(theta))
        return Point(theta, value, gradient, lambda: scores.information), scores

    def _near(self, bases: list[Floats], start: Peak) -> Floats:
        weighted = start.eta.T * self.points.mass
        return np.concatenate([*(eta @ basis for eta, basis in zip(weighted, bases, strict=True)), start.vector])

    def forecast(self, bases: list[Floats], start: Peak) -> Peak:
        """What `maximise` is likely to find, from one evaluation and a step of Fisher's scoring."""
        point, scores = self._evaluate(bases, self._near(bases, start))
        if point.value == -np.inf:
            return start._replace(log_likelihood=-np.inf)
        step = point.gradient @ whitening(point.information())
        return self._peak(bases, point._replace(value=point.value + step @ step / 2), scores)

    def maximise(self, bases: list[Floats], start: Peak) -> Peak:
        """Each of `bases` is a parameter's design at the points, with orthonormal columns."""

        def objective(theta: Floats) -> Point:
            return self._evaluate(bases, theta)[0]

        point = objective(theta := self._near(bases, start))
        if point.value == -np.inf and (point := objective(0 * theta)).value == -np.inf:
            raise ConvergenceError("Its likelihood is zero or undefined at its starting values.")
        with np.errstate(all="ignore"):
            point, scores = self._evaluate(bases, climb(objective, point, _NEAR).theta)
        if np.linalg.norm(point.gradient @ whitening(point.information())) > _SETTLED:
            raise ConvergenceError("Its likelihood has no maximum that could be found.")
        return self._peak(bases, point, scores)

    def _peak(self, bases: list[Floats], point: Point, scores: "_Scores") -> Peak:
        value = point.value + point.theta @ point.theta / (2 * _PRIOR_SD**2)
        return Peak(*self._split(bases, point.theta), float(value), len(point.theta), scores.cost())


@dataclass(frozen=True, eq=False)
class _Scores:
    points: Points
    bases: list[Floats]
    slopes: Floats  # of each row's log likelihood, at each of its points: in each predictor, then in the vector

    def total(self) -> Floats:
        weighted = self.slopes.T * self.points.rows.weight[self.points.row]
        by_predictor = (slope @ basis for slope, basis in zip(weighted, self.bases, strict=False))
        return np.concatenate([*by_predictor, weighted[len(self.bases) :].sum(1)])

    @cached_property
    def rows(self) -> Floats:
        parts = [self.slopes[:, k, None] * basis for k, basis in enumerate(self.bases)]
        return self.points.summing @ np.hstack([*parts, self.slopes[:, len(self.bases) :]])

    @cached_property
    def information(self) -> Floats:
        return (self.rows.T * self.points.rows.weight) @ self.rows + np.eye(self.rows.shape[1]) / _PRIOR_SD**2

    def cost(self) -> float:
        """Lumley and Scott's count for AIC: each parameter, times its design effect."""
        rows, size = self.points.rows, sum(basis.shape[1] for basis in self.bases) + self.slopes.shape[1] - len(self.bases)
        if rows.cluster is None and not np.ptp(rows.weight):
            return size
        basis = whitening(self.information)
        unidentified = np.sum(basis**2) / _PRIOR_SD**2
        return float(np.sum((patient_sums(self.rows, rows) @ basis) ** 2) + unidentified)
