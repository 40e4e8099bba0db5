"""The classical families of positive times and outcomes."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import ExpTransform

from ..family import Coefficients, Family, Given, defines
from ..kind import EITHER, IDENTITY, LOG, TIME, Kind, Parameter

RATE = Parameter("rate", LOG, lambda s: -s.log_exposure)
_SCALE = Parameter("scale", LOG, lambda s: s.log_exposure)
_MEAN = Parameter("mean", LOG, lambda s: s.log_exposure)
_SHAPE = Parameter("shape", LOG)
_GAMMA_SHAPE = Parameter("shape", LOG, lambda s: max(0, -2 * np.log(s.log_sd)))
_GROWTH = Parameter("shape", LOG, lambda s: -np.log(abs(s.mean) + 3 * s.sd))
_LOG_MEAN = Parameter("loc", IDENTITY, lambda s: s.log_mean, lambda s: s.log_sd)
_LOG_SD = Parameter("sigma", LOG, lambda s: np.log(s.log_sd))


@defines(Kind(EITHER, (_LOG_MEAN, _LOG_SD), lambda loc, sigma: dist.LogNormal(loc, sigma)))
def lognormal(
    formula: str | None = None,
    *,
    loc: Given = None,
    sigma: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A positive time or outcome whose log is normal. The formula gives the mean of the log."""
    return Family.make("lognormal", formula=formula, loc=loc, sigma=sigma, coef=coef, step=step)


@defines(Kind(EITHER, (_MEAN, _GAMMA_SHAPE), lambda mean, shape: dist.Gamma(shape, shape / mean)))
def gamma(
    formula: str | None = None,
    *,
    mean: Given = None,
    shape: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A gamma time or outcome. The formula gives the log of the mean."""
    return Family.make("gamma", formula=formula, mean=mean, shape=shape, coef=coef, step=step)


@defines(Kind(EITHER, (_SCALE, _SHAPE), lambda scale, shape: dist.Weibull(scale, shape)))
def weibull(
    formula: str | None = None,
    *,
    scale: Given = None,
    shape: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A Weibull time or outcome, with survival exp(−(t / scale)^shape). The formula gives the log scale."""
    return Family.make("weibull", formula=formula, scale=scale, shape=shape, coef=coef, step=step)


@defines(Kind(TIME, (_SCALE,), lambda scale: dist.Exponential(1 / scale)))
def exponential(formula: str | None = None, *, scale: Given = None, coef: Coefficients = None) -> Family:
    """A time with constant hazard. The formula gives the log of its mean, `scale`."""
    return Family.make("exponential", formula=formula, scale=scale, coef=coef)


def _loglogistic(scale: jax.Array, shape: jax.Array) -> Distribution:
    return dist.TransformedDistribution(dist.Logistic(jnp.log(scale), 1 / shape), ExpTransform())


@defines(Kind(TIME, (_SCALE, _SHAPE), _loglogistic))
def loglogistic(
    formula: str | None = None, *, scale: Given = None, shape: Given = None, coef: Coefficients = None
) -> Family:
    """A time with survival 1 / (1 + (t / scale)^shape). The formula gives the log of the median, `scale`."""
    return Family.make("loglogistic", formula=formula, scale=scale, shape=shape, coef=coef)


@defines(Kind(TIME, (RATE, _GROWTH), lambda rate, shape: dist.Gompertz(rate / shape, shape)))
def gompertz(
    formula: str | None = None, *, rate: Given = None, shape: Given = None, coef: Coefficients = None
) -> Family:
    """A time with the rising hazard rate · exp(shape · t). The formula gives the log rate."""
    return Family.make("gompertz", formula=formula, rate=rate, shape=shape, coef=coef)
