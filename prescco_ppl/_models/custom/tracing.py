"""Turning a hand-written NumPyro model into a law, or saying why that cannot be done."""

import hashlib
import re
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from ..._arrays import Floats
from ..._errors import ModelError
from ..._numerics.batches import call, check_process, our_settings
from .. import rules
from ..dependence import ROWS, THETA, arrays_of, depends, nested, placeholders
from ..law import Law
from ..program import Layout, Program
from .responses import cdf_fits_density, check_response, monotone_transforms, not_monotone, users_classes
from .sites import Checked
from .snapshot import snapshot
from .starts import explore, start_of


class _Columns(dict[str, jax.Array]):
    def __missing__(self, name: str) -> jax.Array:
        raise ModelError(
            f"it reads z[{name!r}], but the covariates are {list(self)}. Add {name!r} to `covariates`."
        )


def _shapes(program: Program, rows: int) -> tuple[Layout, Layout, Layout]:
    """The shapes of the unconstrained parameters, the stated ones, and the deterministic sites."""
    found = []

    def look() -> None:
        starts, trace = explore(program, rows)
        check_response(trace, program.response, rows)
        derived = [
            name
            for name, site in trace.items()
            if site["type"] == "deterministic" and isinstance(site["value"], jax.Array)
        ]
        found.append(tuple((name, jnp.shape(start)) for name, start in starts.items()))
        for names in (starts, derived):
            found.append(tuple((name, jnp.shape(trace[name]["value"])) for name in names))

    jax.eval_shape(look)
    return found[0], found[1], found[2]


def _with_layout(program: Program) -> tuple[Program, Layout]:
    """The program with its parameters, and the shapes of the values that it reports."""
    (layout, stated, sites), (other, _, other_sites) = _shapes(program, 5), _shapes(program, 7)
    if layout != other:
        name = next(name for name, shape in other if (name, shape) not in layout)
        raise ModelError(f"its parameter {name!r} has one value per patient. Integrate latent variables out.")
    program, candidates = replace(program, parameters=layout), [site for site in sites if site in other_sites]

    terms: list[str] = []

    def values(*arguments: jax.Array) -> list[jax.Array]:
        trace = program.trace(*arguments)
        terms.extend(found := program.terms_of(trace))
        return [*found.values(), *(trace[name]["value"] for name, _ in candidates)]

    on_theta, on_rows = depends(values, program, THETA, ROWS)
    for name in compress(terms, on_rows):
        raise ModelError(
            f"the prior, factor or observation {name!r} depends on the data; only the site "
            f"{program.response!r} may."
        )
    derived = [site for i, site in enumerate(candidates, len(terms)) if on_theta[i] and not on_rows[i]]
    return replace(program, derived=tuple(name for name, _ in derived)), (*stated, *derived)


def _fingerprint(program: Program) -> str:
    """A digest of all that the model computes, so that equal models share compiled code and no others do."""

    def slope(theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> jax.Array:
        def row(theta: jax.Array) -> jax.Array:
            trace = program.trace(theta, constants, x[None], z)
            d = rules.unwrap(trace[program.response]["fn"])
            return program.prior_of(trace) + rules.log_density(d, x).sum()

        return jax.grad(row)(theta)

    def everything(theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> object:
        d = program.distribution(theta, constants, x, z)
        found = [rules.log_density(d, x), rules.tails(d, x), rules.bounds(d)]
        with suppress(NotImplementedError):
            found.append(rules.mean(d))
        with suppress(NotImplementedError):
            found.append(rules.inverse(d, (x, x)))
        # A derivative that the user has defined shows only when it is taken.
        slopes = jax.vmap(slope, (None, None, 0, 0))(theta, constants, x, z)
        return found, slopes, program.reported(theta, constants), start_of(program)

    traced = jax.make_jaxpr(everything)(*placeholders(program))
    digest = hashlib.sha256(re.sub(r"0x[0-9a-f]+", "", str(traced)).encode())
    for closed in nested(traced):  # arrays are not printed, at any depth
        equations = getattr(closed, "jaxpr", closed).eqns
        if any("callback" in equation.primitive.name for equation in equations):
            return uuid.uuid4().hex  # what Python code computes cannot be read, so it is shared with none
        inputs = [variable for equation in equations for variable in equation.invars]
        for array in [*getattr(closed, "consts", ()), *(v.val for v in inputs if hasattr(v, "val"))]:
            is_key = jax.dtypes.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(array) if is_key else array).tobytes())
    return digest.hexdigest()


