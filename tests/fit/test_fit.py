import pickle
import subprocess
import sys
from dataclasses import replace

import jax.monitoring
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import prescco_ppl as pp
from tests.designs import fixed_model, paper_study

F = pp.families


def test_the_centre_matches_direct_integration(pbc, pbc_fit):
    e = pbc_fit.summary()["estimate"]
    rows = pbc.iloc[[0, 1, 4, 6, 100]]
    for (_, row), centre in zip(rows.iterrows(), pbc_fit.predict(rows)["center"], strict=True):
        z = np.array([1, row["age"], row["sex"] == "m"])
        level, slope = z @ e.iloc[[0, 2, 3]], z @ e.iloc[[1, 4, 5]]
        time = stats.weibull_min(e["time.shape"], scale=np.exp(z @ e.iloc[7:10]))
        x = min(row["years"], 10)
        if not row["died"]:
            x += integrate.quad(time.sf, x, 10)[0] / time.sf(x)
        assert centre == pytest.approx(level + slope * x, abs=1e-7)


def test_predict_keeps_rows_and_index(pbc, pbc_fit):
    new = pbc.iloc[[5, 5, 2]].set_axis(["b", "b", "a"])
    predicted = pbc_fit.predict(new)
    assert list(predicted.index) == ["b", "b", "a"]
    assert list(predicted) == [
        "center",
        "lower",
        "upper",
        "residual",
        "atypical",
        "centile",
        "z_score",
        "reason",
    ]
    assert (predicted["upper"] - predicted["center"]).tolist() == pytest.approx([pbc_fit.zeta] * 3)
    assert list(pbc_fit.predict(new.drop(columns="albumin"))) == ["center", "lower", "upper", "reason"]
    assert pbc_fit.predict(new.iloc[:0]).empty
    pd.testing.assert_frame_equal(pbc_fit.predict(new.iloc[2:]), predicted.iloc[2:])


def test_missing_values_at_predict(pbc, pbc_fit):
    new = pbc.head(4).copy()
    new.loc[1, "albumin"] = new.loc[2, "age"] = np.nan
    with pytest.raises(pp.DataError, match="'age' in row 2"):
        pbc_fit.predict(new)
    with pytest.warns(pp.PresccoWarning, match="row 2"):
        predicted = pbc_fit.predict(new, missing="keep")
    assert predicted["reason"].str.extract("'(.*)'")[0].fillna("").tolist() == ["", "albumin", "age", ""]
    assert predicted["center"].isna().tolist() == [False, False, True, False]
    assert predicted["atypical"].tolist() == [False, pd.NA, pd.NA, True]


def test_coverage_and_its_band(pbc, pbc_fit):
    coverage = pbc_fit.coverage(pbc)
    assert (coverage.n, coverage.rate) == (418, pytest.approx(1 - pbc_fit.predict(pbc)["atypical"].mean()))
    se = np.sqrt(coverage.rate * (1 - coverage.rate) / 418)
    assert coverage.band(0.75) == pytest.approx(stats.norm.interval(0.75, coverage.rate, se))
    assert pp.Coverage(20, 20, 0.9).band() == pytest.approx(tuple(stats.binomtest(20, 20).proportion_ci()))


def test_units_and_row_order_change_nothing(pbc, pbc_model):
    model = replace(pbc_model, horizon="auto")
    other = pbc.assign(years=pbc["time"], age=pbc["age"] + 20_000, albumin=1e4 * pbc["albumin"] + 1e6).iloc[
        ::-1
    ]
    fit, refit = pp.fit(model, pbc), pp.fit(model, other)
    assert fit.horizon == pytest.approx(pbc["years"].quantile(0.9))
    assert refit.horizon == pytest.approx(fit.horizon * 365.25)
    expected = fit.predict(pbc)[["lower", "upper"]]
    pd.testing.assert_frame_equal(
        (refit.predict(other)[["lower", "upper"]].sort_index() - 1e6) / 1e4, expected, atol=1e-5, rtol=0
    )
    assert refit.zeta_se / 1e4 == pytest.approx(fit.zeta_se, rel=1e-3)


