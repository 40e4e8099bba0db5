"""The calculator's numbers, as a browser shows them, against `predict`; and what the export refuses."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from benchmarks.pages import shown as shown_for

SAVED = Path(__file__).parent.parent / "saved"


@pytest.fixture
def agree(visit, tmp_path, clipped):
    """Checks a fit's page on patients whose columns were shuffled apart, and gives what it showed."""

    def check(fit, data, edit=lambda patients: patients, today=False, **options):
        pp.calculator(fit, path := tmp_path / "page.html", **options)
        assert path.stat().st_size < 300_000
        model, rng = fit.model, np.random.default_rng(0)
        names = [model.outcome, model.time, model.event, *model.covariates]
        patients = edit(pd.DataFrame({name: rng.choice(data[name], 40) for name in names}))
        shown = shown_for(page := visit(path, width=390), fit, patients, today)
        assert not clipped(page)
        page.set_viewport_size({"width": 1366, "height": 620})
        assert not clipped(page)
        with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
            answering = fit.today if today else fit
            expected = answering.predict(patients, extrapolate="ranges" in options)
            for row in shown.index[shown["centile"].isna()]:  # some rows are served only in a crowd
                alone = answering.predict(patients.loc[[row]])
                expected.loc[row, ["lower", "upper", "centile"]] = alone.loc[
                    row, ["lower", "upper", "centile"]
                ]
        assert expected["centile"].count() >= 30
        np.testing.assert_allclose(shown["centile"], expected["centile"], atol=0.005)
        printed = pd.to_numeric(shown["centile_text"])
        np.testing.assert_allclose(printed, expected["centile"].clip(0.1, 99.9), atol=0.0501)
        for side in ("lower", "upper"):
            np.testing.assert_allclose(shown[side], expected[side].replace([np.inf, -np.inf], np.nan), 1e-4)
        if fit.side == "both":
            gaps = (
                shown[["lower_text", "upper_text"]].apply(pd.to_numeric)
                - shown[["lower", "upper"]].to_numpy()
            )
            assert not (gaps.abs().max(axis=1) > 0.01 * (shown["upper"] - shown["lower"])).any()
            assert all(
                len(a.partition(".")[2]) == len(b.partition(".")[2]) for a, b in shown[gaps.columns].values
            )
        return shown, expected

    return check


def around_the_horizon(patients):
    patients.loc[:9, "years"], patients.loc[:9, "died"] = [0, 0.001, 9.9999, 10, 12] * 2, [0] * 5 + [1] * 5
    return patients


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"score": "rank", "by": "died", "calibration": "empirical"},
        {"side": "lower", "by": "sex", "center": "observed"},
    ],
    ids=str,
)
def test_the_page_shows_what_predict_gives(agree, pbc_fit, pbc, options):
    agree(pbc_fit.at(**options), pbc, around_the_horizon)


@pytest.mark.parametrize("score", ["residual", "rank"])
def test_the_page_shows_what_today_gives(agree, pbc_fit, pbc, score):
    agree(pbc_fit.at(score=score), pbc, today=True)


def test_the_page_follows_a_hazard_that_changes_at_dropout(agree, pbc_fit, pbc):
    with pytest.warns(pp.PresccoWarning, match="seen today"):
        agree(pbc_fit.refit(dropout_hazard=3), pbc, around_the_horizon)


def test_times_with_a_bounded_support_and_no_covariates(agree, paper_fit, paper):
    agree(paper_fit.at(side="upper"), paper)


def test_three_numbers_and_three_categories_under_a_hand_written_skewed_model(agree, wide_fit):
    def at_the_step_and_near_zero(patients):
        patients.loc[:2, "age"], patients.loc[3:4, "bili"] = [59.99, 60, 60.01], [0.1, 0.3]
        return patients

    agree(*wide_fit, at_the_step_and_near_zero)


def test_recorded_and_discrete_outcomes_get_the_very_bounds(agree, marks_fit, visits, counts_fit):
    for fit, data in ((marks_fit, visits), counts_fit):
        shown, expected = agree(fit, data, around_the_horizon)
        np.testing.assert_array_equal(shown[["lower", "upper"]], expected[["lower", "upper"]])
        assert not shown["upper_text"].str.contains(".", regex=False).any()


@pytest.mark.parametrize("kind", ["families", "hand_written"])
def test_a_file_of_the_first_format_serves_the_whole_study(agree, pbc, kind):
    names = runpy.run_path(str(SAVED / "hand_written.py"))
    supplied = {"model": names["model"], "center": names["constant_hazard"]} if kind == "hand_written" else {}

    def with_the_youngest_and_oldest(patients):
        patients.loc[10:11, "age"] = pbc["age"].min(), pbc["age"].max()
        return around_the_horizon(patients)

    agree(pp.load(SAVED / f"v1_{kind}.json", **supplied), pbc, with_the_youngest_and_oldest)


def test_a_fixed_covariate_and_a_wider_range(agree, pbc_fit, pbc):
    agree(pbc_fit, pbc.assign(sex="m", age=pbc["age"] + 25), at={"sex": "m"}, ranges={"age": (50, 105)})


