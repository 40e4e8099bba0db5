"""Proportional hazards with a flexible baseline."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from ...._arrays import Floats
from ...._data.extremes import rounded_range
from ...._errors import ModelError
from ...._numerics import special
from ...formulas.rows import Rows, Weighted
from ...formulas.transforms import natural_spline, quantile_knots, whole_number
from ..family import Family, Numbers, defines, numbers
from ..kind import TIME, Kind, Settings, Shapes, Vector
from .positive import RATE


def _knots(settings: Settings, count: str, role: str, rows: Rows) -> Floats:
    """Zero, the inner knots and the last time. By default the inner knots are at quantiles of the events."""
    top = rows.x.max()
    if settings.get("knots") is None:
        times = Weighted(rows.x, rows.counts)
        events = times if rows.exact is None else times.where(rows.exact)
        with_ends = Weighted(np.r_[0.0, events.values, top], np.r_[1.0, events.counts, 1.0])
        return quantile_knots(with_ends, settings.get(count) - 1, f"the {role} model's hazard")
    knots = np.array([0.0, *settings.get("knots"), top])
    if not (np.diff(knots) > 0).all():
        raise ModelError(f"The knots of the {role} model must increase, strictly between 0 and {top:g}.")
    return np.append(knots[:-1], rounded_range(rows.x)[1])


class HazardLaw(Distribution):
    """A law on the positive line whose log hazard is the rate's plus a baseline with the given knots."""

    support = constraints.positive
    pytree_data_fields = ("log_rate", "baseline", "knots")

    def __init__(self, rate: jax.Array, baseline: jax.Array, knots: jax.Array) -> None:
        self.log_rate, self.baseline, self.knots = jnp.log(rate), baseline, knots
        super().__init__(jnp.shape(rate))

    def log_baseline(self, t: jax.Array) -> jax.Array:
        raise NotImplementedError

    def cumulative_baseline(self, t: jax.Array) -> jax.Array:
        raise NotImplementedError

    def log_survival(self, value: jax.Array) -> jax.Array:
        return -jnp.exp(self.log_rate) * self.cumulative_baseline(value)

    def log_prob(self, value: jax.Array) -> jax.Array:
        return self.log_rate + self.log_baseline(value) + self.log_survival(value)

    def cdf(self, value: jax.Array) -> jax.Array:
        return -jnp.expm1(self.log_survival(value))


def _hazard(law: type[HazardLaw], **more: Any) -> Kind:
    return Kind(TIME, (RATE,), law, takes=("knots",), vector=Vector("baseline"), **more)


class PiecewiseExponential(HazardLaw):
    """A hazard constant between knots. `baseline` holds each later piece's log ratio to the first."""

    def pieces(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The start, width and baseline hazard of each piece."""
        starts = jnp.append(0.0, self.knots)
        return starts, jnp.append(jnp.diff(starts), jnp.inf), jnp.exp(jnp.append(0.0, self.baseline))

    def log_baseline(self, t: jax.Array) -> jax.Array:
        return jnp.append(0.0, self.baseline)[jnp.sum(t[..., None] > self.knots, -1)]

    def cumulative_baseline(self, t: jax.Array) -> jax.Array:
        starts, widths, rates = self.pieces()
        return jnp.sum(rates * jnp.clip(t[..., None] - starts, 0, widths), -1)

    def at_log_tails(self, at: special.Tails) -> jax.Array:
        _, widths, rates = self.pieces()
        before = jnp.append(0.0, jnp.cumsum(rates[:-1] * widths[:-1]))
        hazard = -at[1] * jnp.exp(-self.log_rate)
        return jnp.sum(jnp.clip((hazard[..., None] - before) / rates, 0, widths), -1)


def _piece_constants(settings: Settings, role: str, rows: Rows) -> dict[str, Floats]:
    inner = _knots(settings, "pieces", role, rows)[1:-1]
    return {"knots": inner, "baseline.mixing": np.eye(len(inner))}


def _piece_shapes(shapes: Shapes) -> Shapes:
    """Room for a multiple of eight pieces. The spare ones have no width."""
    knots = shapes["knots"][0] // 8 * 8 + 7
    return {"knots": (knots,), "baseline.mixing": (knots, knots), "standard_baseline": (knots,)}


@defines(_hazard(PiecewiseExponential, constants=_piece_constants, compiled_shapes=_piece_shapes))
def piecewise_exponential(formula: str | None = None, *, pieces: int = 5, knots: Numbers = None) -> Family:
    """Proportional hazards with a baseline that is constant on each piece.

    The pieces hold equal numbers of events, unless `knots` gives the times between them.
    """
    count = None if knots is not None else whole_number(pieces, "pieces", 2)
    return Family.make("piecewise_exponential", formula=formula, pieces=count, knots=numbers(knots, "knots"))


class SplineHazard(HazardLaw):
    """A log hazard that is a natural cubic spline from zero to the last knot, and constant after it."""

    def log_baseline(self, t: jax.Array) -> jax.Array:
        basis = natural_spline(jnp, jnp.minimum(t, self.knots[-1]), self.knots)
        return jnp.sum(basis * self.baseline, -1)

    def cumulative_baseline(self, t: jax.Array) -> jax.Array:
        nodes, weights = (jnp.asarray(a.tolist()) for a in special.unit_gauss_legendre(10))
        starts, last = self.knots[:-1], self.knots[-1]

        def integral(start: jax.Array, width: jax.Array) -> jax.Array:
            points = start[..., None] + width[..., None] * nodes
            return width * jnp.sum(weights * jnp.exp(self.log_baseline(points)), -1)

        before = jnp.append(0.0, jnp.cumsum(integral(starts, jnp.diff(self.knots))))
        piece = jnp.sum(t[..., None] > self.knots[1:-1], -1)
        start = jax.lax.stop_gradient(starts[piece])
        beyond = jnp.maximum(t - last, 0) * jnp.exp(self.log_baseline(last))
        return before[piece] + integral(start, jnp.minimum(t, last) - start) + beyond


def _spline_constants(settings: Settings, role: str, rows: Rows) -> dict[str, Floats]:
    knots = _knots(settings, "df", role, rows)
    basis = natural_spline(np, np.linspace(0, knots[-1], 200), knots)
    return {"knots": knots, "baseline.mixing": np.linalg.inv(np.linalg.qr(basis, mode="r")) * np.sqrt(200)}


@defines(_hazard(SplineHazard, constants=_spline_constants))
def spline_hazard(formula: str | None = None, *, df: int = 4, knots: Numbers = None) -> Family:
    """Proportional hazards with a natural cubic spline for the log baseline, constant after the last time.

    Its `df` − 1 inner knots sit at quantiles of the event times, unless `knots` gives them.
    """
    count = None if knots is not None else whole_number(df, "df", 1)
    return Family.make("spline_hazard", formula=formula, df=count, knots=numbers(knots, "knots"))
