"""The rank score, against direct integration and simulated coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import prescco_ppl as pp
from tests.designs import ROBUST_CASES, fixed_model, paper_study, truncated


@pytest.fixture(scope="module")
def fit():
    return pp.fit(fixed_model(), paper_study(2000, seed=1), score="rank")


@pytest.fixture(scope="module")
def new():
    return paper_study(100_000, seed=2)


def test_quantiles_are_those_of_the_patients_own_law(fit):
    intercept, slope, sigma = fit.summary()["estimate"].iloc[:3]
    rows, centiles = pd.DataFrame({"w": [0.3, -0.8, 0.6], "delta": [1, 0, 0]}), [1, 5, 50, 95]
    shares, law = stats.norm.cdf(fit.centiles(centiles)["offset"]), truncated(0)

    def cdf(y, w, delta):
        def given(x):
            return stats.norm.cdf(y, intercept + slope * x, sigma)

        return given(w) if delta else integrate.quad(lambda x: given(x) * law.pdf(x), w, 1)[0] / law.sf(w)

    for row, values in zip(rows.to_numpy(), fit.quantiles(rows, centiles).to_numpy(), strict=True):
        assert [cdf(value, *row) for value in values] == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize("case", ROBUST_CASES)
def test_each_tail_holds_its_share_with_either_time_model_wrong(case, new):
    found = pp.fit(fixed_model(*ROBUST_CASES[case]), paper_study(20_000, seed=3), score="rank").evaluate(new)
    assert found[["below", "above"]].tolist() == pytest.approx([0.05, 0.05], abs=0.004)


@pytest.mark.parametrize("calibration", ["model", "guarded", "empirical"])
@pytest.mark.parametrize("by", [None, "delta"])
def test_bounds_centiles_and_verdicts_agree(fit, new, calibration, by):
    fit, new = fit.at(calibration=calibration, by=by), new[:3000]
    found, quantiles = fit.predict(new), fit.quantiles(new, [5, 50, 95, 99.9])
    assert quantiles.iloc[:, :3].to_numpy() == pytest.approx(
        found[["lower", "center", "upper"]].to_numpy(), abs=1e-5
    )
    assert (np.diff(quantiles, axis=1) > 0).all()
    assert (found["atypical"] == ~found["centile"].between(5, 95)).all()
    assert stats.kstest(found["centile"] / 100, "uniform").statistic < 0.04


@pytest.mark.parametrize(("side", "end"), [("lower", "upper"), ("upper", "lower")])
def test_one_bound_is_that_of_the_interval_at_the_matching_level(fit, new, side, end):
    one, both = fit.at(side=side, level=0.95).predict(new[:50]), fit.predict(new[:50])
    assert one[side].to_numpy() == pytest.approx(both[side].to_numpy(), abs=1e-6)
    assert np.isinf(one[end]).all()


def test_zeta_is_on_the_normal_scale_and_at_changes_the_score(fit):
    assert fit.zeta == pytest.approx(1.645, abs=0.02)
    assert fit.at(score="residual").zeta == pytest.approx(
        pp.fit(fixed_model(), paper_study(2000, seed=1)).zeta
    )


def test_evaluate_follows_its_definitions(fit, new):
    test = new[:2000]
    y, (lower, upper) = test["y"], fit.predict(test)[["lower", "upper"]].to_numpy().T
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    assert fit.evaluate(test).to_dict() == pytest.approx({
        "coverage": np.mean(missed == 0),
        "below": np.mean(y < lower),
        "above": np.mean(y > upper),
        "width": np.mean(upper - lower),
        "interval_score": np.mean(upper - lower + 20 * missed),
    })  # fmt: skip


def test_each_age_group_is_covered_when_the_spread_grows_fivefold():
    def study(n, seed):
        age = np.random.default_rng(seed + 10).integers(5, size=n)
        return paper_study(
            n, seed, outcome=lambda rng, x: 3 * x + 0.5 * 5 ** (age / 4) * rng.normal(size=n)
        ).assign(age=age)

    model = fixed_model(covariates=["age"], outcome_model=pp.families.normal("w", sigma="age"))
    fit, new = pp.fit(model, study(20_000, 4), score="rank"), study(60_000, 5)
    covered = 1 - fit.predict(new)["atypical"].groupby(new["age"]).mean()
    assert covered.tolist() == pytest.approx([0.9] * 5, abs=0.012)
