"""`pp.auto`: what it chooses, what it keeps, and that it is one fit of an ordinary model."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._selection import plan
from prescco_ppl._selection.likelihood import Points
from prescco_ppl._selection.search import Search
from prescco_ppl._study.study import Study, read_study

MODEL = pp.Model("y", "w", "delta", covariates=["age"], horizon=3)
TIMES = {"time_model": pp.families.weibull("1"), "censoring_model": pp.families.weibull("1")}


def study(
    n, seed, outcome=lambda noise, x, age: np.exp(0.4 * x + 0.5 * age + 0.5 * np.exp(0.4 * age) * noise)
):
    rng = np.random.default_rng(seed)
    age, x, c = rng.integers(-2, 3, n) / 2, 2 * rng.weibull(2, n), 3 * rng.weibull(2, n)
    y = outcome(rng.normal(size=n), np.minimum(x, 3), age)
    return pd.DataFrame({"y": y, "w": np.minimum(x, c), "delta": x <= c, "age": age})


@pytest.fixture(scope="module")
def data():
    return study(700, 1)


@pytest.fixture(scope="module")
def fit(data):
    return pp.auto(MODEL, data)


def test_it_finds_the_true_model(fit):
    # So few rows cannot tell the time from its root.
    assert fit.model.outcome_model in [
        pp.families.lognormal(f"{w} + age", sigma="age") for w in ("w", "sqrt(w)")
    ]
    assert fit.model.time_model.name == "weibull"
    assert (fit.score, fit.calibration, fit.notices) == ("rank", "guarded", ())
    assert "y is taken to be continuous, never negative" in repr(fit)
    assert fit.evaluate(study(5000, 2))["coverage"] == pytest.approx(0.9, abs=0.025)


def test_it_is_the_fit_of_the_model_that_it_returns(fit, data):
    again = pp.fit(fit.model, data, score="rank", calibration="guarded")
    pd.testing.assert_frame_equal(fit.predict(data), again.predict(data))
    assert again.selection is None


def test_the_table_holds_each_candidates_likelihood(fit):
    table = fit.selection
    chosen = table[table["chosen"]].set_index("role")
    assert chosen["model"].to_dict() == {
        role: repr(getattr(fit.model, f"{role}_model")) for role in chosen.index
    }
    assert chosen["criterion"].tolist() == table.groupby("role", sort=False)["criterion"].min().tolist()
    exact = pp.diagnose(fit).criteria
    assert chosen["log_likelihood"].tolist() == pytest.approx(exact["log_likelihood"][:3].tolist(), abs=0.3)
    assert chosen["parameters"].tolist() == exact["parameters"][:3].tolist()


def test_units_change_nothing(fit, data):
    other = pp.auto(MODEL, data.assign(y=1e4 * data["y"]))
    assert other.model == fit.model
    assert other.predict(data.drop(columns="y")).to_numpy() == pytest.approx(
        1e4 * fit.predict(data.drop(columns="y")).to_numpy(), rel=1e-4
    )


def test_an_executor_changes_nothing(fit, data):
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(pp.auto(MODEL, data, executor=executor).selection, fit.selection)


def test_patients_count_once_however_many_rows_they_have(fit, data):
    tripled = pd.concat([data.assign(patient=range(len(data)), weight=7.0)] * 3, ignore_index=True)
    other = pp.auto(replace(MODEL, cluster="patient", weights="weight"), tripled)
    assert replace(other.model, cluster=None, weights=None) == fit.model


def test_models_that_the_user_set_are_kept(fit, data):
    kept = replace(fit.model, **TIMES)
    again = pp.auto(kept, data)
    assert again.model == kept
    assert again.selection["note"].tolist() == ["Set by you, and kept."] * 3


def test_a_candidate_that_fails_is_a_row_with_its_reason(fit, data, monkeypatch):
    solve, best = plan.solve_study, fit.model.outcome_model

    def failing(study, *rest):
        if study.setting.model.outcome_model == best:
            raise pp.ConvergenceError("No root.")
        return solve(study, *rest)

    monkeypatch.setattr(plan, "solve_study", failing)
    table = pp.auto(MODEL, data).selection
    assert table.loc[0, ["model", "chosen", "note"]].tolist() == [repr(best), False, "No root."]
    assert table.loc[table["chosen"], "parameters"].iloc[0] < table.loc[0, "parameters"]


def test_a_score_with_a_ceiling_is_recognised():
    data = study(600, 3, lambda noise, x, age: np.clip(np.round(24 + 2 * x + 4 * noise), 0, 30))
    fit = pp.auto(replace(MODEL, covariates=[], **TIMES), data)
    assert (fit.model.outcome_limits[1], fit.model.outcome_step) == (30, 1)
    assert "whole numbers, never negative, with a ceiling at 30" in repr(fit)
    assert fit.predict(data)[["lower", "center", "upper"]].isin(range(31)).all(axis=None)
    with pytest.warns(pp.PresccoWarning) as caught:
        assert fit.predict(data[:1].assign(y=31.0))["atypical"].item()
    assert "unlike any in the study" in str(caught[0].message)


def test_an_outcome_with_two_values_is_refused(data):
    with pytest.raises(pp.DataError, match="only two values"):
        pp.auto(MODEL, data.assign(y=data["y"] > 2).astype({"y": float}))


def test_an_outcome_that_the_family_rules_out_is_named(fit, data):
    with pytest.warns(pp.PresccoWarning, match="rules out in .*row.* 0"):
        assert fit.predict(data[:2].assign(y=[0.0, 1.0]))["centile"][0] == 0


def test_a_covariate_that_cannot_be_used_is_named(data):
    data = data.assign(arm=np.where(data.index % 2, "a", "b"))
    data.loc[data.query("~delta and w < 3").index[0], "arm"] = "other"
    study = Study.of(model := replace(MODEL, covariates=["arm"]), *read_study(model, data, "raise")[:2])
    search = Search(study, "time", Points.of_time(study.rows, "time"))
    assert "'arm' was left out of the time-to-event model, because nobody with 'other'" in search.notices()[0]
    (failed,) = (
        t for t in search.refine(search.fit(search.entrant(pp.families.weibull(), search.plainest))) if t.note
    )
    assert failed.candidate.working == pp.families.weibull("arm")


def test_the_residual_score_is_refused_at_once_for_a_recorded_outcome(data):
    with pytest.raises(pp.ModelError, match="score='rank'"):
        pp.auto(replace(MODEL, outcome_limits=(0, None)), data, score="residual")
