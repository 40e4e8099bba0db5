"""A centre is one entry in a table: everything else must then serve it with no further change."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from prescco_ppl._scores.centres import CENTRES, Centre

MODEL = pp.Model("y", "w", "delta", time_model="lognormal", censoring_model="lognormal", horizon=3.0)


def study(n, seed):
    rng = np.random.default_rng(seed)
    x, c = np.exp(rng.normal(0, 0.6, n)), np.exp(rng.normal(0.2, 0.6, n))
    y = 2 * np.minimum(x, 3) + rng.normal(size=n)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": (x <= c) * 1})


@pytest.fixture(autouse=True)
def blind(monkeypatch):
    """It is told nothing of follow-up, so its interval is a pair of the outcome's own quantiles."""

    def told(rows):
        return replace(rows, x=rows.entry, event=np.zeros(len(rows), bool), censored=np.ones(len(rows), bool))

    monkeypatch.setitem(CENTRES, "blind", Centre(told, "whatever the follow-up"))


@pytest.mark.parametrize("score", ["residual", "rank"])
def test_a_new_centre_is_solved_described_and_saved(score, tmp_path):
    fit, new = pp.fit(MODEL, study(3000, 0), center="blind", score=score), study(40_000, 1)
    intervals = fit.predict(new.head(50))
    assert np.ptp(intervals[["center", "lower", "upper"]].to_numpy(), axis=0).max() < 1e-9
    middle = new["y"].mean() if score == "residual" else new["y"].median()
    assert intervals["center"][0] == pytest.approx(middle, abs=0.08)
    assert new["y"].between(*intervals.loc[0, ["lower", "upper"]]).mean() == pytest.approx(0.9, abs=0.015)
    assert "whatever the follow-up" in repr(fit)
    assert 0 < fit.zeta_se < 0.1
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(pp.load(tmp_path / "fit.json").predict(new.head(50)), intervals)


@pytest.mark.parametrize("method", ["split", "full", "jackknife+"])
def test_the_conformal_methods_take_a_new_centre(method):
    result, new = pp.conformal(MODEL, study(1500, 2), method=method, center="blind"), study(2000, 3)
    assert np.ptp(result.predict(new.head(20))["center"]) < 1e-9
    assert abs(result.coverage(new).rate - 0.9) < stats.norm.isf(1e-3) * np.sqrt(0.09 / 750 + 0.09 / 2000)
