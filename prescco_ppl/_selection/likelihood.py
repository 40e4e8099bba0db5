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
from .._estimation.errors.variance import patient_sums
from .._models import rules
from .._models.families.family import Family
from .._models.law import Law
from .._models.observed import Entered
from .._models.tails import Tail
from .._numerics.batches import sweep
from .._numerics.optimise import Point, climb, whitening
from .._numerics.special import log_between

_NODES = 4  # of the unseen time; the outcome's likelihood is smooth in it
_BATCH = 1024
_PRIOR_SD = 10.0  # of each standardised parameter, which keeps a shape from running off to its limit
_NEAR, _SETTLED = 0.2, 1.0  # standard errors from the maximum: the aim, and the most that is accepted
_UNDEFINED = "Its likelihood is zero or undefined at its starting values."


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
            tail = Tail.of(time, censored, _NODES)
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
    seen: str  # "exactly", "exactly or in a tail" or "between edges"
    delayed: bool

    @property
    def is_cacheable(self) -> bool:
        """A discrete family's static constants are the ends of the outcome, which may be patients' values."""
        return not (self.static and Family(self.name).kind.discrete)


def _kernel(
    structure: _Structure, constants: dict[str, Array], vector: Array, *points: Array
) -> tuple[Array, ...]:
    """The log likelihood (points,), and its slopes in eta (points, parameters) and in the family's vector.

    A response is known to lie above `low` and not above `high`. The two are equal where it is exact.
    """
    kind = Family(structure.name).kind

    def point(eta: Array, vector: Array, low: Array, high: Array, entry: Array) -> Array:
        values = {
            name: constants[name]
            for name in (*kind.takes, *(p.name for p in kind.parameters))
            if name in constants
        }
        values |= {name: kind.link(name).inverse(eta[k]) for k, name in enumerate(structure.free)}
        if kind.vector:
            values[kind.vector.name] = kind.vector.value(
                constants, constants[f"{kind.vector.name}.mixing"] @ vector
            )
        d = kind.build(**values, **dict(structure.static))
        d = Entered(d, entry) if structure.delayed else d
        if structure.seen == "between edges":
            return log_between(rules.tails(d, low), rules.tails(d, high))
        if structure.seen == "exactly":
            return rules.log_density(d, low)
        below, above = rules.tails(d, jnp.where(high == jnp.inf, low, high))
        density = rules.log_density(d, rules.inside(d, low, low == high))
        return jnp.where(low == high, density, jnp.where(high == jnp.inf, above, below))

    slopes = jax.vmap(jax.value_and_grad(point, (0, 1)), (0, None, 0, 0, 0))
    value, (by_eta, by_vector) = slopes(points[0], vector, *points[1:])
    return value, by_eta, by_vector


class Place(NamedTuple):
    """The likelihood at some predictors. Any formula of the same family can start from here."""

    eta: Floats  # (points, parameters), standardised
    vector: Floats
    log_likelihood: float
    slopes: (
        Floats  # of each row's log likelihood, at each of its points: in each predictor, then in the vector
    )


class Peak(NamedTuple):
    log_likelihood: float
    parameters: int
    cost: float  # the effective number of parameters, which clusters and uneven weights raise
    place: Place


