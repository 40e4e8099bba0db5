"""Families between two limits."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import AffineTransform

from ...._errors import ModelError
from ...formulas.rows import Rows
from ..family import Coefficients, Family, Given, defines
from ..kind import EITHER, LOG, LOGIT, Arrays, Kind, Parameter, Settings
from .location import LOC, SIGMA


def _ends(settings: Settings) -> tuple[float, float]:
    return settings.get("low", -math.inf), settings.get("high", math.inf)


def _limits(settings: Settings, role: str, rows: Rows) -> dict[str, float]:
    return dict(zip(("low", "high"), _ends(settings), strict=True))


def _bounded(parameters: tuple[Parameter, ...], build: Callable[..., Distribution], **more: Any) -> Kind:
    return Kind(EITHER, parameters, build, _ends, constants=_limits, takes=("low", "high"), **more)


def _truncated_normal(loc: jax.Array, scale: jax.Array, low: jax.Array, high: jax.Array) -> Distribution:
    return dist.TwoSidedTruncatedDistribution(dist.Normal(loc, scale), low, high)


def _straighten(xp: ModuleType, standard: Arrays, varying: set[str]) -> Arrays:
    """Reparametrise a truncated normal so that its likelihood stays regular as its scale grows."""
    if len(standard) < 2 or "scale" in varying:
        return standard
    # Past about 150 standard deviations the law has reached its limit, and further out its likelihood
    # is rounding error, which an optimiser would climb.
    scale = standard["scale"] - xp.logaddexp(0.0, 2 * (standard["scale"] - 5)) / 2
    # As the scale grows the law depends on loc / scale² alone; this keeps that ridge straight.
    factor = (1 + xp.exp(2 * scale)) / 2
    return {"loc": standard["loc"] * (factor[..., None] if "loc" in varying else factor), "scale": scale}


@defines(_bounded((LOC, Parameter("scale", LOG, SIGMA.origin)), _truncated_normal, reparametrise=_straighten))
def truncated_normal(
    formula: str | None = None,
    *,
    loc: Given = None,
    scale: Given = None,
    low: float | None = 0.0,
    high: float | None = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A normal time or outcome cut to [low, high]. The formula gives the location before truncation.

    A limit of `None` is no limit.
    """
    settings = {"formula": formula, "loc": loc, "scale": scale, "coef": coef, "step": step}
    return Family.make("truncated_normal", low=low, high=high, **settings)


def _scaled_beta(mean: jax.Array, precision: jax.Array, low: jax.Array, high: jax.Array) -> Distribution:
    return dist.TransformedDistribution(
        dist.Beta(mean * precision, (1 - mean) * precision), AffineTransform(low, high - low)
    )


@defines(_bounded((Parameter("mean", LOGIT), Parameter("precision", LOG, lambda s: 1.0)), _scaled_beta))
def scaled_beta(
    formula: str | None = None,
    *,
    mean: Given = None,
    precision: Given = None,
    low: float = 0.0,
    high: float = 1.0,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A beta time or outcome on (low, high). The formula gives the logit of the mean's place in it."""
    settings = {"formula": formula, "mean": mean, "precision": precision, "coef": coef, "step": step}
    family = Family.make("scaled_beta", low=low, high=high, **settings)
    if not math.isfinite(family.get("high", math.inf) - family.get("low", -math.inf)):
        raise ModelError("scaled_beta needs a finite low and high.")
    return family
