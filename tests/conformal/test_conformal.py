from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from tests.designs import divide

METHODS = ["split", "full", "jackknife+"]


@pytest.mark.parametrize("options", [{}, {"side": "lower"}, {"side": "upper", "center": "observed"}])
def test_split_ranks_the_residuals_of_a_fit_to_the_training_half(pbc, pbc_model, options):
    model = replace(pbc_model, horizon="auto")
    result = pp.conformal(model, pbc, seed=4, **options)
    train, held = (pbc.iloc[rows] for rows in divide(418, 0.5, 4))
    fit = pp.fit(model, train, **options)
    residual = fit.predict(held)["residual"]
    scores = {"both": residual.abs(), "lower": -residual, "upper": residual}[result.side]
    assert result.horizon == fit.horizon == np.quantile(train["years"], 0.9)
    assert result.zeta == pytest.approx(np.sort(scores)[188])
    assert result.n == 418
    np.testing.assert_allclose(result.predict(pbc)["center"], fit.predict(pbc)["center"])


def test_split_by_status_ranks_within_each_group(pbc, pbc_model):
    result = pp.conformal(pbc_model, pbc, by="died")
    held = pbc.iloc[divide(418, 0.5, 0)[1]]
    known = (held["died"] == 1) | (held["years"] >= 10)
    for label, sizes in result.predict(held)["residual"].abs().groupby(known.astype(int)):
        assert result.zeta[label] == pytest.approx(np.sort(sizes)[-(-9 * (len(sizes) + 1) // 10) - 1])


def test_eight_calibration_rows_give_an_infinite_interval_and_the_reason(paper, paper_model):
    with pytest.warns(pp.PresccoWarning, match="needs at least 9 calibration rows, and there are 8"):
        result = pp.conformal(paper_model, paper, train=0.992)
    assert result.zeta == result.zeta_se == np.inf
    assert result.coverage(paper).rate == 1
    assert "infinite" in repr(result)


@pytest.mark.parametrize("method", METHODS[1:])
def test_only_the_group_that_is_too_small_is_infinite(pbc, pbc_model, method):
    with pytest.warns(pp.PresccoWarning, match="sex = 'm' is infinite"):
        result = pp.conformal(pbc_model, pbc, method=method, by="sex", level=0.98)
    assert (np.isinf(result.predict(pbc)["upper"]) == (pbc["sex"] == "m")).all()
    with pytest.raises(AttributeError, match="no single half-length"):
        _ = result.zeta


@pytest.mark.parametrize("method", METHODS)
def test_predict_and_coverage_agree(pbc, pbc_model, method):
    result = pp.conformal(pbc_model, pbc[::2], method=method, center="exponential")
    test = pbc[1::2]
    bounds = result.predict(test)
    assert list(bounds) == ["center", "lower", "upper", "residual", "atypical", "reason"]
    assert bounds.index.equals(test.index)
    assert result.coverage(test).covered == (~bounds["atypical"]).sum()
    assert 0.82 < result.coverage(test).rate < 0.97
    assert result.predict(test[:0]).empty
    for row in (test[test["died"] == died].head(1) for died in (0, 1)):
        pd.testing.assert_frame_equal(result.predict(row), bounds.loc[row.index])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cv+"}, "method must be one of"),
        ({"method": "full", "beta": "sparcc"}, "complete case"),
        ({"train": 1}, "train must be"),
        ({"train": 0.0001}, "one part empty"),
        ({"train": 0.01}, "4 rows drawn for training"),
    ],
)
def test_bad_options_are_refused(pbc, pbc_model, options, message):
    with pytest.raises((pp.ModelError, pp.DataError), match=message):
        pp.conformal(pbc_model, pbc, **options)
