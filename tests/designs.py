"""Simulated studies drawn with NumPy and SciPy alone, so that they are independent of the package."""

import numpy as np
import pandas as pd
from scipy import special, stats

import prescco_ppl as pp


def truncated(loc):
    return stats.truncnorm(-1 - loc, 1 - loc, loc=loc)


def draw_truncated(rng, loc, n):
    return loc + special.ndtri(rng.uniform(special.ndtr(-1 - loc), special.ndtr(1 - loc), n))


def paper_study(n, seed, sigma=1.0, gamma=-1.0, outcome=None):
    """The paper's design. `outcome(rng, x)` replaces its normal outcome."""
    rng = np.random.default_rng(seed)
    x, c = draw_truncated(rng, 0.0, n), draw_truncated(rng, gamma, n)
    y = outcome(rng, x) if outcome else 3 * x + sigma * rng.normal(size=n)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": (x <= c).astype(int)})


def fixed_law(loc):
    return pp.families.truncated_normal(loc=loc, scale=1, low=-1, high=1)


def fixed_model(time=0.0, censoring=-1.0, **fields):
    """The paper's model with both time laws fixed, at their true locations unless told otherwise."""
    return pp.Model(
        "y", "w", "delta", time_model=fixed_law(time), censoring_model=fixed_law(censoring), **fields
    )


# Working locations of X and of C: both right, and each one wrong.
ROBUST_CASES = {
    "both right": (0.0, -1.0),
    "time model wrong": (-2.0, -1.0),
    "censoring model wrong": (0.0, 1.0),
}


def divide(count, share, seed):
    """The positions of the patients that a seed draws for a split, and of the others."""
    drawn = np.isin(np.arange(count), np.random.default_rng(seed).permutation(count)[: round(count * share)])
    return np.flatnonzero(drawn), np.flatnonzero(~drawn)
