"""Conformal methods under the rank score, recorded outcomes, clusters, weights and delayed entry."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks import diagnostics as studies
from tests.designs import divide

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Column .years. is far outside")
MODEL = studies.MODEL


def test_the_rank_score_leaves_each_tail_its_share_of_the_calibration_rows():
    data = studies.study(400, 0, "skewed errors")
    result, held = pp.conformal(MODEL, data, score="rank"), data.iloc[divide(400, 0.5, 0)[1]]
    bounds = result.predict(held)
    for gap in (bounds["lower"] - held["albumin"], held["albumin"] - bounds["upper"]):
        assert np.sort(gap)[190] == pytest.approx(0, abs=1e-6)  # ⌈0.95 × 201⌉ = 191
    assert 0.03 < result.zeta_se < 0.2


@pytest.mark.parametrize("step", [1, None])
def test_bounds_on_a_recorded_score_are_attainable_and_hold_each_tail(step):
    data = studies.study(3400, 0, "skewed errors")
    data["albumin"] = np.clip((4 * data["albumin"]).round(0 if step else 9), 11, 15)
    study, new = data.head(400), data.tail(3000)
    result = pp.conformal(replace(MODEL, outcome_limits=(11, 15), outcome_step=step), study, score="rank")
    bounds = result.predict(new)[["lower", "upper"]].to_numpy()
    assert (bounds.min(), bounds.max()) == (11, 15)
    assert not step or not (bounds % 1).any()
    assert result.evaluate(study.iloc[divide(400, 0.5, 0)[1]])[["below", "above"]].max() <= 10 / 200
    assert 0.86 < result.evaluate(new)["coverage"] < 0.97
    assert 0 < result.zeta_se < np.inf


def test_rows_three_times_over_in_clusters_give_the_same_interval():
    data = studies.study(300, 0).assign(id=range(300))
    once = pp.conformal(MODEL, data)
    thrice = pp.conformal(replace(MODEL, cluster="id"), pd.concat([data] * 3))
    assert thrice.zeta == pytest.approx(once.zeta, rel=1e-3)
    assert thrice.zeta_se == pytest.approx(once.zeta_se, rel=0.3)
    with pytest.warns(pp.PresccoWarning, match="needs at least 9 patients .* there are 6"):
        assert pp.conformal(replace(MODEL, cluster="id"), pd.concat([data] * 3), train=0.98).zeta == np.inf


def test_weights_calibrate_to_the_population_that_was_sampled():
    data, population = studies.OPTIONS["weights"][0](4000, 0), studies.study(10_000, 1)
    weighted, plain = (pp.conformal(m, data, side="upper") for m in (replace(MODEL, weights="weight"), MODEL))
    assert weighted.coverage(population).rate == pytest.approx(0.9, abs=0.025)
    assert plain.coverage(population).rate < 0.86


@pytest.mark.parametrize("method", ["split", "full", "jackknife+"])
def test_every_method_serves_delayed_entry_and_new_patients_need_no_entry(method):
    data = studies.OPTIONS["delayed entry"][0](2000, 0)
    result, new = pp.conformal(replace(MODEL, entry="entry"), data.head(600), method=method), data.tail(1400)
    assert result.coverage(new).rate == pytest.approx(0.9, abs=0.04)
    pd.testing.assert_frame_equal(result.predict(new[:20].drop(columns="entry")), result.predict(new[:20]))


@pytest.mark.parametrize("method", ["full", "jackknife+"])
@pytest.mark.parametrize("option", ["rank score", "recorded score", "clusters", "weights"])
def test_refitting_methods_refuse_what_they_cannot_honour(method, option):
    draw, fields, options = studies.OPTIONS[option]
    with pytest.raises(pp.ModelError, match=r"cannot be used with .* Use method='split'"):
        pp.conformal(replace(MODEL, **fields), draw(100, 0), method=method, **options)
