"""Mistakes in a hand-written model that JAX would let pass in silence."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from ..._arrays import Floats, Mask
from ..._errors import DataError, ModelError
from ..._numerics.batches import call, our_settings
from .. import rules
from ..dependence import THETA, depends
from ..law import Law
from ..program import Program, Site
from .indexing import out_of_range, reads_of
from .starts import explore

RowNamer = Callable[[Mask], str]

_CODES = "A text column arrives as the codes 0, 1, … of its sorted levels"
_FROM_ZERO = "Positions count from 0, so the model must subtract 1 from a column that is numbered from 1"


def _check_comparisons(program: Program, role: str) -> None:
    """Refuse a model that compares a column with text, as in z["sex"] == "m".

    JAX would silently call that False. So the model is run once on NumPy arrays that note the comparison.
    """
    found: list[tuple[str, object]] = []

    def watched(name: str, like: jax.Array) -> np.ndarray:
        class Watched(np.ndarray):
            def __eq__(self, other: Any) -> Any:
                if isinstance(other, str | bytes) or (
                    isinstance(other, list | tuple | np.ndarray) and np.asarray(other).dtype.kind in "US"
                ):
                    found.append((name, other))
                return super().__eq__(other)

            def __ne__(self, other: Any) -> Any:
                return np.logical_not(self == other)

        return np.ones(like.shape, like.dtype).view(Watched)

    def model(x: jax.Array, z: dict[str, jax.Array], constants: object) -> object:
        return program.model(x, {name: watched(name, column) for name, column in z.items()}, constants)

    # A model may use methods that only JAX's arrays have. What it did before that still counts.
    with our_settings(), jax.disable_jit(), np.errstate(all="ignore"), suppress(Exception):
        jax.eval_shape(lambda: explore(replace(program, model=model), 1)[0])
    for name, text in found:
        raise ModelError(
            f"The {role} model compares z[{name!r}] with the text {text!r}. {_CODES}, so compare it with a "
            "code."
        )


def _other_terms(program: Program, trace: dict[str, Site]) -> dict[str, jax.Array]:
    """The terms that are no parameter's prior: factors, and observed sites other than the response."""
    terms = program.terms_of(trace)
    for name in terms:
        fixed = rules.unwrap(trace[name]["fn"])
        if isinstance(fixed, dist.Delta) and not trace[name]["is_observed"]:  # it only names a value
            terms[name] = jnp.sum(fixed.log_density)
    return {name: term for name, term in terms.items() if name not in dict(program.parameters)}


@lru_cache(maxsize=256)
def _terms_on_parameters(program: Program) -> tuple[str, ...]:
    """The names of the other terms that bear on the parameters."""
    names: list[str] = []

    def values(*arguments: jax.Array) -> list[jax.Array]:
        names.extend(terms := _other_terms(program, program.trace(*arguments)))
        return list(terms.values())

    with our_settings():
        return tuple(compress(names, depends(values, program, THETA)[0]))


def check_terms(law: Law, role: str, prior: bool) -> None:
    """Refuse maximum likelihood for a model with terms other than the response and the priors."""
    if not prior and (names := _terms_on_parameters(law.program)):
        raise ModelError(
            f"The {role} model has the factor or observed site {' and '.join(map(repr, names))}, which "
            "maximum likelihood would leave out. Use estimation='map' (--estimation map), which counts "
            "every site."
        )


def _ranges(program: Program, theta: jax.Array, constants: jax.Array) -> tuple[jax.Array, ...]:
    """The other terms that bear on the parameters, and then three numbers for each parameter.

    Those are its value that is furthest outside its prior's range, and the ends of that range. NumPyro takes
    the support of a shifted or stretched prior to be the whole line.
    """
    trace = program.trace(theta, constants, jnp.ones(1), jnp.ones(len(program.covariates)))
    terms = _other_terms(program, trace)
    found = [jnp.array([terms[name] for name in _terms_on_parameters(program)])]
    for name, _ in program.parameters:
        site, ends = trace[name], (jnp.array(-jnp.inf), jnp.array(jnp.inf))
        prior = rules.unwrap(site["fn"])
        if isinstance(prior, dist.TransformedDistribution):
            with suppress(NotImplementedError):  # it is not a monotone change of one number
                rules.oriented(prior, ends)
                ends = rules.bounds(prior)
        value, low, high = (part.ravel() for part in jnp.broadcast_arrays(site["value"], *ends))
        worst = jnp.argmax(jnp.maximum(low - value, value - high))
        found.append(jnp.array([value[worst], low[worst], high[worst]]))
    return tuple(found)


