"""The functions that a formula may call. Each works on NumPy and JAX arrays alike; `xp` is the module."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import DataError, ModelError

ELEMENTWISE = ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "maximum", "minimum")


def b_spline(xp: Any, x: Any, knots: Any, degree: int = 3, **_: Any) -> Any:
    """B-splines but the first, by de Boor's recurrence; the end pieces extend beyond the outer knots."""
    last = len(knots) - 2
    padded = xp.concatenate([xp.repeat(knots[:1], degree), knots, xp.repeat(knots[-1:], degree)])
    x = x[..., None]
    piece = xp.clip(xp.sum(x >= knots, -1, keepdims=True) - 1, 0, last)
    basis = (piece + degree == xp.arange(len(padded) - 1)) * 1.0
    for order in range(1, degree + 1):
        width = padded[order:] - padded[:-order]
        rise = (x - padded[:-order]) / xp.where(width > 0, width, 1.0)
        basis = (rise * basis)[..., :-1] + ((1 - rise) * basis)[..., 1:]
    return basis[..., 1:]


def natural_spline(xp: Any, x: Any, knots: Any, **_: Any) -> Any:
    """A basis, without the constant, of the cubic splines that are linear beyond the outer knots."""
    span = knots[-1] - knots[0]
    u, at = (x[..., None] - knots[0]) / span, (knots[:-1] - knots[0]) / span
    cubes = (xp.maximum(u - at, 0) ** 3 - xp.maximum(u - 1, 0) ** 3) / (1 - at)
    return xp.concatenate([u, cubes[..., :-1] - cubes[..., -1:]], -1)


def quantile_knots(x: np.ndarray, inner: int, what: str) -> np.ndarray:
    """The range of x, with `inner` knots at equally spaced quantiles of the values strictly inside it."""
    inside = x[(x > x.min()) & (x < x.max())]
    middle = (
        np.quantile(inside, np.linspace(0, 1, inner + 2)[1:-1]) if len(inside) else np.full(inner, x.min())
    )
    knots = np.concatenate([[x.min()], middle, [x.max()]])
    if not (np.diff(knots) > 0).all():
        raise DataError(f"There are too few distinct values to place the knots of {what}. Ask for fewer.")
    return knots


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= 50:
        raise ModelError(f"{name} must be a whole number from {least} to 50, not {value!r}.")
    return int(value)


def _knots(x: np.ndarray, df: Any, knots: Any, least: int) -> np.ndarray:
    if knots is None:
        return quantile_knots(x, whole_number(df, "A spline's df", least) - least, "a spline")
    placed = np.concatenate([[x.min()], np.sort(np.ravel(knots)), [x.max()]])
    if df is not None or not (np.diff(placed) > 0).all():
        raise ModelError(
            f"Give a spline either df, or distinct knots strictly between {x.min():g} and {x.max():g}."
        )
    return placed


def _poly_state(x: np.ndarray, degree: int = 1) -> np.ndarray:
    """The three-term recurrence of the orthonormal polynomials: a shift and a norm for each degree."""
    previous, current, norm, state = np.zeros_like(x), np.ones_like(x), 0.0, []
    for _ in range(whole_number(degree, "A polynomial's degree", 1)):
        shift = np.mean(x * current**2)
        following = (x - shift) * current - norm * previous
        norm = np.sqrt(np.mean(following**2))
        if norm <= 1e-9 * x.std():
            raise DataError(
                f"There are too few distinct values for a polynomial of degree {degree}. Lower it."
            )
        previous, current = current, following / norm
        state.append((shift, norm))
    return np.array(state)


def _poly(xp: Any, x: Any, state: Any, **_: Any) -> Any:
    columns = [xp.zeros_like(x), xp.ones_like(x)]
    for k in range(len(state)):
        columns.append(((x - state[k, 0]) * columns[-1] - state[k - 1, 1] * columns[-2]) / state[k, 1])
    return xp.stack(columns[2:], -1)


@dataclass(frozen=True)
class Stateful:
    """A transform that learns constants from the study's data, and keeps them for new patients."""

    learn: Callable[..., np.ndarray]
    apply: Callable[..., Any]
    options: tuple[str, ...] = ()  # in the order they may be given by position


STATEFUL = {
    "center": Stateful(lambda x: np.array([x.mean()]), lambda xp, x, state: x - state[0]),
    "scale": Stateful(
        lambda x: np.array([x.mean(), x.std(ddof=1)]), lambda xp, x, state: (x - state[0]) / state[1]
    ),
    "poly": Stateful(_poly_state, _poly, ("degree",)),
    "bs": Stateful(
        lambda x, df=None, knots=None, degree=3: _knots(
            x, df, knots, whole_number(degree, "A spline's degree", 1)
        ),
        b_spline,
        ("df", "knots", "degree"),
    ),
    "cr": Stateful(lambda x, df=None, knots=None: _knots(x, df, knots, 1), natural_spline, ("df", "knots")),
}
STATEFUL["ns"] = STATEFUL["cr"]
