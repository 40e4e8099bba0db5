"""Families of counts, each of which may have extra zeros."""

import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy.special import logit

from ...._arrays import Floats
from ...._errors import ModelError
from ...formulas.rows import Rows
from ..family import Coefficients, Family, Given, defines, number
from ..kind import LOG, LOGIT, OUTCOME, Kind, Link, Parameter, Sample, Settings, Start, sigmoid

_MEAN = Parameter("mean", LOG, lambda s: s.log_exposure)
_ZEROS = Parameter("zero_inflation", LOGIT, optional=True)
# A log that levels off at a million. There the extra variance is gone, and beyond it the tails lose digits.
_CAPPED_LOG = Link("log_", lambda xp, eta: 1e6 * sigmoid(xp, eta - math.log(1e6)), (0, math.inf))


def _inflatable(build: Callable[..., Distribution]) -> Callable[..., Distribution]:
    def inflated(zero_inflation: jax.Array | None = None, **parameters: jax.Array) -> Distribution:
        base = build(**parameters)
        return base if zero_inflation is None else dist.ZeroInflatedDistribution(base, gate=zero_inflation)

    return inflated


def _zero_start(settings: Settings, rows: Rows, constants: Mapping[str, Floats]) -> dict[str, Start]:
    """Start the probability of an extra zero at half of the observed share of zeros."""
    known = rows.known()
    share = 0.2 if known is None else known.map(lambda y: (y == 0) * 1.0).mean()
    return {"zero_inflation": Start(logit(max(share / 2, 0.02)))}


_POISSON = _inflatable(lambda mean: dist.Poisson(mean))


@defines(Kind(OUTCOME, (_MEAN, _ZEROS), _POISSON, discrete=True, starts=_zero_start))
def poisson(
    formula: str | None = None,
    *,
    mean: Given = None,
    zero_inflation: Given | bool = False,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A count whose variance is its mean. The formula gives the log of `mean`.

    `zero_inflation` is the probability of an extra zero: a number, a formula for its logit, or True to fit
    it. `mean` is then the mean of the other patients.
    """
    return Family.make(
        "poisson", formula=formula, mean=mean, zero_inflation=zero_inflation, coef=coef, step=step
    )


def _shape_origin(sample: Sample) -> float:
    excess = (sample.sd**2 - sample.mean) / max(sample.mean, 1e-6) ** 2
    return -math.log(np.clip(excess, 0.02, 20))


@defines(
    Kind(
        OUTCOME,
        (_MEAN, Parameter("shape", _CAPPED_LOG, _shape_origin), _ZEROS),
        _inflatable(lambda mean, shape: dist.NegativeBinomial2(mean, shape)),
        discrete=True,
        starts=_zero_start,
    )
)
def negative_binomial(
    formula: str | None = None,
    *,
    mean: Given = None,
    shape: Given = None,
    zero_inflation: Given | bool = False,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A count with variance mean + mean² / shape. The formula gives the log of `mean`.

    `zero_inflation` is as in `poisson`.
    """
    settings = {"mean": mean, "shape": shape, "zero_inflation": zero_inflation}
    return Family.make("negative_binomial", formula=formula, coef=coef, step=step, **settings)


def _trials(settings: Settings, role: str, rows: Rows) -> dict[str, float]:
    if settings.get("trials") is not None:
        return {"trials": settings.get("trials")}
    if rows.response is None:
        raise ModelError("beta_binomial has no data to take its largest value from. Give trials=.")
    return {"trials": max(math.ceil(rows.response.max()), 1)}


def _share_starts(settings: Settings, rows: Rows, constants: Mapping[str, Floats]) -> dict[str, Start]:
    """Start the mean and the precision at their method-of-moments estimates."""
    starts, trials = _zero_start(settings, rows, constants), float(constants["trials"])
    if (known := rows.known()) is None:
        return starts
    share = np.clip(known.mean() / trials, 1e-4, 1 - 1e-4)
    correlation = (known.sd() ** 2 / (trials * share * (1 - share)) - 1) / max(trials - 1, 1)
    return starts | {"mean": Start(logit(share)), "precision": Start(-logit(np.clip(correlation, 0.01, 0.9)))}


def _beta_binomial(mean: jax.Array, precision: jax.Array, trials: int) -> Distribution:
    failure = jnp.maximum(1 - mean, 1e-16)  # the mean rounds to 1 long before it rounds to 0
    return dist.BetaBinomial(mean * precision, failure * precision, trials)


@defines(
    Kind(
        OUTCOME,
        (Parameter("mean", LOGIT), Parameter("precision", _CAPPED_LOG), _ZEROS),
        _inflatable(_beta_binomial),
        lambda settings: (0.0, float(settings.get("trials", math.inf))),
        discrete=True,
        constants=_trials,
        static=("trials",),
        starts=_share_starts,
    )
)
def beta_binomial(
    formula: str | None = None,
    *,
    mean: Given = None,
    precision: Given = None,
    trials: int | None = None,
    zero_inflation: Given | bool = False,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A score from 0 to `trials`, which by default is the largest value in the study.

    The formula gives the logit of `mean`, the expected share of the trials. The law tends to the binomial as
    `precision` grows. `zero_inflation` is as in `poisson`.
    """
    if trials is not None and not (number(trials, "trials").is_integer() and trials >= 1):
        raise ModelError(f"trials must be a whole number of at least 1, not {trials!r}.")
    settings = {"mean": mean, "precision": precision, "zero_inflation": zero_inflation}
    return Family.make(
        "beta_binomial", formula=formula, trials=trials and int(trials), coef=coef, step=step, **settings
    )
