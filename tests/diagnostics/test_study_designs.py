"""The checks under the rank score, the guard, recorded outcomes, clusters, weights and delayed entry."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks import diagnostics as studies

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::prescco_ppl.PresccoWarning")
MODEL = studies.MODEL


def checked(data, options=None, **fields):
    return pp.diagnose(pp.fit(replace(MODEL, **fields), data, **{"calibration": "model", **(options or {})}))


def normal_scores(found):
    return stats.norm.isf(found.table["p_value"].dropna().clip(upper=0.9) / 2)


def test_rows_three_times_over_in_clusters_give_the_same_findings():
    data = studies.study(400, 1, "heavy-tailed errors").assign(id=range(400), weight=1e6)
    once, thrice = checked(data), checked(pd.concat([data] * 3, ignore_index=True), cluster="id")
    np.testing.assert_allclose(normal_scores(thrice), normal_scores(once), rtol=0.05, atol=0.15)
    assert thrice.table["verdict"].equals(once.table["verdict"])
    assert thrice["follow-up"].message == once["follow-up"].message
    assert checked(data, weights="weight").table.equals(once.table)


def test_whole_weights_act_as_repeated_rows_of_one_patient():
    data = studies.study(500, 2).assign(id=range(500), weight=np.arange(500) % 3 + 1)
    weighted = checked(data.assign(weight=data["weight"] / 7), weights="weight")
    repeated = checked(data.loc[data.index.repeat(data["weight"])], cluster="id")
    np.testing.assert_allclose(normal_scores(weighted), normal_scores(repeated), atol=0.3)
    assert weighted["coverage by status"].message[:30] == repeated["coverage by status"].message[:30]


@pytest.mark.parametrize("option", studies.OPTIONS)
def test_sound_studies_raise_few_alarms_under_each_option(option):
    found = [pp.diagnose(studies.fit_with(option, 300, seed)) for seed in range(4)]
    p_values = np.concatenate([one.table["p_value"].dropna() for one in found])
    assert len(p_values) >= 7 * len(found)
    assert sum(len(one.warnings) for one in found) <= 2
    assert 0.2 < np.mean(p_values < 0.5) < 0.7
    assert len(found[0].plot().subfigs) == 15


def test_delayed_entry_is_respected_and_a_hazard_that_depends_on_it_is_named():
    draw = studies.OPTIONS["delayed entry"][0]
    data = draw(4000, 1)
    found = checked(data, entry="entry")
    observed, expected = (line.get_ydata() for line in found["time model"].plot().axes[0].lines)
    assert not found.warnings
    np.testing.assert_allclose(expected, observed, atol=0.025)
    data["years"] = data["entry"] + (data["years"] - data["entry"]) * np.where(data["entry"] == 3, 0.3, 1)
    assert "effect of 'entry'" in checked(data, entry="entry")["time model"].message


@pytest.mark.parametrize("recording", ["midpoint", "first", "years completed"])
def test_times_known_only_at_visits_are_no_fault_of_a_right_model(recording):
    found = pp.diagnose(studies.recorded_fit(recording, 400, 0))
    for name in ("time model", "censoring model"):
        assert found[name].verdict == "ok"
        assert "known only to about 1" in found[name].message


def test_a_wrong_shape_is_still_found_in_whole_years():
    fit = studies.recorded_fit("years begun", 400, 0, "early and late events")
    assert "wrong shape" in pp.diagnose(fit)["time model"].message


def test_a_recorded_score_has_uniform_ranks_and_its_faults_are_found():
    draw, fields, options = studies.OPTIONS["recorded score"]
    data = draw(3000, 0)
    found = checked(data, options, **fields)
    assert (data["albumin"] == 15).mean() > 0.25
    known, _, censored = found["outcome shape"].plot().axes[1].collections
    assert stats.kstest(np.r_[known.get_offsets()[:, 1], censored.get_offsets()[:, 1]], "norm").pvalue > 0.05
    assert set(found.table["verdict"]) == {"ok"}
    assert "tie with a bound" in found["coverage"].message
    faulty = studies.study(1000, 0, "spread grows with age")
    faulty["albumin"] = np.clip(np.round(4 * faulty["albumin"]), 10, 15)
    assert "changes with 'age'" in checked(faulty, options, **fields)["outcome spread"].message


def test_the_rank_score_has_each_tail_checked_and_the_guard_is_reported():
    data = studies.study(1500, 1, "skewed errors")
    fit = pp.fit(MODEL, data, score="rank", calibration="model")
    found, below = pp.diagnose(fit), fit.evaluate(data)["below"]
    assert f"{below:.1%} below" in found["coverage"].message
    assert "lower bounds are too low" in found["coverage"].message
    assert "calibration='guarded'" in found["coverage"].message
    assert "prescco_ppl.auto" in found["outcome shape"].message
    mirrored = checked(data.assign(albumin=-data["albumin"]), {"score": "rank"})
    assert "upper bounds are too high" in mirrored["coverage"].message
    guarded = pp.diagnose(fit.at(calibration="guarded"))
    assert (guarded["coverage"].verdict, guarded["outcome shape"].verdict) == ("note", "warning")
    assert pp.diagnose(fit.at(calibration="empirical"))["coverage"].p_value is None


def test_a_mistyped_outcome_is_found_where_zeta_has_no_error():
    data = studies.study(600, 2, "one mistyped outcome").assign(died=1)
    fit = pp.fit(MODEL, data, score="rank", calibration="model")
    assert fit.zeta_se < 1e-6
    assert re.search("mean width.*row 7", pp.diagnose(fit)["influential rows"].message)
    assert checked(data.drop(index=7), {"score": "rank"})["influential rows"].verdict == "ok"


def test_counts_from_the_fitted_family_raise_no_alarm():
    data = studies.study(400, 3, "no noise")
    counts = np.random.default_rng(0).poisson(np.exp(data["albumin"] - 2.5))
    found = checked(data.assign(albumin=counts), {"score": "rank"}, outcome_model="poisson")
    assert not found.warnings
    assert found["outcome shape"].p_value > 0.01
