"""The guard and the empirical cut-offs, and the warnings that point to them."""

import warnings

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.designs import draw_truncated, fixed_model, paper_study

pytestmark = pytest.mark.filterwarnings("ignore:The study's own rows clearly disagree")


def skewed(n, seed):
    return paper_study(n, seed, outcome=lambda rng, x: 3 * x + rng.lognormal(size=n))


def dependent(n, seed):
    """Patients with high outcomes leave early."""
    rng = np.random.default_rng(seed)
    x, noise = draw_truncated(rng, 0.0, n), rng.normal(size=n)
    c = draw_truncated(rng, -0.5 - 1.5 * noise, n)
    return pd.DataFrame({"y": 3 * x + noise, "w": np.minimum(x, c), "delta": (x <= c).astype(int)})


FAULTS = {
    "outcome model": (fixed_model(), skewed),
    "both time models": (fixed_model(-2.0, 1.0), paper_study),
    "dependent censoring": (fixed_model(), dependent),
}


@pytest.mark.parametrize("score", ["residual", "rank"])
@pytest.mark.parametrize("fault", FAULTS)
def test_guarded_coverage_survives(fault, score):
    model, study = FAULTS[fault]
    fit = pp.fit(model, study(20_000, 1), score=score, calibration="guarded")
    assert fit.evaluate(study(60_000, 2))["coverage"] == pytest.approx(0.9, abs=0.008)


def test_the_empirical_half_length_is_the_sample_quantile():
    data = skewed(5000, 3)
    fit = pp.fit(fixed_model(), data, calibration="empirical")
    sizes = fit.predict(data)["residual"].abs()
    assert fit.zeta == pytest.approx(np.quantile(sizes, 0.9, method="weibull"))


@pytest.mark.parametrize("seed", range(8))
def test_the_guard_follows_its_rule_and_says_when_it_acted(seed):
    data = paper_study(2000, seed, outcome=lambda rng, x: 3 * x + rng.standard_t(4 + 3 * seed, len(x)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = pp.fit(fixed_model(), data, calibration="model")
    sizes, error, fit = (
        plain.predict(data)["residual"].abs(),
        np.sqrt(0.09 / 2000),
        plain.at(calibration="guarded"),
    )
    d = (np.mean(sizes <= plain.zeta) - 0.9) / error
    moved = np.quantile(sizes, 0.9 + np.sign(d) * max(0, (3 - abs(d)) / 2) * error, method="weibull")
    assert fit.zeta == pytest.approx(plain.zeta if abs(d) <= 1 else moved)
    assert fit.guard.iloc[0].tolist() == [pytest.approx(d), abs(d) > 1]
    assert ("the guard acted" in repr(fit)) == (abs(d) > 1)


def test_the_empirical_error_is_that_of_repeated_studies():
    fits = [pp.fit(fixed_model(), skewed(1000, seed), calibration="empirical") for seed in range(60)]
    assert np.mean([fit.zeta_se for fit in fits[:20]]) == pytest.approx(
        np.std([fit.zeta for fit in fits]), rel=0.25
    )


def test_a_small_studys_scores_are_those_with_each_patient_left_out():
    data = paper_study(60, seed=4, gamma=3.0).assign(delta=1)
    fit = pp.fit(fixed_model(), data, calibration="empirical")
    design = np.column_stack([np.ones(60), data["w"]])
    hat = design @ np.linalg.pinv(design)
    own = data["y"] - hat @ data["y"]
    exact, ours = own / (1 - np.diag(hat)), fit._rule.analysis.calibration.own.left_out.high
    assert np.abs(ours - exact).mean() < 0.3 * np.abs(own - exact).mean()


def test_a_default_fit_holds_the_level_within_limits_where_the_papers_estimator_warns():
    data = paper_study(3000, seed=5, outcome=lambda rng, x: np.exp(x / 2 + rng.normal(size=len(x))))
    with pytest.warns(pp.PresccoWarning, match="too wide"):
        pp.fit(fixed_model(), data, calibration="model")
    with pytest.warns(pp.PresccoWarning, match="the guard"):
        found = pp.fit(fixed_model(), data).predict(data)
    assert found["atypical"].mean() == pytest.approx(0.1, abs=0.005)
    assert found["lower"].min() == 0


def test_options_that_act_on_the_equation_are_refused_without_it():
    with pytest.raises(pp.ModelError, match="calibration='guarded'"):
        pp.fit(fixed_model(), paper_study(200, 0), calibration="empirical", folds=2)


def test_a_level_beyond_the_rows_is_refused_unless_a_model_can_supply_it():
    with pytest.raises(pp.ModelError, match="most extreme of 60"):
        pp.fit(fixed_model(), paper_study(60, 0), calibration="empirical", level=0.99)
    with pytest.warns(pp.PresccoWarning, match="too few to vouch"):
        fit = pp.fit(fixed_model(), paper_study(60, 0), level=0.99)
    lower, upper = fit.coverage_interval()
    assert lower < 0.96 < 0.99 < upper
    assert fit.zeta_se > 0.05
