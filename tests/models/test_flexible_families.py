"""The sinh-arcsinh and Box–Cox families against their definitions, written with SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats

import prescco_ppl as pp
from prescco_ppl._models import rules
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.families.kinds.flexible import SinhArcsinh
from prescco_ppl._models.families.kinds.powers import BoxCox
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind

from .test_families import NO_Z, N, assert_is_the_maximum, fitted

F = pp.families
LEVELS = np.array([1e-6, 0.1, 0.5, 0.99, 1 - 1e-6])
POWERS = np.array([-1.5, -0.3, -1e-7, 0.0, 1e-5, 0.5, 2.0])[:, None]


class Shash:
    """Jones and Pewsey's law, moved and stretched to have the given median and slope there."""

    def __init__(self, loc, sigma, skewness, tail):
        self.scale = sigma / (tail * np.cosh(skewness))
        self.origin, self.skewness, self.tail = loc - self.scale * np.sinh(skewness), skewness, tail

    def angle(self, y):
        return (np.arcsinh((y - self.origin) / self.scale) - self.skewness) / self.tail

    def cdf(self, y):
        return stats.norm.cdf(np.sinh(self.angle(y)))

    def logpdf(self, y):
        slope = np.cosh(self.angle(y)) / self.tail / np.hypot(self.scale, y - self.origin)
        return stats.norm.logpdf(np.sinh(self.angle(y))) + np.log(slope)

    def ppf(self, p):
        return self.origin + self.scale * np.sinh(self.tail * np.arcsinh(stats.norm.ppf(p)) + self.skewness)


def powered(base, reference, power, y):
    """The cdf and the log density of y, when its Box–Cox transform follows the truncated `base`."""
    with np.errstate(divide="ignore"):
        low, high = (
            base.cdf(np.where(power > 0, np.divide(-1, power), -np.inf)),
            base.cdf(np.where(power < 0, np.divide(-1, power), np.inf)),
        )
    t = special.boxcox(y / reference, power)
    return (base.cdf(t) - low) / (high - low), base.logpdf(t) + power * np.log(y / reference) - np.log(
        y * (high - low)
    )


BASES = {
    "normal": (lambda s: dist.Normal(0.0, s), stats.norm(0, 0.6)),
    "t": (lambda s: dist.StudentT(4.0, 0.0, s), stats.t(4, 0, 0.6)),
    "sinh-arcsinh": (lambda s: SinhArcsinh(0.2, s, -0.5, 1.4), Shash(0.2, 0.6, -0.5, 1.4)),
}


@pytest.mark.parametrize("name", BASES)
@jax.enable_x64(True)
def test_box_cox_laws_are_normalised_smooth_and_finite(name):
    base, expected = BASES[name]

    @jax.jit
    def evaluate(power, y):
        def parts(sigma, power):
            d = BoxCox(base(sigma), 3.0, power)
            return jnp.stack([rules.log_density(d, y), *rules.tails(d, y)])

        return jax.jvp(parts, (0.6, power), (0.6, jnp.ones_like(power)))

    y = np.array([0.05, 1, 3, 4, 20])
    (log_density, log_cdf, log_sf), _ = map(np.array, evaluate(POWERS, y))
    cdf, log_pdf = powered(expected, 3.0, POWERS, y)
    assert log_density == pytest.approx(log_pdf, rel=1e-9)
    assert np.exp(log_cdf) == pytest.approx(cdf, abs=1e-10)
    assert np.exp(log_sf) == pytest.approx(1 - cdf, abs=1e-10)
    quick = np.array(rules.cdf(BoxCox(base(0.6), 3.0, POWERS), np.r_[y, -1, 0, np.inf]))
    assert quick[:, :-3] == pytest.approx(cdf, abs=1e-10)
    assert (quick[:, -3:] == [0, 0, 1]).all()
    slopes = np.array(evaluate(POWERS, y)[1])
    assert slopes[:, 2] == pytest.approx(slopes[:, 3], rel=1e-4, abs=1e-6)
    far, slopes = map(np.array, evaluate(POWERS, np.array([1e-200, 1e-15, 1, 1e15, 1e200])))
    assert np.isfinite(far).all()
    assert np.isfinite(slopes).all()
    assert (np.diff(far[1]) >= 0).all()


