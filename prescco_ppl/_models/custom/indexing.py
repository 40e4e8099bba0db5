"""Finding the rows in which a hand-written model reads outside an array.

JAX reads past the end of an array as its last entry, and counts a negative position from the end. So the
model is replayed twice, with every such read giving first one value and then another. A row is at fault if
its law differs between the two, which lets pass a read that the model itself masks out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal
from jax.lax import GatherScatterMode

from ..._arrays import Floats, Mask
from ..._numerics.batches import our_settings, sweep
from .. import rules
from ..dependence import arrays_of, placeholders
from ..law import Law
from ..program import Program

Sources = frozenset[int]  # the columns that a value is computed from; the one after the covariates is x
Tracked = tuple[Any, Sources]

_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}


def _wraps(before: JaxprEqn, equation: JaxprEqn) -> bool:
    """Whether this is the sum with which JAX turns a negative position into one counted from the end."""
    if (before.primitive.name, equation.primitive.name) != ("lt", "add"):
        return False
    (tested, zero), (position, size) = before.invars, equation.invars
    is_whole = jnp.issubdtype(position.aval.dtype, jnp.integer)  # type: ignore[attr-defined]
    return is_whole and tested is position and isinstance(size, Literal) and getattr(zero, "val", None) == 0


@dataclass
class _Replay:
    """Runs a traced model with `fill` as the result of every read that is out of range."""

    fill: int
    reads: set[tuple[Sources, int]] = field(default_factory=set)  # each position's, and its array's size

    def run(self, closed: Any, arguments: Sequence[Tracked]) -> list[Tracked]:
        jaxpr = getattr(closed, "jaxpr", closed)
        constants: list[Tracked] = [(value, frozenset()) for value in getattr(closed, "consts", ())]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(variable: Any) -> Tracked:
            return (variable.val, frozenset()) if isinstance(variable, Literal) else known[variable]

        for before, equation in pairwise([*jaxpr.eqns[:1], *jaxpr.eqns]):
            inputs = list(map(read, equation.invars))
            unwrapped = inputs and inputs[0][1] and _wraps(before, equation)
            outputs = inputs[:1] if unwrapped else self._apply(equation, inputs)
            known.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: JaxprEqn, inputs: list[Tracked]) -> list[Tracked]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(settings.get("call_jaxpr") or settings["jaxpr"], inputs)
        values = [value for value, _ in inputs]
        sources = frozenset[int]().union(*(source for _, source in inputs))
        position = frozenset[int]().union(*(source for _, source in inputs[1:]))
        if name == "cond":
            branches = [self.run(branch, inputs[1:]) for branch in settings["branches"]]
            choices = zip(*([jnp.asarray(value) for value, _ in branch] for branch in branches), strict=True)
            return [(jax.lax.select_n(values[0], *choice), sources) for choice in choices]
        if name == "gather" and position and not _handles_range(settings):
            axes = settings["dimension_numbers"].start_index_map
            self.reads.update((position, values[0].shape[axis]) for axis in axes)
            settings = dict(settings, mode=GatherScatterMode.FILL_OR_DROP, fill_value=self._fill(values[0]))
        result = equation.primitive.bind(*values, **settings)
        if name == "dynamic_slice":
            for (start, source), size, width in zip(inputs[1:], values[0].shape, result.shape, strict=True):
                if source:
                    self.reads.add((source, size))
                    result = jnp.where((start < 0) | (start + width > size), self._fill(result), result)
        return [(part, sources) for part in (result if equation.primitive.multiple_results else [result])]

    def _fill(self, like: jax.Array) -> int | bool:
        return self.fill == 1 if like.dtype == bool else self.fill


def _handles_range(settings: dict[str, Any]) -> bool:
    """Whether the model itself says what a read out of range gives."""
    fill = settings["fill_value"]
    filled = settings["mode"] == GatherScatterMode.FILL_OR_DROP and fill is not None and abs(fill) < 2**31
    return bool(filled or settings["mode"] == GatherScatterMode.CLIP)


def _replayed(
    program: Program, replay: _Replay, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array
) -> list[jax.Array]:
    """Run the model on one row under `replay`, and return the arrays of its distribution.

    x is a number and z has shape (covariates,).
    """

    def law(theta: jax.Array, constants: jax.Array, *columns: jax.Array) -> list[jax.Array]:
        trace = program.trace(theta, constants, columns[-1][None], columns[:-1])
        return arrays_of(rules.unwrap(trace[program.response]["fn"]))

    columns = [*(z[j] for j in range(len(program.covariates))), x]
    arguments: list[Tracked] = [(theta, frozenset()), (constants, frozenset())]
    arguments += [(column, frozenset([j])) for j, column in enumerate(columns)]
    return [value for value, _ in replay.run(jax.make_jaxpr(law)(theta, constants, *columns), arguments)]


@lru_cache(maxsize=256)
def reads_of(program: Program) -> list[tuple[list[int], int]]:
    """For each look-up that depends on the row: the columns that give its position, and the array's size."""
    if program.is_family:  # it looks up only the codes of levels, which are checked as the data are read
        return []
    replay = _Replay(1)
    with our_settings():
        jax.eval_shape(
            lambda theta, constants, x, z: _replayed(program, replay, theta, constants, x[0], z[0]),
            *placeholders(program),
        )
    return sorted((sorted(sources), size) for sources, size in replay.reads)


def _out_of_range(
    program: Program, theta: jax.Array, constants: jax.Array, *rows: jax.Array
) -> tuple[jax.Array]:
    def row(x: jax.Array, z: jax.Array) -> jax.Array:
        first, second = (_replayed(program, _Replay(fill), theta, constants, x, z) for fill in (1, 2))
        same = [jnp.array_equal(one, other, equal_nan=True) for one, other in zip(first, second, strict=True)]
        return ~jnp.all(jnp.array([True, *same]))

    return (jax.vmap(row)(*rows),)


def out_of_range(law: Law, z: Floats, x: Floats) -> Mask:
    """The rows whose law depends on an entry that an array does not have."""
    return sweep(_out_of_range, law.program, law.arguments, [x, z], 1024)[0]
