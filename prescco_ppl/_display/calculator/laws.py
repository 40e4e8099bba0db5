"""A working model as a JavaScript function, from a time and the covariates to the law there."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from ..._errors import ModelError
from ..._models import law_kernels
from ..._models.dependence import placeholders
from ..._models.families.family_model import Slot
from ..._models.families.family_program import BoundFormulas, FamilyProgram, Formulas
from ..._models.formulas.design import Coded
from ..._models.formulas.smooths import splines_of
from ..._models.law import Law
from ..._models.program import Program
from ..._numerics.batches import our_settings
from .jaxprs import Untranslatable, run
from .script import Script, list_of, shortened


def _terms(
    script: Script, design: BoundFormulas, slot: Slot, weights: Iterator[float], x: Any, z: Any
) -> Any:
    """Yield the parts of a formula's sum, as `FamilyModel.matrix` orders them. An undefined one is NaN."""
    state = dict(design.constants)
    columns = {name: z[k] for k, name in enumerate(design.model.covariates)} | {design.model.time: x}

    def defined(coded: Coded) -> list[Any]:
        values = coded.values(columns, state)
        values = np.where(np.isfinite(values), values, np.nan) if coded.factor.partial else values
        return [values[k] for k in range(values.shape[0])]

    def call(function: str, *arguments: Any) -> Any:
        lists = script.let(list_of(arguments[0])), *map(list_of, arguments[1:])  # terms share their knots
        return script.array(script.let(f"{function}({','.join(lists)})"))

    for term in slot.design.terms if slot.design else ():
        yield from (math.prod(parts) * next(weights) for parts in itertools.product(*map(defined, term)))
    if slot.step:
        yield (x >= state["horizon"]) * next(weights)
    for smooth, spline in splines_of(slot.smooths, state, slot.smooth):
        own = shortened(spline.mixing @ [*itertools.islice(weights, spline.mixing.shape[1])], 12)
        shape = ("effectOf", spline.levels) if spline.levels else ("smoothCurve", spline.knots)
        yield call(*shape, own, *defined(Coded(smooth.factor))) * smooth.multiplier(columns, state)
    for site in slot.sites:
        codes = range(site.count) if site.coded else state[f"{site.effects}.sites"]
        yield call("effectOf", codes, [*itertools.islice(weights, site.count)], z[site.column])


def _predictors(script: Script, law: Law, x: Any, z: Any) -> Any:
    """What `Law.placed` makes of z."""
    if (design := law.design) is None or not isinstance(law.program, FamilyProgram):
        return z
    fitted = Formulas(law.program, law.theta, law.constants).coefficients
    matrices = design.matrices(np.zeros((1, *z.shape)), np.zeros((1, 1)))
    sums = [
        sum(_terms(script, design, slot, iter(weights), x, z)) - matrix.centre @ weights
        for slot, weights, matrix in zip(design.model.varying, fitted, matrices, strict=True)
    ]
    return np.stack(sums) if sums else np.zeros(0)


@lru_cache(maxsize=64)
def _traced(kernel: str, program: Program) -> Any:
    arguments = placeholders(program, 1)
    return jax.make_jaxpr(partial(getattr(law_kernels, kernel), program))(*arguments, arguments[2])


def translated(law: Law, title: str, *more: str) -> str:
    """A function of [x, ...z]. It gives the latent law's `log_survival`, and `more` of `law_kernels`.

    Each takes a list of one value and returns a list. A mean that the page must integrate is left out.
    """
    script = Script()

    def kernel(name: str, x: Any, z: Any) -> str:
        own = (law.latent if name == "log_survival" else law).reduced
        traced = _traced(name, own.program)
        return script.function(1, lambda value: list_of(*run(script, traced, *own.arguments, x, z, value)))

    def placed(point: Any) -> str:
        given = point[0], _predictors(script, law, point[0], point[1:])
        parts = [f"log_survival:{kernel('log_survival', *given)}"]
        for name in more:
            with contextlib.suppress(NotImplementedError, Untranslatable):
                parts.append(f"{name}:{kernel(name, *given)}")
        return f"{{{','.join(parts)}}}"

    try:
        with our_settings(), np.errstate(all="ignore"):
            return script.function(1 + len(law.program.covariates), placed)
    except Untranslatable as error:
        raise ModelError(
            f"The {title} applies JAX's operation {str(error)!r} to a patient's values, and a calculator "
            "cannot compute that. Write the model without it, or use predict."
        ) from None
