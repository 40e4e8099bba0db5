"""A change point gives the likelihood corners, and the efficient score steps."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import prescco_ppl as pp

TRUTH = {"level": 16.7, "slope": 0.9, "change": 3.5, "knot": 2.0, "step": 4.0}
SIGMA, HORIZON, SIZE = 10.8, 12, 2500


def mean(x, level, slope, change, knot, step):
    return level + slope * (x - knot) + change * jnp.minimum(x - knot, 0) + step * (x >= HORIZON)


def outcome(x, z):
    priors = [
        dist.Normal(25, 10),
        dist.Normal(1, 2),
        dist.Normal(2, 3),
        dist.Uniform(0.5, 11),
        dist.Normal(0, 5),
    ]
    values = [numpyro.sample(name, prior) for name, prior in zip(TRUTH, priors, strict=True)]
    numpyro.sample("y", dist.Normal(mean(x, *values), numpyro.sample("sigma", dist.HalfNormal(15))))


def fitted(seed, truth):
    rng = np.random.default_rng(seed)
    x, c = 21 * rng.weibull(2, SIZE), 15 * rng.weibull(1.2, SIZE)
    held = np.minimum(x, HORIZON)
    y = np.asarray(mean(held, **truth), float) + SIGMA * rng.normal(size=SIZE)
    model = pp.Model("y", "w", "e", outcome_model=outcome, horizon=HORIZON)
    return pp.fit(model, {"y": y, "w": np.minimum(x, c), "e": x <= c}, calibration="model"), held[held <= c]


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_change_point_that_few_patients_decide_has_no_limits_that_miss_it(seed):
    fit, _ = fitted(seed, TRUTH)
    table, course = fit.summary(0.99), fit.course([1, 2, 5, 9], confidence=0.99, extrapolate=True)
    assert table["estimate"]["outcome.sigma"] == pytest.approx(SIGMA, abs=0.6)
    assert np.isfinite(table["se"]["outcome.sigma"])
    for name, value in TRUTH.items():
        assert table["lower"][f"outcome.{name}"] < value < table["upper"][f"outcome.{name}"]
    truth = np.asarray(mean(course.index.to_numpy(), **TRUTH))
    assert ((course["lower"] < truth) & (truth < course["upper"])).all()
    assert np.isinf(table["se"]).any() == any("do not pin down" in notice for notice in fit.notices)


def test_a_clear_change_point_has_errors_near_those_of_least_squares():
    fit, known = fitted(0, TRUTH | {"knot": 7.0, "change": 8.0})
    table = fit.summary()
    assert np.isfinite(fit.course([2, 9])).all(axis=None)
    assert not fit.notices
    assert 0.5 <= table["lower"]["outcome.knot"] < table["upper"]["outcome.knot"] <= 11

    knot = table["estimate"]["outcome.knot"]
    design = np.column_stack([known**0, known, np.minimum(known - knot, 0), known < knot, known == HORIZON])
    expected = SIGMA * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))[[1, 4]]
    ratios = table["se"][["outcome.slope", "outcome.step"]] / expected
    assert ratios.between(2 / 3, 1.5).all()


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_the_step_that_many_patients_decide_keeps_its_limits_beside_a_loose_change_point():
    fit, _ = fitted(3, TRUTH)
    errors = fit.summary()["se"]
    drawn = pp.bootstrap(fit, draws=6, seed=0)["summary"]["se"].to_series()
    assert np.isinf(errors["outcome.change"])
    assert 0.5 < drawn["outcome.step"] < errors["outcome.step"] < 4
