"""The programs that run a family's model in compiled code."""

from dataclasses import fields, replace
from functools import cached_property

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from ..program import Program, unpack
from .family import Family
from .family_model import FamilyModel


class FamilyProgram(Program):
    """A family's program, which builds the response without priors or NumPyro's handlers.

    That saves time, because every kernel traces the response anew.
    """

    model: FamilyModel

    @property
    def is_cacheable(self) -> bool:
        """Whether the compiled code is free of values that may have been read from a study's rows.

        Knots and scalings are arguments of the code. But the code itself holds the levels of a numeric
        category, the ends of a discrete family, and the limits of a recording, which `auto` may have learnt.
        """
        limits = self.recording.low, self.recording.high
        return (
            self._categories() <= {name for name, is_text in self.covariates if is_text}
            and not (self.model.static and Family(self.model.name).kind.discrete)
            and all(abs(limit) in (0, jnp.inf) for limit in limits)
        )

    def _categories(self) -> set[str | None]:
        """The columns whose levels are part of the compiled code."""
        designs = [slot.design for slot in self.model.slots if slot.design]
        categories = {c.factor.column for d in designs for term in d.terms for c in term if c.levels}
        for smooth in (smooth for slot in self.model.slots for smooth in slot.smooths):
            categories |= {c.factor.column for c in smooth.by if c.levels}
            categories |= {smooth.factor.column for _ in smooth.levels}
        return categories

    @cached_property
    def without_formulas(self) -> Program | None:
        if not self.model.smooth_names:
            return None
        same = _WithoutFormulas(*(getattr(self, field.name) for field in fields(self)))
        return replace(same, covariates=tuple((name, False) for name in self.model.varying))

    def formulas(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> list[jax.Array]:
        sampled, known = unpack(self.parameters, theta), unpack(self.constants, constants)
        return self.model.formulas(sampled, known, x, jnp.asarray(z, float))

    def stated(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> Distribution:
        sampled, known = unpack(self.parameters, theta), unpack(self.constants, constants)
        return self.model.response(sampled, known, self.formulas(theta, constants, x, z))


class _WithoutFormulas(FamilyProgram):
    """The same family, whose z holds the values of the formulas in place of the covariates."""

    def _categories(self) -> set[str | None]:
        return set()

    @cached_property
    def without_formulas(self) -> None:
        return None

    def formulas(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> list[jax.Array]:
        return [jnp.broadcast_to(z[..., j], x.shape) for j in range(len(self.covariates))]
