"""The grid's check of its own accuracy: how far a third fewer points move the answer."""

from dataclasses import dataclass

import numpy as np

from .sparcc import newton_step
from .state import State
from .targets import Equation, Target

_LEVEL = 0.9
_SAMPLE = 600  # rows; a tenth of them where that is more


@dataclass(frozen=True)
class GridCheck:
    """The change in the two-sided 90% half-length about the conditional centre, and the change allowed."""

    error: float
    tolerance: float

    @property
    def accurate(self) -> bool:
        return self.error <= self.tolerance


def check_grid(state: State, directions: np.ndarray, jacobian: np.ndarray, spread: float) -> GridCheck:
    """One Newton step in β and ζ on the coarser grid, on a sample of rows if there are many profiles.

    The allowance is a fifth of the sample quantile's standard error, or 0.15% of ζ if that is more.
    """
    assert state.projection is not None
    resolution, rows, laws = state.projection.times.resolution, state.rows, state.laws._replace(centre=None)
    size = max(_SAMPLE, len(rows) // 10)
    if len(rows.profiles) > 1.5 * size:
        jacobian = jacobian * size / len(rows)
        rows = rows.take(np.linspace(0, len(rows) - 1, size).astype(int))
        state = State.build(rows, laws, resolution)
    coarse = State.build(rows, laws, resolution.coarser())
    step = newton_step(jacobian, (coarse.score(False) - state.score(False)) @ directions)
    coarse = coarse.with_outcome(laws.outcome.theta + directions @ step)

    target = Target(_LEVEL)
    fine = Equation([(1.0, state.terms(False, laws))])
    zeta = fine.solve(target, spread, tolerance=0.02)
    coverage = fine.coverage(target, zeta)
    density = (fine.coverage(target, 1.01 * zeta) - coverage) / (0.01 * zeta)
    error = abs(Equation([(1.0, coarse.terms(False))]).coverage(target, zeta) - coverage) / abs(density)
    quantile_error = np.sqrt(_LEVEL * (1 - _LEVEL) / len(rows)) / abs(density)
    return GridCheck(float(np.nan_to_num(error, nan=np.inf)), float(max(0.2 * quantile_error, 1.5e-3 * zeta)))
