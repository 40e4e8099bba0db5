"""The built-in families. Each is defined in one place: its maker, its `Kind` and any distribution of its own.

The names listed here are those of `prescco_ppl.families`.
"""

from .bounded import scaled_beta, truncated_normal
from .counts import beta_binomial, negative_binomial, poisson
from .flexible import sinh_arcsinh
from .hazards import piecewise_exponential, spline_hazard
from .location import normal, skew_normal, student_t
from .ordered import ordinal
from .positive import exponential, gamma, gompertz, loglogistic, lognormal, weibull
from .powers import box_cox, box_cox_t
from .scores import normal_scores

__all__ = [
    "beta_binomial",
    "box_cox",
    "box_cox_t",
    "exponential",
    "gamma",
    "gompertz",
    "loglogistic",
    "lognormal",
    "negative_binomial",
    "normal",
    "normal_scores",
    "ordinal",
    "piecewise_exponential",
    "poisson",
    "scaled_beta",
    "sinh_arcsinh",
    "skew_normal",
    "spline_hazard",
    "student_t",
    "truncated_normal",
    "weibull",
]
