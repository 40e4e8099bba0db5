"""The families of counts and ordered scores against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import prescco_ppl as pp
from prescco_ppl._data.covariates import Covariate
from prescco_ppl._data.observations import Observations
from prescco_ppl._estimation.solution import fit_complete_case
from prescco_ppl._models.families.context import Context
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.model import bind
from prescco_ppl._models.observing import recorded
from prescco_ppl._models.recording import EXACT

F = pp.families
N = 600
RNG = np.random.default_rng(0)
W, AGE = RNG.uniform(0, 2, N), RNG.normal(50, 10, N)
Z, X = AGE[:, None], np.column_stack([np.ones(N), W, AGE])
ETA = 0.5 * W + 0.03 * (AGE - 50)
CONTEXT = Context("outcome", "w", (Covariate("age"),), "w + age", None)
KNOWN = np.ones(N, bool)


def bound(family, y, known=KNOWN):
    return bind(family, CONTEXT, Rows(W, Z, None if y is None else y * 1.0, known))


def fitted(family, y, known=KNOWN):
    law = recorded(bound(family, y, known), EXACT)
    estimate = fit_complete_case(law, Observations.cut(y * 1.0, W, known, Z, None), False)
    assert estimate.optimum.flat.size == 0
    law = estimate.law
    return law, dict(zip(law.names, law.report(law.theta[None])[0], strict=True))


def test_poisson_agrees_with_statsmodels():
    y = np.random.default_rng(1).poisson(np.exp(1 + ETA))
    law, estimates = fitted(F.poisson(), y)
    assert list(estimates.values()) == pytest.approx(sm.Poisson(y, X).fit(disp=0).params, abs=1e-5)
    assert (law.recording.low, law.recording.high, law.recording.step) == (0, np.inf, 1)


def test_negative_binomial_agrees_with_statsmodels():
    y = np.random.default_rng(2).negative_binomial(2, 2 / (2 + np.exp(1 + ETA)))
    *coef, alpha = sm.NegativeBinomial(y, X).fit(disp=0, method="newton").params
    assert list(fitted(F.negative_binomial(), y)[1].values()) == pytest.approx([*coef, 1 / alpha], abs=1e-4)


def test_zero_inflation_agrees_with_statsmodels():
    rng = np.random.default_rng(3)
    y = rng.poisson(np.exp(1 + ETA)) * (rng.uniform(size=N) > special.expit(W - 2))
    law, estimates = fitted(F.poisson(zero_inflation="w"), y)
    expected = sm.ZeroInflatedPoisson(y, X, X[:, :2]).fit(disp=0, maxiter=500, gtol=1e-8)
    assert list(estimates)[3:] == ["logit_zero_inflation[Intercept]", "logit_zero_inflation[w]"]
    assert list(estimates.values()) == pytest.approx(np.roll(expected.params, -2), abs=1e-4)
    assert law.mean(Z, W) == pytest.approx(expected.predict(), rel=1e-4)


def test_beta_binomial_with_extra_zeros_is_recovered():
    rng = np.random.default_rng(4)
    share = special.expit(ETA)
    y = rng.binomial(13, rng.beta(6 * share, 6 - 6 * share)) * (rng.uniform(size=N) > 0.2)
    law, estimates = fitted(F.beta_binomial(zero_inflation=True), y)
    *coef, precision, zeros = estimates.values()
    assert (law.recording.low, law.recording.high) == (0, 13)
    assert [coef[1], precision, zeros] == pytest.approx([0.5, 6, 0.2], rel=0.3)
    share = special.expit(X @ coef)
    base = stats.betabinom(13, precision * share, precision * (1 - share))
    assert law.cdf(y, Z, W) == pytest.approx(zeros + (1 - zeros) * base.cdf(y))


def scores(levels, cuts):
    latent = ETA + np.random.default_rng(5).logistic(size=N)
    return np.array(levels)[np.searchsorted(cuts, latent)]


def test_ordinal_with_a_gap_agrees_with_statsmodels():
    levels = np.array([1, 2, 4, 5])
    y = scores(levels, [-1, 0.5, 2])
    law, estimates = fitted(F.ordinal(), y)
    model = OrderedModel(y, X[:, 1:], distr="logit")
    expected = model.fit(disp=0, method="newton")
    cuts = model.transform_threshold_params(expected.params)[1:-1]
    assert list(estimates) == ["coef[w]", "coef[age]", "cuts[1|2]", "cuts[2|4]", "cuts[4|5]"]
    assert list(estimates.values()) == pytest.approx([*expected.params[:2], *cuts], abs=1e-4)
    assert (law.recording.low, law.recording.high) == (1, 5)
    masses = expected.predict()
    cdf = law.cdf(np.arange(7.0)[None], Z, W)
    assert cdf[:, 1:] == pytest.approx(masses.cumsum(1)[:, [0, 1, 1, 2, 3, 3]], abs=1e-4)
    assert law.mean(Z, W) == pytest.approx(masses @ levels, abs=1e-4)
    assert (law.quantile(cdf[:, 1:6], Z, W) == [1, 2, 2, 4, 5]).all()


@pytest.mark.parametrize("rare", [0, 2, 4])
def test_a_level_that_only_censored_patients_have_keeps_a_small_mass(rare):
    y = scores([level for level in range(5) if level != rare], [-1, 0.5, 2])
    y[:3] = rare
    law, estimates = fitted(F.ordinal(), y, y != rare)
    assert (np.diff(list(estimates.values())[2:]) > 0).all()
    assert 1 < np.exp(law.log_density(rare, Z, W)).sum() < 6


def test_an_ordinal_law_with_every_number_given():
    law = bound(F.ordinal("w", coef={"w": 2}, cuts=[-1, 1]), None)
    assert law.theta.size == 0
    assert law.cdf([[0, 1]], Z, W) == pytest.approx(special.expit([-1, 1] - 2 * W[:, None]))


def test_an_ordinal_formula_may_be_constant():
    y = scores([0, 1, 2], [0, 1])
    expected = special.logit([np.mean(y <= 0), np.mean(y <= 1)])
    assert list(fitted(F.ordinal("1"), y)[1].values()) == pytest.approx(expected, abs=1e-5)


def test_families_say_whether_they_are_discrete():
    discrete = {name for name in F.__all__ if getattr(F, name)().is_discrete}
    assert discrete == {"poisson", "negative_binomial", "beta_binomial", "ordinal"}


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: F.poisson(zero_inflation=1.5), pp.ModelError, "between 0 and 1"),
        (lambda: F.beta_binomial(trials=2.5), pp.ModelError, "whole number"),
        (lambda: F.ordinal(cuts=[1, 0]), pp.ModelError, "increasing"),
        (lambda: F.ordinal(levels=[0, 0.5]), pp.ModelError, "whole numbers"),
        (lambda: F.ordinal(levels=[0, 1, 2], cuts=[0]), pp.ModelError, "needs 2 cuts"),
        (lambda: bound(F.beta_binomial(), None), pp.ModelError, "Give trials="),
        (lambda: bound(F.ordinal(), W), pp.DataError, "not a whole number in 600 rows"),
        (lambda: bound(F.ordinal(levels=[0, 1]), np.arange(N) % 3), pp.DataError, "in 200 rows"),
        (lambda: bound(F.ordinal(), np.arange(N)), pp.DataError, "has 600"),
    ],
)
def test_refusals(make, error, message):
    with pytest.raises(error, match=message):
        make()
