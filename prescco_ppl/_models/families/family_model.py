"""A family with its formulas: from the parameters and the covariates to the linear predictors, and back.

Each formula's coefficients are fitted as standardised values u, with coefficients = origin + mixing · u,
where the mixing makes the design's columns orthonormal. So the units of a column change nothing, and one
weak normal prior on u suits every data set.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ..._arrays import Floats
from .. import warp
from ..formulas.design import Coded, DesignMatrix
from ..formulas.matrix import Block, Matrix
from ..formulas.smooths import Smooth, splines_of
from .response import Response

Named = Mapping[str, Any]  # arrays by name, of NumPy or of JAX


@dataclass(frozen=True)
class SiteTerm:
    """A random intercept `(1 | column)`.

    Each site's effect is a shared standard deviation times a standard normal value.
    """

    name: str
    column: int
    count: int
    coded: bool  # whether z holds the sites' positions; otherwise their numbers, which are a constant

    @property
    def sd(self) -> str:
        return f"sd({self.name})"

    @property
    def effects(self) -> str:
        return f"effect({self.name})"

    def indicators(self, constants: Named, z: Floats) -> Floats:
        site = z[:, self.column]
        place = site if self.coded else np.searchsorted(constants[f"{self.effects}.sites"], site)
        return (place.clip(0, self.count - 1) == np.arange(self.count)[:, None]) * 1.0


@dataclass(frozen=True)
class Slot:
    """How one parameter gets its value: from a design, as one free number, or fixed."""

    name: str
    reported_as: str
    design: DesignMatrix | None
    free: bool
    step: bool = False
    smooths: tuple[Smooth, ...] = ()
    sites: tuple[SiteTerm, ...] = ()

    @property
    def smooth(self) -> str:
        """The name of the smooth terms' coefficients, which also begins the names of their constants."""
        return "smooth" if self.reported_as == "coef" else f"{self.reported_as}_smooth"

    def coefficients(self, xp: ModuleType, sampled: Named, constants: Named) -> dict[str, Any]:
        """The coefficients of the plain terms, the smooth terms and the sites, in the matrix's order."""
        found = {self.reported_as: constants[f"{self.name}.origin"]}
        if self.free:
            step = sampled[f"standard_{self.name}"] @ constants[f"{self.name}.mixing"].T
            found[self.reported_as] = found[self.reported_as] + step
        if self.smooths:
            found[self.smooth] = constants[f"{self.smooth}.sd"] * sampled[f"standard_{self.smooth}"]
        for term in self.sites:
            sd = xp.exp(constants[f"{term.sd}.origin"] + sampled[f"standard_{term.sd}"])
            found[term.effects] = sd[..., None] * sampled[f"standard_{term.effects}"]
        return found

    def chain(self, slopes: Floats, sampled: Named, constants: Named) -> Iterator[tuple[str, Floats]]:
        """From derivatives in the coefficients, as (columns, rows), to those in each standardised value."""
        start = len(constants[f"{self.name}.origin"])
        if self.free:
            yield f"standard_{self.name}", constants[f"{self.name}.mixing"].T @ slopes[:start]
        if self.smooths:
            sds = constants[f"{self.smooth}.sd"]
            yield f"standard_{self.smooth}", sds[:, None] * slopes[start : (start := start + len(sds))]
        for term in self.sites:
            sd = np.exp(constants[f"{term.sd}.origin"] + sampled[f"standard_{term.sd}"])
            own = sd * slopes[start : (start := start + term.count)]
            yield f"standard_{term.effects}", own
            yield f"standard_{term.sd}", sampled[f"standard_{term.effects}"][None] @ own