def test_the_page_holds_no_row_and_is_the_same_from_a_saved_fit(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    for name, fit in (("fresh", pbc_fit), ("saved", pp.load(tmp_path / "fit.json"))):
        pp.calculator(fit, tmp_path / name)
    fresh, saved = ((tmp_path / name).read_text("utf-8") for name in ("fresh", "saved"))
    assert fresh == saved
    values = {
        f"{value:.9f}"[:7] for name in ("age", "years") for value in pbc[name] if value != round(value, 3)
    }
    assert not [value for value in values if value in fresh]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"labels": {"weight": "Weight"}}, pp.ModelError, "labels must map"),
        ({"units": {"age": 1}}, pp.ModelError, "units must map"),
        ({"ranges": {"sex": (0, 1)}}, pp.ModelError, "ranges must map"),
        ({"ranges": {"age": (90, 20)}}, pp.ModelError, "lower first"),
        ({"ranges": {"age": (20, np.inf)}}, pp.ModelError, "two numbers"),
        ({"about": 3}, pp.ModelError, "about must be text"),
        ({"at": {"years": 1}}, pp.ModelError, "at must map"),
        ({"at": {"sex": "x"}}, pp.DataError, "sex"),
    ],
)
def test_bad_arguments_write_nothing(pbc_fit, tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        pp.calculator(pbc_fit, tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())


def test_what_has_no_centiles_is_refused(tmp_path):
    with pytest.raises(pp.ModelError, match="conformal"):
        pp.calculator(pp.load(SAVED / "v1_split.json"), tmp_path / "page.html")


def test_there_is_no_result_where_a_model_is_undefined(wide_fit, visit, tmp_path):
    fit, data = wide_fit
    pp.calculator(fit, path := tmp_path / "page.html", ranges={"bili": (0, 30)})
    patients = data[:3].assign(bili=[1, 0, 1], site=[3, 3, 8], died=1)
    assert shown_for(visit(path), fit, patients)["upper"].notna().tolist() == [True, False, False]


def test_a_mean_with_no_closed_form_and_a_logarithm_of_the_time(agree, pbc):
    times = pp.families.weibull("1")
    model = pp.Model(
        "albumin", "years", "died", None, ["age"], pp.families.box_cox("log(years) + age"), times, times, 10
    )
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        agree(pp.fit(model, pbc, beta="likelihood", calibration="empirical"), pbc, around_the_horizon)


def test_two_hundred_pooled_sites_are_listed_and_none_is_chosen_for_the_reader(agree, visit, pbc, tmp_path):
    site = np.arange(len(pbc)) % 200
    data = pbc.assign(site=site, albumin=pbc["albumin"] + np.random.default_rng(0).normal(0, 0.4, 200)[site])
    outcome, times = pp.families.normal("years + (1 | site)"), pp.families.weibull("1")
    model = pp.Model("albumin", "years", "died", None, ["site"], outcome, times, times, horizon=10)
    fit = pp.fit(model, data, beta="likelihood", calibration="empirical")
    agree(fit, data)
    opened = visit(tmp_path / "page.html")
    opened.select_option("[name=status]", "event")
    opened.fill("[name=years]", "3")
    assert (opened.locator("[name=site] option").count(), opened.text_content("#lower")) == (201, "")
    with pytest.raises(pp.DataError, match="site that was not in the study"):
        pp.plot_band(fit, data.assign(site=200))


@pytest.mark.parametrize("outcome", ["marker", "piled", "grade", "mark"])
def test_a_learnt_transform_with_blanks_and_a_guard_of_each_status(agree, smooth_fit, gappy, outcome):
    fit = smooth_fit(outcome)
    assert fit._rule.fitted.shifts is not None
    shown, expected = agree(fit, gappy, around_the_horizon)
    if outcome in ("grade", "mark"):
        np.testing.assert_array_equal(shown[["lower", "upper"]], expected[["lower", "upper"]])


def test_a_learnt_transform_under_the_residual_score_with_a_range_that_omits_the_fill(
    agree, smooth_fit, gappy
):
    with warnings.catch_warnings(action="ignore", category=pp.PresccoWarning):
        fit = smooth_fit("marker").at(score="residual")
    data = gappy.assign(dose=7 + gappy["dose"] / 4, arm=None)
    agree(fit, data, around_the_horizon, ranges={"dose": (7, 10)}, at={"arm": None})


def test_the_form_offers_blanks_and_refuses_a_value_off_the_list(smooth_fit, gappy, visit, tmp_path):
    pp.calculator(smooth_fit("grade"), path := tmp_path / "page.html")
    text = path.read_text("utf-8")
    assert not [value for value in gappy["dose"].dropna() if f"{value:.9f}"[:8] in text]
    opened = visit(path)
    assert opened.text_content("#sentence") == "Still needed: age, whether they were followed up."
    assert "_blank" not in opened.inner_text("body")
    opened.select_option("[name=status]", "event")
    assert opened.text_content("#covariate-1-note").startswith("May be left blank.")
    for name, value in {"age": "50", "years": "3", "grade": "3"}.items():
        opened.fill(f"[name={name}]", value)
    assert opened.text_content("#outcome-note") == "The scale has only the values 0, 0.5, 1, 2, 5."
    assert opened.text_content("#centile") == ""
    assert opened.inner_text("#blanks") == "Taken as not known: dose, arm."
    opened.fill("[name=grade]", "0,5")
    assert "counting half of those with the same value" in opened.text_content("#meaning")
