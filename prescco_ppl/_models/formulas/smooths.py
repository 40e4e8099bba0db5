"""The smooth terms of a formula, `s(x)`: their columns, and the prior that makes them smooth.

A smooth term of a number is a natural cubic spline with knots at the study's quantiles. Its columns are the
splines nearest to polynomials in the number's normal score, so an outlier has little leverage. The prior of
each column is narrower than that of the last, and one scale from the data multiplies them all. A term that
the data do not need thus shrinks to nothing. A smooth term of a category shrinks its levels.

Beyond the outer knots a curve goes on as a line, for as far again as those knots are apart. The line has the
curve's mean slope over its outer third, since the slope at the very end rests on a few rows.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from ..._arrays import Floats, Mask
from ..._data.extremes import rounded_range
from ..._data.schema import Covariate
from ..._errors import ModelError
from .design import Coded, levels_of, parse
from .expressions import MOST_COLUMNS, Factor
from .rows import Weighted

_DECAY = 1.5  # the prior's sd for the k-th column is k to minus this power, times that of the first
_INNER, _REACH = (
    (0.4, 0.85, 1.4, 2.2),
    2.9,
)  # normal scores of the inner knots, if the outer ones reach so far
_NEVER = 1e300  # the place of a step that no row reaches
_OUTER = 1 / 3  # of a curve, whose mean slope its line takes
RAW_COLUMNS = MOST_COLUMNS + 3  # the splines, the step, and a line beyond each end
# The columns of `_spline`, as sums of a line, a cube beyond each knot but the last, and the other three.
_DIFFERENCES = np.insert(np.eye(RAW_COLUMNS), MOST_COLUMNS, np.r_[0, -np.ones(MOST_COLUMNS - 1), 0, 0, 0], 0)

Values = Mapping[str, Any]  # columns by name
State = MutableMapping[str, Any]  # learnt constants


@dataclass(frozen=True)
class Smooth:
    """One smooth term, which may be multiplied by other factors of one column each."""

    factor: Factor
    levels: tuple[float, ...]  # if it is a category
    by: tuple[Coded, ...]
    timed: bool  # whether it reads the time, and so differs between the nodes of one patient

    @property
    def label(self) -> str:
        return ":".join([self.factor.text, *(coded.labels(1, False)[0] for coded in self.by)])

    def multiplier(self, xp: ModuleType, columns: Values, state: State) -> Any:
        product = 1.0
        for coded in self.by:
            values = coded.factor.evaluate(xp, columns, state)
            product = product * (values if coded.levels is None else values == coded.levels[0][0])
        return product


def smooths_of(formula: str, covariates: tuple[Covariate, ...], time: str) -> tuple[Smooth, ...]:
    """The smooth terms, with those that can be evaluated together side by side.

    Beside a category, a term stands for one smooth at each of its levels.
    """
    by_name, found = {covariate.name: covariate for covariate in covariates}, []
    for term in parse(formula):
        own = [factor for factor in term if factor.smooth]
        others = [factor for factor in term if not factor.smooth]
        if len(own) > 1 or (own and any(factor.basis for factor in others)):
            raise ModelError(
                f"In the formula {formula!r}, s() is crossed with another curve. Cross it with a plain "
                "number or a category, as in 's(years):sex'."
            )
        for factor in own:
            levels = tuple(value for value, _ in levels_of(factor, by_name) or ())
            choices = [
                [Coded(other, (level,)) for level in levels_of(other, by_name) or ()] or [Coded(other)]
                for other in others
            ]
            timed = any(time in each.variables for each in term)
            found += [Smooth(factor, levels, by, timed) for by in itertools.product(*choices)]
    return tuple(sorted(found, key=_kind))


def _kind(smooth: Smooth) -> tuple[bool, bool]:
    return bool(smooth.levels), smooth.timed


def _spline(values: Floats, knots: Floats) -> Floats:
    """The natural splines, a step and the two lines, as columns. The last of `knots` is the step's place."""
    first, last = knots[0], knots[-2]
    reach = np.clip((values[:, None] - first) / (last - first), -1, 2)
    u, at = np.clip(reach, 0, 1), (knots[:-2] - first) / (last - first)
    cubes = np.maximum(u - at, 0) ** 3 / (1 - at)
    lines = np.minimum(reach, 0), np.maximum(reach - 1, 0)
    return np.hstack([u, cubes[:, :-1] - cubes[:, -1:], values[:, None] >= knots[-1], *lines])


