"""Each family's censored fit, quantiles and mean against SciPy."""

import numpy as np
import pytest
from scipy import integrate, stats

import prescco_ppl as pp
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.solution import fit_complete_case, fit_time
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind

F = pp.families
N = 400
NO_Z = np.zeros((1, 0))


def fitted(family, values, exact=None):
    role, exact = ("outcome", np.ones(N, bool)) if exact is None else ("time", exact)
    times = np.ones(N) if role == "outcome" else values
    rows = Observations.cut(values, times, exact, np.zeros((N, 0)), None)
    law = bind(family, Context(role, "w", (), "1", None), Rows(times, rows.z, values, exact))
    law = (fit_complete_case(law, rows, False) if role == "outcome" else fit_time(law, rows, role, False)).law
    return law, law.report(law.theta[None])[0]


def censor(truth, seed=0):
    rng = np.random.default_rng(seed)
    x, c = truth.rvs(N, random_state=rng), truth.rvs(N, random_state=rng)
    return np.minimum(x, c), x <= c


def skew_normal(mean, sd, skewness):
    shift = np.cbrt(2 * skewness / (4 - np.pi))
    delta = shift / np.hypot(1, shift) * np.sqrt(np.pi / 2)
    return stats.skewnorm(delta / np.sqrt(1 - delta**2), mean - sd * shift, sd * np.hypot(1, shift))


# SciPy's distribution from the reported parameters, and their true values.
TIMES = {
    "weibull": (F.weibull(), lambda a, k: stats.weibull_min(k, scale=np.exp(a)), [7, 1.5]),
    "exponential": (F.exponential(), lambda a: stats.expon(scale=np.exp(a)), [1]),
    "lognormal": (F.lognormal(), lambda a, s: stats.lognorm(s, scale=np.exp(a)), [1, 0.7]),
    "loglogistic": (F.loglogistic(), lambda a, k: stats.fisk(k, scale=np.exp(a)), [1, 3]),
    "gamma": (F.gamma(), lambda a, k: stats.gamma(k, scale=np.exp(a) / k), [1, 2.5]),
    "gompertz": (F.gompertz(), lambda a, b: stats.gompertz(np.exp(a) / b, scale=1 / b), [-3, 0.4]),
    "truncated_normal": (
        F.truncated_normal(high=8),
        lambda m, s: stats.truncnorm(-m / s, (8 - m) / s, m, s),
        [5, 2],
    ),
    "scaled_beta": (
        F.scaled_beta(low=-1, high=3),
        lambda a, k: stats.beta(k / (1 + np.exp(-a)), k / (1 + np.exp(a)), -1, 4),
        [0.5, 5],
    ),
}
OUTCOMES = {
    "student_t": (F.student_t(), lambda m, s, df: stats.t(df, m, s), [100, 5, 4]),
    "skew_normal": (F.skew_normal(), skew_normal, [2, 3, -0.7]),
    "truncated_normal": TIMES["truncated_normal"],
    "scaled_beta": TIMES["scaled_beta"],
}


def assert_is_the_maximum(log_likelihood, estimates):
    peak = log_likelihood(estimates)
    for step in 1e-3 * np.diag(np.abs(estimates)):
        up, down = log_likelihood(estimates + step), log_likelihood(estimates - step)
        assert max(up, down) < peak
        assert abs(up - down) < 0.05 * (2 * peak - up - down)


def assert_same_law(law, expected):
    levels = np.array([1e-6, 0.1, 0.5, 0.99, 1 - 1e-7])
    quantiles = law.quantile(levels[None], NO_Z)
    assert quantiles[0] == pytest.approx(expected.ppf(levels), rel=1e-6)
    assert law.log_density(quantiles, NO_Z) == pytest.approx(expected.logpdf(quantiles), rel=1e-7)


@pytest.mark.parametrize("name", TIMES)
def test_time_families(name):
    family, scipy_law, truth = TIMES[name]
    t, exact = censor(scipy_law(*truth))
    law, estimates = fitted(family, t, exact)
    assert_is_the_maximum(
        lambda p: scipy_law(*p).logpdf(t[exact]).sum() + scipy_law(*p).logsf(t[~exact]).sum(), estimates
    )
    assert_same_law(law, scipy_law(*estimates))


@pytest.mark.parametrize("name", OUTCOMES)
def test_outcome_families(name):
    family, scipy_law, truth = OUTCOMES[name]
    y = scipy_law(*truth).rvs(N, random_state=np.random.default_rng(1))
    law, estimates = fitted(family, y)
    assert_is_the_maximum(lambda p: scipy_law(*p).logpdf(y).sum(), estimates)
    assert_same_law(law, scipy_law(*estimates))
    assert law.mean(NO_Z)[0] == pytest.approx(scipy_law(*estimates).mean(), rel=1e-7)


def test_piecewise_rates_are_events_over_exposure():
    t, exact = censor(stats.weibull_min(2, scale=3))
    law, (log_rate, *ratios) = fitted(F.piecewise_exponential(knots=[1, 2.5]), t, exact)
    pieces = [(0, 1), (1, 2.5), (2.5, np.inf)]
    rates = [(exact & (t > a) & (t <= b)).sum() / (np.clip(t, a, b) - a).sum() for a, b in pieces]
    assert np.exp(log_rate + np.array([0, *ratios])) == pytest.approx(rates, rel=1e-5)
    assert law.quantile(-np.expm1(-rates[0] - 1.5 * rates[1] - 2 * rates[2]), NO_Z)[0] == pytest.approx(
        4.5, rel=1e-5
    )


def test_spline_hazard_is_a_density_that_follows_a_bathtub():
    truth = stats.beta(0.8, 1.5, scale=10)
    law, _ = fitted(F.spline_hazard(df=4), *censor(truth))
    points = np.linspace(1e-9, 14, 20_001)
    area = integrate.cumulative_trapezoid(np.exp(law.log_density(points[None], NO_Z)[0]), points, initial=0)
    assert law.cdf(points[None], NO_Z)[0] == pytest.approx(area, abs=1e-6)
    assert law.cdf(truth.ppf([[0.2, 0.5, 0.7]]), NO_Z)[0] == pytest.approx([0.2, 0.5, 0.7], abs=0.06)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: F.normal(sigma=-1), "sigma of normal must lie between 0"),
        (lambda: F.normal("w", loc=1), "either a formula or a fixed loc"),
        (lambda: F.normal(3), "must be text"),
        (lambda: F.student_t(df=1), "between 1"),
        (lambda: F.truncated_normal(low=2, high=1), "low must be less than high"),
        (lambda: F.scaled_beta(high=np.inf), "finite"),
        (lambda: F.piecewise_exponential(pieces=1), "whole number"),
        (lambda: pp.Model("y", "w", "d", time_model="wiebull"), "no family named 'wiebull'"),
        (lambda: pp.Model("y", "w", "d", horizon="ten"), "horizon must be"),
        (lambda: pp.Model("y", "w", "d", covariates=["w"]), "named twice"),
        (
            lambda: pp.Model("y", "w", "d", outcome_model=F.normal("w + d")),
            "only the time and the covariates",
        ),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(pp.ModelError, match=message):
        make()
