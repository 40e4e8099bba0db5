"""The calculator's numbers, as a browser shows them, against `predict`; and what the export refuses."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prescco_ppl as pp
from prescco_ppl._display.calculator import engine, export, page

SAVED = Path(__file__).parent.parent / "saved"
LOOK_UP = """(patients) => patients.map((patient) => {
    let control;
    for (const [name, value] of Object.entries(patient)) {
        control = document.querySelector(`:is(input, select)[name="${name}"]`);
        if (value || !control.disabled) control.value = value;
    }
    control.dispatchEvent(new Event("input", { bubbles: true }));
    return [...document.querySelectorAll("output")].map((output) => [output.name, output.textContent]);
})"""


@pytest.fixture
def agree(visit, tmp_path):
    """Checks a fit's page on patients whose columns were shuffled apart, and gives what it showed."""

    def check(fit, data, edit=lambda patients: patients, today=False, **options):
        pp.calculator(fit, path := tmp_path / "page.html", **options)
        assert path.stat().st_size < 500_000
        model, rng = fit.model, np.random.default_rng(0)
        names = [model.outcome, model.time, model.event, *model.covariates]
        patients = edit(pd.DataFrame({name: rng.choice(data[name], 80) for name in names}))
        typed = patients.drop(columns=model.event).assign(
            status="today" if today else np.where(patients[model.event], "event", "censored")
        )
        shown = pd.DataFrame(
            map(
                dict,
                visit(path).evaluate(LOOK_UP, typed.astype(str).where(typed.notna(), "").to_dict("records")),
            )
        )
        expected = (fit.today if today else fit).predict(patients)
        np.testing.assert_allclose(shown["centile"].astype(float), expected["centile"], atol=0.5)
        width = (expected["upper"] - expected["lower"]).replace(
            np.inf, np.ptp(fit.quantiles(patients), axis=1)[0]
        )
        for side in ("lower", "upper"):
            if fit.side in (side, "both"):
                assert (abs(shown[side].astype(float) - expected[side]) <= 0.01 * width).all()
            else:
                assert (shown[side] == "").all()
        return shown, expected

    return check


def around_the_horizon(patients):
    patients.loc[:9, "years"], patients.loc[:9, "died"] = [0, 0.001, 9.9999, 10, 12] * 2, [0] * 5 + [1] * 5
    return patients


@pytest.mark.parametrize(
    "options",
    [{}, {"score": "rank", "by": "died", "calibration": "empirical"}, {"side": "lower", "by": "sex"}],
    ids=str,
)
def test_the_page_shows_what_predict_gives(agree, pbc_fit, pbc, options):
    agree(pbc_fit.at(**options), pbc, around_the_horizon)


@pytest.mark.parametrize("score", ["residual", "rank"])
def test_the_page_shows_what_today_gives(agree, pbc_fit, pbc, score):
    agree(pbc_fit.at(score=score), pbc, today=True)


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
        assert (shown[["lower", "upper"]] == expected[["lower", "upper"]].astype(int).astype(str)).all(
            axis=None
        )


@pytest.mark.parametrize("kind", ["families", "hand_written"])
def test_a_file_of_the_first_format_serves_the_whole_study(agree, pbc, kind):
    names = runpy.run_path(str(SAVED / "hand_written.py"))
    supplied = {"model": names["model"], "center": names["constant_hazard"]} if kind == "hand_written" else {}

    def with_the_youngest_and_oldest(patients):
        patients.loc[10:11, "age"] = pbc["age"].min(), pbc["age"].max()
        return around_the_horizon(patients)

    agree(pp.load(SAVED / f"v1_{kind}.json", **supplied), pbc, with_the_youngest_and_oldest)


def test_a_fixed_covariate_and_a_wider_range(agree, pbc_fit, pbc):
    with pytest.warns(pp.PresccoWarning, match="far outside"):
        agree(pbc_fit, pbc.assign(sex="m", age=pbc["age"] + 25), at={"sex": "m"}, ranges={"age": (50, 105)})


