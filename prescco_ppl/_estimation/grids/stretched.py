"""The allowance, in the estimating equation, for the error in a penalty's effects."""

from dataclasses import dataclass

from ..._arrays import Floats
from .terms import Group, Terms


@dataclass(frozen=True, eq=False)
class Stretched:
    """The terms for a score that is `factor` times as far from zero as the fitted law says."""

    terms: Terms
    factor: float

    def totals(self, threshold: float, group: Group) -> Floats:
        return self.terms.totals(threshold / self.factor, group)

    def rows(self, threshold: float, group: Group) -> Floats:
        return self.terms.rows(threshold / self.factor, group)
