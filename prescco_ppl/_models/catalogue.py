"""The functions that make the built-in families, and their look-up by name."""

import math
from collections.abc import Callable, Sequence

from .._errors import ModelError
from .family import Family
from .transforms import whole_number

Value = float | str | None
Numbers = Sequence[float] | None


def normal(
    formula: str | None = None,
    *,
    loc: Value = None,
    sigma: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A normal outcome. The formula gives the mean; a formula for `sigma` gives its log."""
    return Family.make("normal", formula=formula, loc=loc, sigma=sigma, coef=coef, step=step)


def student_t(
    formula: str | None = None,
    *,
    loc: Value = None,
    sigma: Value = None,
    df: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A heavy-tailed outcome. The formula gives the mean; `sigma` is the scale, and `df` exceeds 1."""
    return Family.make("student_t", formula=formula, loc=loc, sigma=sigma, df=df, coef=coef, step=step)


def skew_normal(
    formula: str | None = None,
    *,
    loc: Value = None,
    sigma: Value = None,
    skewness: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A skewed outcome, by its mean (the formula), standard deviation and skewness (within ±0.995)."""
    return Family.make(
        "skew_normal", formula=formula, loc=loc, sigma=sigma, skewness=skewness, coef=coef, step=step
    )


def truncated_normal(
    formula: str | None = None,
    *,
    loc: Value = None,
    scale: Value = None,
    low: float | None = 0.0,
    high: float | None = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A normal time or outcome cut to [low, high]. The formula gives the location before truncation.

    A limit of `None` is no limit.
    """
    settings = {"formula": formula, "loc": loc, "scale": scale, "coef": coef, "step": step}
    return Family.make("truncated_normal", low=low, high=high, **settings)


def lognormal(
    formula: str | None = None,
    *,
    loc: Value = None,
    sigma: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A positive time or outcome whose log is normal. The formula gives the mean of the log."""
    return Family.make("lognormal", formula=formula, loc=loc, sigma=sigma, coef=coef, step=step)


def gamma(
    formula: str | None = None,
    *,
    mean: Value = None,
    shape: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A gamma time or outcome. The formula gives the log of the mean."""
    return Family.make("gamma", formula=formula, mean=mean, shape=shape, coef=coef, step=step)


def scaled_beta(
    formula: str | None = None,
    *,
    mean: Value = None,
    precision: Value = None,
    low: float = 0.0,
    high: float = 1.0,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A beta time or outcome on (low, high). The formula gives the logit of the mean's place in it."""
    settings = {"formula": formula, "mean": mean, "precision": precision, "coef": coef, "step": step}
    family = Family.make("scaled_beta", low=low, high=high, **settings)
    if not math.isfinite(family.get("high", math.inf) - family.get("low", -math.inf)):
        raise ModelError("scaled_beta needs a finite low and high.")
    return family


def weibull(
    formula: str | None = None,
    *,
    scale: Value = None,
    shape: Value = None,
    coef: Numbers = None,
    step: bool = False,
) -> Family:
    """A Weibull time or outcome, with survival exp(−(t / scale)^shape). The formula gives the log scale."""
    return Family.make("weibull", formula=formula, scale=scale, shape=shape, coef=coef, step=step)


def exponential(formula: str | None = None, *, scale: Value = None, coef: Numbers = None) -> Family:
    """A time with constant hazard. The formula gives the log of its mean, `scale`."""
    return Family.make("exponential", formula=formula, scale=scale, coef=coef)


def loglogistic(
    formula: str | None = None, *, scale: Value = None, shape: Value = None, coef: Numbers = None
) -> Family:
    """A time with survival 1 / (1 + (t / scale)^shape). The formula gives the log of the median, `scale`."""
    return Family.make("loglogistic", formula=formula, scale=scale, shape=shape, coef=coef)


def gompertz(
    formula: str | None = None, *, rate: Value = None, shape: Value = None, coef: Numbers = None
) -> Family:
    """A time with the rising hazard rate · exp(shape · t). The formula gives the log rate."""
    return Family.make("gompertz", formula=formula, rate=rate, shape=shape, coef=coef)


def piecewise_exponential(formula: str | None = None, *, pieces: int = 5, knots: Numbers = None) -> Family:
    """Proportional hazards with a baseline that is constant on each piece.

    The pieces hold equal numbers of events, unless `knots` gives the times between them.
    """
    count = None if knots is not None else whole_number(pieces, "pieces", 2)
    return Family.make("piecewise_exponential", formula=formula, pieces=count, knots=knots)


def spline_hazard(formula: str | None = None, *, df: int = 4, knots: Numbers = None) -> Family:
    """Proportional hazards with a natural cubic spline for the log baseline, constant after the last time.

    Its `df` − 1 inner knots sit at quantiles of the event times, unless `knots` gives them.
    """
    count = None if knots is not None else whole_number(df, "df", 1)
    return Family.make("spline_hazard", formula=formula, df=count, knots=knots)


MAKERS: dict[str, Callable[..., Family]] = {
    "normal": normal,
    "student_t": student_t,
    "skew_normal": skew_normal,
    "truncated_normal": truncated_normal,
    "lognormal": lognormal,
    "gamma": gamma,
    "scaled_beta": scaled_beta,
    "weibull": weibull,
    "exponential": exponential,
    "loglogistic": loglogistic,
    "gompertz": gompertz,
    "piecewise_exponential": piecewise_exponential,
    "spline_hazard": spline_hazard,
}


def family_named(name: str) -> Family:
    """The family with default settings. Letter case, hyphens and underscores do not matter."""
    letters = "".join(filter(str.isalpha, name.lower()))
    for known, make in MAKERS.items():
        if letters == known.replace("_", ""):
            return make()
    raise ModelError(
        f"There is no family named {name!r}. The families are {', '.join(MAKERS)}. To give a formula, call "
        "one, as in families.normal('years + age')."
    )
