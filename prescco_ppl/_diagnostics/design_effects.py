"""How much clusters and sampling weights add to the variance of a test's sums.

A test takes its variance from the model, as if each row's weight were a count of independent patients. The
rows themselves supply only the ratio by which the design changes that variance (Rao and Scott's method).
"""

from typing import Literal

import numpy as np
from scipy.special import chdtrc

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import patient_sums


def patients_among(rows: Observations, members: Mask) -> int:
    """The number of patients in these rows, allowing for their weights."""
    return (
        round(rows.take(members).effective) if np.ptp(rows.weight) else len(np.unique(rows.patient[members]))
    )


def quantiles(
    values: Floats, shares: Floats, rows: Observations, plain: Literal["lower", "linear"]
) -> Floats:
    """Return weighted quantiles. Without clusters or weights they are NumPy's, by the method `plain`."""
    if rows.plain:
        return np.quantile(values, shares, method=plain)
    # A share that falls exactly on a step must not be left to rounding.
    return np.quantile(values, shares * (1 - 1e-9), weights=rows.weight, method="inverted_cdf")


def bands_of(values: Floats, rows: Observations, count: int) -> dict[str, Mask]:
    """Up to `count` bands of about equal weight, by their ranges."""
    edges = np.unique(quantiles(values, np.linspace(0, 1, count + 1), rows, "linear"))
    which = np.searchsorted(edges[1:-1], values)
    digits = next((d for d in range(3, 17) if len({f"{e:.{d}g}" for e in edges}) == len(edges)), 17)
    ends = [np.format_float_positional(e, digits, fractional=False, trim="-") for e in edges]
    return {f"{ends[k]} to {ends[k + 1]}": which == k for k in range(len(ends) - 1)}


def whitening(gram: Floats) -> Floats:
    """Return combinations of variables with covariance `gram` that are uncorrelated with unit variance.

    Combinations that do not vary are left out.
    """
    scale = 1 / np.sqrt(np.where(np.diag(gram) > 1e-18, np.diag(gram), np.inf))
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 1e-9
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def design_effects(terms: Floats, rows: Observations) -> Floats:
    """Return the factors by which clusters and weights multiply the variance of the sums of `terms`.

    `terms` is (rows, sums), and there is one factor for each principal direction.
    """
    terms = terms - np.average(terms, 0, rows.weight)
    sums = patient_sums(terms @ whitening((terms.T * rows.weight) @ terms), rows)
    return np.linalg.eigvalsh(sums.T @ sums) if sums.size else np.ones(1)


def chi_squared_p_value(total: Floats, terms: Floats, rows: Observations) -> float:
    """Return the chi-squared p-value of sums that are standard normal without clusters or weights.

    Satterthwaite's approximation allows for the design effects of the rows' `terms`.
    """
    effects = design_effects(terms, rows)
    scale = effects @ effects / effects.sum()
    return float(chdtrc(len(total) * effects.mean() / scale, total @ total / scale))


def count_effect(terms: Floats, rows: Observations, members: Mask) -> float:
    """Return the design effect for a count of outcomes outside their intervals.

    Few such outcomes are seen, so it is kept at least as large as the effect of the weights alone.
    """
    if rows.plain:
        return 1.0
    weight = rows.weight[members]
    return float(max(design_effects(terms[:, None], rows)[0], weight @ weight / weight.sum()))
