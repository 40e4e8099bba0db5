"""Turning draws from a normal approximation into draws from the posterior itself.

ArviZ takes any draws for the posterior's, and its leave-one-out estimate is biased if they are not. So more
are proposed than are wanted, and each is kept with a chance in proportion to its importance weight. None is
kept twice, since ArviZ cannot fit a tail to tied values.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._numerics.optimise import Optimum

_FEWEST, _ROUNDS = 400, 20  # proposals in a round, and the most rounds
_DF = 7  # of the proposals' t law, or the number of parameters if that is more
# Shares of the posterior that the draws may lack, because some would have to be kept more than once.
_WANTED, _ALLOWED = 0.01, 0.1


def _chances(log_weights: Floats, count: int) -> tuple[Floats, float]:
    """Chances that add up to `count` and follow the weights as far as 1 allows, and the weight left over."""
    weights = np.exp(log_weights - log_weights.max())
    rising = np.sort(weights)
    cap = (rising.cumsum()[-count:] / np.arange(1, count + 1)).min()
    if not cap > 0:
        return weights, 1.0
    return np.minimum(weights / cap, 1.0), float(1 - count * cap / weights.sum())


def resampled(
    log_densities: Callable[[Floats], Floats], mode: Optimum, rng: np.random.Generator, draws: int
) -> Floats | None:
    """Draws (draws, parameters) from a density with this mode, or None if it is too far from normal."""
    size, count = len(mode.theta), max(draws, _FEWEST)
    df, thetas, log_weights = max(_DF, size), np.zeros((0, size)), np.zeros(0)
    for _ in range(_ROUNDS):
        steps = rng.normal(size=(count, size)) / np.sqrt(rng.chisquare(df, (count, 1)) / df)
        proposed = mode.theta + steps @ mode.directions.T
        with np.errstate(all="ignore"):
            found = log_densities(proposed) + (df + size) / 2 * np.log1p(np.square(steps).sum(1) / df)
            log_weights = np.r_[log_weights, np.where(np.isfinite(found), found, -np.inf)]
            thetas, (chances, lacking) = np.vstack([thetas, proposed]), _chances(log_weights, draws)
        if lacking < _WANTED:
            break
    if lacking > _ALLOWED:
        return None
    return thetas[np.searchsorted(chances.cumsum(), np.arange(draws) + rng.uniform())]
