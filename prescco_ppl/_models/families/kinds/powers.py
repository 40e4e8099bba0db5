"""The Box–Cox families of positive outcomes: Cole and Green's, and Rigby and Stasinopoulos's with a t law."""

import math
from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints
from scipy.special import boxcox

from ...._arrays import Floats
from ...._numerics.special import Tails, from_smaller_tail, log_between
from ... import rules
from ...formulas.rows import Rows, Weighted
from ..family import Coefficients, Family, Given, defines
from ..kind import LOG, OUTCOME, Kind, Link, Parameter, Settings, Start
from .location import DF

_MOST_POWER = 5.0
POWER = Parameter("power", Link("link_", lambda xp, eta: _MOST_POWER * xp.tanh(eta / _MOST_POWER), (-10, 10)))

_SERIES = 1e-4  # below this a ratio such as expm1(x) / x is taken from its series, for its gradient's sake
_AT_EDGE = -18.0  # below this log of (y / reference)^power, the transform is too near its edge to subtract
_LARGEST = 100.0  # the same log is cut here, so that squares and their gradients stay finite


class BoxCox(Distribution):
    """The law of y > 0 when t = ((y / reference)^power − 1) / power follows `base`.

    The transform cannot pass the edge −1 / power, so `base` is truncated there. A normal or Student's t
    base must be centred on zero.
    """

    support = constraints.positive
    pytree_data_fields = ("base", "reference", "power")

    def __init__(self, base: Distribution, reference: jax.Array, power: jax.Array) -> None:
        self.base, self.reference, self.power = base, reference, power
        super().__init__(jnp.broadcast_shapes(base.batch_shape, jnp.shape(reference), jnp.shape(power)))

    def _edge(self) -> jax.Array:
        least = jnp.where(self.power < 0, -1e-12, 1e-12)
        return -1 / jnp.where(jnp.abs(self.power) < 1e-12, least, self.power)

    def _edge_first(self, tails: Tails) -> Tails:
        """Order a pair of tails so that the one on the edge's side comes first; or undo that order."""
        return jnp.where(self.power < 0, tails[1], tails[0]), jnp.where(self.power < 0, tails[0], tails[1])

    def _log_edge_slope(self) -> jax.Array:
        """Near the edge, the base's mass up to t is (y / reference)^power times the exponential of this."""
        return rules.log_density(self.base, self._edge()) + jnp.log(jnp.abs(self._edge()))

    def _transform(self, log_value: jax.Array) -> tuple[jax.Array, jax.Array]:
        """t, and the log of (y / reference)^power."""
        log_ratio = log_value - jnp.log(self.reference)
        raised = self.power * log_ratio
        small = jnp.abs(raised) < _SERIES
        direct = jnp.expm1(jnp.minimum(raised, _LARGEST)) / jnp.where(small, 1.0, self.power)
        series = log_ratio * (1 + raised * (1 / 2 + raised * (1 / 6 + raised / 24)))
        return jnp.where(small, series, direct), raised

    def log_prob(self, value: jax.Array) -> jax.Array:
        log_value = jnp.log(jnp.where(value > 0, value, 1.0))
        t, raised = self._transform(log_value)
        kept = self._edge_first(rules.tails(self.base, self._edge()))[1]
        # Where t is cut, its slope must not go on rising: a fit would climb that without end.
        raised = jnp.minimum(raised, 2 * _LARGEST - raised)
        return jnp.where(value > 0, rules.log_density(self.base, t) + raised - log_value - kept, -jnp.inf)

    def log_tails(self, value: jax.Array) -> Tails:
        t, raised = self._transform(jnp.log(value))
        edge, here = (self._edge_first(rules.tails(self.base, point)) for point in (self._edge(), t))
        near = jnp.where(raised < _AT_EDGE, raised + self._log_edge_slope(), log_between(edge, here))
        smaller = jnp.minimum(jnp.minimum(near, here[1]) - edge[1], math.log(0.75))
        return from_smaller_tail(smaller, (here[1] < near) != (self.power < 0))

    def at_log_tails(self, at: Tails) -> jax.Array:
        near, far = self._edge_first(at)
        cut, kept = self._edge_first(rules.tails(self.base, self._edge()))
        t = rules.inverse(self.base, self._edge_first((jnp.logaddexp(cut, near + kept), far + kept)))
        step = self.power * t
        small, at_edge = jnp.abs(step) < _SERIES, step < math.expm1(_AT_EDGE)
        beside_edge = jnp.minimum(near + kept - self._log_edge_slope(), _AT_EDGE)
        raised = jnp.where(at_edge, beside_edge, jnp.log1p(jnp.where(at_edge, 0.0, step)))
        series = t * (1 - step * (1 / 2 - step * (1 / 3 - step / 4)))
        log_ratio = jnp.where(small, series, raised / jnp.where(small, 1.0, self.power))
        value = self.reference * jnp.exp(log_ratio)
        return jnp.where(at[0] == -jnp.inf, 0.0, jnp.where(at[1] == -jnp.inf, jnp.inf, value))

    def standardised(self) -> tuple["BoxCox", float, jax.Array]:
        return BoxCox(self.base, jnp.ones(()), self.power), 0.0, self.reference

    def cdf(self, value: jax.Array) -> jax.Array:
        return jnp.exp(self.log_tails(value)[0])

    def quick_cdf(self, value: jax.Array) -> jax.Array:
        """The cdf to an absolute error alone. The truncation keeps at least half of a symmetric base."""
        if type(self.base) not in (dist.Normal, dist.StudentT):
            return jnp.exp(rules.tails(self, value)[0])
        t = self._transform(jnp.log(jnp.where(value <= 0, 1.0, value)))[0]
        cut = rules.cdf(self.base, -jnp.abs(self._edge()))
        share = (rules.cdf(self.base, t) - jnp.where(self.power < 0, 0.0, cut)) / (1 - cut)
        return jnp.where(value <= 0, 0.0, jnp.where(value == jnp.inf, 1.0, jnp.clip(share, 0, 1)))

    def lacks_mean(self) -> jax.Array:
        """Whether the mean is infinite, because the upper tail falls no faster than 1 / y.

        It falls as y^power for a negative power, and under Student's t as y^(−power · df).
        """
        heavy = self.power * self.base.df <= 1 if isinstance(self.base, dist.StudentT) else False
        return jnp.where(self.power < 0, self.power >= -1, heavy)


