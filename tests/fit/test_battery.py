"""Batteries, against SciPy's multivariate normal law and against held-out simulated visits."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks.visit_studies import Truth
from prescco_ppl._estimation.cutoffs.joint import JointLaw

WORSE = {"y": "low", "u": "high"}


def draw(patients, seed):
    """With a second score that falls as the first rises."""
    rows = Truth().draw(patients, seed)
    return rows.assign(u=-rows["y"] + np.random.default_rng(seed).normal(size=len(rows)))


STUDY, NEW = draw(500, 1), draw(1500, 2)


@pytest.fixture(scope="module")
def other(history_fit):
    return pp.fit(replace(history_fit.model, outcome="u"), STUDY, score="rank", history=True)


@pytest.fixture(scope="module")
def battery(history_fit, other):
    return pp.battery([history_fit, other], STUDY, worse=WORSE)


@pytest.mark.parametrize("signs", [[1, 1, -1, 1], [0, 0, 0, 0], [0, 1, -1, 0]], ids=str)
def test_p_values_are_uniform_for_normal_scores_with_any_gaps(signs):
    rng, correlation = np.random.default_rng(0), 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    z = rng.multivariate_normal(np.zeros(4), correlation, 200_000)
    z[:, 1:][rng.random((len(z), 3)) < 0.3] = np.nan
    p = JointLaw(correlation).p_values(z, np.array(signs, float))
    for share in (0.01, 0.1, 0.5):
        assert np.mean(p < share) == pytest.approx(share, abs=4 * np.sqrt(share / len(z)))


def test_one_score_has_its_own_p_value():
    z = np.array([[-2.0, np.nan], [np.nan, 1.5], [np.nan, np.nan]])
    p = JointLaw(np.array([[1, 0.5], [0.5, 1]])).p_values(z, np.array([-1.0, 0.0]))
    assert p[:2] == pytest.approx([stats.norm.sf(2), 2 * stats.norm.sf(1.5)], abs=3e-4)
    assert np.isnan(p[2])


def test_false_alarms_hold_for_each_question(battery):
    gaps = NEW.assign(**NEW[["y", "u"]].mask(np.random.default_rng(0).random((len(NEW), 2)) < 0.3))
    for found in (
        battery.predict(NEW),
        battery.predict(gaps),
        battery.predict(NEW, given="first"),
        battery.today.population.predict(NEW.drop(columns=["time", "event"])),
    ):
        assert found["atypical"].mean() == pytest.approx(0.1, abs=0.02)


def test_directions_and_the_driver(battery, history_fit):
    rows = pd.DataFrame({"id": range(5), "age": 0.0, "since": 0.0, "time": 3.0, "event": 1})
    rows = rows.assign(y=[1.2, -3, 1.2, 5.4, np.nan], u=[-1.2, -1.2, 4, -6, np.nan])
    found = battery.predict(rows)
    assert list(found.columns[:4]) == ["atypical", "p_value", "driver", "y_center"]
    assert found["atypical"].tolist() == [False, True, True, False, pd.NA]
    assert found["driver"][[1, 2, 4]].tolist() == ["y", "u", ""]
    assert found["reason"].tolist() == [""] * 4 + ["Every score is blank."]
    assert found["y_lower"].equals(history_fit.predict(rows)["lower"])
    assert battery.predict(rows[1:2])["p_value"][1] == found["p_value"][1]
    assert pp.battery(battery.fits.values(), STUDY).predict(rows)["atypical"][3]


def test_a_doubtful_score_stops_the_verdict_and_an_absent_one_does_not(battery):
    rows = NEW.groupby("id").head(1)[:3]
    with pytest.warns(pp.PresccoWarning, match="no verdict"):
        found = battery.predict(rows.assign(u=[0.0, 999, 0.0], age=[0.0, 0.0, 30]))
    assert found["atypical"].isna().tolist() == [False, True, True]
    assert "'u' is far outside" in found["reason"].iloc[1]
    assert "'age' is outside" in found["reason"].iloc[2]
    with pytest.warns(pp.PresccoWarning, match=r"no column for \['u'\]"):
        found = battery.predict(rows.drop(columns="u"))
    assert found["p_value"].equals(battery.predict(rows.assign(u=np.nan))["p_value"])
    assert battery.predict(rows.drop(columns=["y", "u"]))["u_upper"].notna().all()


def test_the_guard_mends_a_wrong_joint_law_under_weights_and_clusters(history_fit):
    rng = np.random.default_rng(0)
    z = rng.standard_t(4, (20_000, 3)) * np.where(np.arange(20_000) % 2, 1.2, 0.5)[:, None]
    rows = history_fit._rule.analysis.solution.rows.take(np.zeros(len(z), int))
    rows = replace(rows, cluster=np.arange(len(z)) // 2, weight=np.where(np.arange(len(z)) % 2, 1.6, 0.4))
    p = JointLaw.of(z, np.ones(3), rows, 0.9).p_values(z, np.ones(3))
    assert np.average(p < 0.1, weights=rows.weight) == pytest.approx(0.1, abs=0.002)


def test_fits_that_do_not_belong_together_are_refused(history_fit, other, pbc_fit):
    pair = [history_fit, other]
    for fits, study, message in [
        ([history_fit], STUDY, "two or more outcomes"),
        ([history_fit, pbc_fit], STUDY, "'y' and 'albumin' differ in their time column"),
        ([history_fit, other.today], STUDY, "differ in their question"),
        ([history_fit, other.population], STUDY, "differ in their history"),
        (pair, draw(500, 3), "'y' is of another study"),
        (pair, STUDY.assign(time=12 * STUDY["time"]), "'y' is of another study.*'time'"),
        (pair, STUDY.assign(u=2 * STUDY["u"]), "'u' is of another study.*range of 'u'"),
        ([fit.adapt(NEW[:200]) for fit in pair], STUDY, "is adapted"),
    ]:
        with pytest.raises((pp.ModelError, pp.DataError), match=message):
            pp.battery(fits, study)
    for worse in ({"y": "down"}, {"z": "low"}, "low"):
        with pytest.raises(pp.ModelError, match="worse"):
            pp.battery(pair, STUDY, worse=worse)


def test_a_battery_is_saved_pickled_and_adapted(battery, tmp_path):
    battery.save(tmp_path / "battery.json")
    for copy in (pp.load(tmp_path / "battery.json"), pickle.loads(pickle.dumps(battery))):
        assert copy.today.predict(NEW[:50], given="last").equals(
            battery.today.predict(NEW[:50], given="last")
        )
        assert repr(copy) == repr(battery)
    ours = NEW.assign(y=NEW["y"] - 1.5, u=NEW["u"] + 1).drop(columns=["time", "event"])
    pp.load(tmp_path / "battery.json").adapt(ours[ours["id"] < 300]).save(tmp_path / "local.json")
    local, new = pp.load(tmp_path / "local.json"), ours[ours["id"] >= 300]
    assert battery.today.population.predict(new)["atypical"].mean() > 0.3
    assert local.predict(new)["atypical"].mean() == pytest.approx(0.1, abs=0.03)
    assert repr(local).count("published norms") == 2


def test_the_chart_shows_the_profile_and_each_score(battery):
    rows = NEW[NEW["id"] == NEW["id"][NEW["number"] == 4].iloc[0]]
    rows = rows.assign(u=rows["u"] + 7 * (rows["since"] == rows["since"].max()))
    profile, *panels = pp.plot_patient(battery, rows, labels={"u": "Mood"}).axes
    assert "atypical, led by Mood" in profile.get_title()
    assert [axes.get_ylabel() for axes in panels] == ["y", "Mood"]
    assert np.array_equal(panels[1].lines[0].get_ydata(), rows["u"])
    assert len(pp.plot_patient(battery, rows[:1]).axes) == 1
