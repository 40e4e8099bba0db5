"""A family's distribution, given its linear predictors. This is all of a family that is ever compiled."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from ..program import Program, unpack
from .family import Family
from .kind import Arrays, Kind


@dataclass(frozen=True)
class Response:
    """A family without its formulas, and so the same for every study."""

    name: str
    varying: tuple[str, ...]  # the parameters that have a formula
    single: tuple[str, ...]  # those that are one fitted number
    static: tuple[tuple[str, int], ...] = ()

    @cached_property
    def kind(self) -> Kind:
        return Family(self.name).kind

    @property
    def takes(self) -> list[str]:
        """The names of all that the family's distribution can be built from."""
        kind = self.kind
        return [*(p.name for p in kind.parameters), *kind.takes, *([kind.vector.name] if kind.vector else [])]

    @property
    def reads(self) -> set[str]:
        """The names of the constants and standardised values that it may need."""
        forms = "{}", "standard_{}", "{}.origin", "{}.mixing"
        return {form.format(name) for name in self.takes if name not in self.varying for form in forms}

    def shared(
        self, xp: ModuleType, sampled: Mapping[str, Any], constants: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The fitted parameters that all rows share, from their standardised values."""
        fitted = {
            name: self.kind.link(name).inverse(xp, constants[f"{name}.origin"] + sampled[f"standard_{name}"])
            for name in self.single
        }
        if vector := self.kind.fitted_vector(constants):
            mixed = sampled[f"standard_{vector.name}"] @ constants[f"{vector.name}.mixing"].T
            fitted[vector.name] = vector.value(xp, constants, mixed)
        return fitted

    def __call__(self, sampled: Arrays, constants: Arrays, predictors: jax.Array) -> Distribution:
        """The last axis of `predictors` has an entry for each of `varying`."""
        known = {**constants, **self.shared(jnp, sampled, constants)}
        for j, name in enumerate(self.varying):
            known[name] = self.kind.link(name).inverse(jnp, predictors[..., j])
        given = {name: known[name] for name in self.takes if name in known}
        return self.kind.build(**given, **dict(self.static))


class ResponseProgram(Program):
    """A program whose z holds linear predictors, and whose parameters are those that all rows share."""

    model: Response

    @property
    def is_cacheable(self) -> bool:
        """Whether the compiled code is free of data. A discrete family's holds the ends of its scale."""
        return not (self.model.static and self.model.kind.discrete)

    @property
    def is_like_time(self) -> bool:
        """Whether a time model could have this program."""
        return "time" in self.model.kind.roles and not (self.ties or self.warped)

    def stated(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> Distribution:
        predictors = jnp.broadcast_to(z, (*x.shape, z.shape[-1]))
        return self.model(unpack(self.parameters, theta), unpack(self.constants, constants), predictors)
