"""The law of an outcome that is a warp of its model's value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .law import Law, Times
from .program import unpack
from .recording import Recording
from .warp import PARAMETER, Warp, latent_knots, staircase

_COUNTED = 5  # the location and the scale, and about three for the penalised bends


@dataclass(frozen=True, eq=False)
class WarpedLaw(Law):
    """Its probabilities and quantiles are the latent law's, with the warp applied outside compiled code."""

    @classmethod
    def of(cls, law: Law, stated: Recording) -> "WarpedLaw":
        """The law under its own warp if it has learnt one, and otherwise rounded to the stated values."""
        constants = law.constants if "warp.y" in law.constants else law.constants | staircase(stated.piles)
        ties = stated.ties or Warp(constants["warp.y"], constants["warp.u"]).piles
        shapes = tuple((name, constants[name].shape) for name in sorted(constants))
        program = replace(law.program, constants=shapes, warped="tied" if ties else "untied")
        return cls(program, law.theta, constants, law.names, law.penalty, law.pools, law.design, stated)

    @cached_property
    def warp(self) -> Warp:
        bends = unpack(self.program.parameters, self.theta).get(PARAMETER, ())
        return Warp(self.constants["warp.y"], latent_knots(np, self.constants, bends))

    @cached_property
    def recording(self) -> Recording:
        return self.stated if self.stated.listed else replace(self.stated, piles=self.warp.piles)

    @property
    def size(self) -> float:
        """A learnt warp took a parameter from the ranks for each piece. Some are counted already."""
        return super().size + max(float(self.constants.get("warp.pieces", 0)) - _COUNTED, 0.0)

    def latent_span(self, value: ArrayLike) -> tuple[Floats, Floats]:
        """The latent values below which the outcome is less than `value`, and at most `value`."""
        value, low, high, step = np.asarray(value, float), self.stated.low, self.stated.high, self.stated.step
        first, last = self.stated.ceil(np, value), self.stated.floor(np, value)
        below, above = self.warp.latent(first - step / 2, "left"), self.warp.latent(last + step / 2)
        return (
            np.select([first <= low, first > high], [-np.inf, np.inf], below),
            np.select([last < low, last >= high], [-np.inf, np.inf], above),
        )

    def recorded(self, latent: Floats) -> Floats:
        """The outcome that each latent value is recorded as."""
        return self.recording.tidy(self.warp.outcome(latent))

    def log_survival(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self.latent.log_survival(self.latent_span(value)[1], z, x)

    def cdf_before(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self.latent.cdf(self.latent_span(value)[0], z, x)

    def bounds(self, z: Floats, x: Times = None) -> list[Floats]:
        return [self.recorded(end) for end in self.latent.bounds(z, x)]

    def inverse_survival(
        self, log_survival: ArrayLike, z: Floats, x: Times = None, tolerance: float = 1e-9
    ) -> Floats:
        return self.recorded(self.latent.inverse_survival(log_survival, z, x, tolerance))