def check_ranges(law: Law, role: str) -> None:
    """Refuse a hand-written model's estimate that lies where a prior or a factor allows none."""
    if law.program.is_family or not law.program.parameters:
        return
    names = _terms_on_parameters(law.program)
    values, *ends = call(_ranges, law.program, *law.arguments)
    for name in compress(names, ~np.isfinite(values)):
        raise ModelError(
            f"The {role} model's estimate lies where its site {name!r} has no probability. State the limit "
            "as the parameter's range, with a truncated prior or a constraint."
        )
    for (name, _), (value, low, high) in zip(law.program.parameters, ends, strict=True):
        if low < high and (value < low or value > high):
            raise ModelError(
                f"The {role} model's {name!r} is estimated at {value:.4g}, outside its prior's range of "
                f"{low:.4g} to {high:.4g}. NumPyro does not know that range. Give the transform its domain, "
                "as in AffineTransform(0, 0.2, domain=constraints.unit_interval), or use a Uniform prior."
            )


def _index_fault(law: Law, role: str, z: Floats, x: Floats, name_rows: RowNamer) -> str | None:
    """The message for rows in which the model reads outside an array, if there are any."""
    if not (reads := reads_of(law.program)) or not (bad := out_of_range(law, z, x)).any():
        return None
    covariates, first, parts = law.program.covariates, int(bad.argmax()), []
    for columns, size in reads:
        values = [
            f"{covariates[j][0]!r} = {z[first, j]:g}" if j < len(covariates) else f"the time {x[first]:g}"
            for j in columns
        ]
        parts.append(f"{' and '.join(values)} in an array with positions 0 to {size - 1}")
    coded = any(covariates[j][1] for columns, _ in reads for j in columns if j < len(covariates))
    return (
        f"The {role} model indexes past the end of an array, or before its start, in {name_rows(bad)}. In "
        f"the first it looks up {', and '.join(parts)}. {_CODES if coded else _FROM_ZERO}."
    )


def check_indices(law: Law, role: str, z: Floats, x: Floats, name_rows: RowNamer) -> None:
    """Refuse new rows for which a fitted model has no entry, such as a site that was not in the study."""
    if message := _index_fault(law, role, z, np.broadcast_to(np.asarray(x, float), len(z)), name_rows):
        raise DataError(f"{message} Correct these rows, or leave them out.")


def _moved(law: Law, shift: float) -> Law:
    """Move the law off its starting values, where a coefficient of zero would hide a fault."""
    return law.at(law.theta + shift * np.linspace(1, 2, len(law.theta)))


def _check_rowwise(law: Law, role: str, value: Floats, z: Floats, x: Floats) -> None:
    """Refuse a model that gives a row another law among other rows than it gives the row alone."""
    for shift in (1e-5, 0.1):
        moved = _moved(law, shift)
        alone = [moved.log_survival(value[[i]], z[[i]], x[[i]])[0] for i in range(len(z))]
        if not np.allclose(moved.log_survival(value, z, x), alone, rtol=1e-9, atol=1e-12, equal_nan=True):
            raise ModelError(
                f"The {role} model's law for one patient depends on the other rows, as it does with x.mean() "
                "or z[name].std(). Write such summaries into the model as fixed numbers."
            )


def vet(law: Law, role: str, value: Floats, z: Floats, x: Floats, name_rows: RowNamer) -> None:
    """Try a hand-written model on the study's rows."""
    _check_comparisons(law.program, role)
    if message := _index_fault(_moved(law, 1e-5), role, z, x, name_rows):
        raise ModelError(message)
    columns = np.column_stack([value, x, z])
    rows = np.concatenate([columns.argmin(0), columns.argmax(0)])
    _check_rowwise(law, role, value[rows], z[rows], x[rows])
