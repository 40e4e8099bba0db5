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
from benchmarks.visits import treated_registry

NEW = Truth().draw(2500, 0).query("abs(age) < 2.7")  # the study's range of ages
FEW = NEW[NEW["id"] < 25]
BOUNDS = ["center", "lower", "upper"]


@pytest.mark.parametrize("today", [False, True])
def test_each_visit_is_covered_by_nearly_the_best_interval(history_fit, today):
    found = (history_fit.today if today else history_fit).predict(NEW)
    assert (found["earlier_visits"] + found["set_aside"] == NEW["number"] - 1).all()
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


def test_rows_at_one_time_do_not_see_each_other_and_a_copy_counts_once(history_fit):
    rows = pd.DataFrame({"id": 1, "age": 0.0, "since": [0, 1, 1, 2], "y": [2, 1, 3, 2]})
    found = history_fit.today.predict(rows)
    assert found["earlier_visits"].tolist() == [0, 1, 1, 3]
    assert found["lower"][1] == found["lower"][2]
    twice = history_fit.today.predict(pd.concat([rows, rows], ignore_index=True))
    pd.testing.assert_frame_equal(twice, pd.concat([found, found], ignore_index=True))


def test_new_rows_need_their_patient_and_count_only_if_they_are_whole(history_fit):
    with pytest.raises(pp.DataError, match="no column 'id'"):
        history_fit.predict(FEW.drop(columns="id"))
    rows = pd.DataFrame({"id": [1, None, 1, 1], "age": [np.nan, 0, 0, 0], "since": [0, 1, 2, np.nan], "y": 2})
    with pytest.warns(pp.PresccoWarning, match="is blank"):
        found = history_fit.today.predict(rows, missing="keep")
    assert (found["lower"].notna().tolist(), found["earlier_visits"][2]) == ([False, False, True, False], 0)


def test_with_no_earlier_visit_the_answer_is_the_populations(history_fit):
    alone = FEW.assign(id=range(len(FEW)))
    for fit in (history_fit, history_fit.today):
        expected = fit.population.predict(FEW)
        pd.testing.assert_frame_equal(fit.predict(alone)[expected.columns], expected)


@pytest.mark.parametrize("given", ["all", "first", "last"])
def test_any_part_of_a_history_holds_the_level_and_centiles_agree_with_verdicts(history_fit, given):
    found = history_fit.today.predict(NEW, given=given)
    assert found["atypical"][NEW["number"] > 2].mean() == pytest.approx(0.1, abs=0.025)
    assert (found["atypical"] != found["centile"].between(5, 95)).all()
    ends = history_fit.today.quantiles(FEW, [5, 95], given=given)
    np.testing.assert_allclose(ends, found.loc[FEW.index, ["lower", "upper"]], atol=1e-6)
    assert history_fit.today.coverage(NEW, given=given).rate == pytest.approx(1 - found["atypical"].mean())


@pytest.mark.parametrize(("given", "kept"), [("first", [0, 3]), ("last", [2, 3])])
def test_given_one_visit_is_as_if_the_others_were_unknown_and_gives_the_change(history_fit, given, kept):
    rows = pd.DataFrame({"id": 1, "age": 0.0, "since": [0, 1, 2, 3], "y": [3.0, 2.4, 1.9, 1.1]})
    found = history_fit.today.predict(rows, given=given)
    last, start = found.iloc[-1], rows["y"][kept[0]]
    alone = history_fit.today.predict(rows.loc[kept]).iloc[-1]
    assert last[BOUNDS].tolist() == pytest.approx(alone[BOUNDS].tolist())
    changes = last[["change", "expected_change", "change_lower", "change_upper"]] + start
    assert changes.tolist() == pytest.approx([1.1, *last[BOUNDS]])
    assert np.isnan(found["change"][0])
    with pytest.raises(pp.ModelError, match="history=True"):
        history_fit.population.today.predict(rows, given=given)


def test_a_wild_earlier_value_is_set_aside_unless_the_next_confirms_it(history_fit):
    rows = pd.DataFrame({"id": 1, "age": 0.0, "since": [0, 1, 2, 3, 4], "y": [2, 2.1, -6, 2, 2]})
    found, without = (history_fit.today.predict(part) for part in (rows, rows.drop(2)))
    assert found["set_aside"].tolist() == [0, 0, 0, 1, 1]
    np.testing.assert_allclose(found.drop(2)[BOUNDS], without[BOUNDS], atol=0.02)
    assert history_fit.today.predict(rows.assign(y=[2, 2.1, -6, -6, -6]))["center"][4] < -1


