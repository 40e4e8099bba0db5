"""Density, tails, quantiles and mean of any NumPyro distribution of one number.

NumPyro has no survival function and loses its cdfs in the tails, so each common distribution gets a stable
rule here. Truncation, transformation and mixing are rules on the rules, and anything else falls back on its
own `cdf`. A distribution of ours may bring its own rules, as the methods `log_tails(value)` or
`log_survival(value)`, `at_log_tails(at)` and `standardised()`. `inverse` and `mean` raise NotImplementedError
where there is no closed form.

A discrete distribution lives on whole numbers. Its density is its mass, its tails are P(Y ≤ v) and P(Y > v)
at any real v, and its own `log_tails` is asked only about whole numbers from its least to below its greatest.
"""

from .means import lacks_mean, mean
from .probabilities import cdf, is_gaussian, log_density, normal_score, tails
from .quantiles import inverse, quantile
from .supports import Derived, bounds, inside, is_discrete, is_users, oriented, unwrap

__all__ = [
    "Derived",
    "bounds",
    "cdf",
    "inside",
    "inverse",
    "is_discrete",
    "is_gaussian",
    "is_users",
    "lacks_mean",
    "log_density",
    "mean",
    "normal_score",
    "oriented",
    "quantile",
    "tails",
    "unwrap",
]
