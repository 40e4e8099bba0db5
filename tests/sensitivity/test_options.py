"""`compare` and `sensitivity` under both scores, every calibration and each design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::prescco_ppl.PresccoWarning")
MODEL, MEASURES = studies.MODEL, ["width", "interval_score"]
DATA = studies.study(300, 0).assign(id=range(300))


def pair(model, data, **options):
    fit = pp.fit(model, data, calibration="model", **options)
    return fit, fit.at(center="observed")


def test_rank_fits_are_compared_by_width_and_interval_score():
    fits = pair(MODEL, DATA, score="rank")
    result = pp.compare(*fits)
    for column, fit in zip(["first", "second"], fits, strict=True):
        np.testing.assert_allclose(result.table[column], fit.evaluate(DATA)[MEASURES])
    assert "interval_score" in repr(result)

    test = studies.study(500, 1)
    scores = []
    for bounds in (fit.predict(test) for fit in fits):
        missed = (test["albumin"].clip(bounds["lower"], bounds["upper"]) - test["albumin"]).abs()
        scores.append(bounds["upper"] - bounds["lower"] + 20 * missed)
    row, paired = pp.compare(*fits, test=test).table.loc["interval_score"], scores[0] - scores[1]
    assert (row["difference"], row["se"]) == pytest.approx((paired.mean(), stats.sem(paired, ddof=0)))
    assert list(pp.compare(*(fit.at(side="lower") for fit in fits)).table.index) == ["interval_score"]


def test_the_error_of_a_difference_in_width_is_the_jackknifes():
    """With nothing censored, a normal model's width is 2 × 1.645 σ."""
    data, other = DATA.assign(died=1), replace(MODEL, outcome_model=pp.families.normal("years"))
    row = pp.compare(
        *(pp.fit(model, data, score="rank", calibration="model") for model in (other, MODEL))
    ).table.loc["width"]
    x, age, male, y = (
        data["years"].clip(upper=10),
        data["age"],
        data["sex"] == "m",
        data["albumin"].to_numpy(),
    )
    design = np.array([np.ones(300), x, age, male, x * age, x * male], float).T

    def gap(rows):
        sigmas = [np.sqrt(np.linalg.lstsq(design[rows, :k], y[rows])[1][0] / rows.sum()) for k in (2, 6)]
        return 2 * stats.norm.ppf(0.95) * np.subtract(*sigmas)

    assert row["difference"] == pytest.approx(gap(np.ones(300, bool)), rel=1e-3)
    assert row["se"] == pytest.approx(np.sqrt(299) * np.std([gap(k) for k in ~np.eye(300, dtype=bool)]), 0.05)


def test_two_zetas_with_no_error_do_not_differ():
    result = pp.compare(*pair(MODEL, DATA.assign(died=1), score="rank"))
    assert (result.p_value, *result.table["p_value"]) == (1, 1, 1)


def test_comparisons_respect_patients_and_weights():
    data = DATA.assign(weight=np.arange(300) % 3 + 1)
    weighted = pp.compare(*pair(replace(MODEL, weights="weight"), data))
    repeated = pp.compare(*pair(replace(MODEL, cluster="id"), data.loc[data.index.repeat(data["weight"])]))
    assert (weighted.difference, weighted.se) == pytest.approx((repeated.difference, repeated.se), rel=0.01)
    pd.testing.assert_frame_equal(weighted.table, repeated.table, rtol=0.03)
    with pytest.raises(pp.DataError, match="same cluster and weights"):
        pp.compare(pp.fit(MODEL, data), pp.fit(replace(MODEL, weights="weight"), data))


@pytest.mark.parametrize(("fault", "acted"), [(None, False), ("heavy-tailed errors", True)])
def test_only_a_guard_that_acted_widens_the_paired_error(fault, acted):
    plain = pair(MODEL, studies.study(1500, 1, fault))
    guarded = [fit.at(calibration="guarded") for fit in plain]
    assert any(fit.guard["acted"].any() for fit in guarded) == acted
    ratio = pp.compare(*guarded).se / pp.compare(*plain).se
    assert ratio > 1.5 if acted else ratio == pytest.approx(1)


def test_score_and_calibration_are_axes():
    result = pp.sensitivity(MODEL, DATA, score=["residual", "rank"], calibration=["model", "empirical"])
    table = result.table
    assert table["reference"].tolist() == [True, False, False, False]
    assert table["difference"].notna().tolist() == [True, True, False, False]
    fits = {score: pp.fit(MODEL, DATA, score=score, calibration="model") for score in ("residual", "rank")}
    for _, row in table.iterrows():
        fit = fits[row["score"]].at(calibration=row["calibration"])
        assert list(row[["zeta", "zeta_se"]]) == pytest.approx([fit.zeta, fit.zeta_se])
        assert list(row[["coverage", *MEASURES]]) == pytest.approx(
            list(fit.evaluate(DATA)[["coverage", *MEASURES]])
        )
    assert result.plot().axes[0].get_yticklabels()[3].get_text() == "rank | empirical"
    assert "score residual; calibration model" in " ".join(repr(result).split())
    with pytest.raises(pp.ModelError, match="score must be one of"):
        pp.sensitivity(MODEL, DATA, score=["rank", "ranks"])


def test_every_row_of_the_table_keeps_the_models_design():
    model, options = replace(MODEL, cluster="id", weights="weight", entry="entry"), {"calibration": "model"}
    data, test = (
        studies.OPTIONS["delayed entry"][0](200, seed).assign(id=range(200), weight=np.arange(200) % 3 + 1)
        for seed in (0, 1)
    )
    data = pd.concat([data, data[::2]])
    result = pp.sensitivity(model, data, horizon=[8], test=test, **options)
    fit, row = pp.fit(replace(model, horizon=8), data, **options), result.table.iloc[0]
    paired = pp.compare(fit, pp.fit(model, data, **options))
    expected = [fit.zeta, fit.zeta_se, paired.se, fit.coverage(test).rate]
    assert list(row[["zeta", "zeta_se", "difference_se", "coverage"]]) == pytest.approx(expected)


def test_a_recorded_outcome_fails_only_the_rows_with_the_residual_score():
    draw, fields, _ = studies.OPTIONS["recorded score"]
    model, data = replace(MODEL, **fields), draw(200, 0)
    ranks, residuals = pp.sensitivity(model, data, score=["rank", "residual"]).table.to_dict("records")
    assert ranks["width"] == pytest.approx(
        pp.fit(model, data, score="rank", calibration="model").evaluate(data)["width"]
    )
    assert "Use score='rank'" in residuals["failure"]