@dataclass(frozen=True, eq=False)
class QuickLikelihood:
    """`law` is the family's with the formula "1". Its start gives each predictor's origin and unit."""

    points: Points
    law: Law
    family: Family
    free: tuple[str, ...]

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        program, y = self.law.program, self.points.response
        if not program.coarsened:
            return y, np.where(self.points.exact, y, np.inf)
        floor, ceiling, half = program.recording.low, program.recording.high, program.recording.step / 2
        reach = half * ((y == floor) | (y == ceiling) | (not self.family.is_discrete))
        return np.where(y == floor, -np.inf, y - reach), np.where(y == ceiling, np.inf, y + reach)

    @cached_property
    def _structure(self) -> _Structure:
        program, constants, kind = self.law.program, self.law.constants, self.family.kind
        static = tuple((name, int(constants[name])) for name in kind.static)
        exact = np.equal(*self._edges)
        seen = "exactly" if exact.all() else "exactly or in a tail" if exact.any() else "between edges"
        return _Structure(self.family.name, self.free, static, seen, program.delayed)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        constants = self.law.constants
        origins = [np.sum(constants[f"{name}.origin"]) for name in self.free]
        return np.array(origins), np.array(
            [np.sum(constants.get(f"{name}.mixing", 1)) or 1 for name in self.free]
        )

    def origin(self) -> Place:
        vector = self.family.kind.vector
        size = self.law.constants[f"{vector.name}.mixing"].shape[1] if vector else 0
        return self._at(np.zeros((len(self.points.x), len(self.free))), np.zeros(size))

    def _split(self, bases: list[Floats], theta: Floats) -> tuple[Floats, Floats]:
        *parts, vector = np.split(theta, np.cumsum([basis.shape[1] for basis in bases]))
        return np.column_stack([basis @ part for basis, part in zip(bases, parts, strict=True)]), vector

    def _at(self, eta: Floats, vector: Floats) -> Place:
        points, (origin, unit) = self.points, self._frame
        arrays = [origin + unit * eta, *self._edges, points.rows.entry[points.row]]
        logs, by_eta, by_vector = sweep(
            _kernel, self._structure, [self.law.constants, vector], arrays, _BATCH
        )
        with np.errstate(all="ignore"):
            peak = np.maximum.reduceat(logs, points.starts)
            joint = points.share * np.exp(logs - peak[points.row])
            total = points.summing @ joint
            given = (joint / total[points.row])[:, None]
            slopes = np.where(given > 0, given * np.hstack([by_eta * unit, by_vector]), 0.0)
            return Place(eta, vector, float(points.rows.weight @ (peak + np.log(total))), slopes)

    def _evaluate(self, bases: list[Floats], theta: Floats, last: Place) -> tuple[Point, "_Scores"]:
        """A formula with a further term starts at the `last` place, so that is not evaluated again."""
        eta, vector = self._split(bases, theta)
        same = np.abs(eta - last.eta).max() < 1e-9 and np.array_equal(vector, last.vector)
        scores = _Scores(self.points, bases, last if same else self._at(eta, vector))
        with np.errstate(all="ignore"):
            value = scores.place.log_likelihood - float(theta @ theta) / (2 * _PRIOR_SD**2)
            gradient = scores.total() - theta / _PRIOR_SD**2
        if not (np.isfinite(value) and (np.abs(gradient) < 1e100).all()):
            value, gradient = -np.inf, np.zeros(len(theta))
        return Point(theta, value, gradient, lambda: scores.information), scores

    def _near(self, bases: list[Floats], start: Place) -> Floats:
        weighted = start.eta.T * self.points.mass
        return np.concatenate(
            [*(eta @ basis for eta, basis in zip(weighted, bases, strict=True)), start.vector]
        )

    def forecast(self, bases: list[Floats], start: Place) -> Peak:
        """What `maximise` is likely to find, from one step of Fisher's scoring."""
        point, scores = self._evaluate(bases, self._near(bases, start), start)
        if point.value == -np.inf:
            raise ConvergenceError(_UNDEFINED)
        step = point.gradient @ whitening(point.information())
        return Peak(
            scores.place.log_likelihood + float(step @ step) / 2, len(point.theta), scores.cost(), start
        )

    def maximise(self, bases: list[Floats], start: Place) -> Peak:
        """Each of `bases` is a parameter's design at the points, with orthonormal columns."""
        last = start

        def objective(theta: Floats) -> Point:
            nonlocal last
            point, scores = self._evaluate(bases, theta, last)
            last = scores.place
            return point

        point = objective(theta := self._near(bases, start))
        if point.value == -np.inf and (point := objective(0 * theta)).value == -np.inf:
            raise ConvergenceError(_UNDEFINED)
        with np.errstate(all="ignore"):
            point, scores = self._evaluate(bases, climb(objective, point, _NEAR).theta, last)
        if np.linalg.norm(point.gradient @ whitening(point.information())) > _SETTLED:
            raise ConvergenceError("Its likelihood has no maximum that could be found.")
        return Peak(scores.place.log_likelihood, len(point.theta), scores.cost(), scores.place)


@dataclass(frozen=True, eq=False)
class _Scores:
    points: Points
    bases: list[Floats]
    place: Place

    @property
    def slopes(self) -> Floats:
        return self.place.slopes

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
        rows, size = (
            self.points.rows,
            sum(basis.shape[1] for basis in self.bases) + self.slopes.shape[1] - len(self.bases),
        )
        if rows.plain:
            return size
        basis = whitening(self.information)
        unidentified = np.sum(basis**2) / _PRIOR_SD**2
        return float(np.sum((patient_sums(self.rows, rows) @ basis) ** 2) + unidentified)
