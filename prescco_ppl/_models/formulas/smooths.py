"""The smooth terms of a formula, `s(x)`: their columns, and the prior that makes them smooth.

A smooth term of a number is a natural cubic spline with knots at the study's quantiles. Its columns are the
splines nearest to polynomials in the number's normal score, so an outlier has little leverage. The prior of
each column is narrower than that of the last, and one scale from the data multiplies them all. A term that
the data do not need thus shrinks to nothing. A smooth term of a category shrinks its levels.

Beyond the outer knots a curve goes on as a line, for as far again as those knots are apart. The line has the
curve's mean slope over its outer third, since the slope at the very end rests on a few rows.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from ..._arrays import Floats, Mask
from ..._data.covariates import Covariate
from ..._data.extremes import rounded_range
from ..._errors import ModelError
from .design import Coded, levels_of, parse
from .expressions import MOST_COLUMNS, Factor
from .rows import Weighted

_DECAY = 1.5  # the prior's sd for the k-th column is k to minus this power, times that of the first
_INNER = 0.4, 0.85, 1.4, 2.2  # normal scores of the inner knots, if the outer ones reach as far as _REACH
_REACH = 2.9
_NEVER = 1e300  # the place of a step that no row reaches
_OUTER = 1 / 3  # of a curve, whose mean slope its line takes
RAW_COLUMNS = MOST_COLUMNS + 3  # the splines, the step, and a line beyond each end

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

    def multiplier(self, columns: Values, state: State) -> Any:
        return math.prod(coded.values(columns, state)[..., 0] for coded in self.by)


def smooths_of(formula: str, covariates: tuple[Covariate, ...], time: str) -> tuple[Smooth, ...]:
    """The smooth terms in the order of their coefficients: numbers first, and the time's last among them.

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
    return tuple(sorted(found, key=lambda smooth: (bool(smooth.levels), smooth.timed)))


def _spline(values: Floats, knots: Floats) -> Floats:
    """The natural splines, a step and the two lines, as rows. The last of `knots` is the step's place."""
    first, last = knots[0], knots[-2]
    reach = np.clip((values - first) / (last - first), -1, 2)
    u, at = np.clip(reach, 0, 1), (knots[:-2, None] - first) / (last - first)
    cubes = np.maximum(u - at, 0)
    cubes *= cubes * cubes / (1 - at)
    result = np.empty((RAW_COLUMNS, len(values)))
    np.subtract(cubes[:-1], cubes[-1], out=result[1:MOST_COLUMNS])
    result[0] = u
    result[MOST_COLUMNS:] = values >= knots[-1], np.minimum(reach, 0), np.maximum(reach - 1, 0)
    return result


class Spline(NamedTuple):
    """What one term learnt from the study. A category has `levels`, and a number has `knots`."""

    levels: tuple[float, ...]
    knots: Floats
    mixing: Floats

    def columns(self, values: Floats) -> Floats:
        """The term's columns, before they are centred or multiplied, along a new first axis."""
        flat = values.ravel()
        raw = flat == np.array(self.levels)[:, None] if self.levels else _spline(flat, self.knots)
        return (self.mixing.T @ raw).reshape(self.mixing.shape[1], *values.shape)


def splines_of(smooths: tuple[Smooth, ...], state: Values, name: str) -> Iterator[tuple[Smooth, Spline]]:
    start = 0
    for number, smooth in enumerate(smooths):
        stop = start + (len(smooth.levels) or RAW_COLUMNS)
        knots = np.zeros(0) if smooth.levels else state[f"{name}.knots"][number]
        mixing = state[f"{name}.basis"][start:stop, state[f"{name}.term"] == number]
        yield smooth, Spline(smooth.levels, knots, mixing)
        start = stop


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
    basis = np.column_stack([np.ones(len(grid)), _spline(grid, knots)[:MOST_COLUMNS].T])
    sizes = np.linalg.norm(basis, axis=0)
    nearest = (np.linalg.lstsq(basis / sizes, targets[:, 1:], rcond=1e-12)[0] / sizes[:, None])[1:]
    columns = _spline(values, knots)[:MOST_COLUMNS].T @ nearest
    root: Any = np.linalg.qr((columns - mass @ columns) * np.sqrt(mass)[:, None], mode="r")
    count = int(np.cumprod(np.abs(np.diag(root)) > 1e-4 * np.abs(root[0, 0])).sum())
    root = (root * np.sign(np.diag(root))[:, None])[:count, :count]
    mixing[:, :count] = nearest[:, :count] @ np.linalg.inv(root) / np.arange(1, count + 1) ** _DECAY
    return mixing[:, :count]


def _with_lines(curves: Floats, knots: Floats, stepped: bool) -> Floats:
    """The matrix that turns all of `_spline` into a term's columns, given that for its splines."""
    places = knots[0] + (knots[-2] - knots[0]) * np.array([0, _OUTER, 1 - _OUTER, 1])
    slopes = np.diff(_spline(places, knots)[:MOST_COLUMNS].T @ curves, axis=0)[[0, 2]] / _OUTER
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
    """Add the terms' constants to `state`.

    `present` gives the rows in which a factor is not blank. `horizon` is by the time's name: a smooth of the
    time itself gets a step there, since the patients beyond it stand for all later times.
    """
    knots: list[Floats] = []
    mixings: list[Floats] = []
    for smooth in smooths:
        if smooth.levels:
            mixings.append(np.eye(len(smooth.levels)))
            continue
        sample = Weighted(smooth.factor.evaluate(columns, state), counts).where(present(smooth.factor))
        step = horizon.get(smooth.factor.column or "")
        step = _NEVER if step is None else step
        stepped = bool(0 < np.mean(sample.values >= step) < 1)
        knots.append(np.append(_knots(sample), step if stepped else _NEVER))
        mixings.append(_with_lines(_curves(sample, knots[-1], smooth.factor.smooth), knots[-1], stepped))
    state[f"{name}.knots"] = np.reshape(knots, (-1, MOST_COLUMNS + 2))
    state[f"{name}.basis"] = block_diag(*mixings)
    state[f"{name}.term"] = np.repeat(np.arange(len(smooths)), [mixing.shape[1] for mixing in mixings])
    state[f"{name}.centre"] = np.concatenate(
        [
            spline.columns(smooth.factor.evaluate(columns, state))
            @ (smooth.multiplier(columns, state) * counts / counts.sum())
            for smooth, spline in splines_of(smooths, state, name)
        ]
    )
