"""Intervals for patients who have no follow-up yet."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import prescco_ppl as pp
from benchmarks.visits import today_study

RIGHT, WRONG = pp.families.lognormal("group"), pp.families.exponential("1")
MODEL = pp.Model("y", "time", "event", None, ["group"], "normal", RIGHT, RIGHT, horizon=6)


def true_cdf(y, group, entry):
    onset = stats.lognorm(0.6, scale=np.exp(1.3 - 0.4 * group))
    before = integrate.quad(lambda x: stats.norm.cdf(y - x - group / 2) * onset.pdf(x), entry, 6)[0]
    return (before + onset.sf(6) * stats.norm.cdf(y - 6 - group / 2)) / onset.sf(entry)


def test_under_delayed_entry_the_bounds_are_the_true_quantiles_given_survival_to_today():
    fit = pp.fit(replace(MODEL, entry="entry"), today_study(20_000, 1, True), score="rank", center="today")
    new = pd.DataFrame({"group": [0, 1] * 3, "entry": [0.5, 0.5, 1.5, 1.5, 2.5, 2.5]})
    for (_, row), (_, found) in zip(new.iterrows(), fit.predict(new).iterrows(), strict=True):
        shares = [true_cdf(found[end], *row) for end in ("lower", "center", "upper")]
        assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.012)
    with pytest.raises(pp.DataError, match=r"no column 'entry'.*reached without the event"):
        fit.predict(new[["group"]])
    assert pp.plot_centiles(fit).axes[0].get_xlabel() == "entry"


@pytest.mark.parametrize("wrong", ["time_model", "censoring_model"])
def test_the_level_holds_with_either_time_model_wrong(wrong):
    fit, new = (
        pp.fit(replace(MODEL, **{wrong: WRONG}), today_study(20_000, 1, False)),
        today_study(50_000, 0, False),
    )
    for score in ("residual", "rank"):
        assert fit.at(score=score).today.coverage(new[["y", "group"]]).rate == pytest.approx(0.9, abs=0.008)


def test_today_is_the_same_fit_asked_for_directly_and_reads_no_follow_up(pbc_fit, pbc_model, pbc):
    direct, today = pp.fit(pbc_model, pbc, center="today"), pbc_fit.today
    expected = today.predict(pbc[["age", "sex", "albumin"]])
    pd.testing.assert_frame_equal(direct.predict(pbc.assign(years=None, died="?")), expected)
    assert today.today is today is pbc_fit.today
    assert (direct.zeta_se, today.zeta > pbc_fit.zeta) == (pytest.approx(today.zeta_se), True)


def test_a_status_cannot_group_patients_who_have_none(pbc_fit, pbc_model, pbc):
    guarded = pbc_fit.at(by="died", calibration="guarded", each_status=True)
    assert (guarded.today.by, guarded.today.calibration, pbc_fit.at(by="sex").today.by) == (
        None,
        "guarded",
        "sex",
    )
    for options in ({"by": "died"}, {"each_status": True, "calibration": "guarded"}):
        with pytest.raises(pp.ModelError, match="no follow-up has no status"):
            pp.fit(pbc_model, pbc, center="today", **options)


def test_rows_without_follow_up_are_pointed_to_today(pbc_fit, pbc):
    for rows in (pbc.drop(columns=["years", "died"]), pbc.drop(columns="died"), pbc.assign(years=np.nan)):
        with pytest.raises(pp.DataError, match=r"fit\.today"):
            pbc_fit.predict(rows)
    unfollowed = pbc.assign(years=0.0, died=0)
    for rows in (unfollowed[:1], pd.concat([unfollowed[:40], pbc])):
        with pytest.warns(pp.PresccoWarning, match=r"almost no follow-up.*fit\.today"):
            pbc_fit.predict(rows)


@pytest.mark.parametrize("version", [1, 2])
def test_a_fit_of_an_earlier_release_says_to_fit_again_even_once_saved_anew(version, tmp_path):
    old = pp.load(Path(__file__).parents[1] / "saved" / f"v{version}_families.json")
    old.save(tmp_path / "again.json")
    for fit in (old, pp.load(tmp_path / "again.json")):
        with pytest.raises(pp.ModelError, match="must be fitted again"):
            _ = fit.today


@pytest.mark.parametrize(("formula", "at_zero"), [("time", 0.0), ("log(time)", 0.5)])
def test_a_new_time_of_zero_stays_zero_where_the_outcome_model_allows(formula, at_zero):
    study = today_study(600, 2, False)
    study["time"] = np.where(study.index < 5, 0, np.ceil(study["time"]))
    fit = pp.fit(replace(MODEL, outcome_model=pp.families.normal(formula)), study, beta="complete_case")
    centres = fit.predict({"time": [0, at_zero + 1e-7], "event": [1, 1], "group": [0, 0]})["center"]
    assert centres[0] == pytest.approx(centres[1], abs=1e-5)
