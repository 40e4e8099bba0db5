"""Building a family's NumPyro model from its constants.

Each formula's coefficients are sampled as standardised values u, with coefficients = origin + mixing · u,
where the mixing makes the design's columns orthonormal. So the units of a column change nothing, and one
weak prior on u suits every data set.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from .._data.limits import MAX_PARAMETERS
from .._data.schema import Covariate
from .._errors import ModelError
from .family import Family
from .formulas import DesignMatrix, design_of, factors_of
from .kinds import KINDS
from .law import Law
from .program import Program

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
    baseline: int

    def blocks(self, xp: Any, slot: Slot, x: Any, z: dict[str, Any], constants: dict[str, Any]) -> list[Any]:
        assert slot.design is not None
        blocks = slot.design.blocks(xp, {**z, self.time: x}, constants, len(x))
        return [*blocks, (x >= constants["horizon"])[:, None] * 1.0] if slot.step else blocks

    def __call__(self, x: Any, z: dict[str, Any], constants: dict[str, Any]) -> None:
        kind = KINDS[self.name]
        values: dict[str, Any] = {key: constants[key] for key in ("low", "high", "knots") if key in constants}
        standard = {
            parameter.name: numpyro.sample(
                f"standard_{parameter.name}",
                dist.Normal(0.0, 2.5 if i else 10.0)
                .expand(constants[f"{parameter.name}.origin"].shape)
                .to_event(),
            )
            for i, (parameter, slot) in enumerate(zip(kind.parameters, self.slots, strict=True))
            if slot.free
        }
        if self.name == "truncated_normal" and len(standard) == 2 and self.slots[1].design is None:
            # Past about 150 standard deviations the law has reached its limit, and further out its likelihood
            # is rounding error, which an optimiser would climb.
            standard["scale"] = standard["scale"] - jnp.logaddexp(0.0, 2 * (standard["scale"] - 5)) / 2
            # As the scale grows the law depends on loc / scale² alone; this keeps that ridge straight.
            standard["loc"] *= (1 + jnp.exp(2 * standard["scale"])) / 2
        for i, (parameter, slot) in enumerate(zip(kind.parameters, self.slots, strict=True)):
            name, link = parameter.name, parameter.link
            if slot.design is None and not slot.free:
                values[name] = constants[name]
            elif slot.design is None:
                values[name] = numpyro.deterministic(
                    name, link.inverse(constants[f"{name}.origin"] + standard[name])
                )
            else:
                coef = constants[f"{name}.origin"]
                if slot.free:
                    coef = coef + constants[f"{name}.mixing"] @ standard[name]
                    numpyro.deterministic(link.prefix + name if i else "coef", coef)
                total, start = jnp.zeros(()), 0
                for block in self.blocks(jnp, slot, x, z, constants):
                    total = total + jnp.sum(block * coef[start : start + block.shape[1]], -1)
                    start += block.shape[1]
                values[name] = link.inverse(total)
        if "knots" in constants:
            free = numpyro.sample(
                "standard_baseline", dist.Normal(0.0, 10.0).expand([self.baseline]).to_event()
            )
            values["baseline"] = numpyro.deterministic("baseline", constants["baseline.mixing"] @ free)
        numpyro.sample(self.role_site, kind.build(**values))


def structure_of(family: Family, context: Context, baseline: int) -> FamilyModel:
    kind, is_outcome = KINDS[family.name], context.role == "outcome"
    if ("outcome" if is_outcome else "time") not in kind.roles:
        raise ModelError(f"The family {family.name} cannot be the {context.role} model.")
    if family.get("step") and (context.horizon is None or not is_outcome):
        raise ModelError(
            "step=True is for an outcome model with a horizon. Set a horizon, or leave the step out."
        )
    slots = []
    for i, parameter in enumerate(kind.parameters):
        value = family.get(parameter.name, None if i else family.get("formula", context.default_formula))
        if not isinstance(value, str):
            slots.append(Slot(None, value is None))
            continue
        if not is_outcome and any(context.time in factor.variables for factor in factors_of(value)):
            raise ModelError(
                f"The {context.role} model's formula {value!r} uses {context.time!r}, its own response."
            )
        design = design_of(value, context.covariates)
        slots.append(Slot(design, bool(i) or family.get("coef") is None, not i and bool(family.get("step"))))
    return FamilyModel(family.name, "y" if is_outcome else "t", context.time, tuple(slots), baseline)


def columns_of(context: Context, z: np.ndarray) -> dict[str, np.ndarray]:
    return {covariate.name: z[:, j] for j, covariate in enumerate(context.covariates)}


def column_names(
    slot: Slot, context: Context, x: np.ndarray, z: np.ndarray, constants: dict[str, Any]
) -> list[str]:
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


def build_family(family: Family, context: Context, constants: dict[str, np.ndarray]) -> Law:
    """The law of a family with learnt or saved constants, at its starting values."""
    baseline = len(constants.get("baseline.mixing", ()))
    model, layout, names = structure_of(family, context, baseline), [], []
    for i, (parameter, slot) in enumerate(zip(KINDS[family.name].parameters, model.slots, strict=True)):
        if slot.free:
            layout.append((f"standard_{parameter.name}", constants[f"{parameter.name}.origin"].shape))
        if slot.free and slot.design is None:
            names.append(parameter.name)
        elif slot.free:
            columns = column_names(
                slot, context, np.ones(1), np.ones((1, len(context.covariates))), dict(constants)
            )
            names += [
                f"{parameter.link.prefix + parameter.name if i else 'coef'}[{column}]" for column in columns
            ]
    if "knots" in constants:
        layout.append(("standard_baseline", (baseline,)))
        names += [f"baseline[{k + 1}]" for k in range(baseline)]
    shapes = tuple((name, constants[name].shape) for name in sorted(constants))
    program = Program(model, model, model.role_site, context.columns, tuple(layout), shapes, True)
    return Law(program, np.zeros(len(names)), constants, tuple(names))
