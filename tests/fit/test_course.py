from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import prescco_ppl as pp
from benchmarks.course import MODEL, draw, truth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::prescco_ppl.PresccoWarning")
TIMES = np.array([1.0, 3.0, 6.0])
FOLLOWED = draw(300, 0).assign(event=True)


def least_squares(y):
    """The line in the second arm, with White's 90% limits."""
    x, arm = FOLLOWED["years"].clip(upper=8), FOLLOWED["arm"]
    design = np.column_stack([np.ones(len(x)), x, arm, x * arm])
    weights = np.column_stack([np.ones(3), TIMES, np.ones(3), TIMES]) @ np.linalg.pinv(design)
    residuals = y - design @ np.linalg.pinv(design) @ y
    reach = stats.norm.ppf(0.95) * np.sqrt(weights**2 @ residuals**2)
    return (weights @ y)[:, None] + reach[:, None] * [0, -1, 1]


def by_hand(x, z):
    b = numpyro.sample("b", dist.Normal(0, 50).expand([4]).to_event(1))
    sigma = numpyro.sample("sigma", dist.HalfNormal(5))
    numpyro.sample("y", dist.Normal(b[0] + b[1] * x + (b[2] + b[3] * x) * z["arm"], sigma))


@pytest.mark.parametrize("outcome", ["normal", by_hand])
def test_without_censoring_it_is_least_squares(outcome):
    course = pp.fit(replace(MODEL, outcome_model=outcome), FOLLOWED).course(TIMES, {"arm": 1}, confidence=0.9)
    assert (course.index.name, list(course)) == ("years", ["estimate", "lower", "upper"])
    np.testing.assert_allclose(course, least_squares(FOLLOWED["y"].to_numpy()), atol=0.003)


def test_under_the_rank_score_it_is_the_median():
    fit = pp.fit(replace(MODEL, outcome_model="lognormal"), FOLLOWED, score="rank")
    expected = np.exp(least_squares(np.log(FOLLOWED["y"].to_numpy())))
    np.testing.assert_allclose(fit.course(TIMES, {"arm": 1}, confidence=0.9), expected, atol=0.005)


def test_a_rounded_outcome_is_interpolated_and_stops_at_its_ceiling():
    data = draw(1500, 1)
    model = replace(MODEL, outcome_step=1, outcome_limits=(None, 30))
    fit = pp.fit(model, data.assign(y=data["y"].round().clip(upper=30)), score="rank")
    course = fit.course([1, 3, 8], {"arm": 1})
    np.testing.assert_allclose(course[:2], pp.fit(MODEL, data).course([1, 3], {"arm": 1}), atol=0.15)
    assert course["estimate"][8] == course["upper"][8] == 30


def test_it_is_the_centre_of_a_typical_patient_with_the_event(pbc_fit, pbc):
    course = pbc_fit.course([2, 10, 12], at={"age": 60})
    new = pd.DataFrame({"years": [2, 10, 12], "died": 1, "age": 60, "sex": "f"})
    np.testing.assert_allclose(course["estimate"], pbc_fit.predict(new)["center"])
    assert course.loc[10].equals(course.loc[12])
    assert pbc_fit.course(2).attrs["at"] == {"age": round(pbc["age"].median()), "sex": "f"}
    pd.testing.assert_frame_equal(pbc_fit.today.course([2, 10, 12], at={"age": 60}), course)


def test_a_learnt_course_is_near_the_truth_and_survives_saving(tmp_path):
    model = replace(MODEL, outcome_model=pp.families.normal_scores("s(years) + arm"))
    fit = pp.fit(model, draw(600, 2, curved=True), score="rank")
    course = fit.course(TIMES, {"arm": 1}, confidence=0.999)
    assert pd.Series(truth(TIMES, 1, True), course.index).between(course["lower"], course["upper"]).all()
    assert (course["upper"] - course["lower"]).max() < 3
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.course(TIMES), fit.course(TIMES))
    pd.testing.assert_frame_equal(loaded.curves(), fit.curves())
    assert loaded.curves()["lower"].notna().all()


def test_what_the_data_do_not_pin_down_has_no_finite_limits():
    def outcome(x, z):
        a, b = (numpyro.sample(name, dist.Normal(0, 50)) for name in "ab")
        numpyro.sample("y", dist.Normal(a + b * (x > 50), 4.0))

    data = FOLLOWED.assign(y=FOLLOWED["y"] - 25)
    fit = pp.fit(replace(MODEL, outcome_model=outcome, horizon=None), data)
    seen, unseen = fit.course([2, 60], extrapolate=True).to_numpy()
    reach = stats.norm.ppf(0.975) * stats.sem(data["y"], ddof=0)
    np.testing.assert_allclose(seen, data["y"].mean() + reach * np.array([0, -1, 1]), atol=0.003)
    assert list(unseen[1:]) == [-np.inf, np.inf]


@pytest.mark.parametrize("name", ["v1_families", "v3_families", "v3_history"])
def test_an_earlier_format_says_why_it_has_no_limits(name):
    fit = pp.load(Path(__file__).parents[1] / "saved" / f"{name}.json")
    with pytest.warns(pp.PresccoWarning, match="no limits, since this fit was saved by an earlier release"):
        course = fit.course([2, 5])
    new = pd.DataFrame({fit.model.time: [2, 5], fit.model.event: 1, "id": [1, 2]} | course.attrs["at"])
    # Under the rank score a centre is calibrated, and the course is not.
    np.testing.assert_allclose(course["estimate"], fit.predict(new)["center"], 0.05 if fit.history else 1e-7)
    assert course[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("times", "at", "message"),
    [
        ([], None, "times must be"),
        ([1, np.nan], None, "times must be"),
        ("12", None, "times must be"),
        ([-0.1], None, "years"),
        ([365], None, "no course at years = 365"),
        ([1], {"weight": 70}, "at must map"),
        ([1], {"sex": "x"}, "'x'"),
        ([1], {"age": 160}, "'age' is outside the study's range"),
    ],
)
def test_what_the_study_cannot_answer_is_refused(pbc_fit, times, at, message):
    with pytest.raises((pp.ModelError, pp.DataError), match=message):
        pbc_fit.course(times, at)


def test_extrapolating_continues_the_line(pbc_fit):
    young, middle, old = (pbc_fit.course(1, {"age": age}, extrapolate=True) for age in (40, 100, 160))
    assert (young["estimate"] + old["estimate"]).item() == pytest.approx(2 * middle["estimate"].item())
