"""normal_scores and listed values as laws, against SciPy and direct integration."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import prescco_ppl as pp
from prescco_ppl._models.families.kinds.scores import _constants
from prescco_ppl._models.formulas.rows import Rows
from prescco_ppl._models.warp import Warp
from prescco_ppl._numerics.batches import call
from prescco_ppl._numerics.special import normal_log_mass
from prescco_ppl._study.learning import read_study
from prescco_ppl._study.study import Study

Z, X = np.zeros((1, 0)), np.array([1.3])


def law_of(y, family=None, **recorded):
    """A law of these outcomes, at parameters of no special kind."""
    model = pp.Model("y", "w", "d", outcome_model=family or pp.families.normal_scores("w"), **recorded)
    data = pd.DataFrame({"y": y, "w": np.linspace(0.1, 3, len(y)), "d": 1})
    law = Study.of(model, *read_study(model, data, "raise")[:2]).unfitted("outcome", model.outcome_model)
    return law.at(0.3 * np.cos(np.arange(len(law.theta))))


def skewed(n=400, seed=0):
    return np.random.default_rng(seed).lognormal(size=n)


def at(method, values):
    return method(np.asarray(values, float)[None], Z, X)[0]


def test_a_normals_probability_between_two_points_keeps_its_digits_in_both_tails():
    low = np.array([-1e100, -45.0, -3.0, -0.2, 0.0, 1.0, 1.0, 38.0, 2.0])
    high = np.array([-4.0, -44.0, 3.0, 0.1, 1e-7, 1.00001, 1.001, 38.5, 1e100])

    def kernel(_, low, high):
        value, slopes = jax.vmap(jax.value_and_grad(normal_log_mass, (0, 1)))(low, high)
        return value, *slopes

    value, by_low, by_high = call(kernel, None, low, high)
    near, far = stats.norm.logsf(np.where(low + high < 0, [-high, -low], [low, high]))
    np.testing.assert_allclose(value, near + np.log(-np.expm1(far - near)), rtol=1e-8)
    np.testing.assert_allclose([-by_low, by_high], np.exp(stats.norm.logpdf([low, high]) - value), rtol=1e-9)


def test_the_density_the_cdf_the_quantiles_and_the_mean_agree():
    law = law_of(skewed())
    assert not law.recording.ties
    knots, shares = law.warp.y, np.array([1e-6, 0.03, 0.5, 0.9, 1 - 1e-6])
    points, weights = np.polynomial.legendre.leggauss(12)
    inner = knots[:-1, None] + np.diff(knots)[:, None] * (points + 1) / 2
    masses = np.exp(at(law.log_density, inner.ravel())).reshape(inner.shape) @ weights * np.diff(knots) / 2
    np.testing.assert_allclose(masses, np.diff(at(law.cdf, knots)), atol=1e-10)
    np.testing.assert_allclose(at(law.cdf, at(law.quantile, shares)), shares, rtol=1e-7)
    scores = np.linspace(-8, 8, 20_001)
    mean = integrate.trapezoid(at(law.quantile, stats.norm.cdf(scores)) * stats.norm.pdf(scores), scores)
    assert law.mean(Z, X)[0] == pytest.approx(mean, rel=1e-5)


def test_a_floor_and_a_common_value_have_probabilities_of_their_own():
    y = np.maximum(skewed(), 0.4)
    y[::4] = 1.013
    law = law_of(y, accept=["y"])
    assert law.recording.piles == (0.4, 1.013)
    piles = np.array(law.recording.piles)
    before, through = at(law.cdf_before, piles), at(law.cdf, piles)
    assert before[0] == 0
    np.testing.assert_allclose(np.exp(at(law.log_density, piles)), through - before, rtol=1e-9)
    assert at(law.quantile, [1e-9, (before[1] + through[1]) / 2]).tolist() == piles.tolist()


@pytest.mark.parametrize("limits", [None, (0, 6)])
def test_the_probabilities_of_a_rounded_outcome_are_those_of_its_cdf(limits):
    law = law_of(np.minimum((2 * skewed()).round() / 2, 6), outcome_step=0.5, outcome_limits=limits)
    values = np.arange(13) / 2
    masses = np.exp(at(law.log_density, values))
    np.testing.assert_allclose(masses, at(law.cdf, values) - at(law.cdf_before, values), atol=1e-10)
    assert masses.sum() == pytest.approx(1, abs=1e-9 if limits else 0.05)


@pytest.mark.parametrize(
    ("family", "latent"),
    [
        (pp.families.normal("1", coef=[1.0], sigma=0.8), stats.norm(1, 0.8)),
        (pp.families.gamma("1", coef=[0.0], shape=2.0), stats.gamma(2, scale=0.5)),
    ],
)
def test_listed_values_are_the_nearest_to_a_latent_value(family, latent):
    values = [0, 0.5, 1, 2, 3]
    law = law_of(np.resize(values, 50), family, outcome_values=values)
    expected = np.diff(latent.cdf([-np.inf, 0.25, 0.75, 1.5, 2.5, np.inf]))
    np.testing.assert_allclose(np.exp(at(law.log_density, values)), expected, rtol=1e-8)
    assert at(law.quantile, np.cumsum(expected) - expected / 2).tolist() == values


@pytest.mark.parametrize("seed", range(40))
def test_the_transform_of_any_outcome_rises_through_few_knots_and_holds_every_row(seed):
    rng = np.random.default_rng(seed)
    y = rng.standard_t(rng.uniform(1, 9), rng.integers(8, 600)) * 10.0 ** rng.integers(-6, 7)
    y = [y, np.exp(y / y.std()), (y / y.std() * rng.uniform(1, 9)).round(), np.maximum(y, y[0])][seed % 4]
    y[: rng.integers(len(y) // 2) * (seed % 3 == 0)] = y[-1]
    y[0] -= np.ptp(y) == 0
    constants = _constants({}, "outcome", Rows(np.ones(len(y)), np.zeros((len(y), 0)), y))
    warp = Warp(constants["warp.y"], constants["warp.u"])
    assert len(warp.y) <= 64
    assert (np.diff(warp) >= 0).all()
    tied = np.isin(y, warp.piles)
    assert (warp.latent(y[tied], "left") < warp.latent(y[tied])).all()
    assert np.isfinite(warp.log_slope(y[~tied])).all()
    np.testing.assert_allclose(warp.outcome(warp.latent(y[~tied])), y[~tied], atol=1e-9 * np.ptp(y))
    if seed % 4 < 2:  # no knot is a single patient's value
        assert not np.isin(warp.y, y[~tied]).any()


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"outcome_values": [1, 1, 2]}, "different numbers"),
        ({"outcome_values": "012"}, "different numbers"),
        ({"outcome_values": [0, np.nan]}, "different numbers"),
        ({"outcome_values": [0, 1, 3], "outcome_step": 1}, "leave outcome_limits and outcome_step out"),
        ({"outcome_values": [0, 1, 3], "family": pp.families.poisson("w")}, "cannot take outcome_values"),
    ],
)
def test_a_list_of_values_is_checked(settings, fault):
    with pytest.raises(pp.ModelError, match=fault):
        law_of(np.resize([0, 1, 3], 30), **settings)


@pytest.mark.parametrize("stray", [2, 4])
def test_an_outcome_that_is_not_on_the_list_is_named(stray):
    with pytest.raises(pp.DataError, match=rf"not one of .*row 3 \(the first is {stray}\).*outcome_values"):
        law_of([0, 1, 3, stray, *[0, 1, 3] * 9], outcome_values=[0, 1, 3])
