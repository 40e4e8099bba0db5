"""Building a family's NumPyro model from its constants.

Each formula's coefficients are sampled as standardised values u, with coefficients = origin + mixing · u,
where the mixing makes the design's columns orthonormal. So the units of a column change nothing, and one
weak prior on u suits every data set.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from .._arrays import Floats
from .._data.limits import MAX_PARAMETERS
from .._data.schema import Covariate
from .._errors import ModelError
from .family import Family
from .formulas import DesignMatrix, design_of, factors_of
from .kind import Arrays
from .law import Law
from .program import Program, size_of

_STEP = "beyond horizon"


@dataclass(frozen=True)
class Context:
    """What a model is bound to, apart from the rows."""

    role: str  # "outcome", "time" or "censoring"
    time: str
    covariates: tuple[Covariate, ...]
    default_formula: str
    horizon: float | None

    @property
    def columns(self) -> tuple[tuple[str, bool], ...]:
        return tuple((covariate.name, covariate.levels is not None) for covariate in self.covariates)


@dataclass(frozen=True)
class Slot:
    """How one parameter gets its value: from a design, as one free number, or fixed."""

    name: str
    reported_as: str
    design: DesignMatrix | None
    free: bool
    step: bool = False


@dataclass(frozen=True)
class FamilyModel:
    """The NumPyro model of a family."""

    name: str
    role_site: str
    time: str
    slots: tuple[Slot, ...]
    static: tuple[tuple[str, int], ...] = ()

    def blocks(
        self, xp: Any, slot: Slot, x: Any, z: Mapping[str, Any], constants: dict[str, Any]
    ) -> list[Any]:
        assert slot.design is not None
        blocks = slot.design.blocks(xp, {**z, self.time: x}, constants, len(x))
        return [*blocks, (x >= constants["horizon"])[:, None] * 1.0] if slot.step else blocks

    def __call__(self, x: jax.Array, z: Arrays, constants: dict[str, jax.Array]) -> None:
        kind = Family(self.name).kind
        links = {parameter.name: parameter.link for parameter in kind.parameters}
        values = {key: constants[key] for key in kind.takes if key in constants}
        standard: Arrays = {
            slot.name: _standard(slot.name, 2.5 if i else 10.0, constants[f"{slot.name}.origin"].shape)
            for i, slot in enumerate(self.slots)
            if slot.free
        }
        standard = kind.reparametrise(standard, {slot.name for slot in self.slots if slot.design})
        for slot in self.slots:
            name, link = slot.name, links[slot.name]
            if slot.design is None and not slot.free:
                values[name] = constants[name]
            elif slot.design is None:
                values[name] = numpyro.deterministic(
                    name, link.inverse(constants[f"{name}.origin"] + standard[name])
                )
            else:
                coef = constants[f"{name}.origin"]
                if slot.free:
                    coef = numpyro.deterministic(
                        slot.reported_as, coef + constants[f"{name}.mixing"] @ standard[name]
                    )
                total, start = jnp.zeros(()), 0
                for block in self.blocks(jnp, slot, x, z, constants):
                    total = total + jnp.sum(block * coef[start : start + block.shape[1]], -1)
                    start += block.shape[1]
                values[name] = link.inverse(total)
        if kind.vector and (mixing := constants.get(f"{kind.vector.name}.mixing")) is not None:
            name = kind.vector.name
            free = _standard(name, 10.0, mixing.shape[1:])
            values[name] = numpyro.deterministic(name, kind.vector.value(constants, mixing @ free))
        numpyro.sample(self.role_site, kind.build(**values, **dict(self.static)))


def _standard(name: str, sd: float, shape: tuple[int, ...]) -> jax.Array:
    return numpyro.sample(f"standard_{name}", dist.Normal(0.0, sd).expand(shape).to_event())


def structure_of(family: Family, context: Context) -> FamilyModel:
    """The model of a family, but for its static constants."""
    kind, is_outcome = family.kind, context.role == "outcome"
    if ("outcome" if is_outcome else "time") not in kind.roles:
        raise ModelError(f"The family {family.name} cannot be the {context.role} model.")
    if family.get("step") and (context.horizon is None or not is_outcome):
        raise ModelError(
            "step=True is for an outcome model with a horizon. Set a horizon, or leave the step out."
        )
    slots = []
    for i, parameter in enumerate(kind.parameters_of(family)):
        name = parameter.name
        value = family.get(name, None if i else family.get("formula", context.default_formula))
        if not isinstance(value, str):
            slots.append(Slot(name, name, None, value is None or value is True))
            continue
        if not is_outcome and any(context.time in factor.variables for factor in factors_of(value)):
            raise ModelError(
                f"The {context.role} model's formula {value!r} uses {context.time!r}, its own response."
            )
        design = design_of(value, context.covariates)
        if i:
            slots.append(Slot(name, parameter.link.prefix + name, design, True))
        else:
            slots.append(Slot(name, "coef", design, family.get("coef") is None, bool(family.get("step"))))
    return FamilyModel(family.name, "y" if is_outcome else "t", context.time, tuple(slots))


def columns_of(context: Context, z: Floats) -> dict[str, Floats]:
    return {covariate.name: z[:, j] for j, covariate in enumerate(context.covariates)}


def column_names(slot: Slot, context: Context, x: Floats, z: Floats, constants: dict[str, Any]) -> list[str]:
    assert slot.design is not None
    columns = {**columns_of(context, z), context.time: x}
    with np.errstate(all="ignore"):
        if (width := slot.design.width(columns, constants)) > MAX_PARAMETERS:
            raise ModelError(
                f"The {context.role} model has {width} coefficients, over the limit of {MAX_PARAMETERS}. "
                "Merge categories, or use a formula with fewer interactions."
            )
        return (
            slot.design.names({name: column[:1] for name, column in columns.items()}, constants)
            + [_STEP] * slot.step
        )


def build_family(family: Family, context: Context, constants: dict[str, Floats]) -> Law:
    """The law of a family with learnt or saved constants, at its starting values."""
    static = tuple((name, int(constants[name])) for name in family.kind.static)
    model, layout, names = replace(structure_of(family, context), static=static), [], []
    for slot in model.slots:
        if slot.free:
            layout.append((f"standard_{slot.name}", constants[f"{slot.name}.origin"].shape))
        if slot.free and slot.design is None:
            names.append(slot.name)
        elif slot.free:
            columns = column_names(
                slot, context, np.ones(1), np.ones((1, len(context.covariates))), dict(constants)
            )
            names += [f"{slot.reported_as}[{column}]" for column in columns]
    vector = family.kind.vector
    if vector and (mixing := constants.get(f"{vector.name}.mixing")) is not None:
        layout.append((f"standard_{vector.name}", mixing.shape[1:]))
        labels = vector.labels(constants) if vector.labels else range(1, len(mixing) + 1)
        names += [f"{vector.name}[{label}]" for label in labels]
    shapes = tuple((name, constants[name].shape) for name in sorted(constants))
    program = Program(model, model, model.role_site, context.columns, tuple(layout), shapes, True)
    return Law(program, np.zeros(size_of(program.parameters)), constants, tuple(names))
