"""The grid's check of its own accuracy: how far a third fewer points move the answer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._errors import ConvergenceError
from .._scores.scoring import Scoring
from .cutoffs.equations import Equation, Target
from .sparcc import newton_step
from .state import State

_LEVEL = 0.9
_Z = float(ndtri((1 + _LEVEL) / 2))
# The standard error of the sample quantile of n normal residuals, as a share of it, is this over √n.
_QUANTILE_ERROR = np.sqrt(_LEVEL * (1 - _LEVEL) * np.pi / 2) * np.exp(_Z**2 / 2) / _Z
_SAMPLE = 600  # rows; a tenth of them where that is more
_UNUSABLE = 5  # times the allowance, which makes one standard error


@dataclass(frozen=True)
class GridCheck:
    """The change in the two-sided 90% half-length about the conditional centre, and the change allowed."""

    error: float
    tolerance: float

    @property
    def accurate(self) -> bool:
        return self.error <= self.tolerance

    def require_usable(self) -> None:
        """Refuse a cut-off that rests on the grid alone, if the grid's error outweighs that of sampling."""
        if self.error > _UNUSABLE * self.tolerance:
            raise ConvergenceError(
                f"The half-length cannot be computed accurately: it still moves by {self.error:.2g} between "
                "the two finest grids. The outcome may be almost determined by the time, or the fit may lean "
                "on times beyond follow-up. Set a shorter horizon, or use calibration='guarded'."
            )


def check_grid(state: State, directions: Floats, jacobian: Floats, scoring: Scoring) -> GridCheck:
    """Estimate the grid's error from one Newton step in β and ζ on a coarser grid.

    If there are many profiles, only a sample of the rows is used.

    The allowance is a fifth of the sample quantile's standard error, or 0.15% of ζ if that is more.
    """
    scoring = replace(scoring, centre="conditional")
    spread = scoring.under(state.laws).spread(state.rows)
    size = max(_SAMPLE, len(state.rows) // 10)
    if len(state.rows.profiles) > 1.5 * size:
        jacobian = jacobian * size / len(state.rows)
        state = state.take(np.linspace(0, len(state.rows) - 1, size).astype(int))
    coarse, laws = state.coarser(), state.laws._replace(centre=None)
    step = newton_step(jacobian, (coarse.score(False) - state.score(False)) @ directions)
    coarse = coarse.with_outcome(laws.outcome.theta + directions @ step)

    # Near ζ, the normal quantile of coverage is close to proportional to the half-length.
    trial = _Z * spread
    # A rank moves with β and would hide its error, so that score stays under the finer grid's laws.
    moved = laws if scoring.kind.equal_tails else coarse.laws._replace(centre=None)
    fine_z, coarse_z = (
        ndtri((1 + np.clip(Equation([(1.0, terms)]).coverage(Target(_LEVEL), trial), 1e-6, 1 - 1e-9)) / 2)
        for terms in (state.terms(scoring, laws), coarse.terms(scoring, moved))
    )
    zeta, change = trial * _Z / fine_z, np.nan_to_num(abs(coarse_z / fine_z - 1), nan=np.inf)
    allowed = max(0.2 * _QUANTILE_ERROR / np.sqrt(len(state.rows)), 1.5e-3)
    return GridCheck(float(zeta * change), float(zeta * allowed))
