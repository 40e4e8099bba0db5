"""Fits that judge each visit given the patient's earlier ones."""

import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks.visit_studies import Truth

NEW = Truth().draw(2500, 0)
FEW = NEW[NEW["id"] < 25]
BOUNDS = ["center", "lower", "upper"]


@pytest.mark.parametrize("today", [False, True])
def test_each_visit_is_covered_by_nearly_the_best_interval(history_fit, today):
    found = (history_fit.today if today else history_fit).predict(NEW)
    assert found["earlier_visits"].equals(NEW["number"].rename("earlier_visits") - 1)
    columns = {"missed": found["atypical"], "width": found["upper"] - found["lower"]}
    means = (
        pd.DataFrame(columns | {"best": np.diff(Truth().best(NEW, today)).ravel()})
        .groupby(NEW["number"].clip(upper=4))
        .mean()
    )
    # The study has 500 patients, so one visit's coverage has a standard error of about 0.015.
    np.testing.assert_allclose(means["missed"], 0.1, atol=0.04)
    np.testing.assert_allclose(means["width"], means["best"], rtol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_an_interval_ignores_its_own_and_later_outcomes_and_the_order_of_rows(history_fit, seed):
    rng, before = np.random.default_rng(seed), history_fit.predict(FEW)
    cut = rng.integers(1, 5, 25)[FEW["id"]]
    others = np.where(rng.random(len(FEW)) < 0.3, np.nan, rng.normal(2, 1, len(FEW)))
    changed = FEW.assign(y=FEW["y"].where(FEW["number"] < cut, others)).sample(frac=1, random_state=seed)
    same = np.isclose(history_fit.predict(changed).sort_index()[BOUNDS], before[BOUNDS], 1e-9).all(1)
    np.testing.assert_array_equal(same, FEW["number"] <= cut)


def test_the_next_visit_needs_no_outcome_and_a_gap_is_passed_over(history_fit, recwarn):
    rows = pd.DataFrame({"id": "p", "age": 0.0, "since": [0, 1, 2, 3], "y": [4, np.nan, 4.5, np.nan]})
    found = history_fit.today.predict(rows)
    assert found["earlier_visits"].tolist() == [0, 1, 1, 2]
    assert found["atypical"].isna().tolist() == [False, True, False, True]
    np.testing.assert_allclose(history_fit.today.predict(rows.drop(1))[BOUNDS], found.drop(1)[BOUNDS])
    assert found["center"][3] > history_fit.today.population.predict(rows.drop(columns="y"))["center"][3] + 1
    assert not [w for w in recwarn if w.category is pp.PresccoWarning]


def test_rows_at_one_time_do_not_see_each_other(history_fit):
    rows = pd.DataFrame({"id": 1, "age": 0.0, "since": [0, 1, 1, 2], "y": [2, 1, 3, 2]})
    with pytest.warns(pp.PresccoWarning, match="several outcomes at one value of 'since'.*rows 1"):
        found = history_fit.today.predict(rows)
    assert found["earlier_visits"].tolist() == [0, 1, 1, 3]
    assert found["lower"][1] == found["lower"][2]


def test_new_rows_need_their_patient_and_their_earlier_visits(history_fit):
    with pytest.raises(pp.DataError, match=r"no column 'id'.*one patient's visits"):
        history_fit.predict(FEW.drop(columns="id"))
    with pytest.warns(pp.PresccoWarning, match=r"No earlier outcome.*fit\.population"):
        assert history_fit.today.predict({"age": 0, "since": 9})["earlier_visits"][0] == 0
    rows = pd.DataFrame({"id": [1, None, 1, 1], "age": [np.nan, 0, 0, 0], "since": [0, 1, 2, np.nan], "y": 2})
    with pytest.warns(pp.PresccoWarning, match="left without an interval"):
        found = history_fit.today.predict(rows, missing="keep")
    assert (found["lower"].notna().tolist(), found["earlier_visits"][2]) == ([False, False, True, False], 1)


def test_the_population_is_the_fit_without_history_and_all_four_are_saved(history_fit, tmp_path):
    plain = pp.fit(history_fit.model, Truth().draw(500, 1), score="rank")
    pd.testing.assert_frame_equal(history_fit.population.predict(FEW), plain.predict(FEW))
    assert plain.population is plain
    assert "time.coef[since]" in plain.summary().index
    assert history_fit.at(level=0.8).population.level == 0.8
    history_fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    loaded.today.save(tmp_path / "today.json")
    pairs = [
        (loaded, history_fit),
        (loaded.today, history_fit.today),
        (loaded.population, plain),
        (loaded.today.population, plain.today),
        (pp.load(tmp_path / "today.json").population, history_fit.today.population),
    ]
    for saved, fresh in pairs:
        pd.testing.assert_frame_equal(saved.predict(FEW), fresh.predict(FEW))
        assert (saved.zeta_se, repr(saved)) == (fresh.zeta_se, repr(fresh))


def test_the_checks_and_the_bootstrap_keep_patients_whole(history_fit):
    verdicts = {check.name: check.verdict for check in pp.diagnose(history_fit.today)}
    assert (verdicts["coverage"], verdicts["coverage by status"]) == ("ok", "skipped")
    draws = pp.bootstrap(history_fit.today, draws=4)["posterior"]["zeta"].to_numpy()
    assert 0 < np.abs(draws - history_fit.today.zeta).max() < 5 * history_fit.today.zeta_se


def forgetful(x, z):
    b = numpyro.sample("b", dist.Normal(0, 10).expand([3]).to_event(1))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x, jnp.exp(b[2])))