def test_the_page_holds_no_row_and_is_the_same_from_a_saved_fit(pbc_fit, pbc, tmp_path):
    pbc_fit.save(tmp_path / "fit.json")
    for name, fit in (("fresh", pbc_fit), ("saved", pp.load(tmp_path / "fit.json"))):
        pp.calculator(fit, tmp_path / name)
    fresh, saved = ((tmp_path / name).read_text("utf-8") for name in ("fresh", "saved"))
    assert fresh.partition("<script")[0] == saved.partition("<script")[0]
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
        ({"ranges": {"years": (11, 12)}}, pp.ModelError, "must hold some times"),
        ({"at": {"years": 1}}, pp.ModelError, "at must map"),
        ({"at": {"sex": "x"}}, pp.DataError, "sex"),
    ],
)
def test_bad_arguments_write_nothing(pbc_fit, tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        pp.calculator(pbc_fit, tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())


def test_what_has_no_centiles_or_no_value_is_refused(wide_fit, tmp_path):
    with pytest.raises(pp.ModelError, match="conformal"):
        pp.calculator(pp.load(SAVED / "v1_split.json"), tmp_path / "page.html")
    with pytest.raises(pp.ModelError, match="not defined at bili = 0"):
        pp.calculator(wide_fit[0], tmp_path / "page.html", ranges={"bili": (0, 30)})


@pytest.mark.parametrize(("module", "limit"), [(engine, "_MOST_ROWS"), (page, "_MOST_BYTES")])
def test_too_much_is_refused_with_a_remedy(pbc_fit, tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1000)
    with pytest.raises(pp.ModelError, match=r"at=\{'age'"):
        pp.calculator(pbc_fit, tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


def test_a_table_that_is_off_by_one_per_cent_of_the_width_is_not_written(pbc_fit, tmp_path, monkeypatch):
    sound = export.Tabulator.sheet

    def shifted(self):
        sheet = sound(self)
        return replace(sheet, origin=sheet.origin + 0.02 * pbc_fit.zeta)

    monkeypatch.setattr(export.Tabulator, "sheet", shifted)
    with pytest.raises(pp.ModelError, match="did not agree with predict"):
        pp.calculator(pbc_fit, tmp_path / "page.html")


def test_two_hundred_pooled_sites_are_listed_and_none_is_chosen_for_the_reader(agree, visit, pbc, tmp_path):
    site = np.arange(len(pbc)) % 200
    data = pbc.assign(site=site, albumin=pbc["albumin"] + np.random.default_rng(0).normal(0, 0.4, 200)[site])
    outcome, times = pp.families.normal("years + (1 | site)"), pp.families.weibull("1")
    model = pp.Model("albumin", "years", "died", None, ["site"], outcome, times, times, horizon=10)
    fit = pp.fit(model, data, beta="likelihood", calibration="empirical")
    agree(fit, data)
    opened = visit(tmp_path / "page.html")
    opened.fill("[name=years]", "3")
    opened.select_option("[name=status]", "event")
    assert (opened.locator("[name=site] option").count(), opened.text_content("#lower")) == (201, "")
    with pytest.raises(pp.DataError, match="site that was not in the study"):
        pp.plot_band(fit, data.assign(site=200))


@pytest.mark.parametrize("outcome", ["marker", "piled", "grade", "mark"])
def test_a_learnt_transform_with_blanks_and_a_guard_of_each_status(agree, smooth_fit, gappy, outcome):
    fit = smooth_fit(outcome)
    assert fit._rule.fitted.shifts is not None
    shown, expected = agree(fit, gappy, around_the_horizon)
    if outcome in ("grade", "mark"):
        assert (shown[["lower", "upper"]].astype(float) == expected[["lower", "upper"]]).all(axis=None)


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
    assert "_blank" not in text
    assert not [value for value in gappy["dose"].dropna() if f"{value:.9f}"[:8] in text]
    opened = visit(path)
    assert opened.text_content("#sentence") == "Still needed: age, Status."
    opened.select_option("[name=status]", "event")
    assert opened.text_content("#covariate-1-note").startswith("May be left blank.")
    for name, value in {"age": "50", "years": "3", "grade": "3"}.items():
        opened.fill(f"[name={name}]", value)
    assert opened.text_content("#outcome-note") == "The scale has only the values 0, 0.5, 1, 2, 5."
    assert opened.text_content("#centile") == ""
    assert opened.inner_text("#blanks") == "Taken as not known: dose, arm."
    opened.fill("[name=grade]", "0,5")
    assert "counting half of those with the same value" in opened.text_content("#sentence")
