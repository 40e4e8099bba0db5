"""`pp.auto`: what it chooses, what it keeps, and that it is one fit of an ordinary model."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._estimation import solution
from prescco_ppl._selection import chooser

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


def test_it_finds_the_true_shapes(fit, data):
    assert fit.model.outcome_model.name == "normal_scores"
    true = pp.fit(
        replace(MODEL, outcome_model=pp.families.lognormal("w + age", sigma="age")), data, score="rank"
    )
    ours, best = (one.evaluate(study(5000, 2))["interval_score"] for one in (fit, true))
    assert ours < 1.03 * best
    assert fit.model.time_model.name == "weibull"
    assert (fit.score, fit.calibration, fit.notices) == ("rank", "guarded", ())
    assert "y is taken to be continuous, never negative" in repr(fit)
    assert fit.evaluate(study(5000, 2))["coverage"] == pytest.approx(0.9, abs=0.025)


def test_it_is_the_fit_of_the_model_that_it_returns(fit, data):
    again = pp.fit(fit.model, data, score="rank", calibration="guarded", each_status=True)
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
    assert chosen["log_likelihood"].tolist() == pytest.approx(exact["log_likelihood"][:3].tolist(), abs=1)
    assert chosen["parameters"].round().tolist() == exact["parameters"][:3].tolist()


def test_units_change_nothing(fit, data):
    other = pp.auto(MODEL, data.assign(y=1e4 * data["y"]))
    assert other.model == fit.model
    bounds = ["center", "lower", "upper"]
    np.testing.assert_allclose(
        other.predict(data.drop(columns="y"))[bounds], 1e4 * fit.predict(data)[bounds], 1e-4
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


def failing_for(monkeypatch, fails):
    solve = chooser.solve_study

    def failing(study, *rest):
        if fails(study.setting.model.outcome_model):
            raise pp.ConvergenceError("No root.")
        return solve(study, *rest)

    monkeypatch.setattr(chooser, "solve_study", failing)


def test_a_candidate_that_fails_gives_way_to_the_next_and_the_table_says_why(fit, data, monkeypatch):
    failing_for(monkeypatch, lambda family: family == fit.model.outcome_model)
    other = pp.auto(MODEL, data)
    assert other.notices == ()
    failed = other.selection.set_index("model").loc[repr(fit.model.outcome_model), ["chosen", "note"]]
    assert failed.tolist() == [False, "No root."]
    assert other.model.outcome_model == pp.families.normal_scores("s(w, df=1) + s(age, df=1)")
    assert other.evaluate(study(5000, 2))["coverage"] == pytest.approx(0.9, abs=0.025)


def test_a_model_without_terms_is_the_last_resort_and_says_so(data, monkeypatch):
    plainest = pp.families.normal("1")
    failing_for(monkeypatch, lambda family: family != plainest)
    with pytest.warns(pp.PresccoWarning, match="without the time or any covariate.*No root"):
        assert pp.auto(MODEL, data).model.outcome_model == plainest


def test_the_likelihood_stands_in_where_sparcc_has_no_root(fit, data, monkeypatch):
    def failing(*given):
        raise pp.ConvergenceError("No root.")

    monkeypatch.setattr(solution, "solve_sparcc", failing)
    with pytest.warns(pp.PresccoWarning, match="could not be found, so beta='likelihood' was used"):
        assert pp.auto(MODEL, data).model == fit.model


def test_a_value_that_a_third_of_patients_really_share_gives_no_wild_bound(data):
    filled = data.assign(y=data["y"].mask(data.index % 3 == 0, 1.013))
    fit = pp.auto(replace(MODEL, accept=["y"]), filled)
    assert fit.model.outcome_model.name == "normal_scores"
    assert fit.predict(study(3000, 2))["upper"].max() < 2 * filled["y"].max()


def test_it_says_when_no_model_beats_the_outcomes_own_centiles():
    data = study(200, 1, lambda noise, x, age: np.exp(noise))
    fit = pp.auto(replace(MODEL, **TIMES), data)
    scores = fit.selection.set_index("model")["interval_score"]
    beaten = scores[repr(fit.model.outcome_model)] < scores["the outcome's own centiles"]
    assert ("no model gave better intervals" in " ".join(repr(fit).split())) != beaten
    assert scores["the outcome's own centiles"] == pytest.approx(
        scores[repr(fit.model.outcome_model)], rel=0.1
    )


def test_a_scale_with_unequal_steps_is_recognised():
    grades = np.array([0, 0.5, 1, 2, 3])
    data = study(600, 3, lambda noise, x, age: grades[np.digitize(x + noise, [0.3, 1.2, 2.2, 3.2])])
    fit = pp.auto(replace(MODEL, covariates=[], **TIMES), data)
    assert fit.model.outcome_values == tuple(grades)
    assert fit.predict(data)[["lower", "center", "upper"]].isin(grades).all(axis=None)


@pytest.mark.filterwarnings("ignore::prescco_ppl.PresccoWarning")
def test_a_tiny_study_with_a_category_that_has_no_events_still_gets_intervals():
    data = study(16, 4)
    data["arm"] = np.where(data["delta"], "a", "b")
    found = pp.auto(replace(MODEL, covariates=["arm"]), data).predict(data)
    assert (found["lower"].between(0, found["upper"]) & (found["upper"] < 10 * data["y"].max())).all()


def test_a_small_study_gets_straight_lines_and_one_spread():
    data = study(40, 5, lambda noise, x, age: np.exp(0.4 * x + 0.5 * age + 0.7 * noise))
    fit = pp.auto(replace(MODEL, horizon="auto", **TIMES), data)
    assert fit.model.outcome_model == pp.families.normal_scores("s(w, df=1) + s(age, df=1)")
    assert not fit.selection["model"].str.contains("sigma|df=[2-9]").any()
    assert fit.notices == ()


def test_few_patients_with_many_visits_keep_a_spread_that_can_change():
    data = study(160, 5).assign(id=np.arange(160) // 4)
    fit = pp.auto(replace(MODEL, cluster="id", **TIMES), data)
    assert fit.selection["model"].str.contains("sigma").any()


def test_one_censored_patient_gives_an_exponential_censoring_model_without_a_fallback(fit, data):
    once = data[
        data["delta"] | (data["w"] >= 3) | (data.index == (~data["delta"] & (data["w"] < 3)).idxmax())
    ]
    chosen = pp.auto(replace(fit.model, censoring_model=MODEL.censoring_model), once)
    assert chosen.model.censoring_model.name == "exponential"
    assert not any("fell back" in notice for notice in chosen.notices)


def test_a_score_with_a_ceiling_is_recognised():
    data = study(600, 3, lambda noise, x, age: np.clip(np.round(24 + 2 * x + 4 * noise), 0, 30))
    fit = pp.auto(replace(MODEL, covariates=[], **TIMES), data)
    assert (fit.model.outcome_limits[1], fit.model.outcome_step) == (30, 1)
    assert "whole numbers, never negative, with a ceiling at 30" in repr(fit)
    assert fit.predict(data)[["lower", "center", "upper"]].isin(range(31)).all(axis=None)
    with pytest.warns(pp.PresccoWarning, match="no verdict.*'y'"):
        assert fit.predict(data[:1].assign(y=31.0))["atypical"].isna().all()
    assert fit.predict(data[:1].assign(y=31.0), extrapolate=True)["atypical"].item()


def test_an_outcome_with_two_values_is_refused(data):
    with pytest.raises(pp.DataError, match="only two values"):
        pp.auto(MODEL, data.assign(y=data["y"] > 2).astype({"y": float}))


def test_an_outcome_that_the_family_rules_out_is_named(data):
    fit = pp.auto(replace(MODEL, outcome_model="lognormal", **TIMES), data)
    with pytest.warns(pp.PresccoWarning, match="row 0.*'y'"):
        assert fit.predict(data[:2].assign(y=[0.0, 1.0]))["centile"].isna().tolist() == [True, False]


def test_the_residual_score_is_refused_at_once_for_a_recorded_outcome(data):
    with pytest.raises(pp.ModelError, match="score='rank'"):
        pp.auto(replace(MODEL, outcome_limits=(0, None)), data, score="residual")


def test_the_smooth_model_stands_in_for_a_challenger_that_wins_and_then_fails(monkeypatch):
    """A whole number far from zero suits the normal family best."""
    data = study(500, 1, lambda noise, x, age: np.round(60 + 2 * x + 2 * age + 7.9 * noise))
    model = replace(MODEL, **TIMES)

    def judged(fit):
        table = fit.selection.dropna(subset="interval_score")
        return set(table["model"].str.extract(r"^(\w+)\(", expand=False).dropna())

    monkeypatch.setattr(chooser, "_MARGIN", -np.inf)
    assert judged(pp.auto(model, data)) == {"normal_scores", "normal"}
    failing_for(monkeypatch, lambda family: family.name == "normal")
    fit = pp.auto(model, data)
    assert fit.notices == ()
    assert fit.model.outcome_model.name == "normal_scores"
