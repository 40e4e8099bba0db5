"""The table of built-in families: their parameters, links, starting values and distributions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import AffineTransform, ExpTransform

from .distributions import PiecewiseExponential, SkewNormal, SplineHazard


@dataclass(frozen=True)
class Link:
    prefix: str  # of the coefficients' names
    inverse: Callable[[Any], Any]
    allowed: tuple[float, float]  # the open range of a fixed value


IDENTITY = Link("", lambda eta: eta, (-np.inf, np.inf))
LOG = Link("log_", jnp.exp, (0, np.inf))
LOGIT = Link("logit_", jax.nn.sigmoid, (0, 1))
# A fitted df stays between 1, below which there is no mean, and 501, where the law is as good as normal.
DF = Link("link_", lambda eta: 1 + 500 * jax.nn.sigmoid(eta - np.log(500)), (1, np.inf))
SKEW = Link("link_", lambda eta: 0.995 * jnp.tanh(eta), (-0.9951, 0.9951))


@dataclass(frozen=True)
class Sample:
    """Rough summaries of a response, from which parameters take their origin and unit."""

    mean: float = 0.0
    sd: float = 1.0
    log_mean: float = 0.0  # of the logs
    log_sd: float = 1.0
    log_exposure: float = 0.0  # the log of the total time for each event
    skew: float = 0.1


@dataclass(frozen=True)
class Parameter:
    name: str
    link: Link
    origin: Callable[[Sample], float] = lambda sample: 0.0  # on the scale of the link
    unit: Callable[[Sample], float] = lambda sample: 1.0


@dataclass(frozen=True)
class Kind:
    """A family. Its first parameter takes the main formula."""

    roles: str  # "outcome", "time" or both
    parameters: tuple[Parameter, ...]
    build: Callable[..., Any]
    positive: bool = True  # whether the support starts at zero, where no `low` says otherwise


_LOC = Parameter("loc", IDENTITY, lambda s: s.mean, lambda s: s.sd)
_SIGMA = Parameter("sigma", LOG, lambda s: np.log(s.sd))
_SCALE = Parameter("scale", LOG, lambda s: s.log_exposure)
_RATE = Parameter("rate", LOG, lambda s: -s.log_exposure)
_SHAPE = Parameter("shape", LOG)


def _loglogistic(scale: Any, shape: Any) -> Any:
    return dist.TransformedDistribution(dist.Logistic(jnp.log(scale), 1 / shape), ExpTransform())


def _scaled_beta(mean: Any, precision: Any, low: Any, high: Any) -> Any:
    return dist.TransformedDistribution(
        dist.Beta(mean * precision, (1 - mean) * precision), AffineTransform(low, high - low)
    )


KINDS = {
    "normal": Kind("outcome time", (_LOC, _SIGMA), lambda loc, sigma: dist.Normal(loc, sigma), False),
    "student_t": Kind(
        "outcome",
        (_LOC, _SIGMA, Parameter("df", DF, lambda s: 2.0)),
        lambda loc, sigma, df: dist.StudentT(df, loc, sigma),
        False,
    ),
    "skew_normal": Kind(
        "outcome", (_LOC, _SIGMA, Parameter("skewness", SKEW, lambda s: s.skew)), SkewNormal, False
    ),
    "truncated_normal": Kind(
        "outcome time",
        (_LOC, Parameter("scale", LOG, _SIGMA.origin)),
        lambda loc, scale, low, high: dist.TwoSidedTruncatedDistribution(dist.Normal(loc, scale), low, high),
        False,
    ),
    "lognormal": Kind(
        "outcome time",
        (
            Parameter("loc", IDENTITY, lambda s: s.log_mean, lambda s: s.log_sd),
            Parameter("sigma", LOG, lambda s: np.log(s.log_sd)),
        ),
        lambda loc, sigma: dist.LogNormal(loc, sigma),
    ),
    "gamma": Kind(
        "outcome time",
        (
            Parameter("mean", LOG, _SCALE.origin),
            Parameter("shape", LOG, lambda s: max(0, -2 * np.log(s.log_sd))),
        ),
        lambda mean, shape: dist.Gamma(shape, shape / mean),
    ),
    "scaled_beta": Kind(
        "outcome time", (Parameter("mean", LOGIT), Parameter("precision", LOG, lambda s: 1.0)), _scaled_beta
    ),
    "weibull": Kind("outcome time", (_SCALE, _SHAPE), lambda scale, shape: dist.Weibull(scale, shape)),
    "exponential": Kind("time", (_SCALE,), lambda scale: dist.Exponential(1 / scale)),
    "loglogistic": Kind("time", (_SCALE, _SHAPE), _loglogistic),
    "gompertz": Kind(
        "time",
        (_RATE, Parameter("shape", LOG, lambda s: -np.log(abs(s.mean) + 3 * s.sd))),
        lambda rate, shape: dist.Gompertz(rate / shape, shape),
    ),
    "piecewise_exponential": Kind(
        "time", (_RATE,), lambda rate, baseline, knots: PiecewiseExponential(jnp.log(rate), baseline, knots)
    ),
    "spline_hazard": Kind(
        "time", (_RATE,), lambda rate, baseline, knots: SplineHazard(jnp.log(rate), baseline, knots)
    ),
}