def _groups(smooths: tuple[Smooth, ...]) -> Iterator[tuple[list[Smooth], slice]]:
    """The terms that can be evaluated together, and where their knots are if they have any."""
    start = 0
    for (categories, _), group in itertools.groupby(smooths, _kind):
        terms = list(group)
        stop = start + len(terms) * (not categories)
        yield terms, slice(start, stop)
        start = stop


def raw_columns(smooths: tuple[Smooth, ...], columns: Values, state: State, name: str) -> Floats:
    """The columns of all terms before they are mixed, as (rows, columns)."""
    knots, parts = iter(state[f"{name}.knots"]), []
    for term in smooths:
        values = term.factor.evaluate(np, columns, state)
        part = values[:, None] == np.array(term.levels) if term.levels else _spline(values, next(knots))
        parts.append(part * np.asarray(term.multiplier(np, columns, state), float)[..., None])
    return np.hstack(parts)


def _spline_block(values: jax.Array, knots: jax.Array, basis: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Simpler columns than `_spline`'s, as (terms, columns, points), and the basis that goes with them.

    `values` is (terms, points). One formula gives every column, and whatever depends on the knots alone goes
    into the basis, so the processor can work on several points at once.
    """
    first, last, place = knots[:, :1], knots[:, -2:-1], np.arange(RAW_COLUMNS + 1)[:, None]
    at = (knots[:, np.r_[0, :MOST_COLUMNS, 0, 0, 0]] - first) / (last - first)
    reach = jnp.clip((values - first) / (last - first), -1, 2)[:, None]
    u = jnp.clip(reach, 0, 1)
    beyond, stepped = lax.max(u - at[..., None], 0.0), (values >= knots[:, -1:])[:, None]
    lines = jnp.where((place == RAW_COLUMNS) == (reach > 1), reach - u, 0.0)
    others = jnp.where(place == MOST_COLUMNS + 1, stepped, lines)
    block = jnp.where(place == 0, beyond, jnp.where(place > MOST_COLUMNS, others, beyond**3))
    mixed = jnp.asarray(_DIFFERENCES) @ basis.reshape(len(values), RAW_COLUMNS, -1) / (1 - at[..., None])
    return block, mixed.reshape(at.size, -1)


def smooth_sum(
    smooths: tuple[Smooth, ...], columns: Callable[[bool], Values], state: State, name: str
) -> jax.Array:
    """The sum of the terms in compiled code, which is (`raw_columns` @ basis − centre) @ coefficients.

    `columns(timed)` gives the values that a term reads. Those without the time may have one for many nodes.
    """
    coef, basis, start = state[name], state[f"{name}.basis"], 0
    total = -state[f"{name}.centre"] @ coef
    for terms, places in _groups(smooths):
        read = columns(terms[0].timed)
        values = [term.factor.evaluate(jnp, read, state) for term in terms]
        shape, sizes = values[0].shape, [len(term.levels) or RAW_COLUMNS for term in terms]
        own, start = basis[start : start + sum(sizes)], start + sum(sizes)
        if terms[0].levels:
            parts = [v.ravel() == np.array(t.levels)[:, None] for t, v in zip(terms, values, strict=True)]
            block = jnp.concatenate(parts) * 1.0
        else:
            stacked = jnp.stack(values).reshape(len(terms), -1)
            block, own = _spline_block(stacked, state[f"{name}.knots"][places], own)
        if any(term.by for term in terms):
            by = jnp.stack([jnp.broadcast_to(t.multiplier(jnp, read, state), shape) for t in terms])
            by = by.reshape(len(terms), -1)
            block *= by[np.repeat(np.arange(len(terms)), sizes)] if terms[0].levels else by[:, None]
        total += (own @ coef @ block.reshape(len(own), -1)).reshape(shape)
    return total


def _knots(sample: Weighted) -> Floats:
    """At quantiles that reach far into both tails. Where some coincide, the widest gaps are halved."""
    reach = -ndtri(min(2 / sample.counts.sum(), 0.1))
    half = np.append(np.array(_INNER) * min(reach / _REACH, 1), reach)
    knots = np.unique(sample.quantile(ndtr(np.r_[-half, 0, half])))
    if len(knots) < 2:
        knots = np.array([sample.values.min(), sample.values.max() + (np.ptp(sample.values) == 0)])
    if len(knots) > 2:  # a patient with several rows can be an outer quantile, and a file must not show that
        extreme = knots[[0, -1]] == [sample.values.min(), sample.values.max()]
        knots[[0, -1]] = np.where(extreme, rounded_range(sample.values), knots[[0, -1]])
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]
    while len(knots) <= MOST_COLUMNS:
        k = int(np.argmax(np.diff(knots).round(12 - int(np.log10(np.ptp(knots))))))
        knots = np.insert(knots, k + 1, (knots[k] + knots[k + 1]) / 2)
    return knots


def _curves(sample: Weighted, knots: Floats, most: int) -> Floats:
    """The matrix that turns the splines into the term's columns, each as large as its prior allows."""
    values, which = np.unique(sample.values, return_inverse=True)
    mass = np.bincount(which, sample.counts) / sample.counts.sum()
    mixing = np.zeros((MOST_COLUMNS, max(min(most, len(values) - 1), 0)))
    if len(values) <= 2:  # as a category's two levels, which have a unit each
        mixing[0] = np.sqrt(2)
        return mixing
    # The polynomials are matched between the knots too, so that a spline cannot swing where rows are few.
    grid = np.linspace(knots[:-2], knots[1:-1], 8).ravel()
    scores = np.interp(grid, values, ndtri(np.cumsum(mass) - mass / 2))
    targets = np.polynomial.legendre.legvander(
        2 * (scores - scores.min()) / np.ptp(scores) - 1, mixing.shape[1]
    )
    basis = np.column_stack([np.ones(len(grid)), _spline(grid, knots)[:, :MOST_COLUMNS]])
    sizes = np.linalg.norm(basis, axis=0)
    nearest = (np.linalg.lstsq(basis / sizes, targets[:, 1:], rcond=1e-12)[0] / sizes[:, None])[1:]
    columns = _spline(values, knots)[:, :MOST_COLUMNS] @ nearest
    root: Any = np.linalg.qr((columns - mass @ columns) * np.sqrt(mass)[:, None], mode="r")
    count = int(np.cumprod(np.abs(np.diag(root)) > 1e-4 * np.abs(root[0, 0])).sum())
    root = (root * np.sign(np.diag(root))[:, None])[:count, :count]
    mixing[:, :count] = nearest[:, :count] @ np.linalg.inv(root) / np.arange(1, count + 1) ** _DECAY
    return mixing[:, :count]


def _with_lines(curves: Floats, knots: Floats, stepped: bool) -> Floats:
    """The matrix that turns all of `_spline` into a term's columns, given that for its splines."""
    places = knots[0] + (knots[-2] - knots[0]) * np.array([0, _OUTER, 1 - _OUTER, 1])
    slopes = np.diff(_spline(places, knots)[:, :MOST_COLUMNS] @ curves, axis=0)[[0, 2]] / _OUTER
    mixing = np.vstack([curves, np.zeros(curves.shape[1]), slopes])
    return np.column_stack([mixing, np.arange(RAW_COLUMNS) == MOST_COLUMNS]) if stepped else mixing


def learn_smooths(
    smooths: tuple[Smooth, ...],
    columns: Values,
    state: State,
    name: str,
    counts: Floats,
    present: Callable[[Factor], Mask],
    horizon: Mapping[str, float | None],
) -> None:
    """Add the terms' constants to `state`. Their columns are then `raw_columns` @ basis − centre.

    `present` gives the rows in which a factor is not blank. `horizon` is by the time's name: a smooth of the
    time itself gets a step there, since the patients beyond it stand for all later times.
    """
    knots: list[Floats] = []
    mixings: list[Floats] = []
    for smooth in smooths:
        if smooth.levels:
            mixings.append(np.eye(len(smooth.levels)))
            continue
        sample = Weighted(smooth.factor.evaluate(np, columns, state), counts).where(present(smooth.factor))
        step = horizon.get(smooth.factor.column or "")
        step = _NEVER if step is None else step
        stepped = bool(0 < np.mean(sample.values >= step) < 1)
        knots.append(np.append(_knots(sample), step if stepped else _NEVER))
        mixings.append(_with_lines(_curves(sample, knots[-1], smooth.factor.smooth), knots[-1], stepped))
    state[f"{name}.knots"] = np.reshape(knots, (-1, MOST_COLUMNS + 2))
    state[f"{name}.basis"] = basis = block_diag(*mixings)
    state[f"{name}.term"] = np.repeat(np.arange(len(smooths)), [mixing.shape[1] for mixing in mixings])
    raw = raw_columns(smooths, columns, state, name)
    state[f"{name}.centre"] = np.average(raw, 0, counts) @ basis
