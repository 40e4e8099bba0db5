"""What a traced function's results depend on, read from its structure without running it."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.core import Jaxpr
from numpyro.distributions import Distribution

from .program import Program, size_of

# A function of (theta, constants, x, z) that returns a list of arrays.
Traced = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], list[jax.Array]]
THETA, ROWS = (0,), (2, 3)


def placeholders(program: Program, rows: int = 3) -> list[jax.ShapeDtypeStruct]:
    """Stand-ins for theta, the constants, x and z."""
    shapes = (
        (size_of(program.parameters),),
        (size_of(program.constants) + 3,),
        (rows,),
        (rows, len(program.covariates)),
    )
    return [jax.ShapeDtypeStruct(shape, float) for shape in shapes]


def depends(function: Traced, program: Program, *groups: tuple[int, ...]) -> list[list[bool]]:
    """For each group of the function's arguments, whether each result is computed from any of them."""
    jaxpr = jax.make_jaxpr(function)(*placeholders(program)).jaxpr
    return [reached(jaxpr, group) for group in groups]


def reached(jaxpr: Jaxpr, group: tuple[int, ...]) -> list[bool]:
    """Whether each result is computed from any of the inputs at these positions."""
    found = {id(jaxpr.invars[i]) for i in group}
    for equation in jaxpr.eqns:
        if any(id(variable) in found for variable in equation.invars):
            found.update(map(id, equation.outvars))
    return [id(variable) in found for variable in jaxpr.outvars]


def arrays_of(d: Distribution) -> list[jax.Array]:
    """Every JAX array that a distribution holds."""
    return [leaf for leaf in jax.tree.leaves(vars(d)) if isinstance(leaf, jax.Array)]


def nested(closed: Any) -> Iterator[Any]:
    """A traced function, and every one that it calls at any depth."""
    yield closed
    for value in jax.tree.leaves([equation.params for equation in getattr(closed, "jaxpr", closed).eqns]):
        if hasattr(value, "eqns"):
            yield from nested(value)