@dataclass(frozen=True)
class FamilyModel:
    """The structure of a family's model. The numbers that it learnt from a study are in `constants`."""

    name: str
    time: str
    covariates: tuple[str, ...]
    slots: tuple[Slot, ...]
    static: tuple[tuple[str, int], ...] = ()

    @property
    def smooth_names(self) -> list[str]:
        return [slot.smooth for slot in self.slots if slot.smooths]

    @property
    def site_terms(self) -> tuple[SiteTerm, ...]:
        return self.slots[0].sites

    @cached_property
    def varying(self) -> list[Slot]:
        """The parameters that have a formula."""
        return [slot for slot in self.slots if slot.design is not None]

    @cached_property
    def response(self) -> Response:
        single = tuple(slot.name for slot in self.slots if slot.free and slot.design is None)
        return Response(self.name, tuple(slot.name for slot in self.varying), single, self.static)

    def matrix(self, slot: Slot, constants: Named, z: Floats, x: Floats) -> Matrix:
        """A formula's matrix, for z (rows, covariates) and x (rows, times)."""
        assert slot.design is not None
        state, columns = dict(constants), dict(zip(self.covariates, z.T, strict=True))
        timed = {name: column[:, None] for name, column in columns.items()} | {self.time: x}
        blocks: dict[Coded, Block] = {}

        def block(coded: Coded) -> Block:
            if coded not in blocks:
                values = coded.values(timed if self.time in coded.factor.variables else columns, state)
                blocks[coded] = Block(coded, np.moveaxis(values, -1, 0))
            return blocks[coded]

        terms = [[block(coded) for coded in term] for term in slot.design.terms]
        if slot.step:
            terms.append([Block("step", (x[None] >= constants["horizon"]) * 1.0)])
        for number, (smooth, spline) in enumerate(splines_of(slot.smooths, constants, slot.smooth)):
            values = smooth.factor.evaluate(timed if self.time in smooth.factor.variables else columns, state)
            terms.append([Block(number, spline.columns(values)), *map(block, smooth.by)])
        terms += [[Block(term, term.indicators(constants, z))] for term in slot.sites]
        matrix, plain = Matrix.of(terms, x.shape), len(constants[f"{slot.name}.origin"])
        if f"{slot.name}.centre" in constants and self.response.kind.fitted_vector(constants):
            matrix.centre[:plain] = constants[f"{slot.name}.centre"]
        if slot.smooths:
            centre = constants[f"{slot.smooth}.centre"]
            matrix.centre[plain : plain + len(centre)] = centre
        return matrix

    def reparametrised(self, xp: ModuleType, sampled: Named) -> Named:
        """The standardised values that the formulas and the response read, from those that are fitted."""
        if (change := self.response.kind.reparametrise) is None:
            return sampled
        standard = {slot.name: sampled[f"standard_{slot.name}"] for slot in self.slots if slot.free}
        moved = change(xp, standard, set(self.response.varying))
        return {**sampled, **{f"standard_{name}": value for name, value in moved.items()}}

    def reported(self, sampled: Named, constants: Named) -> list[Floats]:
        """The parameters as a user reads them. Each of `sampled` has a first axis, for several values."""
        sampled = self.reparametrised(np, sampled)
        fitted = self.response.shared(np, sampled, constants)
        for slot in self.varying:
            fitted |= slot.coefficients(np, sampled, constants)
        names = [slot.reported_as for slot in self.slots if slot.free]
        if vector := self.response.kind.fitted_vector(constants):
            names.append(vector.name)
            if (centre := constants.get(f"{self.slots[0].name}.centre")) is not None:
                fitted[vector.name] = fitted[vector.name] + (fitted["coef"] @ centre)[..., None]
        found = [fitted[name] for name in (*names, *self.smooth_names)]
        if warp.PARAMETER in sampled:
            found.append(sampled[warp.PARAMETER])
        found += [np.exp(constants[f"{t.sd}.origin"] + sampled[f"standard_{t.sd}"]) for t in self.site_terms]
        return found + [fitted[term.effects] for term in self.site_terms]

    def sites(self, constants: Named) -> list[tuple[str, tuple[int, ...], float]]:
        """The name, the shape and the prior's standard deviation of each standardised parameter."""
        sites = [
            (f"standard_{slot.name}", constants[f"{slot.name}.origin"].shape, 2.5 if i else 10.0)
            for i, slot in enumerate(self.slots)
            if slot.free
        ]
        if vector := self.response.kind.fitted_vector(constants):
            sites.append((f"standard_{vector.name}", constants[f"{vector.name}.mixing"].shape[1:], 10.0))
        sites += [(f"standard_{name}", constants[f"{name}.sd"].shape, 1.0) for name in self.smooth_names]
        if "warp.modes" in constants:
            sites.append((warp.PARAMETER, constants["warp.modes"].shape[1:], 1.0))
        sites += [(f"standard_{term.sd}", (), 1.5) for term in self.site_terms]
        return sites + [(f"standard_{term.effects}", (term.count,), 1.0) for term in self.site_terms]
