"""A row that the study cannot speak for gets a reason and no verdict, and the other rows get theirs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp


def draw(n, seed, ages=(55, 75)):
    rng = np.random.default_rng(seed)
    event, censoring = 9 * rng.weibull(2, n), rng.uniform(2, 10, n)
    age, sex = rng.uniform(*ages, n), rng.integers(0, 2, n)
    y = 50 - 0.5 * (age - 55) + 0.5 * np.minimum(event, 6) + 4 * sex + rng.normal(0, 2, n)
    return pd.DataFrame(
        {"age": age, "sex": sex, "years": np.minimum(event, censoring), "event": event < censoring, "y": y}
    )


MODEL = pp.Model("y", "years", "event", covariates=["age", "sex"], horizon=6)


@pytest.fixture(scope="module")
def fit():
    return pp.fit(MODEL, draw(600, 0))


@pytest.fixture(scope="module", params=["fresh", "loaded"])
def either(request, fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("reasons") / "fit.json")
    return fit if request.param == "fresh" else pp.load(path)


def test_ordinary_patients_all_get_a_verdict(either):
    found = either.predict(draw(2000, 1))
    assert (found["reason"] == "").all()
    assert found["atypical"].mean() == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("column", "value"), [("age", 100), ("age", 30), ("age", 888), ("sex", 9)])
def test_a_covariate_unlike_the_studys_withholds_that_row_alone(either, column, value):
    new = draw(30, 2)
    expected = either.predict(new)
    new.loc[4, column] = value
    with pytest.warns(pp.PresccoWarning, match=f"row 4.*'{column}'"):
        found = either.predict(new)
    assert column in found.loc[4, "reason"]
    assert found.loc[4, "center":"z_score"].isna().all()
    pd.testing.assert_frame_equal(found.drop(index=4), expected.drop(index=4), check_dtype=False)


@pytest.mark.parametrize("value", [999, -9, 4500])
def test_a_slip_in_the_outcome_keeps_its_interval_and_gets_no_verdict(either, value):
    new = draw(30, 2)
    expected = either.predict(new)
    new.loc[4, "y"] = value
    with pytest.warns(pp.PresccoWarning, match="row 4.*'y'"):
        found = either.predict(new)
    assert found["lower"].to_numpy() == pytest.approx(expected["lower"].to_numpy())
    assert found.loc[4, ["atypical", "centile", "z_score"]].isna().all()


def test_a_far_but_possible_outcome_is_atypical(fit):
    found = fit.predict(draw(1, 2).assign(y=20.0))
    assert found["atypical"].item()


def test_a_column_in_other_units_gets_no_verdict_even_where_it_is_in_range(fit):
    new = draw(200, 3)
    new["age"] *= np.where(new.index < 190, 12, 1)
    with pytest.warns(pp.PresccoWarning, match="'age'.*units"):
        assert fit.predict(new)["lower"].isna().all()


def test_a_shifted_coding_of_two_groups_is_refused(either):
    new = draw(30, 2)
    with pytest.raises(pp.DataError, match=r"'sex'.* 0 and 1"):
        either.predict(new.assign(sex=new["sex"] + 1))


def test_extrapolate_gives_every_row_a_verdict(either):
    found = either.predict(old := draw(2000, 4, (85, 95)), extrapolate=True)
    assert (found["reason"] == "").all()
    assert found["atypical"].mean() == pytest.approx(0.1, abs=0.05)
    assert either.coverage(old, extrapolate=True).rate == pytest.approx(1 - found["atypical"].mean())


def test_coverage_leaves_out_the_rows_with_no_verdict_and_says_so(fit):
    ordinary = draw(100, 5)
    with pytest.warns(pp.PresccoWarning, match="'age'"):
        found = fit.coverage(pd.concat([ordinary, draw(50, 6, (85, 95))], ignore_index=True))
    assert found.rate == fit.coverage(ordinary).rate
    with pytest.raises(pp.DataError, match="'age'"):
        fit.coverage(draw(50, 6, (85, 95)))


@pytest.mark.parametrize("seed", range(3))
def test_the_far_values_of_a_skewed_covariate_are_served(seed):
    rng, study, new = np.random.default_rng(seed), draw(300, seed), draw(3000, seed + 10)
    study["age"], new["age"] = rng.lognormal(size=300), rng.lognormal(size=3000)
    with pytest.warns(pp.PresccoWarning, match="'age'"):
        found = pp.fit(MODEL, study).predict(pd.concat([new, new[:1].assign(age=1e4)]))
    assert (found["reason"] != "").mean() < 0.01


def test_a_smooth_term_goes_on_as_a_line():
    model = replace(MODEL, outcome_model=pp.families.normal("years + s(age) + sex"))
    new = pd.DataFrame({"age": [76.0, 80, 84], "sex": 0, "years": 3.0, "event": True})
    centres = pp.fit(model, draw(3000, 7)).predict(new, extrapolate=True)["center"].to_numpy()
    assert np.diff(centres, 2) == pytest.approx(0, abs=1e-9)
    assert centres == pytest.approx(51.5 - 0.5 * (new["age"].to_numpy() - 55), abs=0.8)


def test_bounds_stay_within_the_limits_that_the_outcome_shows():
    study = draw(600, 8)
    study["y"] = 100 * stats.beta(6, 0.9).ppf(stats.rankdata(study["y"]) / 601)
    guarded = pp.fit(MODEL, study)
    for fit in (guarded, guarded.at(calibration="model"), guarded.at(calibration="empirical")):
        found = fit.predict(study)
        assert found["upper"].max() == 100
        assert fit.quantiles(study, [99.9]).max(axis=None) == 100
        assert (found["atypical"] == (found["residual"].abs() > fit.zeta))[found["center"] < 100].all()


def test_the_default_holds_the_level_under_a_wrong_outcome_model():
    study, new = (frame.assign(y=np.exp((frame["y"] - 50) / 4)) for frame in (draw(3000, 9), draw(9000, 10)))
    with pytest.warns(pp.PresccoWarning, match="guard"):
        fit = pp.fit(MODEL, study)
    with pytest.warns(pp.PresccoWarning, match="too wide"):
        paper = fit.at(calibration="model")
    assert fit.coverage(new, extrapolate=True).rate == pytest.approx(0.9, abs=0.015)
    assert paper.coverage(new, extrapolate=True).rate > 0.92
    assert fit.predict(new.drop(columns="y"))["lower"].min() == 0


def filled_in(data, figure=50.5):
    return data.assign(y=data["y"].mask(data.index % 3 == 0, figure))


def test_a_filled_in_figure_is_neither_fitted_nor_judged(tmp_path):
    study, new = filled_in(draw(600, 0)), filled_in(draw(90, 1))
    with pytest.warns(pp.PresccoWarning, match=r"exactly 50.5 in 33% of the rows.*accept=\['y'\]"):
        fit = pp.fit(MODEL, study)
    measured = pp.fit(MODEL, study.query("y != 50.5"))
    assert (fit.n, fit.zeta) == (400, measured.zeta)
    fit.save(tmp_path / "fit.json")
    for result in fit, pp.load(tmp_path / "fit.json"):
        with pytest.warns(pp.PresccoWarning, match="no verdict"):
            found = result.predict(new)
        assert found["atypical"].isna().equals(new["y"] == 50.5)
        assert "50.5" in found["reason"][0]
        assert np.allclose(found["upper"], measured.predict(new)["upper"])
    assert fit.predict(new, extrapolate=True)["atypical"].notna().all()
    assert fit.coverage(new).n == 90
    with pytest.raises(pp.DataError, match=r"50\.5.*before adapting"):
        fit.adapt(new)
    other = pp.fit(replace(MODEL, outcome="z"), study := study.assign(z=draw(600, 0)["y"] + study.index % 7))
    assert pp.battery([fit, other], study).predict(study[1:3])["p_value"].notna().all()


def test_a_common_figure_is_fitted_if_it_is_accepted_or_one_of_several_or_a_limit():
    study = draw(600, 0)
    assert pp.fit(replace(MODEL, accept=["y"]), filled_in(study)).n == 600
    heaped = study.assign(y=study["y"].mask(study.index % 3 > 0, (study["y"] / 5).round() * 5))
    assert pp.fit(MODEL, heaped).n == 600
    floor = study["y"].clip(study["y"].quantile(0.15)).mask(study.index % 100 == 0, study["y"].min())
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        assert pp.fit(MODEL, study.assign(y=floor)).n == 600
