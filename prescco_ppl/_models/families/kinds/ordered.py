"""The proportional-odds family of ordered scores."""

import math
from collections.abc import Mapping
from itertools import pairwise
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from numpyro.distributions import Distribution, constraints
from scipy.special import logit

from ...._arrays import Floats, Mask
from ...._errors import DataError, ModelError
from ...._files.limits import MAX_ORDERED_LEVELS
from ...._numerics.special import Tails, log1mexp
from ...formulas.rows import Rows
from ..family import Coefficients, Family, Given, Numbers, defines, numbers
from ..kind import IDENTITY, OUTCOME, Arrays, Kind, Parameter, Settings, Vector

_NO_MASS = -350.0  # the log mass between levels: nothing in any sum, yet finite in a ratio of masses
_TIE = 1e-10  # log odds that differ by less than this are taken to be equal


class Ordinal(Distribution):
    """The law on whole-number `levels` with logit P(Y ≤ levels[k]) = cuts[k] − loc.

    `loc` has any shape, `levels` has shape (levels,) and `cuts` has shape (levels − 1,).
    """

    pytree_data_fields = ("loc", "cuts", "levels")
    pytree_aux_fields = ("least", "greatest")

    def __init__(self, loc: jax.Array, cuts: jax.Array, levels: jax.Array, least: int, greatest: int) -> None:
        self.loc, self.cuts, self.levels, self.least, self.greatest = loc, cuts, levels, least, greatest
        super().__init__(jnp.shape(loc), validate_args=False)

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.integer_interval(self.least, self.greatest)

    def log_prob(self, value: jax.Array) -> jax.Array:
        at = jnp.asarray(value)[..., None] == self.levels
        upper, lower = (jnp.sum(jnp.where(part, self.cuts, 0.0), -1) for part in (at[..., :-1], at[..., 1:]))
        # A difference of two logistic cdfs is the product of these three factors, which lose no digits.
        below = jnp.where(at[..., -1], 0.0, log_sigmoid(upper - self.loc))
        above = jnp.where(at[..., 0], 0.0, log_sigmoid(self.loc - lower))
        width = jnp.sum(jnp.where(at[..., 1:-1], log1mexp(-jnp.diff(self.cuts)), 0.0), -1)
        return jnp.where(at.any(-1), below + above + width, _NO_MASS)

    def log_tails(self, value: jax.Array) -> Tails:
        value = jnp.asarray(value)[..., None]
        cut = jnp.sum(jnp.where((value >= self.levels[:-1]) & (value < self.levels[1:]), self.cuts, 0.0), -1)
        return log_sigmoid(cut - self.loc), log_sigmoid(self.loc - cut)

    def at_log_tails(self, at: Tails) -> jax.Array:
        passed = (self.loc + at[0] - at[1] - _TIE)[..., None] > self.cuts
        return self.least + jnp.sum(passed * jnp.diff(self.levels), -1)

    @property
    def mean(self) -> jax.Array:
        beyond = jax.nn.sigmoid(jnp.asarray(self.loc)[..., None] - self.cuts)
        return self.least + jnp.sum(beyond * jnp.diff(self.levels), -1)


def _levels(settings: Settings, rows: Rows) -> Floats:
    """The values that the score can take."""
    given, cuts, y = settings.get("levels"), settings.get("cuts"), rows.response
    if y is None:
        if given is None and cuts is None:
            raise ModelError("ordinal has no data to take its levels from. Give levels= and cuts=.")
        return np.array(given or range(len(cuts) + 1), float)
    if (stray := y != np.round(y) if given is None else ~np.isin(y, given)).any():
        raise DataError(
            f"The ordinal outcome is not {'a whole number' if given is None else f'one of {list(given)}'} in "
            f"{rows.name(stray)}. Correct those rows or `levels`, or use a continuous family."
        )
    levels = np.unique(y) if given is None else np.array(given, float)
    if not 2 <= len(levels) <= MAX_ORDERED_LEVELS:
        raise DataError(
            f"ordinal serves from 2 to {MAX_ORDERED_LEVELS} levels, but the outcome has {len(levels)}. Use a "
            "family of counts, or a continuous one with outcome_step=1."
        )
    if cuts is not None and len(cuts) != len(levels) - 1:
        raise ModelError(
            f"The {len(cuts)} cuts of ordinal make {len(cuts) + 1} levels, but the outcome has the "
            f"{len(levels)} values {levels.astype(int).tolist()}. Give levels=, or correct the cuts."
        )
    return levels


