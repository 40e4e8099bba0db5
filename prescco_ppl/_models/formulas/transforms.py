"""The functions that a formula may call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from ..._arrays import Floats
from ..._data.extremes import rounded_range
from ..._errors import DataError, ModelError
from .rows import Weighted

Array = TypeVar("Array", Floats, jax.Array)

Basis = Literal["polynomial", "spline"]

ELEMENTWISE = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "maximum", "minimum")
ALWAYS_FINITE = ("abs", "maximum", "minimum")


def b_spline(x: Floats, knots: Floats, degree: int = 3) -> Floats:
    """Evaluate the B-spline basis without its first function, by de Boor's recurrence.

    The end pieces extend beyond the outer knots.
    """
    last = len(knots) - 2
    padded = np.concatenate([np.repeat(knots[:1], degree), knots, np.repeat(knots[-1:], degree)])
    x = x[..., None]
    piece = np.clip(np.sum(x >= knots, -1, keepdims=True) - 1, 0, last)
    basis = (piece + degree == np.arange(len(padded) - 1)) * 1.0
    for order in range(1, degree + 1):
        width = padded[order:] - padded[:-order]
        rise = (x - padded[:-order]) / np.where(width > 0, width, 1.0)
        basis = (rise * basis)[..., :-1] + ((1 - rise) * basis)[..., 1:]
    return basis[..., 1:]


def natural_spline(xp: ModuleType, x: Array, knots: Array) -> Array:
    """A basis, without the constant, of the cubic splines that are linear beyond the outer knots."""
    span = knots[-1] - knots[0]
    u, at = (x[..., None] - knots[0]) / span, (knots[:-1] - knots[0]) / span
    cubes = (xp.maximum(u - at, 0) ** 3 - xp.maximum(u - 1, 0) ** 3) / (1 - at)
    return xp.concatenate([u, cubes[..., :-1] - cubes[..., -1:]], -1)


def quantile_knots(sample: Weighted, inner: int, what: str) -> Floats:
    """The rounded range of the values, with `inner` knots at equally spaced quantiles of those inside it."""
    x, levels = sample.values, np.linspace(0, 1, inner + 2)[1:-1]
    inside = (x > x.min()) & (x < x.max())
    middle = sample.where(inside).quantile(levels) if inside.any() else np.full(inner, x.min())
    if not (np.diff([x.min(), *middle, x.max()]) > 0).all():
        raise DataError(f"There are too few distinct values to place the knots of {what}. Ask for fewer.")
    return np.insert(rounded_range(x), 1, middle)


def whole_number(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= 50:
        raise ModelError(f"{name} must be a whole number from {least} to 50, not {value!r}.")
    return int(value)


def _knots(sample: Weighted, df: object, knots: Sequence[float] | None, least: int) -> Floats:
    if knots is None:
        return quantile_knots(sample, whole_number(df, "A spline's df", least) - least, "a spline")
    x = sample.values
    placed = np.concatenate([[x.min()], np.sort(np.ravel(knots)), [x.max()]])
    if df is not None or not (np.diff(placed) > 0).all():
        raise ModelError(
            f"Give a spline either df, or distinct knots strictly between {x.min():g} and {x.max():g}."
        )
    return np.insert(rounded_range(x), 1, placed[1:-1])


def _poly_state(sample: Weighted, degree: int = 1) -> Floats:
    """The three-term recurrence of the orthonormal polynomials: a shift and a norm for each degree."""
    x = sample.values
    previous, current, norm, state = np.zeros_like(x), np.ones_like(x), 0.0, []
    for _ in range(whole_number(degree, "A polynomial's degree", 1)):
        shift = np.average(x * current**2, weights=sample.counts)
        following = (x - shift) * current - norm * previous
        norm = np.sqrt(np.average(following**2, weights=sample.counts))
        if norm <= 1e-9 * x.std():
            raise DataError(
                f"There are too few distinct values for a polynomial of degree {degree}. Lower it."
            )
        previous, current = current, following / norm
        state.append((shift, norm))
    return np.array(state)


def _poly(x: Floats, state: Floats, **_: int) -> Floats:
    columns = [np.zeros_like(x), np.ones_like(x)]
    for k in range(len(state)):
        columns.append(((x - state[k, 0]) * columns[-1] - state[k - 1, 1] * columns[-2]) / state[k, 1])
    return np.stack(columns[2:], -1)


class Learning(dict[str, Floats]):
    """Constants in the course of being learnt from rows, each of which stands for `counts` rows."""

    def __init__(self, counts: Floats) -> None:
        super().__init__()
        self.counts = counts


@dataclass(frozen=True)
class Stateful:
    """A transform that learns constants from the study's data, and keeps them for new patients."""

    learn: Callable[..., Floats]
    apply: Callable[..., Any]
    options: tuple[str, ...] = ()  # in the order they may be given by position
    basis: Basis | None = None  # set if it gives a matrix of columns


STATEFUL = {
    "center": Stateful(lambda x: np.array([x.mean()]), lambda x, state: x - state[0]),
    "scale": Stateful(
        lambda x: np.array([x.mean(), x.sd(ddof=1)]), lambda x, state: (x - state[0]) / state[1]
    ),
    "poly": Stateful(_poly_state, _poly, ("degree",), "polynomial"),
    "bs": Stateful(
        lambda x, df=None, knots=None, degree=3: _knots(
            x, df, knots, whole_number(degree, "A spline's degree", 1)
        ),
        b_spline,
        ("df", "knots", "degree"),
        "spline",
    ),
    "cr": Stateful(
        lambda x, df=None, knots=None: _knots(x, df, knots, 1),
        partial(natural_spline, np),
        ("df", "knots"),
        "spline",
    ),
}
STATEFUL["ns"] = STATEFUL["cr"]
