"""Distributions with a cdf, at seeded random parameters and in compiled kernels, against SciPy."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from prescco_ppl._models import rules
from prescco_ppl._numerics.batches import sweep

# NumPyro's distribution and SciPy's, of two positive parameters, and the powers of ten that these range over.
NARROW, WIDE = (-0.3, 0.7), (-0.7, 4)
CASES = {
    "normal": (dist.Normal, stats.norm, WIDE),
    "student": (lambda a, b: dist.StudentT(a, 1, b), lambda a, b: stats.t(a, 1, b), WIDE),
    "cauchy": (dist.Cauchy, stats.cauchy, WIDE),
    "logistic": (dist.Logistic, stats.logistic, WIDE),
    "laplace": (dist.Laplace, stats.laplace, WIDE),
    "uniform": (lambda a, b: dist.Uniform(a, a + b), stats.uniform, NARROW),
    "half-normal": (lambda a, b: dist.HalfNormal(b), lambda a, b: stats.halfnorm(0, b), WIDE),
    "exponential": (lambda a, b: dist.Exponential(b), lambda a, b: stats.expon(0, 1 / b), WIDE),
    "lognormal": (dist.LogNormal, lambda a, b: stats.lognorm(b, 0, np.exp(a)), NARROW),
    "weibull": (dist.Weibull, lambda a, b: stats.weibull_min(b, 0, a), NARROW),
    "gompertz": (dist.Gompertz, lambda a, b: stats.gompertz(a, 0, 1 / b), NARROW),
    "pareto": (dist.Pareto, lambda a, b: stats.pareto(b, 0, a), NARROW),
    "gamma": (dist.Gamma, lambda a, b: stats.gamma(a, 0, 1 / b), WIDE),
    "inverse gamma": (dist.InverseGamma, lambda a, b: stats.invgamma(a, 0, b), NARROW),
    "beta": (lambda a, b: dist.Beta(a, b + 1), lambda a, b: stats.beta(a, b + 1), WIDE),
    "truncated student": (
        lambda a, b: dist.TruncatedDistribution(dist.StudentT(1.0, a, b), low=a),
        stats.halfcauchy,
        WIDE,
    ),
    "truncated normal": (
        lambda a, b: dist.TruncatedNormal(a, b, low=0.0, high=2.0),
        lambda a, b: stats.truncnorm(-a / b, (2 - a) / b, a, b),
        NARROW,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_density_tails_and_quantiles(name):
    make, reference, powers = CASES[name]
    rng = np.random.default_rng(0)
    (a, b), levels = 10 ** rng.uniform(*powers, (2, 600)), stats.norm.cdf(rng.uniform(-4.5, 4.5, 600))
    order = np.argsort(a)  # so that some batches hold only small shapes
    a, b = a[order], b[order]
    expected = reference(a, b)
    values = expected.ppf(levels)

    def kernel(_, a, b, value):
        d = make(a, b)
        tails = rules.tails(d, value)
        return rules.log_density(d, value), *tails, rules.cdf(d, value), rules.quantile(d, tails, 0.0)

    density, log_cdf, log_sf, cdf, back = sweep(kernel, None, [], [a, b, values], 32)
    np.testing.assert_allclose(density, expected.logpdf(values), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(np.exp(log_cdf), expected.cdf(values), rtol=1e-8)
    np.testing.assert_allclose(np.exp(log_sf), expected.sf(values), rtol=1e-8)
    np.testing.assert_allclose(cdf, expected.cdf(values), atol=1e-10)
    np.testing.assert_allclose(back, values, rtol=1e-8)