@pytest.mark.parametrize("seed", range(3))
def test_no_spacing_of_visits_gives_a_much_wider_interval_than_the_populations(history_fit, seed):
    rng = np.random.default_rng(seed)
    gaps = 10 ** rng.uniform(-4, 0.2, (200, 1)) * rng.random((200, 5))
    y = rng.normal(1.5, 1, (200, 1)) + rng.normal(size=(200, 5)) * rng.choice([0, 1], (200, 1))
    rows = {
        "id": np.arange(200).repeat(5),
        "age": np.zeros(1000),
        "since": gaps.cumsum(1).ravel(),
        "y": y.ravel(),
    }
    own, plain = (fit.predict(rows) for fit in (history_fit.today, history_fit.today.population))
    assert ((own["upper"] - own["lower"]) / (plain["upper"] - plain["lower"])).max() < 1.25


def test_a_gap_far_longer_than_any_in_the_study_gives_the_populations_answer(history_fit):
    rows = pd.DataFrame({"id": 1, "age": 0.0, "since": [-100, 2], "y": [4.0, 2.0]})
    own, plain = (
        fit.predict(rows, extrapolate=True) for fit in (history_fit.today, history_fit.today.population)
    )
    assert own.loc[1, BOUNDS].tolist() == pytest.approx(plain.loc[1, BOUNDS].tolist())


def test_each_earlier_visit_is_read_against_its_own_covariates():
    model = pp.Model("y", "time", "event", covariates=["treated"], horizon=6, cluster="id", visit="since")
    with pytest.warns(pp.PresccoWarning, match="drifts with 'since'"):
        fit = pp.fit(model, treated_registry(400, 1), history=True)
    new = treated_registry(2500, 2)
    missed = fit.today.predict(new)["atypical"]
    assert missed[new["starts"]].mean() == pytest.approx(0.1, abs=0.04)
    assert missed[new["since"] == 0].mean() == pytest.approx(0.1, abs=0.04)


def test_a_drift_that_fixed_coefficients_miss_is_refused():
    fixed = pp.families.normal("treated", coef=[19.0, 2.0])
    columns = {"covariates": ["treated"], "cluster": "id", "visit": "since"}
    model = pp.Model("y", "time", "event", outcome_model=fixed, horizon=6, **columns)
    with pytest.raises(pp.ModelError, match=r"drifts with 'since'.*not fixed"):
        pp.fit(model, treated_registry(400, 1), history=True)


def test_values_that_were_carried_forward_are_refused(history_fit):
    study = Truth().draw(300, 1)
    skipped = (study["number"] > 1) & (np.random.default_rng(0).random(len(study)) < 0.3)
    with pytest.raises(pp.DataError, match=r"'y'.*carried forward"):
        pp.fit(history_fit.model, study.assign(y=study["y"].mask(skipped).ffill()), history=True)


def test_split_conformal_shares_the_forecast_and_saves_it(history_fit, tmp_path):
    split = pp.conformal(history_fit.model, Truth().draw(1000, 1), score="rank", history=True)
    found = split.predict(NEW)
    np.testing.assert_allclose(found["atypical"].groupby(NEW["number"] > 1).mean(), 0.1, atol=0.035)
    assert split.evaluate(NEW)["width"] < 1.1 * history_fit.evaluate(NEW)["width"]
    split.save(tmp_path / "split.json")
    pd.testing.assert_frame_equal(pp.load(tmp_path / "split.json").predict(NEW), found)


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


def test_a_hand_written_model_gets_the_forecast_or_reads_the_history_by_name(history_fit):
    study, quick = Truth().draw(500, 1), {"score": "rank", "history": True, "beta": "likelihood"}
    plain = history_fit.population.evaluate(NEW)["interval_score"]
    for outcome in (forgetful, mindful):
        fit = pp.fit(replace(history_fit.model, outcome_model=outcome), study, **quick)
        assert fit.evaluate(NEW)["interval_score"] < 0.85 * plain
    with pytest.raises(pp.ModelError, match="no fit without it"):
        _ = fit.population


@pytest.mark.parametrize(
    ("change", "rows", "error", "words"),
    [
        ({"visit": None}, FEW, pp.ModelError, "needs the model's cluster"),
        ({"cluster": None}, FEW, pp.ModelError, "needs the model's cluster"),
        ({}, FEW[FEW["id"] < 6], pp.DataError, "at least 10 patients"),
        ({}, FEW.assign(since="baseline"), pp.DataError, "should hold numbers"),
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
