import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import AffineTransform
from scipy import special as sp
from scipy import stats

from prescco_ppl._models import rules
from prescco_ppl._models.families.kinds.location import SkewNormal
from prescco_ppl._numerics import special
from prescco_ppl._numerics.batches import call


def mixture(*parts):
    return dist.MixtureGeneral(dist.Categorical(jnp.array([0.3, 0.7])), list(parts))


class Mixed:
    """The same mixture, of SciPy's distributions."""

    def __init__(self, *parts):
        self.parts = parts

    def __getattr__(self, name):
        return lambda v: np.logaddexp(
            *(np.log(w) + getattr(p, name)(v) for w, p in zip((0.3, 0.7), self.parts, strict=True))
        )


# A distribution as a function of one parameter, that parameter, SciPy's equal, and points far into each tail.
CASES = {
    "normal": (lambda a: dist.Normal(a, 2), 1.0, stats.norm(1, 2), [-300, -9, 1, 3, 80, 900]),
    "student": (lambda a: dist.StudentT(a, 1, 2), 3.5, stats.t(3.5, 1, 2), [-1e7, -3, 1, 1.1, 50, 1e9]),
    "near normal": (lambda a: dist.StudentT(a), 400.0, stats.t(400), [-30, -1, 0, 2, 25]),
    "logistic": (lambda a: dist.Logistic(a, 2), 1.0, stats.logistic(1, 2), [-200, 0, 4, 300]),
    "laplace": (lambda a: dist.Laplace(a, 2), 1.0, stats.laplace(1, 2), [-200, 0, 4, 300]),
    "weibull": (lambda a: dist.Weibull(3, a), 0.7, stats.weibull_min(0.7, scale=3), [1e-30, 1, 5, 1e5]),
    "lognormal": (lambda a: dist.LogNormal(a, 0.5), 1.0, stats.lognorm(0.5, scale=np.e), [1e-9, 2, 1e12]),
    "exponential": (lambda a: dist.Exponential(a), 2.0, stats.expon(scale=0.5), [1e-20, 1, 900]),
    "gompertz": (lambda a: dist.Gompertz(a, 0.5), 0.2, stats.gompertz(0.2, scale=2), [1e-12, 1, 15]),
    "gamma": (lambda a: dist.Gamma(a, 2), 3.0, stats.gamma(3, scale=0.5), [1e-20, 1, 4, 250]),
    "falling beta": (
        lambda a: dist.TransformedDistribution(dist.Beta(a, 4), AffineTransform(8, -8)),
        2.0,
        stats.beta(4, 2, scale=8),
        [1e-4, 3, 7, 8 - 1e-4],
    ),
    "truncated far below": (
        lambda a: dist.TruncatedNormal(a, 1, low=0, high=2),
        -40.0,
        stats.truncnorm(40, 42, loc=-40),
        [1e-3, 0.1, 1, 1.99],
    ),
    "truncated far above": (
        lambda a: dist.TruncatedNormal(a, 1, high=2),
        50.0,
        stats.truncnorm(-np.inf, -48, loc=50),
        [-3, 1, 1.99],
    ),
    "truncated on one side": (
        lambda a: dist.TruncatedNormal(1, a, low=0),
        2.0,
        stats.truncnorm(-0.5, np.inf, 1, 2),
        [1e-6, 1e-3, 1, 4, 70],
    ),
    "mixture": (
        lambda a: mixture(dist.Normal(a, 1), dist.StudentT(5, 3, 2)),
        0.0,
        Mixed(stats.norm(), stats.t(5, 3, 2)),
        [-60, 0, 2, 900],
    ),
    "fallback": (lambda a: dist.Gumbel(a, 1), 0.0, stats.gumbel_r(), [-2, 0, 5, 60]),
}


@pytest.mark.parametrize("name", CASES)
def test_density_tails_inverse_and_gradient(name):
    make, parameter, expected, points = CASES[name]
    points = np.array(points, float)

    def kernel(_, a, v):
        d = make(a)
        tails = rules.tails(d, v)
        try:
            back = rules.inverse(d, tails)
        except NotImplementedError:
            back = v
        slope = jax.grad(lambda a: rules.tails(make(a), v)[1].sum())(a)
        ends = rules.cdf(d, jnp.array([-jnp.inf, jnp.inf]))
        return rules.log_density(d, v), *tails, back, slope, ends, rules.cdf(d, v)

    density, log_cdf, log_sf, back, slope, ends, cdf = call(kernel, None, parameter, points)
    assert density == pytest.approx(expected.logpdf(points), rel=1e-8)
    assert log_cdf == pytest.approx(expected.logcdf(points), rel=1e-7, abs=1e-14)
    assert log_sf == pytest.approx(expected.logsf(points), rel=1e-7, abs=1e-14)
    assert back == pytest.approx(points, rel=1e-7)
    assert ends.tolist() == [0, 1]
    assert cdf == pytest.approx(np.exp(expected.logcdf(points)), abs=1e-9)
    up, down = (call(kernel, None, parameter + step, points)[2].sum() for step in (1e-4, -1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-4, abs=1e-6)


def test_outside_the_support():
    def kernel(_, v):
        d = dist.Weibull(2.0, 0.5)
        return rules.log_density(d, v), *rules.tails(d, v)

    assert [part.item() for part in call(kernel, None, -1.0)] == [-np.inf, -np.inf, 0]


def test_owens_t():
    h, a = np.meshgrid(np.linspace(-7, 7, 29), [-30, -2, -1, -0.2, 0, 0.7, 1, 1.3, 200])
    assert call(lambda _, h, a: (special.owens_t(h, a),), None, h, a)[0] == pytest.approx(
        sp.owens_t(h, a), abs=1e-13
    )


def test_skew_normal_by_its_moments():
    def kernel(_, moments, v):
        return SkewNormal(*moments).log_prob(v), SkewNormal(*moments).cdf(v)

    points = np.linspace(-6, 8, 15)
    for slant in (-8, -0.5, 0, 3):
        expected = stats.skewnorm(slant, 1, 2)
        density, cdf = call(
            kernel, None, np.array([expected.mean(), expected.std(), expected.stats("s")]), points
        )
        assert density == pytest.approx(expected.logpdf(points), rel=1e-8)
        assert cdf == pytest.approx(expected.cdf(points), abs=1e-10)
