"""The guard of each status, and bounds that land on tied outcomes."""

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp

MODEL = pp.Model("y", "w", "delta", horizon=2.5)


def study(n, seed):
    """The spread is far larger past the horizon, which the model does not know."""
    rng = np.random.default_rng(seed)
    x, c = 2 * rng.weibull(2, n), 4 * rng.weibull(2, n)
    y = np.minimum(x, 2.5) + np.where(x < 2.5, 1, 2) * rng.normal(size=n)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": x <= c})


def coverages(fit):
    new = study(60_000, 1)
    status = np.where(new["w"] >= 2.5, "beyond", np.where(new["delta"], "event", "censored"))
    return 1 - fit.predict(new)["atypical"].groupby(status).mean()


@pytest.fixture(scope="module")
def fit():
    return pp.fit(MODEL, study(12_000, 0), score="rank", calibration="guarded")


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("options", [{}, {"score": "residual"}, {"side": "lower"}, {"by": "delta"}], ids=str)
def test_each_status_is_covered_under_a_wrong_model(fit, options):
    plain, guarded = fit.at(**options), fit.at(each_status=True, **options)
    assert coverages(plain)["beyond"] < 0.85
    np.testing.assert_allclose(coverages(guarded), 0.9, atol=0.022)
    assert np.array_equal(guarded.zeta, plain.zeta)


def test_centiles_verdicts_and_a_saved_fit_follow_the_guard(fit, tmp_path):
    guarded, new = fit.at(each_status=True), study(500, 2)
    found = guarded.predict(new)
    assert (found["atypical"] == ~found["centile"].between(5, 95)).all()
    np.testing.assert_allclose(guarded.quantiles(new, [5, 95]), found[["lower", "upper"]], atol=1e-3)
    guarded.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(pp.load(tmp_path / "fit.json").predict(new), found, atol=1e-3)
    assert "each status" in repr(guarded)
    pd.testing.assert_frame_equal(
        guarded.at(calibration="model").predict(new), fit.at(calibration="model").predict(new)
    )


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
@pytest.mark.parametrize("method", ["empirical", "split", "jackknife+", "full"])
def test_a_bound_that_should_be_a_recorded_value_is_exactly_that(method):
    model = pp.Model("y", "w", "delta", horizon=2.5, outcome_model=pp.families.normal(loc=10.1, sigma=1.7))
    data = study(600, 3).assign(y=lambda data: (data["y"] + 8.3).round(1))
    if method == "empirical":
        result = pp.fit(model, data, calibration=method, score="rank")
    else:
        result = pp.conformal(model, data, method=method)
    bounds = result.predict(data[:40])[["lower", "upper"]].to_numpy()
    off = np.abs(bounds - bounds.round(1))
    assert (off == 0).any()
    assert not ((off > 0) & (off < 1e-9)).any()
