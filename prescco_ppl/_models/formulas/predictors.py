"""A formula's linear predictor inside compiled code, in few operations however many covariates it has.

Neighbouring terms that differ only in plain covariates form a run, whose columns are gathered from z at
once. Its coefficients meet those columns before the time does, so that a patient's covariates are summed
once and not at every time.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import jax
import jax.numpy as jnp
from jax import lax

from .design import Coded, DesignMatrix

# A factor of one column of the design: a position in z, and the level if it is an indicator.
Pick = tuple[int, float | None]


class TracedColumns(Mapping[str, jax.Array]):
    """The time x (rows,) and the columns of z (rows, covariates) or (covariates,), cut out when read."""

    def __init__(self, time: str, covariates: Sequence[str], x: jax.Array, z: jax.Array) -> None:
        self.time, self.x, self.z = time, x, z
        self.positions = {name: j for j, name in enumerate(covariates)}

    def __getitem__(self, name: str) -> jax.Array:
        if name == self.time:
            return self.x
        return jnp.broadcast_to(lax.index_in_dim(self.z, self.positions[name], -1, False), self.x.shape)

    def __iter__(self) -> Iterator[str]:
        return iter([self.time, *self.positions])

    def __len__(self) -> int:
        return len(self.positions) + 1


def _gather(z: jax.Array, picks: Sequence[Pick | None]) -> jax.Array:
    """Gather the picked covariates or indicators from z along the last axis, with 1 for None."""
    positions, levels = zip(*(pick or (0, None) for pick in picks), strict=True)
    if positions == tuple(range(positions[0], positions[0] + len(picks))):
        values = lax.slice_in_dim(z, positions[0], positions[-1] + 1, axis=-1)
    else:
        values = jnp.take(z, jnp.array(positions), -1, mode="clip")
    if any(level is not None for level in levels):
        wanted = jnp.array([math.nan if level is None else level for level in levels])
        values = jnp.where(jnp.isnan(wanted), values, values == wanted)
    return jnp.where(jnp.array([pick is None for pick in picks]), 1.0, values) if None in picks else values


def _run(
    coef: jax.Array, z: jax.Array, picks: Sequence[tuple[Pick, ...]], block: jax.Array | None
) -> jax.Array:
    """The sum over i and j of coef[i · width + j] · (the product of picks[i]) · block[:, j].

    A block of one column has shape (rows,), and None stands for a column of ones.
    """
    parts = [_gather(z, layer) for layer in itertools.zip_longest(*picks)]
    plain = math.prod(parts[1:], start=parts[0]) if parts else None
    if block is not None and block.ndim == 2:
        slopes = coef if plain is None else plain @ coef.reshape(len(picks), -1)
        return jnp.sum(block * slopes, -1)
    slope = lax.squeeze(coef, [0]) if plain is None else jnp.sum(plain * coef, -1)
    return slope if block is None else slope * block


def linear_predictor(
    design: DesignMatrix, coef: jax.Array, columns: TracedColumns, state: dict[str, jax.Array]
) -> jax.Array:
    """The design matrix times the first entries of `coef`, in a shape that broadcasts to (rows,)."""

    def is_plain(coded: Coded) -> bool:
        return coded.factor.column in columns.positions

    def options(coded: Coded) -> list[Pick]:
        position = columns.positions[str(coded.factor.column)]
        return (
            [(position, None)] if coded.levels is None else [(position, level) for level, _ in coded.levels]
        )

    computed: dict[Coded, jax.Array] = {}

    def product(factors: Sequence[Coded]) -> jax.Array | None:
        for coded in factors:
            if coded not in computed:
                computed[coded] = coded.values(jnp, columns, state)
        blocks = [computed[coded] for coded in factors]
        while len(blocks) > 1:
            left, right = blocks[:2]
            if left.ndim == right.ndim == 1:
                blocks[:2] = [left * right]
            else:
                rows = len(left)
                blocks[:2] = [(left.reshape(rows, -1, 1) * right.reshape(rows, 1, -1)).reshape(rows, -1)]
        return blocks[0] if blocks else None

    def split(term: tuple[Coded, ...]) -> tuple[tuple[Coded, ...], list[tuple[Pick, ...]]]:
        """Split a term into the factors to compute and the columns that can be gathered from z.

        To keep the order of the coefficients, a category that follows a basis is computed.
        """
        wide = [k for k, coded in enumerate(term) if coded.factor.basis]
        is_picked = [
            is_plain(coded) and (not wide or k < wide[0] or len(options(coded)) == 1)
            for k, coded in enumerate(term)
        ]
        rest = tuple(coded for coded, picked in zip(term, is_picked, strict=True) if not picked)
        return rest, list(itertools.product(*map(options, itertools.compress(term, is_picked))))

    parts, start = [], 0
    for (factors, _), terms in itertools.groupby(map(split, design.terms), lambda t: (t[0], t[1] == [()])):
        picks, block = [column for _, term in terms for column in term], product(factors)
        stop = start + len(picks) * (1 if block is None or block.ndim == 1 else block.shape[1])
        parts.append(_run(lax.slice_in_dim(coef, start, stop), columns.z, picks, block))
        start = stop
    return sum(parts[1:], parts[0]) if parts else jnp.zeros(())
