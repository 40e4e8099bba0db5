"""What no data can check: the hazard after dropout, and what counts as the event."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import prescco_ppl as pp
from benchmarks.course import MODEL, SLOPE, draw

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::prescco_ppl.PresccoWarning")
TRIPLED, DATA = replace(MODEL, dropout_hazard=3), draw(400, 0, dropout_hazard=3)
CODED = DATA.assign(event=np.where(DATA["event"], 2, DATA.index % 3 == 0))


@pytest.fixture(scope="module")
def large():
    return pp.fit(TRIPLED, draw(20_000, 5, dropout_hazard=3), calibration="model")


@pytest.fixture(scope="module")
def result():
    return pp.sensitivity(MODEL, DATA, dropout_hazard=[0.5, 2, 3])


def test_the_right_value_recovers_the_slope_and_the_level(large):
    assert np.diff(large.course([2, 6])["estimate"]).item() / 4 == pytest.approx(SLOPE, rel=0.02)
    new = draw(40_000, 6, dropout_hazard=3)
    for fit in (large, large.at(score="rank"), large.at(by="event")):
        assert fit.coverage(new, extrapolate=True).rate == pytest.approx(0.9, abs=0.01)
    rank = large.at(score="rank").evaluate(new[~new["event"]], extrapolate=True)
    assert list(rank[["below", "above"]]) == pytest.approx([0.05, 0.05], abs=0.01)


def test_a_censored_patients_centre_averages_over_the_raised_hazard():
    fit = pp.fit(replace(TRIPLED, time_model=pp.families.weibull(shape=2, scale=6)), DATA)
    remaining = integrate.quad(lambda x: np.exp(-3 * (x**2 - 25) / 36), 5, 8)[0]
    new = pd.DataFrame({"years": [5, 5 + remaining], "event": [False, True], "arm": 0})
    censored, known = fit.predict(new)["center"]
    assert censored == pytest.approx(known, abs=1e-4)


def test_one_is_the_likelihood():
    one, plain = pp.fit(replace(MODEL, dropout_hazard=1), DATA), pp.fit(MODEL, DATA, beta="likelihood")
    pd.testing.assert_frame_equal(one.summary(), plain.summary())
    assert one.today.zeta == plain.today.zeta


def test_the_errors_are_the_bootstraps():
    fit = pp.fit(TRIPLED, DATA, calibration="model")
    spread = pp.bootstrap(fit, 60)["summary"].to_dataset().to_dataframe()["se"]
    for name in ("zeta", "outcome.coef[years]"):
        assert fit.summary()["se"][name] == pytest.approx(spread[name], rel=0.28)  # three Monte Carlo errors


def test_it_is_printed_and_saved(tmp_path):
    fit = pp.fit(MODEL, DATA).refit(dropout_hazard=3)
    fit.save(tmp_path / "fit.json")
    loaded = pp.load(tmp_path / "fit.json")
    assert loaded.model.dropout_hazard == 3
    assert "3 times the hazard" in repr(loaded)
    assert "observed-data likelihood" in repr(loaded)
    pd.testing.assert_frame_equal(loaded.predict(DATA), pp.fit(TRIPLED, DATA).predict(DATA))
    for one in (fit, loaded):
        with pytest.raises(pp.ModelError, match="does not depend on what follows dropout"):
            _ = one.today


def test_what_cannot_honour_it_refuses():
    with pytest.raises(pp.ModelError, match="correction cannot be used with dropout_hazard"):
        pp.fit(TRIPLED, DATA, correction=True)
    for method in ("split", "full", "jackknife+"):
        with pytest.raises(pp.ModelError, match="cannot be used with dropout_hazard"):
            pp.conformal(TRIPLED, DATA, method=method)
    for value in (0, -1, np.nan, np.inf, True, "2"):
        with pytest.raises(pp.ModelError, match="dropout_hazard must be"):
            replace(MODEL, dropout_hazard=value)


def test_each_row_has_the_course_of_its_own_fit():
    model = replace(MODEL, outcome_model=pp.families.normal("s(years) + arm"))
    result = pp.sensitivity(model, DATA, dropout_hazard=[1, 3])
    assert result.table["reference"].tolist() == [True, False]
    courses = result.course([2, 6], {"arm": 1})
    fit = pp.fit(replace(model, dropout_hazard=3), DATA, calibration="model")
    pd.testing.assert_frame_equal(courses.loc[3.0], fit.course([2, 6], {"arm": 1}))
    lines = result.plot_course([6, 2], {"arm": 1}).axes[0].lines
    np.testing.assert_allclose(np.ravel([line.get_ydata() for line in lines]), courses["estimate"])


def test_a_verdict_tips_where_the_outcome_meets_its_bound(result):
    tips = result.tipping()
    assert set(tips.index) == set(result.changed().index)
    assert tips["below"].dropna().between(0.5, 1).all()
    assert tips["above"].dropna().between(1, 3).all()
    row = (tips["above"] - 2.5).abs().idxmin()
    verdicts = [
        pp.fit(replace(MODEL, dropout_hazard=factor * tips["above"][row]), DATA, calibration="model").predict(
            DATA
        )["atypical"][row]
        for factor in (0.95, 1.05)
    ]
    assert verdicts == [tips["atypical"][row], not tips["atypical"][row]]


def test_test_rows_tip_as_the_studys_own_do(result):
    test = DATA[DATA["years"] > 1].iloc[::-1]
    tips = pp.sensitivity(MODEL, DATA, dropout_hazard=[0.5, 2, 3], test=test).tipping()
    pd.testing.assert_frame_equal(tips.sort_index(), result.tipping().loc[lambda t: t.index.isin(test.index)])
    with pytest.raises(pp.ModelError, match="in dropout_hazard alone"):
        pp.sensitivity(MODEL, DATA, horizon=[6, 8]).tipping()


def test_codings_of_the_event_are_an_axis_and_can_be_compared():
    model = replace(MODEL, event_value=2)
    result = pp.sensitivity(model, CODED, event_value=[2, [1, 2]])
    table = result.table
    assert table["event_value"].tolist() == ["2", "1 or 2"]
    assert table["delta_aic"].tolist() == [0, 0]
    either = pp.fit(MODEL, CODED.assign(event=CODED["event"] > 0), calibration="model")
    pd.testing.assert_frame_equal(result.course([2, 6]).loc["1 or 2"], either.course([2, 6]))
    with pytest.warns(pp.PresccoWarning, match="differ in event_value"):
        paired = pp.compare(*(pp.fit(result.model(row), CODED, calibration="model") for row in (1, 0)))
    assert list(table.loc[1, ["difference", "difference_se"]]) == pytest.approx(
        [paired.difference, paired.se]
    )
    assert result.plot().axes[0].get_yticklabels()[1].get_text() == "1 or 2"