def positive_part(rows: Rows) -> Weighted | None:
    """The known responses that are positive, if any. The others are refused later, by name."""
    known = rows.known()
    return known.where(known.values > 0) if known is not None and (known.values > 0).any() else None


def transform_for_start(settings: Settings, ratios: Weighted) -> tuple[Start, Weighted]:
    """The start of the power, and the ratios transformed by it.

    A fitted power starts where the ratios look most normal, between the log and no transform. Outside that
    range a few outlying values would decide it.
    """

    def deviance(power: float) -> float:
        sd = ratios.map(lambda ratio: boxcox(ratio, power)).sd() or 1.0
        return math.log(sd) - power * ratios.map(np.log).mean()

    power = settings.get("power")
    origin = 0.0
    if not isinstance(power, float):
        power = min((0.0, 0.25, 0.5, 0.75, 1.0), key=deviance)
        origin = _MOST_POWER * math.atanh(power / _MOST_POWER)
    return Start(origin), ratios.map(lambda ratio: boxcox(ratio, power))


def _starts(settings: Settings, rows: Rows, constants: Mapping[str, Floats]) -> dict[str, Start]:
    if (known := positive_part(rows)) is None:
        return {}
    median = float(known.quantile(0.5))
    power, transformed = transform_for_start(settings, known.map(lambda y: y / median))
    sigma = math.sqrt(transformed.map(np.square).mean()) or 1.0
    return {
        "median": Start(math.log(median), known.map(np.log).sd() or 1.0),
        "sigma": Start(math.log(sigma)),
        "power": power,
    }


_COLE_GREEN = Kind(
    OUTCOME,
    (Parameter("median", LOG), Parameter("sigma", LOG), POWER),
    lambda median, sigma, power: BoxCox(dist.Normal(0.0, sigma), median, power),
    starts=_starts,
)


@defines(_COLE_GREEN)
def box_cox(
    formula: str | None = None,
    *,
    median: Given = None,
    sigma: Given = None,
    power: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A positive outcome for which ((y / median)^power − 1) / power is normal with sd `sigma`.

    This is the LMS method's law, BCCGo in gamlss. The formula gives the log of `median`, which is the median
    but for the normal's truncation to positive y. A fitted `power` lies within ±5, and 0 is the log-normal.
    """
    return Family.make(
        "box_cox", formula=formula, median=median, sigma=sigma, power=power, coef=coef, step=step
    )


@defines(
    replace(
        _COLE_GREEN,
        parameters=(*_COLE_GREEN.parameters, DF),
        build=lambda median, sigma, power, df: BoxCox(dist.StudentT(df, 0.0, sigma), median, power),
    )
)
def box_cox_t(
    formula: str | None = None,
    *,
    median: Given = None,
    sigma: Given = None,
    power: Given = None,
    df: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """`box_cox` with Student's t in place of the normal, for heavier tails. It is BCTo in gamlss."""
    settings = {"median": median, "sigma": sigma, "power": power, "df": df}
    return Family.make("box_cox_t", formula=formula, coef=coef, step=step, **settings)