def _near(
    program: Program, start: jax.Array, rows: int, shift: float = 0.01
) -> tuple[jax.Array, Distribution]:
    """Return the log prior and the response's distribution on identical made-up rows.

    The parameters are moved just off `start`, where coefficients of zero would hide a fault.
    """
    theta = start + shift * jnp.linspace(1, 2, len(start))
    trace = program.trace(theta, jnp.zeros(0), jnp.ones(rows), jnp.ones(len(program.covariates)))
    return program.prior_of(trace), rules.unwrap(trace[program.response]["fn"])


def _trial(program: Program) -> tuple[jax.Array, ...]:
    """The start, the model's summary on one row (twice) and on seven, and which transforms are monotone."""
    start, summaries = start_of(program), []
    for rows in (1, 1, 7):
        prior, d = _near(program, start, rows)
        summaries.append(jnp.array([prior, *(part.mean(dtype=float) for part in arrays_of(d))]))
    return start, *summaries, *(monotone for _, monotone in sorted(monotone_transforms(d).items()))


def _agreement(program: Program) -> tuple[jax.Array]:
    return (cdf_fits_density(_near(program, start_of(program), 1, 0.2)[1]),)


def _checked_start(program: Program) -> Floats:
    """The program's start, once a few trial runs show that it can be used."""
    classes: list[str] = []

    def parts() -> dict[str, jax.Array]:
        d = _near(program, start_of(program), 1)[1]
        classes.extend(users_classes(d))
        return monotone_transforms(d)

    transforms = sorted(jax.eval_shape(parts))
    start, one, again, several, *monotone = call(_trial, program)
    if one.shape != again.shape or not np.allclose(one, again, 1e-12, 0, equal_nan=True):
        raise ModelError(
            "it gives another law each time that it is called, as it does with numpy.random or a counter. "
            "Make such values once, outside the model."
        )
    if not all(monotone):
        raise ModelError(not_monotone(transforms[np.argmin(monotone)]))
    if one.shape == several.shape and not np.allclose(one, several, 1e-6, 1e-9, equal_nan=True):
        raise ModelError(
            "a prior or a patient's law depends on the other rows, as it does with len(x) or x.sum(). It is "
            "run on a few rows at a time, so write such summaries into it as fixed numbers."
        )
    if classes and not call(_agreement, program)[0]:
        raise ModelError(
            f"the cdf of its response does not match the density. Check {' and '.join(classes)}: a subclass "
            "that changes log_prob needs its own cdf too, and the density must integrate to 1."
        )
    return np.array(start)


def covariates_lacking(
    function: Callable[..., object], role: str, covariates: tuple[tuple[str, bool], ...]
) -> set[str]:
    """The names that a user's model looks up in z, and that are not among the covariates."""

    def model(x: jax.Array, z: dict[str, jax.Array], _: object) -> object:
        columns = defaultdict(lambda: x, z)
        try:
            return function(x, columns) if role == "outcome" else function(columns)
        finally:
            lacking.update(set(columns) - set(z))

    lacking: set[str] = set()
    program = Program(None, model, "y" if role == "outcome" else "t", covariates)
    with suppress(Exception), our_settings():  # `trace_model` explains any failure
        jax.eval_shape(lambda: explore(program, 1)[0])
    return lacking


def trace_model(
    function: Callable[..., object],
    role: str,
    covariates: tuple[tuple[str, bool], ...],
    freed: tuple[str, ...] = (),
) -> Law:
    """The law of a user's model, at starting values. `role` is "outcome", "time" or "censoring"."""
    function = snapshot(function)
    response, signature = ("y", "x, z") if role == "outcome" else ("t", "z")

    def model(x: jax.Array, z: dict[str, jax.Array], _: object) -> object:
        with Checked(response, x):
            return function(x, _Columns(z)) if role == "outcome" else function(_Columns(z))

    program = Program(None, model, response, covariates, freed=freed)
    check_process()
    try:
        with our_settings():
            program, stated = _with_layout(program)
            program = replace(program, key=_fingerprint(program))
            start = _checked_start(program)
    except ModelError as error:
        raise ModelError(f"The {role} model cannot be used: {error}") from None
    except Exception as error:
        raise ModelError(
            f"The {role} model failed when called as model({signature}): "
            f"{type(error).__name__}: {error}\nIt gets one-dimensional JAX arrays of any length, so it must "
            "use jax.numpy and take its data from its arguments."
        ) from error
    names = tuple(
        f"{name}[{', '.join(map(str, index))}]" if shape else name
        for name, shape in stated
        for index in np.ndindex(shape)
    )
    return Law(program, start, names=names)