def mindful(x, z):
    b = numpyro.sample("b", dist.Normal(0, 10).expand([6]).to_event(1))
    mean = b[0] + b[1] * x + b[2] * z["age"] + b[3] * z["history_mean"]
    numpyro.sample("y", dist.Normal(mean, jnp.exp(b[4] + b[5] * z["history_spread"])))


def test_a_hand_written_model_must_read_the_history(history_fit):
    study, quick = Truth().draw(500, 1), {"score": "rank", "history": True, "beta": "likelihood"}
    with pytest.raises(pp.ModelError, match="must read the earlier visits"):
        pp.fit(replace(history_fit.model, outcome_model=forgetful), study, **quick)
    fit = pp.fit(replace(history_fit.model, outcome_model=mindful), study, **quick)
    assert fit.evaluate(NEW)["interval_score"] < 0.85 * history_fit.population.evaluate(NEW)["interval_score"]
    with pytest.raises(pp.ModelError, match="no fit without it"):
        _ = fit.population


@pytest.mark.parametrize(
    ("change", "rows", "error", "words"),
    [
        ({"visit": None}, FEW, pp.ModelError, "needs the model's cluster"),
        ({"cluster": None}, FEW, pp.ModelError, "needs the model's cluster"),
        ({}, FEW[FEW["id"] < 6], pp.DataError, "at least 10 patients"),
        ({}, FEW.assign(since="baseline"), pp.DataError, "should hold numbers"),
        ({"covariates": ["history_mean"]}, FEW.assign(history_mean=FEW["age"]), pp.ModelError, "rename"),
        ({}, FEW.assign(age=FEW["age"].where(FEW["number"] == 1)), pp.DataError, r"fill=\['age'\]"),
    ],
)
def test_a_study_that_cannot_have_a_history_is_refused(change, rows, error, words):
    model = pp.Model("y", "time", "event", covariates=["age"], cluster="id", visit="since")
    with pytest.raises(error, match=words):
        pp.fit(replace(model, **change), rows, history=True)


def test_a_fit_is_pickled_with_its_other_answers(history_fit):
    rows, expected = Truth().draw(5, 3), history_fit.today.population
    again = pickle.loads(pickle.dumps(history_fit)).today.population
    pd.testing.assert_frame_equal(again.predict(rows), expected.predict(rows))