def _estimable(seen: Mask) -> Mask:
    """Which of the first cut and the inner levels' widths the rows with a known time can estimate.

    An inner level that none of them has keeps its starting width. So does the first or last one seen, if it
    is an inner level, because then its width only divides it from the unseen levels beyond.
    """
    places = np.arange(len(seen))
    inside = seen & (places > places[seen].min()) & (places < places[seen].max())
    return np.r_[True, inside[1:-1]]


def _constants(settings: Settings, role: str, rows: Rows) -> dict[str, Floats]:
    levels = _levels(settings, rows)
    constants = {"levels": levels, "least": levels[0], "greatest": levels[-1]}
    if settings.get("cuts") is not None:
        return constants | {"cuts": np.array(settings.get("cuts"))}
    counts: Floats = np.ones(len(levels))
    seen: Mask = counts > 0
    if rows.response is not None and (known := rows.known()) is not None:
        totals = np.bincount(np.searchsorted(levels, rows.response), rows.counts, len(levels))
        counts, seen = np.maximum(totals, 0.5), np.isin(levels, known.values)
    if seen.sum() < 2:
        raise DataError(
            "The ordinal outcome has a single value among the patients whose time is known, so its "
            "cut-points cannot be estimated. Check the outcome and the event column."
        )
    cuts = logit(np.cumsum(counts)[:-1] / counts.sum())
    origin = np.r_[cuts[0], np.log(np.diff(cuts))]
    return constants | {"cuts.origin": origin, "cuts.mixing": np.eye(len(cuts))[:, _estimable(seen)]}


def _cuts(xp: ModuleType, constants: Arrays, mixed: Any) -> Any:
    """Increasing cut-points, from the first and the logs of the distances between them."""
    free = constants["cuts.origin"] + mixed
    return xp.cumsum(xp.concatenate([free[..., :1], xp.exp(free[..., 1:])], -1), -1)


def _labels(constants: Mapping[str, Floats]) -> list[str]:
    return [f"{below:.0f}|{above:.0f}" for below, above in pairwise(constants["levels"])]


def _support(settings: Settings) -> tuple[float, float]:
    levels = settings.get("levels", (-math.inf, math.inf))
    return float(levels[0]), float(levels[-1])


def _increasing(given: Numbers, what: str, least: int) -> tuple[float, ...] | None:
    values = numbers(given, what)
    if values is not None and not (
        len(values) >= least and np.isfinite(values).all() and (np.diff(values) > 0).all()
    ):
        raise ModelError(f"The {what} of ordinal must be {least} or more increasing numbers, not {given!r}.")
    return values


@defines(
    Kind(
        OUTCOME,
        (Parameter("loc", IDENTITY),),
        Ordinal,
        _support,
        discrete=True,
        constants=_constants,
        takes=("levels", "cuts"),
        static=("least", "greatest"),
        vector=Vector("cuts", _cuts, _labels, holds_intercept=True),
    )
)
def ordinal(
    formula: str | None = None,
    *,
    loc: Given = None,
    levels: Numbers = None,
    cuts: Numbers = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """An ordered score with proportional odds: logit P(y ≤ a level) is that level's cut minus `loc`.

    The formula gives `loc`, and the cut-points take the place of its intercept. `levels` are the whole
    numbers that the score can take, by default those in the study. `cuts` fixes the cut-points; as the true
    law of a simulation its levels then default to 0, 1, ….
    """
    values, cuts = _increasing(levels, "levels", 2), _increasing(cuts, "cuts", 1)
    if values and not all(value.is_integer() for value in values):
        raise ModelError(f"The levels of ordinal must be whole numbers, not {levels!r}. Recode the score.")
    if values and cuts and len(cuts) != len(values) - 1:
        raise ModelError(f"ordinal needs {len(values) - 1} cuts for {len(values)} levels, not {len(cuts)}.")
    levels = values and tuple(map(int, values))
    return Family.make("ordinal", formula=formula, loc=loc, levels=levels, cuts=cuts, coef=coef, step=step)
