"""The NumPyro model of a family.

Each formula's coefficients are sampled as standardised values u, with coefficients = origin + mixing · u,
where the mixing makes the design's columns orthonormal. So the units of a column change nothing, and one
weak prior on u suits every data set.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..._arrays import Floats
from .. import warp
from ..formulas.design import DesignMatrix
from ..formulas.predictors import TracedColumns, linear_predictor
from ..formulas.smooths import Smooth, smooth_sum
from .family import Family
from .kind import Arrays


@dataclass(frozen=True)
class Slot:
    """How one parameter gets its value: from a design, as one free number, or fixed."""

    name: str
    reported_as: str
    design: DesignMatrix | None
    free: bool
    step: bool = False
    smooths: tuple[Smooth, ...] = ()

    @property
    def smooth(self) -> str:
        """The name of the smooth terms' coefficients, which also begins the names of their constants."""
        return "smooth" if self.reported_as == "coef" else f"{self.reported_as}_smooth"

    def smooth_total(self, known: dict[str, jax.Array], columns: TracedColumns) -> jax.Array:
        """The sum of the smooth terms. Those without the time are evaluated once for all of a row's nodes."""
        z = columns.z
        untimed = TracedColumns(columns.time, list(columns.positions), jnp.zeros(z.shape[:-1]), z)
        return smooth_sum(self.smooths, lambda timed: columns if timed else untimed, known, self.smooth)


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

    def at_rows(self, known: Arrays, z: jax.Array) -> jax.Array:
        site = z[..., self.column]
        place = (
            site.astype(int) if self.coded else jnp.sum(known[f"{self.effects}.sites"] < site[..., None], -1)
        )
        return jnp.take(known[self.effects], place, mode="clip")


@dataclass(frozen=True)
class FamilyModel:
    """The NumPyro model of a family."""

    name: str
    role_site: str
    time: str
    covariates: tuple[str, ...]
    slots: tuple[Slot, ...]
    static: tuple[tuple[str, int], ...] = ()
    site_terms: tuple[SiteTerm, ...] = ()

    @property
    def smooth_names(self) -> list[str]:
        return [slot.smooth for slot in self.slots if slot.smooths]

    @property
    def varying(self) -> list[str]:
        """The parameters that have a formula."""
        return [slot.name for slot in self.slots if slot.design is not None]

    def _parameters(self, sampled: Arrays, constants: Arrays) -> dict[str, jax.Array]:
        """The fitted parameters as they are reported, from the standardised values of each."""
        kind, fitted = Family(self.name).kind, {}
        standard = {slot.name: sampled[f"standard_{slot.name}"] for slot in self.slots if slot.free}
        moved = kind.reparametrise(standard, {slot.name for slot in self.slots if slot.design})
        for slot in (slot for slot in self.slots if slot.free):
            origin, step = constants[f"{slot.name}.origin"], moved[slot.name]
            if slot.design is None:
                fitted[slot.name] = kind.link(slot.name).inverse(origin + step)
            else:
                fitted[slot.reported_as] = origin + constants[f"{slot.name}.mixing"] @ step
        if (vector := kind.vector) and f"{vector.name}.mixing" in constants:
            mixed = constants[f"{vector.name}.mixing"] @ sampled[f"standard_{vector.name}"]
            fitted[vector.name] = vector.value(constants, mixed)
            if f"{(main := self.slots[0].name)}.centre" in constants:
                coef = fitted.get("coef", constants[f"{main}.origin"])
                fitted[vector.name] += constants[f"{main}.centre"] @ coef
        for name in self.smooth_names:
            fitted[name] = constants[f"{name}.sd"] * sampled[f"standard_{name}"]
        if warp.PARAMETER in sampled:
            fitted["transform"] = sampled[warp.PARAMETER]
        for term in self.site_terms:
            fitted[term.sd] = jnp.exp(constants[f"{term.sd}.origin"] + sampled[f"standard_{term.sd}"])
        for term in self.site_terms:
            fitted[term.effects] = fitted[term.sd] * sampled[f"standard_{term.effects}"]
        return fitted

    def formulas(
        self, sampled: Arrays, constants: dict[str, jax.Array], x: jax.Array, z: jax.Array
    ) -> list[jax.Array]:
        """Each parameter that has a formula, for x (rows,) and z (rows, covariates) or (covariates,)."""
        kind, known = Family(self.name).kind, constants | self._parameters(sampled, constants)
        columns, values = TracedColumns(self.time, self.covariates, x, z), []
        for slot in self.slots:
            if slot.design is None:
                continue
            coef = known[slot.reported_as if slot.free else f"{slot.name}.origin"]
            total = linear_predictor(slot.design, coef, columns, constants)
            if slot.smooths:
                total += slot.smooth_total(known, columns)
            if slot.step:
                total += (x >= constants["horizon"]) * coef[-1]
            for term in self.site_terms if slot is self.slots[0] else ():
                total += term.at_rows(known, z)
            values.append(jnp.broadcast_to(kind.link(slot.name).inverse(total), x.shape))
        return values

    def response(
        self, sampled: Arrays, constants: dict[str, jax.Array], formulas: list[jax.Array]
    ) -> Distribution:
        """The law of the response, given the values of `formulas`."""
        kind, known = Family(self.name).kind, constants | self._parameters(sampled, constants)
        known |= dict(zip(self.varying, formulas, strict=True))
        names = [
            *(slot.name for slot in self.slots),
            *kind.takes,
            *([kind.vector.name] if kind.vector else []),
        ]
        return kind.build(**{name: known[name] for name in names if name in known}, **dict(self.static))

    def __call__(self, x: jax.Array, z: Arrays, constants: dict[str, jax.Array]) -> None:
        sampled = {
            site: numpyro.sample(site, dist.Normal(0.0, sd).expand(shape).to_event())
            for site, shape, sd in self.sites(constants)
        }
        for name, value in self._parameters(sampled, constants).items():
            numpyro.deterministic(name, value)
        table = jnp.stack([*(z[name] for name in self.covariates), x], -1)  # with x it is never empty
        numpyro.sample(
            self.role_site, self.response(sampled, constants, self.formulas(sampled, constants, x, table))
        )

    def sites(self, constants: Mapping[str, Floats | jax.Array]) -> list[tuple[str, tuple[int, ...], float]]:
        """The name, the shape and the prior's standard deviation of each standardised parameter."""
        sites = [
            (f"standard_{slot.name}", constants[f"{slot.name}.origin"].shape, 2.5 if i else 10.0)
            for i, slot in enumerate(self.slots)
            if slot.free
        ]
        if (vector := Family(self.name).kind.vector) and f"{vector.name}.mixing" in constants:
            sites.append((f"standard_{vector.name}", constants[f"{vector.name}.mixing"].shape[1:], 10.0))
        sites += [(f"standard_{name}", constants[f"{name}.sd"].shape, 1.0) for name in self.smooth_names]
        if "warp.modes" in constants:
            sites.append((warp.PARAMETER, constants["warp.modes"].shape[1:], 1.0))
        sites += [(f"standard_{term.sd}", (), 1.5) for term in self.site_terms]
        return sites + [(f"standard_{term.effects}", (term.count,), 1.0) for term in self.site_terms]