@pytest.mark.parametrize("name", ["normal", "sinh-arcsinh"])
@jax.enable_x64(True)
def test_quantiles_invert_the_tails_far_out(name):
    small = np.array([-100.0, -25, -15, -3, -0.7])
    rest = np.log1p(-np.exp(small))
    at = np.r_[small, rest, -np.inf, 0], np.r_[rest, small, 0, -np.inf]

    @jax.jit
    def there_and_back(power):
        d = BoxCox(BASES[name][0](0.6), 3.0, power)
        return rules.inverse(d, at), jnp.minimum(*rules.tails(d, rules.inverse(d, at)))

    values, back = map(np.array, there_and_back(POWERS))
    assert back[:, :-2] == pytest.approx(np.tile(small, (len(POWERS), 2)), rel=1e-6)
    assert (values[:, -2:] == [0, np.inf]).all()


def test_sinh_arcsinh_fit_quantiles_and_mean():
    y = Shash(-2, 3, 0.8, 1.5).ppf(np.random.default_rng(0).uniform(size=N))
    law, estimates = fitted(F.sinh_arcsinh(), y)
    assert_is_the_maximum(lambda p: Shash(*p).logpdf(y).sum(), estimates)
    expected = Shash(*estimates)
    assert law.quantile(LEVELS[None], NO_Z)[0] == pytest.approx(expected.ppf(LEVELS))
    mean = integrate.quad(lambda v: v * np.exp(expected.logpdf(v)), -np.inf, np.inf)[0]
    assert law.mean(NO_Z)[0] == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "reference_and_base"),
    [
        (F.box_cox(), lambda p, g: (np.exp(p[0]), stats.norm(0, p[1]), p[2])),
        (F.sinh_arcsinh(power=True), lambda p, g: (g, Shash(*p[:4]), p[4])),
    ],
    ids=["box_cox", "sinh_arcsinh"],
)
def test_fits_of_a_very_skewed_outcome_do_not_depend_on_its_units(family, reference_and_base):
    y = pp.datasets.pbc()["bili"].to_numpy()[:N]
    law, estimates = fitted(family, y)

    def log_likelihood(p):
        reference, base, power = reference_and_base(p, stats.gmean(y))
        return powered(base, reference, power, y)[1].sum()

    assert law.log_density(y[None], NO_Z).sum() == pytest.approx(log_likelihood(estimates))
    assert_is_the_maximum(log_likelihood, estimates)
    levels = LEVELS[None, 1:-1]
    assert fitted(family, y * 1e6)[0].quantile(levels, NO_Z) == pytest.approx(
        1e6 * law.quantile(levels, NO_Z), rel=1e-4
    )


def test_fixed_numbers_refer_to_the_plain_transform():
    y = np.array([5.0, 8, 20])
    family = F.sinh_arcsinh(loc=2, sigma=0.5, skewness=0, tail=1, power=0)
    law = bind(family, Context("outcome", "w", (), "1", None), Rows(y, np.zeros((3, 0)), y, y > 0))
    assert law.log_density(y[None], NO_Z)[0] == pytest.approx(stats.lognorm(0.5, scale=np.exp(2)).logpdf(y))
    assert (family.support, F.sinh_arcsinh().support) == ((0, np.inf), (-np.inf, np.inf))


@pytest.mark.parametrize("log_sigma", [0.0, 50.0, 100.0, 200.0])
def test_a_box_cox_density_cannot_grow_without_end_far_from_its_median(log_sigma):
    """In the log of y, the density is power · t / sigma times the normal's, so it is below the power."""
    with jax.enable_x64(True):
        law = BoxCox(dist.Normal(0.0, np.exp(log_sigma)), np.exp(-np.linspace(5, 700, 50)), np.array(1.3))
        assert np.asarray(law.log_prob(np.array(1.0))).max() < np.log(1.3)


@pytest.mark.parametrize(
    ("family", "density", "cdf"),
    [  # dBCCGo, pBCCGo, dBCTo and pBCTo of gamlss.dist, at 0.5 and 7
        (
            F.box_cox("1", coef=[np.log(2)], sigma=0.6, power=-0.7),
            [1.746181685e-03, 1.516431258e-02],
            [4.803284504e-05, 9.257805681e-01],
        ),
        (
            F.box_cox_t("1", coef=[np.log(2)], sigma=0.6, power=0.6, df=4),
            [0.168304535762, 0.008964234165],
            [0.072750725697, 0.981649866516],
        ),
    ],
    ids=["BCCGo", "BCTo"],
)
def test_box_cox_laws_are_those_of_gamlss_with_the_log_link(family, density, cdf):
    y, z = np.array([0.5, 7.0]), np.zeros((2, 0))
    law = bind(family, Context("outcome", "t", (), "1", None), Rows(y, z))
    assert np.exp(law.log_density(y, z)) == pytest.approx(density, rel=1e-8)
    assert law.cdf(y, z) == pytest.approx(cdf, rel=1e-8)
