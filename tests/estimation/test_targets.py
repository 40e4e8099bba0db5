"""One-sided bounds, groups, centiles, the correction, cross-fitting and delivered coverage."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from tests.designs import ROBUST_CASES, fixed_law, fixed_model, paper_study


@cache
def large_fit(case):
    return pp.fit(fixed_model(*ROBUST_CASES[case]), paper_study(100_000, seed=1), center=fixed_law(0))


@pytest.mark.parametrize("case", ROBUST_CASES)
def test_half_lengths_by_status_and_side(case):
    fit = large_fit(case)
    assert fit.at(by="delta").zeta.to_dict() == pytest.approx({0: 2.648, 1: 1.645}, rel=0.01)
    assert fit.at(side="lower").zeta == pytest.approx(1.809, rel=0.01)


@pytest.mark.parametrize("case", ROBUST_CASES)
def test_centiles_of_new_patients_are_uniform(case):
    predicted = large_fit(case).predict(paper_study(100_000, seed=2))
    assert stats.kstest(predicted["centile"] / 100, "uniform").statistic < 0.01
    assert stats.norm.cdf(predicted["z_score"]) * 100 == pytest.approx(predicted["centile"].to_numpy())
    assert predicted.sort_values("residual")["centile"].is_monotonic_increasing


def test_groups_cover_at_the_level_and_have_their_own_centiles():
    fit, new = (
        large_fit("time model wrong").at(by="delta", side="upper", level=0.8),
        paper_study(100_000, seed=4),
    )
    predicted = fit.predict(new)
    assert (predicted["lower"] == -np.inf).all()
    for _, rows in predicted.groupby(new["delta"]):
        assert 1 - rows["atypical"].mean() == pytest.approx(0.8, abs=0.01)
        assert stats.kstest(rows["centile"] / 100, "uniform").statistic < 0.015


def test_a_covariates_groups_get_their_own_spread():
    group = np.random.default_rng(0).choice(["narrow", "wide"], 20_000)
    sigma = np.where(group == "wide", 3.0, 1.0)
    data = paper_study(20_000, 5, outcome=lambda rng, x: sigma * rng.normal(size=len(x))).assign(group=group)
    model = fixed_model(covariates=["group"], outcome_model=pp.families.normal("w", sigma="group"))
    fit = pp.fit(model, data, by="group", calibration="model")
    assert fit.zeta.to_dict() == pytest.approx({"narrow": 1.645, "wide": 4.935}, rel=0.02)
    assert fit.zeta_se.to_numpy() == pytest.approx(fit.zeta.to_numpy() / np.sqrt(2 * 10_000), rel=0.1)
    assert list(fit.conf_int().columns) == ["lower", "upper"]
    assert list(fit.summary().index[-2:]) == ["zeta[narrow]", "zeta[wide]"]


def test_centile_offsets_are_one_sided_bounds(paper_fit):
    fit = paper_fit.at(calibration="model")
    table = fit.centiles([5, 90], errors=True)
    lower, upper = fit.at(side="lower", level=0.95), fit.at(side="upper")
    assert table["offset"].tolist() == pytest.approx([-lower.zeta, upper.zeta], rel=1e-3)
    assert table["se"].tolist() == pytest.approx([lower.zeta_se, upper.zeta_se], rel=1e-2)


def test_at_gives_what_a_new_fit_gives(paper_model, paper, paper_fit):
    options = {"level": 0.8, "side": "lower", "by": "delta", "center": fixed_law(-2)}
    moved, fresh = paper_fit.at(**options), pp.fit(paper_model, paper, **options)
    pd.testing.assert_frame_equal(moved.summary(), fresh.summary(), rtol=1e-5)
    assert moved.at(level=0.9, side="both", by=None, center="conditional").zeta == pytest.approx(
        paper_fit.zeta
    )
    assert paper_fit.level == 0.9


def test_half_length_grows_with_the_level(paper_fit):
    zetas = [paper_fit.at(level=level).zeta for level in (0.01, 0.3, 0.5, 0.9, 0.99, 0.9999)]
    assert zetas[0] > 0
    assert (np.diff(zetas) > 0).all()
    assert paper_fit.at(level=0.2, side="upper").zeta < 0


def uncensored(n, seed):
    data = paper_study(n, seed)
    return data.assign(y=3 * data["w"] + np.random.default_rng(seed).normal(size=n), delta=1)


def test_no_censoring_is_remark_one():
    data = uncensored(300, 6)
    fit = pp.fit(fixed_model(), data, calibration="model")
    line = stats.linregress(data["w"], data["y"])
    sigma = np.std(data["y"] - line.intercept - line.slope * data["w"])
    assert fit.zeta == pytest.approx(stats.norm.ppf(0.95) * sigma, rel=1e-6)
    assert fit.predict(data)["center"].to_numpy() == pytest.approx(
        line.intercept + line.slope * data["w"], abs=1e-5
    )
    # With σ̂ alone moving it, coverage has the error 2 z φ(z) se(σ̂) / σ.
    low, high = fit.coverage_interval(2 * stats.norm.cdf(1) - 1)
    assert (high - low) / 2 == pytest.approx(
        2 * 1.645 * stats.norm.pdf(1.645) * fit.zeta_se / fit.zeta, rel=0.02
    )


def test_the_correction_recovers_the_t_interval():
    n, ratios = 40, []
    for seed in range(40):
        fit = pp.fit(fixed_model(), uncensored(n, seed), seed=seed, calibration="model")
        ratios.append(fit.at(correction=True).zeta / fit.zeta)
    exact = stats.t.ppf(0.95, n - 2) / stats.norm.ppf(0.95) * np.sqrt(n / (n - 2) * (1 + 2 / n))
    assert np.mean(ratios) - 1 == pytest.approx(exact - 1, rel=0.25)


@pytest.mark.parametrize("options", [{"folds": 5}, {"beta": "complete_case"}, {"beta": "likelihood"}])
def test_other_estimators_agree_to_first_order(options):
    data, model = paper_study(20_000, seed=7), fixed_model(0.0, 1.0)
    plain, other = (pp.fit(model, data, center="observed", calibration="model", **o) for o in ({}, options))
    assert other.zeta != plain.zeta
    assert abs(other.zeta - plain.zeta) < 0.25 * plain.zeta_se
    assert other.zeta_se == pytest.approx(plain.zeta_se, rel=0.05)
