"""The fitted law of a patient's outcome, given the follow-up time, status and covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations
from .._models.laws import Laws
from .._models.tails import CENTRE_POINTS, Tail, tail_rule


@dataclass(frozen=True, eq=False)
class Predictive:
    """A censored patient's law is the outcome model's, averaged over the times that are still possible."""

    rows: Observations
    laws: Laws

    @cached_property
    def tail(self) -> Tail:
        censored = self.rows.censored_rows
        return tail_rule(self.laws.time, censored.x, censored.z, censored.horizon, CENTRE_POINTS)

    def cdf(self, values: Floats, before: bool = False) -> Floats:
        """At one value for each row; with `before`, leaving out the chance of that very value."""
        if np.isinf(values).all():  # the open end of a one-sided bound
            return (values > 0) * 1.0
        rows, law = self.rows, self.laws.outcome
        cdf = law.cdf_before if before else law.cdf
        known = cdf(values[~rows.censored], rows.known_rows.z, rows.known_rows.x)
        if not rows.censored.any():
            return known
        nodes = cdf(values[rows.censored], rows.censored_rows.z, self.tail.x)
        return rows.merge(known, np.einsum("ij,ij->i", self.tail.weight, nodes))

    def ranks(self) -> Floats:
        """Of the rows' own outcomes. One that can tie gets a seeded draw from its span of ranks."""
        high = self.cdf(self.rows.y)
        if self.laws.outcome.recording is None:
            return high
        return np.random.default_rng(0).uniform(np.minimum(self.cdf(self.rows.y, True), high), high)