def test_weak_priors_barely_move_a_family(pbc, pbc_model, pbc_fit):
    assert 0 < abs(pp.fit(pbc_model, pbc, estimation="map").zeta - pbc_fit.zeta) < 0.05 * pbc_fit.zeta_se


def test_new_data_and_an_equal_model_compile_nothing(pbc, pbc_model, pbc_fit):
    pbc_fit.predict(pbc), pbc_fit.summary()
    events = []

    def listen(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        fit = pp.fit(replace(pbc_model, outcome_model=F.normal(), horizon=8), pbc.sample(300, random_state=0))
        fit.predict(pbc), fit.summary()
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not [event for event in events if "compile" in event]


def test_a_fit_imports_no_plotting_and_leaves_jax_alone():
    script = """
import sys, prescco_ppl as pp
assert "jax" not in sys.modules
pp.fit(pp.Model("albumin", "years", "died", covariates=["age", "sex"], horizon=10), pp.datasets.pbc())
import jax.numpy as jnp
print(jnp.ones(1).dtype, sorted(sys.modules.keys() & {"arviz", "arviz_base", "xarray", "matplotlib"}))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "float32 []"


def test_the_printed_result_states_the_horizon_and_escapes_text(pbc, pbc_model, pbc_fit):
    text = " ".join(repr(pbc_fit.at(calibration="model")).split())
    assert "0.6327 (standard error 0.025" in text
    assert "years = 10: patients at least this far from the event are treated alike" in text
    page = pp.fit(replace(pbc_model, outcome="<b>"), pbc.rename(columns={"albumin": "<b>"}))._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_slight_extrapolation_warns(pbc, pbc_model):
    with pytest.warns(pp.PresccoWarning) as caught:
        fit = pp.fit(replace(pbc_model, horizon=14), pbc)
    assert "The fit extrapolates" in str(caught[0].message) == fit.notices[0]


def test_a_category_that_is_never_censored_is_reported(pbc, pbc_model):
    data = pbc[(pbc["sex"] == "f") | (pbc["died"] == 1) | (pbc["years"] > 10)]
    with pytest.warns(pp.PresccoWarning, match=r"censoring model, the data do not pin down coef\[sex=m\]:"):
        fit = pp.fit(pbc_model, data)
    errors = fit.summary()["se"]
    assert list(errors.index[~np.isfinite(errors)]) == ["censoring.coef[sex=m]"]
    assert fit.zeta == pytest.approx(0.63, abs=0.03)


def test_the_grid_refines_itself_for_a_sharp_outcome():
    fit = pp.fit(fixed_model(), paper_study(20_000, seed=0, sigma=0.2))
    assert fit._rule.analysis.solution.resolution.nodes > 24
    assert fit.coverage(paper_study(100_000, seed=1, sigma=0.2)).rate == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(
    ("change", "fields", "message"),
    [
        (lambda d: d.assign(age=d["age"].mask(d.index == 7)), {}, "'age' in row 7"),
        (lambda d: d.assign(died=d["died"] + 1), {}, "event_value"),
        (lambda d: d.assign(died=0), {}, "event"),
        (lambda d: d, {"horizon": 0.05}, "No row has an event .* before the horizon"),
        (lambda d: d.assign(age=3), {}, "'age' is constant"),
        (
            lambda d: d.assign(months=12 * d["age"]),
            {"covariates": ["age", "months"]},
            "'months' is collinear with 'age'",
        ),
        (lambda d: d.assign(years=d["years"].mask(d.index == 0, -0.5)), {}, "'years' is negative in row 0"),
        (lambda d: d, {"time_model": F.truncated_normal(high=9), "horizon": None}, "set a horizon below 9"),
        (
            lambda d: d.assign(albumin=d["albumin"] - 2),
            {"outcome_model": "lognormal"},
            "'albumin' is outside",
        ),
        (
            lambda d: d,
            {"outcome_model": F.normal("log(age - 30)")},
            "'log.age - 30.' .* not a finite number in rows",
        ),
        (
            lambda d: d[(d["sex"] == "f") | ((d["died"] == 0) & (d["years"] < 9))],
            {},
            "'sex=m' is constant among",
        ),
    ],
)
def test_bad_data(pbc, pbc_model, change, fields, message):
    with pytest.raises(pp.DataError, match=message):
        pp.fit(replace(pbc_model, **fields), change(pbc))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 90}, "between 0 and 1"),
        ({"center": "median"}, "center must be"),
        ({"side": "left"}, "side must be"),
        ({"by": "stage"}, "one of the covariates"),
        ({"by": "age"}, "distinct values"),
        ({"folds": 100}, "fewer than ten"),
        ({"correction": True, "beta": "likelihood"}, "correction is for"),
    ],
)
def test_bad_options(pbc, pbc_model, options, message):
    with pytest.raises(ValueError, match=message):
        pp.fit(pbc_model, pbc, **options)


def test_bad_new_rows(pbc, pbc_fit, paper, paper_fit):
    with pytest.raises(pp.DataError, match="'sex'"):
        pbc_fit.predict(pbc.head(2).assign(sex=["f", "x"]))
    with pytest.raises(pp.DataError, match=r"'years' is outside .* row 1"):
        pbc_fit.predict(pbc.head(2).assign(years=[1, -2]), extrapolate=True)
    with pytest.raises(pp.DataError, match=r"'w' is outside .* row 0"):
        paper_fit.predict(paper.head(1).assign(w=1.0, delta=0))


def test_a_centre_whose_law_reaches_far_beyond_the_time_models():
    heavy = F.truncated_normal(loc=3, scale=3, low=-1, high=9)
    with pytest.warns(pp.PresccoWarning, match="the centre's time model puts"):
        fit = pp.fit(fixed_model(), paper_study(5000, seed=0), center=heavy)
    assert fit.coverage(paper_study(20_000, seed=1)).rate == pytest.approx(0.9, abs=0.02)
    assert not fit.at(center="conditional").notices


def test_a_small_study_is_told_that_it_will_cover_too_little():
    with pytest.warns(pp.PresccoWarning, match="likely to cover less"):
        fit = pp.fit(fixed_model(), paper_study(60, seed=0), calibration="model")
    assert not fit.at(correction=True).notices


def test_outcomes_with_few_values(paper, paper_model):
    with pytest.raises(pp.DataError, match="only two values"):
        pp.fit(paper_model, paper.assign(y=paper["y"] > 0))
    with pytest.warns(pp.PresccoWarning, match="only about 5 distinct values"):
        pp.fit(paper_model, paper.assign(y=(paper["y"] / 4).round().clip(-2, 2)))


def test_a_covariate_that_only_the_outcome_uses_is_pointed_out(pbc, pbc_model):
    model = replace(pbc_model, covariates=["age"], outcome_model=F.normal("years * (age + sex)"))
    with pytest.warns(pp.PresccoWarning, match="formula uses 'sex'"):
        pp.fit(model, pbc)


def test_slips_of_units_are_caught(pbc, pbc_fit):
    with pytest.warns(pp.PresccoWarning, match="other units"):
        pbc_fit.predict(pbc.assign(years=pbc["time"]))
    with pytest.raises(pp.ModelError, match="5%"):
        pbc_fit.centiles([0.05, 0.95])
    assert list(pbc_fit.centiles(50).index) == [50]


def test_a_fit_crosses_processes_by_pickle(pbc, pbc_fit):
    copy = pickle.loads(pickle.dumps(pbc_fit))
    pd.testing.assert_frame_equal(copy.at(level=0.8).predict(pbc), pbc_fit.at(level=0.8).predict(pbc))
