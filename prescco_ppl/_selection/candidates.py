"""The families that are tried for each working model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from .. import families
from .._arrays import Floats
from .._models.families.family import Family
from .._models.formulas.design import quote
from .reading import Reading
from .terms import Forms

_MOST_LEVELS = 12  # of a score that is tried as ordinal
_MOST_TRIALS = 200
_EVENTS_A_PIECE = 15
_POWERS = (0.0, 0.5)  # fixed, since a fitted power and a fitted skewness do much the same thing


@dataclass(frozen=True)
class Candidate:
    """A family, with the terms of its first parameter and of any other that may take a formula."""

    family: Family
    terms: tuple[tuple[str, Forms], ...]
    sites: tuple[str, ...] = ()  # pooled in the fit, and left out of the comparison

    def with_terms(self, terms: Mapping[str, Forms]) -> "Candidate":
        return replace(self, terms=tuple(terms.items()))

    @property
    def working(self) -> Family:
        """The working model, as a user would write it."""
        (_, first), *others = self.terms
        formulas = {name: terms.formula for name, terms in others if terms.forms}
        settings = dict(self.family.settings) | formulas | ({"step": True} if first.step else {})
        formula = " + ".join([first.formula, *(f"(1 | {quote(name)})" for name in self.sites)])
        return getattr(families, self.family.name)(formula, **settings)


def free_parameters(family: Family) -> tuple[str, ...]:
    parameters = family.kind.parameters_of(family)
    return tuple(p.name for p in parameters if family.get(p.name, True) is True)


def time_families(times: Floats, events: int) -> list[Family]:
    if times.min() < 0:
        return [families.normal()]
    pieces = [families.piecewise_exponential(pieces=k) for k in (4, 8) if events >= k * _EVENTS_A_PIECE]
    return [families.weibull(), families.lognormal(), *pieces]


def outcome_families(reading: Reading) -> list[Family]:
    """Those whose bounds will be values that the outcome can take. The first is the surest to fit."""
    positive = reading.least > 0 or (reading.least == 0 and reading.step > 0)
    closed = reading.least == reading.low or math.isfinite(reading.high)
    whole_line = [families.normal(), families.sinh_arcsinh()]
    half_line = [families.lognormal(), families.box_cox(), *(families.sinh_arcsinh(power=p) for p in _POWERS)]
    found = whole_line * (not positive or closed or reading.zero_is_remote) + half_line * positive
    inside = -math.inf < reading.low < reading.least and reading.most < reading.high < math.inf
    if inside and not reading.step:
        found.append(families.scaled_beta(low=reading.low, high=reading.high))
    if reading.is_count and not reading.zero_is_remote:
        found += [families.poisson(), families.negative_binomial()]
        found += [families.negative_binomial(zero_inflation=True)] * (reading.least == 0)
    if reading.is_count and reading.high <= _MOST_TRIALS:
        found.append(families.beta_binomial(trials=int(reading.high)))
    if (
        reading.step == 1
        and reading.least.is_integer()
        and reading.most - reading.least < _MOST_LEVELS
        and reading.is_closed
    ):
        found.append(families.ordinal(levels=range(int(reading.least), int(reading.most) + 1)))
    return found
